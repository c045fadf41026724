"""Units as files spell them, and conversion between them."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from windfatigue.errors import InputError

_GRAVITY = 9.80665
_DEGREE = math.pi / 180


class _Unit(NamedTuple):
    """`value * scale + offset` is in the SI unit of the quantity."""

    quantity: str
    scale: float
    # Other spellings, as `_squeeze` leaves them.
    spellings: str = ""
    offset: float = 0.0


_UNITS = {
    "-": _Unit("ratio", 1, "1 none unitless dimensionless ratio fraction"),
    "%": _Unit("ratio", 0.01, "percent pct"),
    "s": _Unit("time", 1, "sec secs second seconds"),
    "ms": _Unit("time", 1e-3, "msec millisecond milliseconds"),
    "min": _Unit("time", 60, "minute minutes"),
    "h": _Unit("time", 3600, "hr hour hours"),
    "Hz": _Unit("frequency", 1, "1/s hertz"),
    "m": _Unit("length", 1, "meter meters metre metres"),
    "mm": _Unit("length", 1e-3),
    "cm": _Unit("length", 1e-2),
    "km": _Unit("length", 1e3),
    "ft": _Unit("length", 0.3048, "feet"),
    "m/s": _Unit("speed", 1, "m/sec mps meters/second metres/second"),
    "km/h": _Unit("speed", 1 / 3.6, "kph kmh kmph km/hr"),
    "knots": _Unit("speed", 1852 / 3600, "knot kt kts"),
    "mph": _Unit("speed", 0.44704, "mi/h"),
    "ft/s": _Unit("speed", 0.3048, "ft/sec"),
    "m/s^2": _Unit("acceleration", 1, "m/s/s m/sec2 m/ss"),
    "mm/s^2": _Unit("acceleration", 1e-3, "mm/s/s mm/sec2 mm/ss"),
    "g": _Unit("acceleration", _GRAVITY),
    "mg": _Unit("acceleration", _GRAVITY / 1000, "millig"),
    "deg": _Unit("angle", _DEGREE, "° degs degree degrees grad"),
    "rad": _Unit("angle", 1, "radian radians"),
    "rpm": _Unit("rate of turn", math.pi / 30, "1/min r/min rev/min u/min tr/min"),
    "rad/s": _Unit("rate of turn", 1, "rad/sec"),
    "deg/s": _Unit("rate of turn", _DEGREE, "°/s deg/sec"),
    "rad/s^2": _Unit("angular acceleration", 1, "rad/sec2"),
    "deg/s^2": _Unit("angular acceleration", _DEGREE, "°/s2 deg/sec2"),
    "W": _Unit("power", 1, "watt watts"),
    "kW": _Unit("power", 1e3, "kilowatt kilowatts"),
    "MW": _Unit("power", 1e6, "megawatt megawatts"),
    "Wh": _Unit("energy", 3.6e3),
    "kWh": _Unit("energy", 3.6e6),
    "MWh": _Unit("energy", 3.6e9),
    "N": _Unit("force", 1),
    "kN": _Unit("force", 1e3),
    "MN": _Unit("force", 1e6),
    "N-m": _Unit("moment", 1),
    "kN-m": _Unit("moment", 1e3),
    "MN-m": _Unit("moment", 1e6),
    "Pa": _Unit("pressure", 1, "n/m2"),
    "hPa": _Unit("pressure", 1e2, "mbar"),
    "kPa": _Unit("pressure", 1e3, "kn/m2"),
    "bar": _Unit("pressure", 1e5),
    "MPa": _Unit("pressure", 1e6, "n/mm2"),
    "kg/m^3": _Unit("density", 1),
    "degC": _Unit("temperature", 1, "°c c celsius", 273.15),
    "degF": _Unit("temperature", 5 / 9, "°f fahrenheit", 459.67 * 5 / 9),
    "K": _Unit("temperature", 1, "kelvin"),
    "strain": _Unit("strain", 1, "ε m/m"),
    "microstrain": _Unit("strain", 1e-6, "με μe ue μstrain ustrain μm/m um/m"),
}
# The units in which a dataset holds these quantities.
_STANDARD = {
    "moment": "kN-m",
    "force": "kN",
    "power": "kW",
    "speed": "m/s",
    "acceleration": "m/s^2",
    "angle": "deg",
}
# Milli-, where folding the case would make it mega-.
_MILLI = re.compile(r"m(W|N|Pa)")


def _squeeze(text: str) -> str:
    """Without brackets, signs of multiplication or case; `m s-2` becomes `m/s2`."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    text = re.sub(r"[()\[\]{}^]|\*\*", "", re.sub("[−–—]", "-", text)).strip().casefold()
    text = re.sub(r"[ .·]?(min|s|h|m)-(?:1|([23]))$", r"/\1\2", text)
    text = "1" + text if text.startswith("/") else text
    return re.sub(r"[\s·⋅•*._\-\ufffd]", "", text) or text[:1]


_BY_SPELLING = {
    spelling: name
    for name, unit in _UNITS.items()
    for spelling in (_squeeze(name), *unit.spellings.split())
}


@lru_cache(maxsize=1024)
def canonical(unit_text: str | None) -> str | None:
    """Our spelling of a unit, such as `kN-m` for `(kN·m)` or `kNm`; None if it is unknown."""
    if unit_text is None or len(unit_text) > 40 or _MILLI.match(unit_text.strip("([ ")):
        return None
    return _BY_SPELLING.get(_squeeze(unit_text))


@lru_cache(maxsize=1024)
def tidy(unit_text: str | None) -> str | None:
    """Our spelling if the unit is known, else its own without brackets; None if there is none."""
    text = (unit_text or "").strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    return canonical(text) or text or None


def quantity(unit_text: str | None) -> str | None:
    """What a unit measures, such as `moment` or `speed`; None if it is unknown."""
    name = canonical(unit_text)
    return None if name is None else _UNITS[name].quantity


def standard_unit(unit: str | None, usual: str | None = None) -> str | None:
    """The unit in which a dataset holds it: `usual` if that is of the same quantity."""
    measured = quantity(unit)
    return (
        usual if measured and measured == quantity(usual) else _STANDARD.get(measured or "", unit)
    )


def convert(values: Any, from_unit: str, to_unit: str, *, difference: bool = False) -> Any:
    """A number, array or Series in another unit.

    `difference` is for a range or a standard deviation, to which a temperature's offset does not
    apply.
    """
    source, target = tidy(from_unit), tidy(to_unit)
    if source == target:
        return values
    if source not in _UNITS or target not in _UNITS:
        unknown = to_unit if source in _UNITS else from_unit
        raise InputError(
            f"'{from_unit}' cannot be converted to '{to_unit}': '{unknown}' is not a known unit. "
            f"Give the values in {to_unit}."
        )
    old, new = _UNITS[source], _UNITS[target]
    if old.quantity != new.quantity:
        raise InputError(
            f"'{from_unit}' ({old.quantity}) cannot be converted to '{to_unit}' ({new.quantity}). "
            "Check that it is the right channel, and its unit."
        )
    scaled = values * (old.scale / new.scale)
    if difference or old.offset == new.offset:
        return scaled
    return scaled + (old.offset - new.offset) / new.scale
