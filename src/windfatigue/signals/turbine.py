"""The one description of a turbine, which travels with its dataset and its models."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from windfatigue.errors import InputError, suggestion, warn
from windfatigue.formats.openfast_input import InputFile, read_deck
from windfatigue.settings import Settings
from windfatigue.signals import turbine_files
from windfatigue.signals.turbine_files import RPM, Figures
from windfatigue.workspace import Workspace

Thrust = Annotated[float, Field(gt=0, lt=1)]

# In metres.
_LONGEST_OVERHANG = 30
_TELL_TURBINES_APART = ("rotor_diameter", "hub_height", "rated_power", "rated_rotor_speed")


class Turbine(Settings):
    """Whatever is None is not known, and is estimated from the data where it is needed."""

    # In metres.
    rotor_diameter: PositiveFloat | None = None
    hub_height: PositiveFloat | None = None
    # Electrical, in kW.
    rated_power: PositiveFloat | None = None
    # In rpm.
    rated_rotor_speed: PositiveFloat | None = None
    min_rotor_speed: PositiveFloat | None = None
    # In m/s.
    rated_wind_speed: PositiveFloat | None = None
    # Of the first bending mode, in Hz, with the rotor and the foundation in place.
    tower_frequency: PositiveFloat | None = None
    # In kW, against wind speed.
    power_curve: Annotated[dict[float, NonNegativeFloat], Field(min_length=2)] | None = None
    # Below rated wind speed, or a curve against wind speed.
    thrust_coefficient: Thrust | Annotated[dict[float, Thrust], Field(min_length=1)] | None = None

    def __hash__(self) -> int:
        return hash(tuple(frozenset(v.items()) if isinstance(v, dict) else v for _, v in self))


def find_turbine(reference: str, workspace: Workspace) -> Turbine:
    """The turbine of conf/turbine/`reference`.yaml, or of a YAML, windIO or .fst file.

    A relative path starts from the current folder, or else from the workspace.
    """
    named, given = workspace.options("turbine"), Path(reference).expanduser()
    path = named.get(reference) or (given if given.is_file() else workspace.root / given)
    if not path.is_file():
        raise InputError(
            f"'{reference}' is neither a file nor a turbine in conf/turbine/. "
            f"{suggestion(reference, named)} To select turbines of a farm, use data.turbines=[…]."
        )
    if path.suffix.lower() == ".fst":
        return deck_turbine(read_deck(path, "EDFile", "ServoFile", "DLL_InFile"))
    if path.suffix.lower() not in (".yaml", ".yml", ".json"):
        raise InputError(f"{path} describes no turbine. Give a .yaml, a windIO or an .fst file.")
    root = turbine_files.YamlEntry.read(path)
    if not turbine_files.is_windio(root):
        _require_plausible(turbine_files.own_figures(root, Turbine.model_fields))
        return Turbine.from_yaml(path)
    if not (figures := turbine_files.windio_figures(root)):
        raise InputError(f"{path} has no figures of a single turbine. Give the turbine's own file.")
    return _of_figures(figures, path)


def deck_turbine(files: Mapping[str, InputFile], described: Turbine | None = None) -> Turbine:
    """Of an OpenFAST deck's files, by the parameter that names each.

    `described` gives what they lack, unless it is another turbine.
    """
    figures, source = turbine_files.deck_figures(files), files["EDFile"].source
    given = {name: (value, f"turbine.{name}") for name, value in described or () if value}
    for name in _TELL_TURBINES_APART:
        ours, theirs = (each.get(name, [None])[0] for each in (figures, given))
        if isinstance(ours, float) and isinstance(theirs, float) and abs(theirs / ours - 1) > 0.02:
            warn(
                f"{figures[name][1]} makes {name} {ours:g}, and `turbine` has {theirs:g}. Only "
                "the deck's figures are kept."
            )
            return _of_figures(figures, source)
    return _of_figures(given | figures, source)


def deck_wind_points(path: Path) -> dict[int, tuple[float, float]]:
    """InflowWind's output points by number: metres to the left, and above the ground.

    A point far upwind or downwind of the tower is not in the rotor's plane, and is left out.
    """
    if (inflow := read_deck(path, "InflowFile").get("InflowFile")) is None:
        return {}
    count = int(inflow.number("NWindVel"))
    points = zip(*(inflow.numbers(f"WindV{axis}iList", count) for axis in "xyz"), strict=True)
    return {at: (y, z) for at, (x, y, z) in enumerate(points, 1) if abs(x) <= _LONGEST_OVERHANG}


def _of_figures(figures: Figures, source: object) -> Turbine:
    _require_plausible(figures)
    return Turbine.parse({name: value for name, (value, _) in figures.items()}, source=source)


def _require_plausible(figures: Figures) -> None:
    """The limits admit any wind turbine, and follow its size to catch a figure in another unit."""
    known: dict[str, float] = {}

    def require(name: str, low: float, high: float, unit: str, usual_fault: str) -> None:
        if name in figures:
            value, place = figures[name]
            known[name] = highest = max(value.values()) if isinstance(value, dict) else value
            if not low <= highest <= high:
                verb = "is" if place.endswith(name) else f"makes {name}"
                found, least, most = (f"{round(each, 2):,.10g}" for each in (highest, low, high))
                raise InputError(
                    f"{place} {verb} {found} {unit}, where {least} to {most} is plausible. "
                    f"Check that it is not {usual_fault}."
                )

    require("rotor_diameter", 1, 500, "m", "in another unit")
    radius = known.get("rotor_diameter", 0) / 2
    require("hub_height", radius or 1, 400, "m", "below the rotor's radius, or in another unit")
    # From 50 to 2,000 W for each m² of the rotor.
    low, high = (0.05 * math.pi * radius**2, 2 * math.pi * radius**2) if radius else (0.1, 50_000)
    require("rated_power", low, high, "kW", "in another unit: windIO and ROSCO take W, our file kW")
    if rated := known.get("rated_power"):
        low, high = 0.5 * rated, 1.25 * rated
    require("power_curve", low, high, "kW at its highest", "in another unit")
    # Tip speeds from 25 to 160 m/s.
    low, high = (25 * RPM / radius, 160 * RPM / radius) if radius else (3, 1000)
    require("rated_rotor_speed", low, high, "rpm", "in rad/s, or the generator's")
    low, high = (0.11 * rated, rated) if (rated := known.get("rated_rotor_speed")) else (1, high)
    require("min_rotor_speed", low, high, "rpm", "in rad/s, or above the rated speed")
    require("rated_wind_speed", 5, 25, "m/s", "in another unit")
    # A taller tower is slower. Frequency times height is about 30 m/s, and more if it floats.
    high = 120 / known.get("hub_height", radius or 12)
    require("tower_frequency", 0.05, high, "Hz", "in rad/s, or a period")
    thrust, place = figures.get("thrust_coefficient", ({}, ""))
    for value in thrust.values() if isinstance(thrust, dict) else [thrust]:
        if not 0 < value < 1:
            raise InputError(
                f"{place} holds {value:g}. Give fractions above 0 and below 1, and leave out a "
                "curve's points beyond those."
            )
