"""The one description of a turbine, from our YAML, a windIO file or an OpenFAST deck."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self

import yaml
from pydantic import Field, NonNegativeFloat, PositiveFloat

from windfatigue.errors import InputError, suggestion, warn
from windfatigue.formats.openfast_input import InputFile, read_deck
from windfatigue.settings import Settings
from windfatigue.workspace import Workspace

# By the Turbine's field: the value in the Turbine's unit, and the place in a file that gave it.
Figures = dict[str, tuple[float | dict[float, float], str]]

RPM = 30 / math.pi
AIR_DENSITY = 1.225
_WINDIO_KEYS = {"assembly", "components", "performance", "layouts", "wind_farm"}
_MOST_INCLUDES = 20
_MOST_BYTES = 20 * 2**20


@dataclass(frozen=True)
class YamlEntry:
    """A value that knows its place. An `!include` is followed only when its value is asked for."""

    node: yaml.Node
    path: Path
    key: str = ""

    @classmethod
    def read(cls, path: Path, key: str = "") -> Self:
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(
                f"{path} is over {_MOST_BYTES >> 20} MB, which is the limit for YAML. Keep long "
                "series in a table or a NetCDF file."
            )
        try:
            node = yaml.compose(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        except yaml.YAMLError as error:
            raise InputError(f"{path} is not valid YAML: {error}") from None
        if node is None:
            raise InputError(f"{path} is empty. Write its keys, or name another file.")
        return cls(node, path, key)

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.node.start_mark.line + 1}: {self.key or 'the file'}"

    def children(self) -> dict[str, Self]:
        """Of a mapping, without those that are null."""
        if not isinstance(self.node, yaml.MappingNode):
            raise InputError(f"{self.place} does not hold keys. Write each as `KEY: VALUE`.")
        found: dict[str, Self] = {}
        for key, node in self.node.value:
            child = replace(self, node=node, key=f"{self.key}.{key.value}".lstrip("."))
            if str(key.value) in found:
                raise InputError(f"{replace(child, node=key).place} is given twice. Keep one.")
            found[str(key.value)] = child
        return {key: each for key, each in found.items() if not each.node.tag.endswith(":null")}

    def get(self, dotted: str) -> Self | None:
        entry = self
        for key in dotted.split("."):
            if (child := entry.children().get(key)) is None:
                return None
            entry = child.included()
        return entry

    def number(self) -> float:
        text = self.node.value if isinstance(self.node, yaml.ScalarNode) else "[…]"
        with suppress(ValueError):
            if math.isfinite(value := float(text)):
                return value
        raise InputError(f"{self.place} is '{text}'. Give a number, without its unit.")

    def curve(self, speeds: Sequence[yaml.Node], values: Sequence[yaml.Node]) -> dict[float, float]:
        if len(speeds) != len(values) or not speeds:
            raise InputError(
                f"{self.place} has {len(speeds)} wind speeds and {len(values)} values. Give a "
                "value for each speed."
            )
        curve: dict[float, float] = {}
        for speed, value in zip(speeds, values, strict=True):
            at = replace(self, node=speed)
            if curve and at.number() <= max(curve):
                raise InputError(
                    f"{at.place} has {at.number():g} m/s after {max(curve):g} m/s. Give each wind "
                    "speed once, in rising order."
                )
            curve[at.number()] = replace(self, node=value).number()
        return curve

    def included(self) -> Self:
        entry = self
        for _ in range(_MOST_INCLUDES):
            if entry.node.tag != "!include":
                return entry
            if not (path := entry.path.parent / str(entry.node.value)).is_file():
                raise InputError(f"{entry.place} includes {path}, which is no file. Correct it.")
            entry = self.read(path, self.key)
        raise InputError(f"{self.place} includes itself. Name the file that holds its values.")


def own_figures(root: YamlEntry) -> Figures:
    figures: Figures = {}
    for key, entry in root.children().items():
        if key in Turbine.model_fields and isinstance(entry.node, yaml.MappingNode):
            speeds, values = ([pair[side] for pair in entry.node.value] for side in (0, 1))
            figures[key] = entry.curve(speeds, values), entry.place
        elif key in Turbine.model_fields and isinstance(entry.node, yaml.ScalarNode):
            figures[key] = entry.number(), entry.place
    return figures


def windio_figures(root: YamlEntry) -> Figures:
    """Of the turbine ontology, of a plant's turbine, or of a farm that has one type of turbine."""
    root = root.get("wind_farm.turbines") or root.get("turbines") or root
    # Version 1 has no such key, and gives rotor speeds in rad/s.
    to_rpm = 1 if root.get("windIO_version") else RPM
    sources: dict[str, dict[str, float]] = {
        "rotor_diameter": {"assembly.rotor_diameter": 1, "rotor_diameter": 1},
        "hub_height": {"assembly.hub_height": 1, "hub_height": 1},
        "rated_power": {f"{at}.rated_power": 1e-3 for at in ("assembly", "control", "performance")},
        "rated_rotor_speed": {"control.rated_rotor_speed": 1, "control.torque.VS_maxspd": to_rpm},
        "min_rotor_speed": {"control.min_rotor_speed": 1, "control.torque.VS_minspd": to_rpm},
        "rated_wind_speed": {"performance.rated_wind_speed": 1},
    }
    numbers: dict[str, tuple[float, str]] = {}
    for name, keys in sources.items():
        for key, factor in keys.items():
            # The ontology writes 0 for a figure that is not set.
            if (entry := root.get(key)) and entry.number():
                numbers.setdefault(name, (entry.number() * factor, entry.place))
    radius = numbers.get("rotor_diameter", (0, ""))[0] / 2
    if radius and (tip := root.get("control.supervisory.maxTS")) and tip.number():
        limit = RPM * tip.number() / radius, tip.place
        numbers["rated_rotor_speed"] = min(numbers.get("rated_rotor_speed", limit), limit)
    return _windio_curves(root, radius) | numbers


