"""Units as files spell them, and conversion between them."""

import re
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from windfatigue.errors import InputError


class _Unit(NamedTuple):
    """An entry of units.yaml."""

    quantity: str
    scale: float
    spellings: str = ""
    offset: float = 0.0


# Not through `settings`, whose pydantic would slow the start of each worker of `del`.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_KNOWN = yaml.load(Path(__file__).with_name("units.yaml").read_bytes(), _LOADER)
_UNITS = {name: _Unit(*entry) for name, entry in _KNOWN["units"].items()}
_STANDARD: dict[str, str] = _KNOWN["standard"]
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


@lru_cache(maxsize=1024)
def possible_range(unit: str) -> tuple[float, ...] | None:
    """What any value in this unit can be. One in kelvin may be a difference."""
    for own, ends in _KNOWN["possible"].items():
        if quantity(own) == quantity(unit) and canonical(unit) != "K":
            return tuple(float(convert(end, own, unit)) for end in ends)
    return None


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


def in_unit(
    values: Any, own: str | None, unit: str | None, place: str, *, difference: bool = False
) -> Any:
    """As `convert`, if both units are stated. The message of a fault begins with `place`."""
    try:
        return convert(values, own, unit, difference=difference) if own and unit else values
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
