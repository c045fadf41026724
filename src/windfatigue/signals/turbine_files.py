"""The figures that a file gives of a turbine: our own YAML, windIO, or an OpenFAST deck."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import yaml

from windfatigue.errors import InputError
from windfatigue.formats.openfast_input import InputFile

# By the Turbine's field: the value in the Turbine's unit, and the place in a file that gave it.
Figures = dict[str, tuple[float | dict[float, float], str]]

RPM = 30 / math.pi
_AIR_DENSITY = 1.225
_WINDIO_KEYS = {"assembly", "components", "performance", "layouts", "wind_farm"}
_MOST_INCLUDES = 20


@dataclass(frozen=True)
class YamlEntry:
    """A value that knows its place. An `!include` is followed only when its value is asked for."""

    node: yaml.Node
    path: Path
    key: str = ""

    @classmethod
    def read(cls, path: Path, key: str = "") -> Self:
        try:
            node = yaml.compose(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        except yaml.YAMLError as error:
            raise InputError(f"{path} is not valid YAML: {error}") from None
        if node is None:
            raise InputError(f"{path} is empty. Describe the turbine, as conf/turbine/ does.")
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
            entry = child._included()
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

    def _included(self) -> Self:
        entry = self
        for _ in range(_MOST_INCLUDES):
            if entry.node.tag != "!include":
                return entry
            if not (path := entry.path.parent / str(entry.node.value)).is_file():
                raise InputError(f"{entry.place} includes {path}, which is no file. Correct it.")
            entry = self.read(path, self.key)
        raise InputError(f"{self.place} includes itself. Name the file that holds its values.")


def is_windio(root: YamlEntry) -> bool:
    return bool(_WINDIO_KEYS & root.children().keys())


def own_figures(root: YamlEntry, fields: Collection[str]) -> Figures:
    figures: Figures = {}
    for key, entry in root.children().items():
        if key in fields and isinstance(entry.node, yaml.MappingNode):
            speeds, values = ([pair[side] for pair in entry.node.value] for side in (0, 1))
            figures[key] = entry.curve(speeds, values), entry.place
        elif key in fields and isinstance(entry.node, yaml.ScalarNode):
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
        factor = _AIR_DENSITY / 2000 * math.pi * radius**2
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