def _windio_curves(root: YamlEntry, radius: float) -> Figures:
    figures: Figures = {}
    if found := _windio_curve(root, "Ct"):
        # A turbine that stands still has 0, and momentum theory ends at 1.
        running = {speed: ct for speed, ct in found[0].items() if ct and not 1 <= ct < 2}
        figures |= {"thrust_coefficient": (running, found[1])} if running else {}
    if found := _windio_curve(root, "power"):
        power, is_electrical = {speed: value / 1000 for speed, value in found[0].items()}, True
    elif found := _windio_curve(root, "Cp"):
        efficiency = root.get("performance.generator_efficiency")
        factor = AIR_DENSITY / 2000 * math.pi * radius**2
        factor *= efficiency.number() if efficiency else 1
        power = {speed: factor * value * speed**3 for speed, value in found[0].items()}
        is_electrical = efficiency is not None
    else:
        return figures
    rated = max(power.values())
    reached = (speed for speed, value in power.items() if value >= rated - 0.01 * abs(rated))
    figures["rated_wind_speed"] = next(reached), found[1]
    if is_electrical:
        figures |= {"power_curve": (power, found[1]), "rated_power": (rated, found[1])}
    return figures


def _windio_curve(root: YamlEntry, name: str) -> tuple[dict[float, float], str] | None:
    if (entry := root.get(f"performance.{name}_curve")) is None:
        return None
    parts = [entry.get(f"{name}_wind_speeds"), entry.get(f"{name}_values")]
    nodes = [at.node.value if at and at.node.tag.endswith(":seq") else () for at in parts]
    return entry.curve(*nodes), entry.place


def deck_geometry(elastodyn: InputFile) -> tuple[float, float]:
    """The rotor's diameter along its blades, and the hub's height."""
    number = elastodyn.number
    rise = number("OverHang") * math.sin(math.radians(number("ShftTilt")))
    return 2 * number("TipRad"), round(number("TowerHt") + number("Twr2Shft") + rise, 2)


