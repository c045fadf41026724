"""Simulations that went numerically unstable although the simulator ended normally."""

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.screening.limits import Values, column_values

_IN_KILONEWTON_METRES = {"N-m": 1e-3, "kN-m": 1.0, "MN-m": 1e3}
# OpenFAST's names for moments about the shaft, and for bending out of the rotor's plane.
_ABOUT_SHAFT = ("RotTorq", "LSShftTq", "LSShftMxa", "LSSGagMxa", "YawBrMxp", "YawBrMxn")
_BENDING = ("RootMyb1", "RootMyc1", "RootMFlp1", "RootMOoP1", "YawBrMyp", "YawBrMyn")
_OVER_DRIVING_MOMENT = 2.0
# In kN·m: a hundred times what would break the largest turbine.
_ABSURD = 1e8
# Times the other runs' 90th percentile: in two channels, and in one.
_IN_TWO, _IN_ONE = 5.0, 15.0
_FEWEST_PEERS = 8


def diverged_runs(dataset: Dataset) -> dict[str, str]:
    """The evidence against each such case, from its own statistics or against the other runs'."""
    evidence = {**_unlike_peers(dataset), **_beyond_physics(dataset)}
    return {str(dataset.table.index[row]): evidence[row] for row in sorted(evidence)}


def _named(dataset: Dataset, name: str) -> str | None:
    return next((c for c in dataset.schema.columns if c.casefold() == name.casefold()), None)


def _read(dataset: Dataset, name: str, factors: dict[str, float]) -> Values:
    """A column times the factor of its unit; NaN where it is absent or in another unit."""
    found = _named(dataset, name)
    if found is None:
        return np.full(len(dataset), np.nan)
    factor = factors.get(dataset.schema.columns[found].unit or "", np.nan)
    return column_values(dataset, found) * factor


def _power(dataset: Dataset, statistic: str) -> Values:
    return _read(dataset, f"GenPwr_{statistic}", {"W": 1e-3, "kW": 1.0, "MW": 1e3})


def _beyond_physics(dataset: Dataset) -> dict[int, str]:
    """The wind drives the shaft through the blades. Cycles far above both come from the solver."""
    speed = _read(dataset, "RotSpeed_max", {"rpm": np.pi / 30, "rad/s": 1.0})
    torque = _power(dataset, "max") / np.where(speed > 0, speed, np.nan)
    dels = [_read(dataset, f"{name}_del", _IN_KILONEWTON_METRES) for name in _BENDING]
    bending = np.fmax.reduce(dels)
    # Without a bending moment, the torque of low wind is too small a yardstick.
    driving = np.where(np.isnan(bending), np.nan, np.fmax(torque, bending))
    # A parked turbine may be shaken by waves or the ground instead.
    driving[_power(dataset, "mean") <= 0] = np.nan
    evidence = {}
    for channel in reversed(_ABOUT_SHAFT):
        cycles = _read(dataset, f"{channel}_del", _IN_KILONEWTON_METRES)
        for row in np.flatnonzero((cycles > _OVER_DRIVING_MOMENT * driving) & (driving > 0)):
            evidence[int(row)] = (
                f"{channel}_del is {cycles[row]:,.0f} kN·m, {cycles[row] / driving[row]:.1f} times "
                "the larger of the peak torque and the rotor's out-of-plane DEL"
            )
    for name in dataset.schema.dels:
        cycles = _read(dataset, name, _IN_KILONEWTON_METRES)
        for row in np.flatnonzero(cycles > _ABSURD):
            evidence[int(row)] = f"{name} is {cycles[row]:.3g} kN·m"
    return evidence


def _unlike_peers(dataset: Dataset) -> dict[int, str]:
    """Runs that produce power are compared with each other, and so are the rest."""
    names = dataset.schema.dels
    if not names:
        return {}
    loads = np.nan_to_num(dataset.values(names), nan=0.0, posinf=0.0)
    producing = _power(dataset, "mean") > 0
    evidence = {}
    for rows in dataset.table.groupby([dataset.table[TURBINE], producing]).indices.values():
        if len(rows) <= _FEWEST_PEERS:
            continue
        usual = np.quantile(loads[rows], 0.9, axis=0, method="lower")
        # A run that is harder all round, as a storm among calms, is not unlike its peers.
        ratios = loads[rows] / np.where(usual > 0, usual, np.inf)
        if len(names) > 2:
            ratios /= np.clip(np.quantile(ratios, 0.25, axis=1, keepdims=True), 1.0, 4.0)
        unlike = ((ratios > _IN_TWO).sum(axis=1) >= 2) | (ratios > _IN_ONE).any(axis=1)
        for position in np.flatnonzero(unlike):
            row, worst = int(rows[position]), int(ratios[position].argmax())
            evidence[row] = (
                f"{names[worst]} is {loads[row, worst]:,.4g}, where nine runs in ten stay at or "
                f"below {usual[worst]:,.4g}"
            )
    return evidence
