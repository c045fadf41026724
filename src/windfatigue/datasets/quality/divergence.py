"""Simulations that went numerically unstable although the simulator ended normally."""

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.screening.limits import Values, values_in

# The roles of moments about the shaft, and of bending out of the rotor's plane.
_ABOUT_SHAFT = ("shaft_torque", "tower_top_side_side")
_BENDING = ("blade_root_flap", "tower_top_fore_aft")
_OVER_DRIVING_MOMENT = 2.0
# In kN·m: a hundred times what would break the largest turbine.
_ABSURD = 1e8
# Times the other runs' 90th percentile: in two channels, and in one.
_IN_TWO, _IN_ONE = 5.0, 15.0
_FEWEST_PEERS = 8


def diverged_runs(dataset: Dataset) -> dict[str, str]:
    """Why each such case is taken to have diverged, by itself or against the other runs."""
    reasons = {**_unlike_peers(dataset), **beyond_physics(dataset)}
    return {str(dataset.table.index[row]): reasons[row] for row in sorted(reasons)}


def _power(dataset: Dataset, statistic: str) -> Values:
    return values_in(dataset, dataset.schema.find("power", statistic), "kW")


def beyond_physics(dataset: Dataset) -> dict[int, str]:
    """The wind drives the shaft through the blades. Cycles far above both come from the solver."""
    schema = dataset.schema
    dels = {name: values_in(dataset, name, "kN-m") for name in schema.dels}
    speed = values_in(dataset, schema.find("rotor_speed", "max"), "rad/s")
    torque = _power(dataset, "max") / np.where(speed > 0, speed, np.nan)
    out_of_plane = [dels[name] for name in dels if schema.columns[name].role in _BENDING]
    bending = np.fmax.reduce([np.full(len(dataset), np.nan), *out_of_plane])
    # Without a bending moment, the torque of low wind is too small a yardstick.
    driving = np.where(np.isnan(bending), np.nan, np.fmax(torque, bending))
    # A parked turbine may be shaken by waves or the ground instead.
    driving[_power(dataset, "mean") <= 0] = np.nan
    reasons = {}
    for name, cycles in reversed(dels.items()):
        if schema.columns[name].role in _ABOUT_SHAFT:
            for row in np.flatnonzero((cycles > _OVER_DRIVING_MOMENT * driving) & (driving > 0)):
                reasons[int(row)] = (
                    f"{name} is {cycles[row]:,.0f} kN·m, {cycles[row] / driving[row]:.1f} times "
                    "the larger of the peak torque and the rotor's out-of-plane DEL"
                )
    for name, cycles in dels.items():
        for row in np.flatnonzero(cycles > _ABSURD):
            reasons[int(row)] = f"{name} is {cycles[row]:.3g} kN·m"
    return reasons


def _unlike_peers(dataset: Dataset) -> dict[int, str]:
    """Runs that produce power are compared with each other, and so are the rest."""
    names = dataset.schema.dels
    if not names:
        return {}
    loads = np.nan_to_num(dataset.values(names), nan=0.0, posinf=0.0)
    producing = _power(dataset, "mean") > 0
    reasons = {}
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
            reasons[row] = (
                f"{names[worst]} is {loads[row, worst]:,.4g}, where nine runs in ten stay at or "
                f"below {usual[worst]:,.4g}"
            )
    return reasons
