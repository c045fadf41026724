"""What each channel of one record is taken for, the wind at the hub above all."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

from windfatigue.datasets.schema import WIND_ROLES
from windfatigue.errors import InputError, listing
from windfatigue.formats.record_file import RecordFile, Sensor
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.window import available, cut, parts_of
from windfatigue.signals.catalogue import Catalogue, Signal, load_catalogue, role_of, roles

# A point further from the hub than this share of its height is not at the hub.
_NEAR_HUB = 0.1
# In degrees. Beyond it, one component misses the wind by over 1.5 %.
TURNED = 10.0


@dataclass(frozen=True)
class Rules:
    """All that decides an output's summary, beside the output."""

    options: SimulationOptions = field(default_factory=SimulationOptions)
    catalogue: Catalogue = field(default_factory=load_catalogue)
    # What the names stand for in most of the outputs, where sensors have descriptions.
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    # By channel in lower case: those of an earlier ingest, where the catalogue now has others.
    exponents: Mapping[str, float] = field(default_factory=dict)
    hub_height: float | None = None
    # The places of the wind points of a deck, by number.
    points: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # The files' names give conditions, so that an output needs no wind.
    has_names: bool = False


@dataclass(frozen=True)
class Channels:
    """`file` has the units that the catalogue supplies. `signals` lacks the unknown channels."""

    file: RecordFile
    signals: dict[str, Signal]
    notes: list[str]

    @classmethod
    def of(cls, file: RecordFile, rules: Rules) -> Self:
        catalogue, options, found = rules.catalogue, rules.options, {}
        spelt = {name.casefold(): name for name in available(file, options.asked)}
        for name in spelt.values():
            part = parts_of(name, file)[0]
            if signal := catalogue.channel(name, file.unit(part), file.description(part)):
                place = rules.points.get(str(signal.point), signal.place)
                found[name] = replace(signal, place=place)
        for key, each in options.formulas.items():
            # It is of the material of its sources, whatever its own name suggests.
            sources = (found.get(spelt.get(name.casefold(), name)) for name in each.sources)
            exponents = {source.wohler_exponent if source else None for source in sources}
            if key in spelt and any(exponents):
                exponent = exponents.pop() if len(exponents) == 1 else None
                found[spelt[key]] = Signal("load", len(catalogue.rules), None, exponent)
        file = with_sensors(file, {name: Sensor(unit=each.unit) for name, each in found.items()})
        for name in (*options.wind_points, *filter(None, [options.hub_wind])):
            given = found.pop(name, None)
            if given is None or not given.role.startswith("wind_"):
                given = Signal("wind_point", len(catalogue.rules), point=name)
            found[name] = replace(given, place=options.wind_points.get(name, given.place))
        notes: list[str] = []
        if not file.descriptions and (twins := [name for name in file.names if " #" in name]):
            notes.append(f"Channels of one name differ, so each has its number: {listing(twins)}.")
        height = rules.hub_height
        hub = options.hub_wind or _hub(file, found, height, notes)
        signals: dict[str, Signal] = {}
        taken = {"wind_speed"}
        for name, signal in sorted(found.items(), key=lambda item: item[1].rank):
            role = role_of(signal.role)
            if name == hub:
                at_hub = (0.0, height) if height and signal.point == "hub" else None
                signals[name] = replace(signal, role="wind_speed", place=signal.place or at_hub)
            elif signal.role == "wind_speed" and signal.point is not None:
                signals[name] = replace(signal, role="wind_point")
            elif role.several or role.wohler_exponent or signal.role not in taken:
                signals[name] = signal
                taken.add(signal.role)
        known = cls(file, {name: signals[name] for name in found if name in signals}, notes)
        other = next(iter(known.lateral), None) if hub and hub not in known.lateral else None
        if other and abs(known.direction(other) or 0) > TURNED:
            notes.append(
                f"The wind is turned by over {TURNED:g}° at {other}, and {hub} has no lateral "
                "component, so each wind channel is taken as it is. Write that component too, or "
                f"ingest with --set hub_wind={other}."
            )
        return known

    def direction(self, point: str) -> float | None:
        """Over the whole record. None if the point has no lateral component, or either a fault."""
        if lateral := self.lateral.get(point):
            with suppress(InputError):
                return cut(self.file, [point, lateral], None, None).direction(point, self.lateral)
        return None

    def having(self, *wanted: str) -> list[str]:
        return [name for name, signal in self.signals.items() if signal.role in wanted]

    @property
    def hub(self) -> str | None:
        return next(iter(self.having("wind_speed")), None)

    @property
    def lateral(self) -> dict[str, str]:
        """For each wind channel that has one, the other horizontal component at its point."""
        by_point = {self.signals[name].point: name for name in self.having("wind_lateral")}
        points = {name: self.signals[name].point for name in self.having(*WIND_ROLES)}
        return {name: by_point[point] for name, point in points.items() if point in by_point}

    @property
    def sensors(self) -> dict[str, Sensor]:
        units = {name.casefold(): signal.unit for name, signal in self.signals.items()}
        file = self.file
        sensors = {n: Sensor(file.description(n), units.get(n.casefold())) for n in file.channels}
        return {name: sensor for name, sensor in sensors.items() if any(sensor)}


def with_sensors(file: RecordFile, sensors: Mapping[str, Sensor]) -> RecordFile:
    """As `file.matched`, with a channel that has no description found in any case."""
    own = {name.casefold(): name for name in file.names}
    return file.matched(
        {n if each.description else own.get(n.casefold(), n): each for n, each in sensors.items()}
    )


def _hub(
    file: RecordFile, signals: Mapping[str, Signal], height: float | None, notes: list[str]
) -> str | None:
    """The catalogue's first choice, unless the places of the wind points show a better one."""
    ranks = {name: each.rank for name, each in signals.items() if each.role == "wind_speed"}
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    places = {n: s.place for n, s in signals.items() if s.role in WIND_ROLES and s.place}
    remedy = "If another is, name it with --set hub_wind=NAME."
    if height and places and all(name in places for name in best):
        hub = min(places, key=lambda name: math.dist(places[name], (0, height)))
        if (distance := math.dist(places[hub], (0, height))) > _NEAR_HUB * height:
            notes.append(
                f"{hub} is taken as the wind at the hub, though it is {distance:.0f} m from it. "
                + remedy
            )
        return hub
    if len(best) < 2:
        return next(iter(best), None)
    if len(labelled := [name for name in best if "hub" in file.description(name).lower()]) == 1:
        return labelled[0]
    hub, which = best[0], "first"
    if all(name in places for name in best):
        heights = [places[name][1] for name in best]
        middle = (0, (min(heights) + max(heights)) / 2)
        hub, which = min(best, key=lambda name: math.dist(places[name], middle)), "most central"
    notes.append(
        f"{hub}, the {which} of {listing(best, most=4)}, is taken as the wind at the hub. {remedy}"
    )
    return hub


def usual_targets(signals: Mapping[str, Signal]) -> list[str]:
    """The channels to predict: for each kind of target, the one that the catalogue prefers."""
    order = list(roles())
    chosen: dict[str, list[str]] = {}
    for name in sorted(signals, key=lambda n: (order.index(signals[n].role), signals[n].rank)):
        role = role_of(signals[name].role)
        if role.target:
            fellows = chosen.setdefault(role.target, [])
            if not fellows or (role.several and signals[fellows[0]].role == signals[name].role):
                fellows.append(name)
    kinds = dict.fromkeys(role.target for role in roles().values() if role.target)
    return [name for kind in kinds for name in chosen.get(kind, ())]
