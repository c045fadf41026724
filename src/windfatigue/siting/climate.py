"""A site's ambient wind at hub height, on a grid of directions and speeds."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from windfatigue.errors import InputError, listing
from windfatigue.fatigue.equivalent_load import IEC_CLASSES
from windfatigue.signals.catalogue import load_catalogue
from windfatigue.siting import climate_tables, windio
from windfatigue.siting.binning import Grid, of_sectors
from windfatigue.siting.layout import Layout
from windfatigue.siting.mast import of_records
from windfatigue.siting.resource import (
    IREF,
    SCALE,
    SECTORS,
    SHAPE,
    SHEAR,
    SPEED,
    STD,
    TI,
    TI_STD,
    WORDS,
    Floats,
    Resource,
)

_CLASS = re.compile(r"(?:IEC)?(?:CLASS)?(I{1,3}|[123])(A\+|[ABC])?")
_SHIFT = 0.85  # in standard deviations
# Of the normal wind profile of IEC 61400-1.
_CLASS_SHEAR = 0.2


@dataclass(frozen=True)
class Climate:
    """Each array is [place, direction, speed], where place is 1 long, or has each turbine."""

    # Such as "IEC class IIB", or the file's name.
    name: str
    # The bins' centres. Where the wind comes from, in degrees clockwise from north; and in m/s.
    directions: Floats
    speeds: Floats
    # The share of all time. With `below` and `above` it sums to 1 at each place.
    probability: Floats
    # [place]: the share of all time with less and with more wind than the grid has.
    below: Floats
    above: Floats
    # The mean and the standard deviation of the ten-minute turbulence intensity, as fractions.
    # The latter is 0 if the source gives one value only.
    turbulence: Floats
    turbulence_std: Floats
    # The exponent of the power law. None if neither the source nor the user gives it.
    shear: Floats | None = None
    # Further ones, by role and in the role's unit, such as wave_height; or by a `wanted` name.
    conditions: dict[str, Floats] = field(default_factory=dict)
    # A sentence on each assumption. They have not been warned of.
    notes: tuple[str, ...] = ()

    @property
    def representative_turbulence(self) -> Floats:
        """The 90 % value of IEC 61400-1, from which its effective turbulence starts."""
        return self.turbulence + 1.28 * self.turbulence_std

    def turbulence_levels(self) -> tuple[Floats, Floats]:
        """Intensities [level, place, direction, speed], and the levels' weights, which sum to 1.

        They are Gauss-Hermite points of a log-normal law, moved up to where the damage is and
        weighted for that: three are then as exact as five. Without any spread there is one level.
        """
        points, weights = np.polynomial.hermite_e.hermegauss(3 if self.turbulence_std.any() else 1)
        points, weights = points + _SHIFT, weights * np.exp(-_SHIFT * points)
        variance = np.log1p((self.turbulence_std / self.turbulence) ** 2)
        factors = np.exp(np.sqrt(variance) * points[:, None, None, None] - variance / 2)
        return self.turbulence * factors, weights / weights.sum()


def read_climate(
    source: str | Path,
    *,
    hub_height: float | None = None,
    speeds: ArrayLike = range(3, 26),
    bounds: tuple[float, float] | None = None,
    directions: int = 360,
    layout: Layout | None = None,
    shear: float | None = None,
    turbulence: float | str | None = None,
    height: float | None = None,
    wanted: Collection[str] = (),
) -> Climate:
    """Of a windIO file, a table of Weibull sectors, a mast's record, or a class such as IIB.

    `speeds` are the bins' centres. The outer bins end at `bounds`, such as cut-in and cut-out, or
    else half a step out, as PyWake's do. `directions` is a count, and the first is north.
    `layout` is needed for a resource that differs from turbine to turbine.

    The user may state `shear`, `turbulence` (a fraction, or a category such as B) and the `height`
    of the source's wind speeds in metres. These go before the source's own. `wanted` names further
    columns that have no role.
    """
    grid = Grid.of(np.asarray(speeds, np.float64), bounds, directions)
    resource = _resource(source, hub_height, layout, wanted)
    is_class = resource.name.startswith("IEC class ") and not Path(source).is_file()
    if height is not None and not is_class:
        resource.height = height
    if shear is not None:
        _state(resource, SHEAR, shear, f"The shear exponent is {shear:g}, as stated.")
    elif is_class:
        told = f"The shear exponent is {_CLASS_SHEAR}, as in the standard's normal wind profile."
        _state(resource, SHEAR, _CLASS_SHEAR, told)
    _settle_turbulence(resource, turbulence)
    binned = of_records if SPEED in resource.values else of_sectors
    mass, found = binned(resource, grid, None if is_class else hub_height or math.nan)
    if (iref := found.pop(IREF, None)) is not None and TI not in found:
        found[TI] = iref * (0.75 + 3.8 / grid.speeds)
        found[TI_STD] = iref * 1.4 / grid.speeds
        resource.notes.append(
            "Turbulence follows the normal turbulence model of IEC 61400-1, with the log-normal "
            "spread of its edition 3."
        )
    elif TI_STD not in found:
        resource.notes.append(
            "The turbulence has no spread. One value stands for all periods, and for the 90 % "
            "value. If it is a mean, damage and effective turbulence come out too low."
        )
    below, above = mass[..., 0].sum(axis=1), mass[..., -1].sum(axis=1)
    probability = mass[..., 1:-1]
    if not probability.sum(axis=(1, 2)).min() > 0.01 or (grid.edges[0] < 4 and below.min() > 0.7):
        raise InputError(
            f"{resource.name} has hardly any wind from {grid.edges[0]:g} to {grid.edges[-1]:g} "
            "m/s. Check that its speeds are in m/s, and that A and k are not swapped."
        )
    resource.notes.append(
        f"The wind is below {grid.edges[0]:g} m/s for {below.mean():.1%} of the time, and above "
        f"{grid.edges[-1]:g} m/s for {above.mean():.2%}."
    )
    shape = np.broadcast_shapes(probability.shape, *(each.shape for each in found.values()))
    found = {key: np.broadcast_to(each, shape).copy() for key, each in found.items()}
    return Climate(
        Path(resource.name).name,
        grid.directions,
        grid.speeds,
        np.broadcast_to(probability, shape).copy(),
        np.broadcast_to(below, shape[:1]),
        np.broadcast_to(above, shape[:1]),
        found.pop(TI),
        found.pop(TI_STD, np.zeros(shape)),
        found.pop(SHEAR, None),
        found,
        tuple(dict.fromkeys(resource.notes)),
    )


def _resource(
    source: str | Path, hub_height: float | None, layout: Layout | None, wanted: Collection[str]
) -> Resource:
    path = Path(source).expanduser()
    if not path.is_file():
        return _of_class(str(source))
    load_catalogue()
    if not windio.is_windio(path):
        return climate_tables.read_resource(path, hub_height, wanted)
    places = zip(layout.turbines, layout.east + 1j * layout.north, strict=True) if layout else ()
    return windio.read_resource(path, hub_height, dict(places), wanted)


def _of_class(text: str) -> Resource:
    if not (match := _CLASS.fullmatch(re.sub(r"[\s_-]", "", text.upper()))):
        raise InputError(
            f"The climate '{text}' is neither a file nor an IEC class. A class is I, II or III "
            f"with one of {listing(WORDS['categories'])}, as in IIB."
        )
    wind, category = "I" * int(match[1]) if match[1].isdigit() else match[1], match[2] or ""
    values = {SCALE: IEC_CLASSES[wind] / math.gamma(1.5), SHAPE: 2.0, SECTORS: 1.0}
    values |= {IREF: WORDS["categories"][category]} if category else {}
    note = f"Class {wind} has a Rayleigh law of mean {IEC_CLASSES[wind]:g} m/s at hub height."
    arrays = {key: np.full((1, 1, 1), value) for key, value in values.items()}
    return Resource(f"IEC class {wind}{category}", arrays, notes=[note])


def _state(resource: Resource, key: str, value: float, note: str) -> None:
    if not math.isfinite(value) or (key == SHEAR and not -1 <= value <= 1):
        raise InputError(f"The stated {key} is {value:g}. Give a fraction, such as 0.14.")
    resource.values[key] = np.full([1] * (2 if SPEED in resource.values else 3), float(value))
    resource.notes.append(note)


def _settle_turbulence(resource: Resource, stated: float | str | None) -> None:
    """Leaves STD, TI or IREF among the values, and the latter two as fractions."""
    values, categories = resource.values, WORDS["categories"]
    if SPEED not in values and values.pop(STD, None) is not None:
        resource.notes.append("A standard deviation of the wind is used only in a time series.")
    if stated is not None:
        for key in (STD, TI, TI_STD, IREF):
            values.pop(key, None)
        text = str(stated).strip().upper()
        if text in categories:
            _state(resource, IREF, categories[text], f"The turbulence category is {text}.")
        elif re.fullmatch(r"\d*\.?\d+ ?%?", text):
            value = float(text.rstrip("%")) / (100 if "%" in text else 1)
            _state(resource, TI, value, f"The turbulence intensity is {text}, as stated.")
        else:
            raise InputError(
                f"The stated turbulence is '{stated}'. Give an intensity such as 0.12, or one of "
                f"the categories {listing(categories)}."
            )
    if not any((values[key] > 0).any() for key in values.keys() & {STD, TI, IREF}):
        raise InputError(
            f"{resource.name} gives no turbulence, on which fatigue depends most. Add "
            "`turbulence_intensity` to it, or `wind_speed_std` to a mast's record. Or state it, "
            "as in --ambient-turbulence 0.12, or with a category of IEC 61400-1 such as B."
        )
    for key in (key for key in (TI, IREF) if key in values and (values[key] > 0).any()):
        usual = float(np.median(values[key][values[key] > 0]))
        if not (0.01 <= usual <= 0.6 or 1 <= usual <= 60):
            raise InputError(
                f"The turbulence intensity for {resource.name} is about {usual:.3g}, which no site "
                "has. Give a fraction such as 0.12, or per cent such as 12."
            )
        if usual >= 1:
            values[key] = values[key] / 100
            resource.notes.append(f"A turbulence intensity of {usual:.3g} is read as per cent.")
    if TI not in values:
        values.pop(TI_STD, None)
    elif TI_STD in values and np.nanmean(values[TI_STD]) > np.nanmean(values[TI]):
        values[TI_STD] = values[TI_STD] / 100
        resource.notes.append("The turbulence's standard deviation is read as per cent.")