def deck_figures(files: Mapping[str, InputFile]) -> Figures:
    """`files` are by the parameter that names each: EDFile, and any ServoFile and DLL_InFile."""
    elastodyn, servo, rosco = files["EDFile"], files.get("ServoFile"), files.get("DLL_InFile")
    diameter, height = deck_geometry(elastodyn)
    figures: Figures = {
        "rotor_diameter": (diameter, elastodyn.place("TipRad")),
        "hub_height": (height, elastodyn.place("TowerHt")),
    }
    if servo is None:
        return figures
    # From the generator's speed to the rotor's. Simplified ElastoDyn has no GBRatio.
    gear = 1 / abs(elastodyn.number("GBRatio") or math.inf) if "GBRatio" in elastodyn else 0
    file, mode, sources = servo, servo.number("VSContrl"), {}
    if mode == 1:
        kw_per_nm = servo.number("VS_RtGnSp") / RPM * servo.number("GenEff") / 100 / 1000
        sources = {"VS_RtTq": kw_per_nm, "VS_RtGnSp": gear}
    elif mode == 5 and rosco is not None and "VS_RtPwr" in rosco:
        file, gear = rosco, RPM * gear
        sources = {"VS_RtPwr": 1e-3, "PC_RefSpd": gear, "VS_MinOMSpd": gear}
    elif mode == 5:
        sources = {"GenPwr_Dem": 1e-3, "GenSpd_Dem": gear, "GenSpd_MinOM": gear}
    names = ("rated_power", "rated_rotor_speed", "min_rotor_speed")
    for name, (parameter, factor) in zip(names, sources.items(), strict=False):
        # Decks hold 0 or 9999.9 for what they do not use.
        if factor and parameter in file and file.number(parameter) not in (0, 9999.9):
            figures[name] = factor * file.number(parameter), file.place(parameter)
    return figures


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


def is_turbine_file(turbine: str) -> bool:
    return Path(turbine).suffix.lower() in (".yaml", ".yml", ".json", ".fst")


def turbine_name(turbine: str) -> str:
    return Path(turbine).stem if is_turbine_file(turbine) else turbine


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
    if not is_turbine_file(path.name):
        raise InputError(f"{path} describes no turbine. Give a .yaml, a windIO or an .fst file.")
    root = YamlEntry.read(path)
    if _WINDIO_KEYS.isdisjoint(root.children()):
        _require_plausible(own_figures(root))
        return Turbine.from_yaml(path)
    if not (figures := windio_figures(root)):
        raise InputError(f"{path} has no figures of a single turbine. Give the turbine's own file.")
    return turbine_of(figures, path)


def deck_turbine(files: Mapping[str, InputFile], described: Turbine | None = None) -> Turbine:
    """Of an OpenFAST deck's files, by the parameter that names each.

    `described` gives what they lack, unless it is another turbine.
    """
    figures, source = deck_figures(files), files["EDFile"].source
    given = {name: (value, f"turbine.{name}") for name, value in described or () if value}
    for name in _TELL_TURBINES_APART:
        ours, theirs = (each.get(name, [None])[0] for each in (figures, given))
        if isinstance(ours, float) and isinstance(theirs, float) and abs(theirs / ours - 1) > 0.02:
            warn(
                f"{figures[name][1]} makes {name} {ours:g}, and `turbine` has {theirs:g}. Only "
                "the deck's figures are kept."
            )
            return turbine_of(figures, source)
    return turbine_of(given | figures, source)


def deck_wind_points(path: Path) -> dict[int, tuple[float, float]]:
    """InflowWind's output points by number: metres to the left, and above the ground.

    A point far upwind or downwind of the tower is not in the rotor's plane, and is left out.
    """
    if (inflow := read_deck(path, "InflowFile").get("InflowFile")) is None:
        return {}
    count = int(inflow.number("NWindVel"))
    points = zip(*(inflow.numbers(f"WindV{axis}iList", count) for axis in "xyz"), strict=True)
    return {at: (y, z) for at, (x, y, z) in enumerate(points, 1) if abs(x) <= _LONGEST_OVERHANG}


def turbine_of(figures: Figures, source: object) -> Turbine:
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
