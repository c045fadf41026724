"""A time series of the wind, such as a mast's, checked and put on the grid."""

import numpy as np

from windfatigue.errors import InputError
from windfatigue.signals.catalogue import label_of
from windfatigue.siting.binning import Binned, Grid, check_angles, is_sound, to_hub
from windfatigue.siting.resource import (
    DIRECTION,
    SHEAR,
    SPEED,
    STD,
    TI,
    TI_STD,
    Floats,
    Indices,
    Resource,
)

# A mast's conditions are averaged in so many sectors, and a bin needs so many records.
_SECTORS, _ENOUGH = 12, 10
# Twelve hours of ten-minute records.
_STUCK = 72


def of_records(resource: Resource, grid: Grid, hub_height: float | None) -> Binned:
    shape = np.broadcast_shapes(*(each.shape for each in resource.values.values()))
    stated = {key: each[..., None] for key, each in resource.values.items() if each.size == 1}
    values = resource.values = {
        key: np.broadcast_to(np.where(is_sound(key, each), each, np.nan), shape)
        for key, each in resource.values.items()
    }
    speed, direction = values[SPEED], values[DIRECTION]
    if (direction > 180).any():
        direction = np.where((direction >= 0) & (direction <= 360), direction, np.nan)
    check_angles(resource, direction[np.isfinite(direction)])
    for key in [key for key, each in values.items() if np.isnan(each).all(axis=1).any()]:
        if key in (SPEED, DIRECTION, STD, TI):
            raise InputError(f"{resource.name} has no possible {key} at all. Check its unit.")
        resource.notes.append(f"The {label_of(key)} has no possible value, and is not used.")
        del values[key]
    for key, each in (("wind speed", speed), ("direction", direction)):
        runs = np.diff(np.flatnonzero(np.r_[True, np.diff(each[0]) != 0, True]))
        if stuck := runs[runs >= _STUCK].sum():
            resource.notes.append(
                f"The {key} does not change for hours in {stuck:,} records, as if the sensor were "
                "iced or broken. They are kept: remove them if so."
            )
    shear = values.get(SHEAR)
    if shear is not None:
        shear = np.where(np.isnan(shear), np.nanmean(shear, axis=1, keepdims=True), shear)
    speed = speed * to_hub(resource, hub_height, shear)
    if STD in values:
        intensity = values.pop(STD) / np.maximum(speed, 1e-3)
        values[TI] = np.where(is_sound(TI, intensity), intensity, np.nan)
    # A calm needs no direction.
    calm = speed < grid.edges[0]
    usable = calm | (np.isfinite(speed) & np.isfinite(direction))
    if lost := (~usable).sum():
        resource.notes.append(
            f"{lost:,} of {usable.size:,} records are left out: their wind speed or direction is "
            "missing or impossible."
        )
    if not (usable & ~calm).any(axis=1).all():
        raise InputError(f"{resource.name} has no record with wind and a direction. Check both.")
    own = {key: each for key, each in values.items() if key not in (SPEED, DIRECTION, TI_STD)}
    for key, each in own.items():
        if lost := (np.isnan(each) & usable & ~calm).sum():
            resource.notes.append(
                f"{lost:,} records have no possible {label_of(key)}. Others stand in for them."
            )
    if steps := _vane_steps(direction[np.isfinite(direction)]):
        resource.notes.append(f"The vane logs {steps} directions. Each is spread over its sector.")
    places = [
        _of_place(
            speed[at, ok], direction[at, ok], {k: v[at, ok] for k, v in own.items()}, grid, steps
        )
        for at, ok in enumerate(usable)
    ]
    found = {key: np.stack([each[key] for _, each in places]) for key in places[0][1]}
    for key in (key for key, each in found.items() if np.isnan(each).any()):
        raise InputError(f"{resource.name} has no {label_of(key)} in any wind. Check its column.")
    if TI in stated:
        found.pop(TI_STD)
    if measured := [str(label_of(key)) for key in own if key not in stated]:
        resource.notes.append(
            f"The {usable[0].sum():,} records give the {' and '.join(measured)} in {_SECTORS} "
            f"sectors for each wind speed. A bin with under {_ENOUGH} records leans on all "
            "directions, and then on the nearest speeds."
        )
    if usable[0].sum() < 1000:
        resource.notes.append(f"{usable[0].sum()} records are too few to show a site's climate.")
    return np.stack([mass for mass, _ in places]), found


def _vane_steps(direction: Floats) -> int | None:
    """How many directions a coarse vane logs, such as the 16 points of the compass."""
    distinct = np.unique(direction % 360)
    if not 8 <= len(distinct) <= min(180, len(direction) / _ENOUGH):
        return None
    steps = round(360 / np.median(np.diff(distinct)))
    at = (distinct - distinct[0]) * steps / 360
    return steps if steps < 360 and np.abs(at - at.round()).max() < 0.1 else None


def _of_place(
    speed: Floats, direction: Floats, values: dict[str, Floats], grid: Grid, steps: int | None
) -> Binned:
    """Without the axis of places."""
    known, width = np.isfinite(direction), len(grid.edges) + 1
    count = steps or max(360, len(grid.directions))
    first = direction[known].min() if steps else 0.0

    def bin_of(angles: Floats, count: int) -> Indices:
        return np.asarray(np.floor(np.nan_to_num(angles) * count / 360 + 0.5).astype(int) % count)

    mass = np.zeros((count, width))
    # A speed that was rounded onto an edge belongs half to each side.
    for column in (np.searchsorted(grid.edges, speed, side) for side in ("left", "right")):
        np.add.at(mass, (bin_of(direction - first, count), column), known / 2 / len(speed))
    mass[:, 0] += (~known).mean() / count
    mass = grid.overlap(first + (np.arange(count) - 0.5) * 360 / count, 360 / count).T @ mass
    cell = bin_of(direction, _SECTORS) * width + np.searchsorted(grid.edges, speed, "right")

    def averaged(each: Floats) -> Floats:
        ok = known & np.isfinite(each)
        counts, sums = (
            np.bincount(cell[ok], weights, _SECTORS * width).reshape(-1, width)[:, 1:-1]
            for weights in (None, each[ok])
        )
        totals = counts.sum(axis=0)
        if not (filled := totals >= max(1, min(_ENOUGH, totals.max()))).any():
            return np.full(counts.shape, np.nan)
        mean = np.interp(grid.speeds, grid.speeds[filled], sums.sum(0)[filled] / totals[filled])
        for number, total in ((totals, sums.sum(axis=0)), (counts, sums)):
            mean = (total + np.maximum(_ENOUGH - number, 0) * mean) / np.maximum(number, _ENOUGH)
        return np.asarray(mean)

    found = {key: averaged(each) for key, each in values.items()}
    if TI in found:
        found[TI_STD] = np.sqrt((averaged(values[TI] ** 2) - found[TI] ** 2).clip(0).round(12))
    return mass, {key: each[bin_of(grid.directions, _SECTORS)] for key, each in found.items()}
