"""Telling from its name and unit what a high-rate channel is."""

import re
from collections.abc import Mapping

from windfatigue.datasets.histories.recipe import Role
from windfatigue.datasets.schema import Column
from windfatigue.datasets.simulations.channels import default_exponent, standard_unit
from windfatigue.errors import InputError, suggestion
from windfatigue.formats.units import quantity

_FORE_AFT = r"fore.?aft|(?<![a-z])fa(?![a-z])"
_SIDE_SIDE = r"side.?(?:to.?)?side|(?<![a-z])ss(?![a-z])"
_ACCELERATION = r"(?=.*acc)"
# In order of preference. OpenFAST's names come first, and match in full.
_NAMES: dict[Role, tuple[str, ...]] = {
    "wind_speed": (r"wind1velx$|windvxi$|windhubvelx$", r".*wind.?(?:speed|spd|vel)|ws$|wind$"),
    "power": (r"genpwr$", r"(?!.*(?:reactive|apparent|factor|set|ref)).*(?:power|pwr)"),
    "rotor_speed": (r"rotspeed$", r".*rot(?:or)?.?(?:speed|spd|rpm)|rpm$", r"gen.*(?:speed|rpm)"),
    "pitch": (r"bldpitch1$", r"(?!.*(?:rate|ptfm|platform|moment|set|ref)).*pitch"),
    "yaw": (r"nacyaw$|yawpzn$", r"yaw(?:.?(?:angle|pos\w*|deg))?$|nacelle.?(?:pos|dir|head|yaw)"),
    "fore_aft_acceleration": (
        r"yawbrtaxp$|ncimutaxs$",
        rf"{_ACCELERATION}.*(?:{_FORE_AFT}|(?<![a-z])x$|accx$)",
    ),
    "side_side_acceleration": (
        r"yawbrtayp$|ncimutays$",
        rf"{_ACCELERATION}.*(?:{_SIDE_SIDE}|(?<![a-z])y$|accy$)",
    ),
}
_MOMENTS: dict[Role, str] = {
    "fore_aft_moment": rf"(?:twrbsm|twht\dml)yt$|.*(?:{_FORE_AFT})",
    "side_side_moment": rf"(?:twrbsm|twht\dml)xt$|.*(?:{_SIDE_SIDE})",
}
# What a role's channel measures, if its unit is known: a pitch motor's torque is not the pitch.
# A ratio passes, as loggers write "-" for a unit that they were not told.
_QUANTITIES: dict[Role, tuple[str, ...]] = {
    "wind_speed": ("speed", "ratio"),
    "power": ("power", "ratio"),
    "rotor_speed": ("rate of turn", "frequency", "ratio"),
    "pitch": ("angle", "ratio"),
    "yaw": ("angle", "ratio"),
    "fore_aft_acceleration": ("acceleration", "ratio"),
    "side_side_acceleration": ("acceleration", "ratio"),
}
_COMPASS = re.compile("azimuth|direction", re.IGNORECASE)


def stored_unit(unit: str | None) -> str | None:
    return "rpm" if quantity(unit) == "rate of turn" else standard_unit(unit)


def find_roles(units: Mapping[str, str | None], given: Mapping[Role, str]) -> dict[Role, str]:
    """The channel of each role that one has. `given` comes before what the names suggest."""
    roles = dict(given)
    for role, name in given.items():
        if name not in units:
            raise InputError(
                f"roles.{role}: there is no channel '{name}'. {suggestion(name, units)}"
            )
    for role, patterns in _NAMES.items():
        fitting = (name for name in units if quantity(units[name]) in (None, *_QUANTITIES[role]))
        free = [name for name in fitting if name not in roles.values()]
        found = (name for pattern in patterns for name in free if re.match(pattern, _spaced(name)))
        if role not in roles and (first := next(found, None)) is not None:
            roles[role] = first
    return roles


def describe(name: str, unit: str | None, roles: Mapping[Role, str]) -> Column:
    role = next((role for role, channel in roles.items() if channel == name), None)
    if role is None and quantity(unit) in (None, "moment"):
        role = next((r for r, form in _MOMENTS.items() if re.match(form, _spaced(name))), None)
    exponent = default_exponent(name, unit) or (4.0 if role in _MOMENTS else None)
    # "Acceleration in x direction" must not wrap at 360.
    may_wrap = role is None and exponent is None and quantity(unit) in (None, "angle")
    circular = role == "yaw" or (may_wrap and bool(_COMPASS.search(name)))
    return Column(unit=unit, role=role, counting_exponent=exponent, circular=circular)


def _spaced(name: str) -> str:
    """In lower case, with the FA of `AccFA` or the FA of `FAacc` set apart as a word."""
    return re.sub(r"(?<![A-Z])(FA|SS)(?![A-Z]{2})", r" \1 ", name).lower().strip()
