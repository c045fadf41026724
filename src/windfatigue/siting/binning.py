"""Checking a resource, moving it to hub height, and putting it on a grid with its mass kept.

`of_sectors` and `mast.of_records` give the share of all time [place, direction, speed], with
a further bin of speed at each end for the wind beyond the grid; and the conditions, by role, on the
grid alone.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.errors import InputError
from windfatigue.signals.catalogue import label_of, role_of
from windfatigue.siting.resource import (
    BINS,
    IREF,
    SCALE,
    SECTORS,
    SHAPE,
    SHEAR,
    SPEED,
    STD,
    TI,
    TI_STD,
    Floats,
    Resource,
)

Binned = tuple[Floats, dict[str, Floats]]

# What a value can be, where its role does not say or says too little.
_RANGES = {
    **{SCALE: (0.5, 30), SHAPE: (0.5, 20), SHEAR: (-1, 1.5), STD: (1e-3, 15)},
    **{TI: (0.005, 1), TI_STD: (0, 1), IREF: (0.01, 0.6)},
    **dict.fromkeys((BINS, SECTORS), (0, math.inf)),
}
# What the rounding of probabilities may add or lose.
_ROUNDING = 0.025
_WAVE_DIRECTION = "wave_direction"


@dataclass(frozen=True)
class Grid:
    directions: Floats
    speeds: Floats
    edges: Floats

    @classmethod
    def of(cls, speeds: Floats, bounds: tuple[float, float] | None, directions: int) -> Self:
        edges = _edges(speeds)
        if bounds:
            edges = np.r_[bounds[0], edges[1:-1].clip(*bounds), bounds[1]]
        if not 1 <= directions <= 3600 or speeds[0] <= 0 or (np.diff(speeds) <= 0).any():
            raise InputError("Give from 1 to 3,600 directions, and rising wind speeds above 0.")
        return cls(np.arange(directions) * 360 / directions, speeds, edges)

    def overlap(self, start: Floats, width: Floats | float) -> Floats:
        """[sector, direction]: the share of each sector that lies in each of the grid's bins."""
        step, widths = 360 / len(self.directions), np.reshape(width, (-1, 1))
        turns, rest = np.divmod(np.r_[self.directions, 360] - step / 2 - start[:, None], 360)
        return np.diff(turns + np.minimum(rest / widths, 1))


def _edges(centres: Floats) -> Floats:
    """Half-way between the centres. A lone bin is 1 m/s wide."""
    outer = np.diff(centres)[[0, -1]] / 2 if len(centres) > 1 else (0.5, 0.5)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[max(centres[0] - outer[0], 0), middles, centres[-1] + outer[1]]


def _range(key: str) -> tuple[float, float]:
    return _RANGES.get(key) or role_of(key).range or (-math.inf, math.inf)


def is_sound(key: str, values: Floats) -> NDArray[np.bool_]:
    low, high = _range(key)
    return np.asarray(np.isfinite(values) & (values >= low) & (values <= high))


def to_hub(resource: Resource, hub_height: float | None, shear: Floats | None) -> Floats | float:
    """The factor on its wind speeds. `hub_height` is NaN if unknown, and None if of no concern."""
    if hub_height is None:
        return 1.0
    if resource.height is None or math.isnan(hub_height):
        whose = "The climate" if resource.height is None else "The turbine"
        resource.notes.append(f"{whose} states no height, so the wind is taken to be the hub's.")
        return 1.0
    heights = np.ravel(resource.height)
    if not ((heights >= 1) & (heights <= 1000)).all():
        raise InputError(f"The height of {resource.name} is {heights.min():g}. Give it in metres.")
    at = f"at {heights.mean():.4g} m"
    if np.allclose(heights, hub_height, rtol=0.02 if shear is None else 1e-6):
        return 1.0
    if shear is None:
        raise InputError(
            f"{resource.name} gives the wind {at} and no shear, and the hub is at {hub_height:g} m."
            " Add `shear` to it, or state the exponent, as in --shear 0.14."
        )
    factor = (hub_height / heights.reshape(-1, *[1] * (shear.ndim - 1))) ** shear
    kept = "standard deviation" if STD in resource.values else "turbulence intensity"
    resource.notes.append(
        f"The wind {at} is moved to the hub at {hub_height:g} m by the shear, which multiplies it "
        f"by about {factor.mean():.3f}. Its {kept} stays the same."
    )
    return np.asarray(factor)


