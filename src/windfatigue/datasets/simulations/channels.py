"""What the channels of aeroelastic codes mean, where a default depends on it."""

import re

from windfatigue.formats.record_file import RecordFile
from windfatigue.formats.units import quantity

# Channels that are the magnitude of two others, unless a file has its own.
MAGNITUDES = {"TowerTopAccel": ("YawBrTAxp", "YawBrTAyp")}
ACCELERATIONS = MAGNITUDES["TowerTopAccel"]
TARGETS = (
    "GenPwr_mean",
    "RootMxb1_del",
    "RootMyb1_del",
    "YawBrMxp_del",
    "YawBrMyp_del",
    "TwrBsMxt_del",
    "TwrBsMyt_del",
)

_STANDARD_UNITS = {
    "moment": "kN-m",
    "force": "kN",
    "power": "kW",
    "speed": "m/s",
    "acceleration": "m/s^2",
    "angle": "deg",
}
_BLADE = re.compile(r"Root|Spn\d|A?B\d(N\d|Root)|.*blade", re.IGNORECASE)
_SHAFT = re.compile(r"RotTorq|[LH]SS|.*shaft", re.IGNORECASE)
_LOAD = re.compile(r"(Root|TwrBs|YawBr|TwHt\d|Spn\d|LSS(Gag|Tip|hft))[MF]|RotTorq", re.IGNORECASE)
_WIND_POINT = re.compile(r"Wind\d+VelX", re.IGNORECASE)
# In order of preference. HAWC2's y axis points downwind.
_HUB_WIND = (
    "Wind1VelX",
    "WindHubVelX",
    "WindVxi",
    "uWind",
    r"WSP gl\. coo\.,Vy.*",
    r"(hub[ _]?)?(wind([ _]?speed)?|wsp?)",
)
_SPELLINGS = {
    name.casefold(): name
    for name in (*ACCELERATIONS, *(target.rpartition("_")[0] for target in TARGETS))
}


def parts_of(name: str, file: RecordFile) -> tuple[str, ...]:
    """The channels to read for this one."""
    return MAGNITUDES[name] if name in MAGNITUDES and name not in file else (name,)


def available(file: RecordFile) -> list[str]:
    """A file's channels, each once whatever its case, and the magnitudes that follow from them."""
    names: dict[str, str] = {}
    for name in file.channels:
        names.setdefault(name.casefold(), _SPELLINGS.get(name.casefold(), name))
    for name, parts in MAGNITUDES.items():
        if all(part in file for part in parts):
            names.setdefault(name.casefold(), name)
    return list(names.values())


def standard_unit(unit: str | None) -> str | None:
    """The unit in which a database holds this quantity."""
    return _STANDARD_UNITS.get(quantity(unit) or "", unit)


def default_exponent(name: str, unit: str | None) -> float | None:
    """10 for the composite blades, 3 for the shaft, 4 for other steel; None if it is no load."""
    is_load = quantity(unit) in ("moment", "force") if unit else _LOAD.match(name)
    if not (is_load or name in MAGNITUDES):
        return None
    return 10.0 if _BLADE.match(name) else 3.0 if _SHAFT.match(name) else 4.0


def hub_winds(names: list[str]) -> list[str]:
    """The channels with the likeliest name for the wind at the hub. HAWC2 may have several."""
    found = ([name for name in names if re.fullmatch(form, name, re.I)] for form in _HUB_WIND)
    return next(filter(None, found), [])


def wind_points(names: list[str]) -> list[str]:
    return [name for name in names if _WIND_POINT.fullmatch(name)]
