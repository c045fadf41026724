"""The damage that a farm's wind does, by a model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from windfatigue.datasets.screening.limits import Values
from windfatigue.prediction.conditions import WindResponse
from windfatigue.siting.lattice import Lattice
from windfatigue.siting.wakes import Flow

SETPOINT, SHEAR = "setpoint", "shear"
# Between nodes: in m/s, and as a share of the turbulence.
_SPEED_STEP, _INTENSITY_STEP = 0.25, 0.05
# Of a further condition, between its extremes. Loads are nearly linear in the shear.
_NODES, _SHEAR_STEP = 13, 0.15
_POINTS_AT_ONCE = 400_000


@dataclass(frozen=True)
class DamageRates:
    """Sums of range^m in a mean second of all time. Each but the first is [turbine, target]."""

    cells: Values  # [turbine, target, direction, speed]
    lower: Values
    upper: Values
    outside: Values

    @property
    def total(self) -> Values:
        return np.asarray(self.cells.sum(axis=(2, 3)))


class DamageTable:
    """One for a whole assessment, so that all which it compares has the same nodes."""

    def __init__(
        self, response: WindResponse, conditions: Sequence[Mapping[str, Values]], spread: bool
    ) -> None:
        """`conditions` hold every value that will be asked for. A set-point of 0 is a stop.

        Without a `spread` of turbulence, many points meet the same step of a model such as a
        tree. The errors there would add up, so the nodes are closer.
        """
        self._response, self._keys = response, list(conditions[0])
        share = 1 if spread else 1 / 8
        intensities = np.exp(np.arange(np.log(0.01), 0.3, share * _INTENSITY_STEP))
        axes = [np.arange(0, 60, share * _SPEED_STEP), np.r_[0, intensities]]
        for key in self._keys:
            values = np.unique(np.concatenate([np.unique(each[key]) for each in conditions]))
            count = 2 + int(np.ptp(values) / _SHEAR_STEP) if key == SHEAR else _NODES
            if len(values) > _NODES and key != SETPOINT:
                values = np.linspace(values[0], values[-1], count)
            axes.append(values)
        self._lattice = Lattice(self._at_nodes, axes)

    def _at_nodes(self, nodes: Values) -> Values:
        further = dict(zip(self._keys, nodes.T[2:], strict=True))
        stopped = further[SETPOINT] == 0
        further[SETPOINT] = np.where(stopped, 1, further[SETPOINT])
        loads = self._response.loads(nodes[:, 0], nodes[:, 1], further, stopped)
        factors = np.exp(self._response.exponents[:, None] * loads.margins)
        return np.vstack([loads.dels, factors, ~loads.in_domain]).T

    def rates(
        self,
        flow: Flow,
        probability: Values,
        levels: tuple[Values, Values],
        conditions: Mapping[str, Values],
    ) -> DamageRates:
        """`levels` are a Climate's. The rest are [turbine or 1, direction, speed]."""
        shape, exponents = flow.wind_speed.shape, self._response.exponents
        count, (ambient, shares) = len(exponents), levels
        cells, sums = np.zeros((shape[0], count, *shape[1:])), np.zeros((3, shape[0], count))
        further = [conditions[key] for key in self._keys]
        pieces = math.ceil(len(shares) * flow.added.size / _POINTS_AT_ONCE)
        for at in np.array_split(np.arange(shape[0]), min(pieces, shape[0])):
            time, speed, added, *others = (
                each[at % len(each)]
                for each in (probability, flow.wind_speed, flow.added, *further)
            )
            intensity = np.sqrt(ambient[:, at % ambient.shape[1]] ** 2 + added)
            weights = self._lattice.weights([speed, intensity, *others])
            nodes, time = self._lattice.values.T, np.multiply.outer(shares, time).astype(np.float32)
            outside = (weights @ nodes[-1]).reshape(time.shape)
            for target, m in enumerate(exponents.tolist()):
                # Single precision is quick, and holds the powers of loads over the highest.
                top = float(nodes[target].max()) or 1.0
                both = np.column_stack([nodes[target] / top, nodes[count + target]])
                dels, factors = (weights @ both).T.reshape(2, *time.shape)
                damage = time * np.exp(m * np.log(np.maximum(dels, 1e-30)))
                cells[at, target] = top**m * damage.sum(axis=0).astype(np.float64)
                bounds = damage / factors, damage * factors, damage * outside
                sums[:, at, target] = top**m * np.array(
                    [b.sum(axis=(0, 2, 3)) for b in bounds], float
                )
        return DamageRates(cells, *sums)