def check_angles(resource: Resource, directions: Floats) -> None:
    if len(np.unique(directions)) > 3 and 3 < np.abs(directions).max() < 6.3:
        raise InputError(f"The directions of {resource.name} seem to be radians. Give degrees.")
    if (np.abs(resource.values.get(_WAVE_DIRECTION, 0)) > 180).any():
        del resource.values[_WAVE_DIRECTION]
        resource.notes.append(
            "The climate's wave direction is by the compass, and is not used. A model takes the "
            "angle between waves and wind, from -180 to 180°."
        )


def of_sectors(resource: Resource, grid: Grid, hub_height: float | None) -> Binned:
    check_angles(resource, resource.directions)
    overlap, values = grid.overlap(*_sectors(resource)), resource.values
    _check_sectors(resource)
    shear = values[SHEAR].mean(axis=2, keepdims=True) if SHEAR in values else None
    factor = np.ones((1, 1, 1)) * to_hub(resource, hub_height, shear)
    speeds = np.ones(1) if resource.speeds is None else resource.speeds
    if BINS in values:
        edges = _edges(speeds)
        lower = _interpolated(grid.edges / factor, edges, _cumulative(resource, edges))
        total = values[BINS].sum(axis=2, keepdims=True)
    else:
        shares = np.broadcast_to(values[SECTORS][..., :1], (len(values[SECTORS]), len(overlap), 1))
        total = _normalised(resource, shares, "sectors' probabilities")
        scale, shape = values[SCALE][..., :1] * factor, values[SHAPE][..., :1]
        lower = total * -np.expm1(-((grid.edges / scale) ** shape))
    mass = np.diff(lower, prepend=0, append=np.broadcast_to(total, (*lower.shape[:2], 1))).clip(0)
    # Where there is never any wind, any sector's conditions will do.
    weights, spread = mass[..., 1:-1] + 1e-30, overlap.T + 1e-15
    conditions = {
        key: spread
        @ (weights * _interpolated(grid.speeds / factor, speeds, each))
        / (spread @ weights)
        for key, each in values.items()
        if key not in (BINS, SECTORS, SCALE, SHAPE)
    }
    return overlap.T @ mass, conditions


def _interpolated(at: Floats, known: Floats, values: Floats) -> Floats:
    """Along the last axis: linear, and constant beyond the ends."""
    if values.shape[-1] == 1:
        return values
    position = np.interp(at, known, np.arange(len(known)))
    first = np.minimum(position.astype(int), len(known) - 2)
    low, high = (np.take_along_axis(values, first + side, -1) for side in (0, 1))
    return np.asarray(low + (position - first) * (high - low))


def _sectors(resource: Resource) -> tuple[Floats, Floats]:
    """Sorts directions and speeds, and gives where each sector starts and its width."""
    values, given = resource.values, resource.directions
    if (np.abs(given) > 360).any() or len(given) > 3600:
        raise InputError(
            f"{resource.name} has directions beyond 360°, or over 3,600. Correct them."
        )
    centres, order, which = np.unique(given % 360, return_index=True, return_inverse=True)
    for key, each in values.items():
        if each.shape[1] > 1:
            # PyWake closes its roses with 360° as a copy of 0°.
            is_copy = np.allclose(each[:, order[which]], each, equal_nan=True)
            if not is_copy or len(set(given)) < len(given):
                twice = centres[np.bincount(which).argmax()]
                raise InputError(f"{resource.name} has the direction {twice:g}° twice. Keep one.")
            values[key] = each[:, order]
    if resource.speeds is not None:
        speeds, order = np.unique(resource.speeds, return_index=True)
        if len(speeds) < len(resource.speeds) or not is_sound(SPEED, speeds).all():
            raise InputError(f"{resource.name} must give each wind speed once, from 0 to 75 m/s.")
        values |= {key: each[..., order] for key, each in values.items() if each.shape[2] > 1}
        resource.speeds = speeds
    resource.directions = centres
    if len(centres) == 1:
        width = np.array([1.0 if centres[0] else 360.0])
        told = f"only from {centres[0]:g}°" if centres[0] else "from all directions equally often"
        resource.notes.append(f"The climate has no wind rose. The wind comes {told}.")
        return centres - width / 2, width
    gaps = np.diff(centres, append=centres[0] + 360)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    # A wide gap is a sector that was left out, as it has no wind.
    after = np.where(gaps > 1.75 * usual, usual, gaps) / 2
    covered = f", and cover only {2 * after.sum():.0f}°" if after.sum() < 179 else ""
    resource.notes.append(
        f"The {len(centres)} sectors are {usual:.3g}° wide{covered}. Each is centred on the "
        "direction that the wind comes from, and its time is spread evenly over it."
    )
    return centres - np.roll(after, 1), after + np.roll(after, 1)


