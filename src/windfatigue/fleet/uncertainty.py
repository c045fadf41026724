"""The error of a sum of damage, and the filling of its gaps.

A margin is half the 90 % interval of the sum's logarithm.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from windfatigue.datasets.screening.limits import Mask, Values
from windfatigue.fatigue.equivalent_load import effective_count
from windfatigue.fleet.timeline import Timeline
from windfatigue.models.calibration import error_of_highest
from windfatigue.prediction.metrics import student

_MOST_CORRELATION = 0.8
_FEWEST_BLOCKS, _FEW_BLOCKS = 3, 30
# The relative error of a block where there are too few to measure it.
_UNKNOWN = 1.0
FILL_RULES = (
    "if its power shows that it was idle, the fleet's mean damage when idle",
    "the other turbines' damage at that time, scaled by this turbine's usual ratio to them",
    "the turbine's mean damage at that wind speed, in bins of 1 m/s",
    "the turbine's mean damage in that calendar month, if a week of it is known",
    "the turbine's mean damage",
)
_WEEK = 7 * 86_400
_LEAST_IN_BIN = 6
_LEAST_BLOCKS = 8
_LEVELLING_STEPS = 5


def combined(*margins: float) -> float:
    """Of independent errors."""
    return float(np.linalg.norm(margins))


def block_sums(values: Values, size: float) -> Values:
    """Sums over consecutive blocks of `size` slots, without the NaNs."""
    blocks = (np.arange(len(values)) // size).astype(np.intp)
    return np.bincount(blocks, np.nan_to_num(values)).astype(np.float64)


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
        scatter = np.sum(shares**2 * np.maximum(size / np.maximum(counts, 1), 1))
        relative = np.sqrt(self.variance * (1 / self.blocks + scatter))
        # As for a log-normal with that coefficient of variation.
        spread = float(np.sqrt(np.log1p(relative**2)))
        return combined(student(max(self.blocks - 1, 2)) * spread, self.bias)


def transfer_margin(log_ratios: Values) -> float:
    """From each turbine's own model over the others' mean: one more such turbine's margin."""
    return student(len(log_ratios) - 1) * float(np.sqrt(np.mean(np.square(log_ratios))))


@dataclass(frozen=True)
class Filling:
    # On the timeline, with 0 in slots that do not count.
    damage: Values
    filled: Mask
    # For each turbine, of the sum of its filled slots.
    margins: Values


def fill(timeline: Timeline, damage: Values, wind: Values, idle: Mask, stopped: Mask) -> Filling:
    """All are on the timeline, with NaN where they are not known.

    A turbine that was `stopped` in good wind says nothing of the others' damage at that time.
    """
    gaps = timeline.counted & np.isnan(damage)
    whole, margins = np.nan_to_num(damage), np.zeros(len(damage))
    if not gaps.any():
        return Filling(whole, gaps, margins)
    running, resting = np.where(stopped, np.nan, damage), damage[idle & ~np.isnan(damage)]
    at_rest = np.where(idle, resting.mean() if len(resting) else np.nan, np.nan)
    levelled = running / _levels(running)[:, None]
    sums, counts = np.nansum(levelled, axis=0), (~np.isnan(levelled)).sum(axis=0)
    empty = np.isnan(damage).all(axis=1)
    for code in np.flatnonzero(gaps.any(axis=1) & ~empty):
        own, known = damage[code], ~np.isnan(running[code])
        others = _ratio((sums - np.nan_to_num(levelled[code])).clip(0), counts - known)
        left, parts = gaps[code].copy(), []
        for guess in (at_rest[code], *_guesses(timeline, own, others, wind[code])):
            if (taken := left & ~np.isnan(guess)).any():
                whole[code, taken], left = guess[taken], left & ~taken
                margin = _tried(timeline, guess, own).margin(np.where(taken, guess, np.nan))
                parts.append(margin * guess[taken].sum())
        margins[code] = combined(*parts) / (whole[code, gaps[code]].sum() or 1)
    # A turbine without any estimate is like the others.
    for code in np.flatnonzero(empty):
        mean = _ratio(whole[~empty].sum(axis=0), timeline.counted[~empty].sum(axis=0))
        mean = np.nan_to_num(mean, nan=float(np.nanmean(mean)))
        if idle[code].sum() > gaps[code].sum() / 2:  # unless it mostly stood
            mean = np.where(np.isnan(at_rest[code]), mean, at_rest[code])
        whole[code, gaps[code]] = mean[gaps[code]]
        margins[code] = np.nan
    return Filling(whole, gaps, margins)


def _ratio(above: np.ndarray, below: np.ndarray) -> Values:
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below > 0)


def _levels(damage: Values) -> Values:
    """Each turbine's damage over the fleet's, so that it matters little which others have data."""
    known = ~np.isnan(damage)
    levels = np.ones(len(damage))
    for _ in range(_LEVELLING_STEPS):
        fleet = _ratio(np.nansum(damage, axis=0), levels @ known)
        levels = _ratio(np.nansum(damage, axis=1), known @ np.nan_to_num(fleet))
        levels = np.where(levels > 0, levels, 1.0)
    return levels


def _guesses(timeline: Timeline, own: Values, others: Values, wind: Values) -> list[Values]:
    """What each of FILL_RULES would give in each slot, or NaN."""
    guesses = []
    both = ~np.isnan(own) & ~np.isnan(others)
    if timeline.times is not None and others[both].sum() > 0:
        guesses.append(others * (own[both].sum() / others[both].sum()))
    guesses.append(_group_means(own, np.round(wind), _LEAST_IN_BIN))
    if timeline.times is not None:
        months = timeline.times.astype("datetime64[M]").astype(int) % 12
        guesses.append(_group_means(own, months, _WEEK / timeline.period))
    return [*guesses, np.full(len(own), np.nanmean(own))]


def _group_means(values: Values, groups: np.ndarray, least: float) -> Values:
    grouped = pd.Series(values).groupby(groups)
    return grouped.transform("mean").where(grouped.transform("count") >= least).to_numpy()


def _tried(timeline: Timeline, guess: Values, own: Values) -> BlockErrors:
    """A rule's errors in the slots that did not need it."""
    both = ~np.isnan(guess) & ~np.isnan(own)
    size = max(min(_WEEK / timeline.period, both.sum() / _LEAST_BLOCKS), 1)
    sums = (block_sums(values[both], size) for values in (np.ones(len(own)), guess, own))
    return BlockErrors.of(*sums)
