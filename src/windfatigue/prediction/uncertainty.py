"""The error of a sum of damage.

A margin is half the 90 % interval of the sum's logarithm.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from windfatigue.datasets.screening.limits import Values
from windfatigue.fatigue.equivalent_load import effective_count
from windfatigue.models.calibration import error_of_highest
from windfatigue.prediction.metrics import student

_MOST_CORRELATION = 0.8
_FEWEST_BLOCKS, _FEW_BLOCKS = 3, 30
# The relative error of a block where there are too few to measure it.
_UNKNOWN = 1.0


def combined(*margins: float) -> float:
    """Of independent errors."""
    return float(np.linalg.norm(margins))


def block_sums(values: Values, size: float) -> Values:
    """Sums over consecutive blocks of `size` slots, without the NaNs."""
    starts = np.ceil(size * np.arange((len(values) - 1) // size + 1)).astype(np.intp)
    return np.add.reduceat(np.where(np.isnan(values), 0.0, values), starts)


@dataclass(frozen=True)
class BlockErrors:
    """The relative errors of an estimate's sums over blocks of time, such as weeks.

    Summing within a block takes in whatever correlation its rows have. What is left between
    neighbouring blocks is taken as a first-order autoregression.
    """

    rows: float  # in a block
    variance: float  # of one block, widened for the correlation
    # How many equal blocks would tell as much, given that a few storms hold most of the damage.
    blocks: float
    bias: float

    @classmethod
    def of(cls, rows: ArrayLike, estimated: ArrayLike, actual: ArrayLike) -> Self:
        """From each block's number of rows and its sums of damage, in the order of time."""
        counts, ours, theirs = np.array([rows, estimated, actual], dtype=np.float64)
        counts, ours, theirs = (each[counts > 0] for each in (counts, ours, theirs))
        if len(counts) < _FEWEST_BLOCKS or not ours.any() or not theirs.any():
            return cls(float(counts.max(initial=1)), _UNKNOWN, 1.0, 0.0)
        ratio = theirs.sum() / ours.sum()
        shares = ours / ours.sum()
        errors = theirs / theirs.sum() - shares
        blocks = effective_count(ours)
        squares = errors @ errors
        lag = errors[1:] @ errors[:-1] / squares if squares else 0.0
        # Taking off their own mean makes n errors seem less correlated, by about (1 + 4ρ)/n.
        lag = np.clip(lag + (1 + 4 * lag) / len(errors), 0, _MOST_CORRELATION)
        # Levelling on the same blocks hides the error of one of them.
        variance = squares * blocks**2 / max(blocks - 1, 0.5) * (1 + lag) / (1 - lag)
        # The few blocks that carry the sum may be right by luck, and the next highest tell of that.
        luck = min(1, _FEW_BLOCKS / blocks)
        variance += luck * error_of_highest(ours, theirs, 1e-3 * theirs.mean()) ** 2
        return cls(float(counts @ shares), float(variance), float(blocks), float(np.log(ratio)))

    def margin(self, damage: Values) -> float:
        """Of the sum of these estimates, given for each slot, with NaN where there is none.

        The level was learnt from few blocks, and its error never averages out. The error of each
        new block does, the less so the more the damage is concentrated in few.
        """
        if not (total := np.nansum(damage)):
            return 0.0
        size = max(self.rows, 1.0)
        shares, counts = block_sums(damage / total, size), block_sums(~np.isnan(damage), size)
        return self.level_margin(np.sum(shares**2 * np.maximum(size / np.maximum(counts, 1), 1)))

    def level_margin(self, scatter: float = 0.0) -> float:
        """Of a sum over endless blocks, or with the `scatter` of some, in blocks' variances."""
        relative = np.sqrt(self.variance * (1 / self.blocks + scatter))
        # As for a log-normal with that coefficient of variation.
        spread = float(np.sqrt(np.log1p(relative**2)))
        return combined(student(max(self.blocks - 1, 2)) * spread, self.bias)


def transfer_margin(log_ratios: Values) -> float:
    """From each turbine's own model over the others' mean: one more such turbine's margin."""
    return student(len(log_ratios) - 1) * float(np.sqrt(np.mean(np.square(log_ratios))))