def _check_sectors(resource: Resource) -> None:
    """A value may be absent where there is no wind, or hardly any to turn a rotor."""
    values, speeds = resource.values, np.zeros(1) if resource.speeds is None else resource.speeds
    idle = (values.get(BINS, np.ones(1)) == 0) | (values.get(SECTORS, np.ones(1)) == 0)
    for key, each in values.items():
        sound = is_sound(key, each)
        excused = idle | ((speeds < 3) & (each.shape[2] > 1) & (key in (TI, TI_STD)))
        if (faulty := ~sound & ~excused).any() or not sound.any():
            at = np.unravel_index(faulty.argmax(), faulty.shape)
            value = np.broadcast_to(each, faulty.shape)[at]
            place = f" at {resource.directions[at[1]]:g}°" * (each.shape[1] > 1)
            place += f" for {speeds[at[2]]:g} m/s" * (each.shape[2] > 1)
            low, high = _range(key)
            raise InputError(
                f"{resource.name}: the {label_of(key)}{place} is "
                f"{'missing' if np.isnan(value) else format(value, 'g')}. Give a number from "
                f"{low:g}{f' to {high:g}' if high < math.inf else ' up'}."
            )
        values[key] = np.where(sound, each, 0 if key in (BINS, SECTORS) else each[sound].mean())
        if key in (SCALE, SHAPE, SECTORS) and np.ptp(each, axis=2).max() > 0:
            raise InputError(f"{resource.name}: the {label_of(key)} varies with speed. Correct it.")


def _normalised(resource: Resource, shares: Floats, what: str) -> Floats:
    total = shares.sum(axis=(1, 2), keepdims=True)
    whole = next((n for n in (1, 100, 1000) if np.allclose(total, n, rtol=_ROUNDING)), None)
    worst = total.flat[np.abs(total - (whole or 1)).argmax()]
    if whole is None:
        raise InputError(
            f"{resource.name}: the {what} sum to {worst:.4g}, and should sum to 1, or to 100 in "
            "per cent. Look for a missing or repeated row, or a mistyped value."
        )
    if abs(worst - 1) > 5e-4:
        unit = {1: "", 100: "read as per cent, and ", 1000: "read as per mille, and "}[whole]
        resource.notes.append(f"The {what} sum to {worst:.4g}. They are {unit}scaled to sum to 1.")
    return np.asarray(shares / total)


def _cumulative(resource: Resource, edges: Floats) -> Floats:
    """The share of all time below each edge. Leaves in BINS what sums to each sector's share."""
    values, count = resource.values, len(resource.directions)
    bins = np.broadcast_to(values[BINS], (len(values[BINS]), count, len(edges) - 1))
    if SECTORS in values and bins.sum(axis=(1, 2)).max() > 1 + _ROUNDING:
        # Each sector has its own law of speeds.
        rose = np.broadcast_to(values[SECTORS][..., :1], (len(values[SECTORS]), count, 1))
        bins = bins * _normalised(resource, rose, "sectors' probabilities")
    # Bins that stop short of calms and storms may lack as much as their ends' densities allow.
    density = bins[..., [0, -1]] / np.diff(edges)[[0, -1]]
    room = density * [edges[0], 4] * (len(edges) > 3)
    lacking, most = 1 - bins.sum(axis=(1, 2), keepdims=True), room.sum(axis=(1, 2), keepdims=True)
    if ((lacking > 5e-4) & (lacking < np.minimum(most, 0.4))).all():
        beyond = room * lacking / most
        resource.notes.append(
            f"The probabilities sum to {1 - lacking.mean():.3f}. The rest is taken as wind outside "
            f"the climate's {edges[0]:g} to {edges[-1]:g} m/s, and does no damage."
        )
    else:
        bins, beyond = _normalised(resource, bins, "probabilities"), np.zeros_like(room)
    values[BINS] = np.concatenate([beyond[..., :1], bins, beyond[..., 1:]], axis=2)
    return values[BINS].cumsum(axis=2)[..., :-1]
