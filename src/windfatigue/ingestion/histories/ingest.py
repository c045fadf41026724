"""From a folder of high-rate records to a dataset of samples."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field, PositiveFloat

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, Column, HistoryRecipe, HistoryRole, Schema
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.formats.paths import absolute
from windfatigue.formats.records import TABLE_SUFFIXES, open_record
from windfatigue.formats.units import quantity
from windfatigue.ingestion.histories.records import as_dataset, record_names, record_table
from windfatigue.ingestion.histories.streams import Stream, group_streams
from windfatigue.ingestion.simulations.window import default_exponent, standard_unit
from windfatigue.ingestion.sources import cause_of, find_outputs, refuse_or_skip
from windfatigue.progress import track


class HistoryOptions(HistoryRecipe):
    # The loads to keep, each with its Wöhler exponent or None for the usual one. By default, the
    # tower's fore-aft and side-side moments.
    channels: dict[str, PositiveFloat | None] | None = None
    # Channels to keep as inputs, beside those that have a role.
    inputs: tuple[str, ...] = ()
    turbine: str = Field(DEFAULT_TURBINE, min_length=1)


def read_histories(source: Path, name: str, options: HistoryOptions, cluster: Cluster) -> Dataset:
    # Workers on other machines have another current folder.
    source = absolute(source)
    paths = find_outputs(source)
    streams = _all(cluster, _stream, paths, paths, "Surveying records")
    groups = [[stream.path for stream in group] for group in group_streams(streams)]
    units: dict[str, str | None] = {}
    for stream in streams[::-1]:  # so that the first file to state a unit decides
        units |= {name: unit or units.get(name) for name, unit in stream.units.items()}
    recipe, columns = _choose(units, options, source)
    firsts = [group[0] for group in groups]
    tables = _all(cluster, _table, groups, firsts, "Reading records", columns, recipe)
    simulated = all(path.suffix.lower() not in TABLE_SUFFIXES for path in paths)
    schema = Schema(kind="histories", columns=columns, history=recipe, simulated=simulated)
    relative = [path.relative_to(source) if source.is_dir() else Path(path.name) for path in firsts]
    names = [path.with_suffix("").as_posix() for path in relative]
    names = names if len(set(names)) == len(names) else record_names(firsts)
    return as_dataset(name, dict(zip(names, tables, strict=True)), schema, options.turbine)


def usual_inputs(dataset: Dataset) -> list[str]:
    """Yaw is left out: it turns the moments, and says nothing about their size."""
    columns = dataset.schema.columns.items()
    return [name for name, c in columns if c.counting_exponent is None and c.role != "yaw"]


def usual_targets(dataset: Dataset) -> list[str]:
    return [name for name, column in dataset.schema.columns.items() if column.counting_exponent]


def _stream(path: Path) -> Stream:
    return Stream.of(open_record(path))


def _table(group: list[Path], columns: dict[str, Column], recipe: HistoryRecipe) -> pd.DataFrame:
    return record_table([open_record(path) for path in group], columns, recipe)


def _all(
    cluster: Cluster,
    function: Callable[..., Any],
    items: Sequence[Any],
    paths: Sequence[Path],
    description: str,
    *shared: Any,
) -> list[Any]:
    """Each item's result, in order; or one error that lists every file that failed."""
    results, causes = {}, []
    numbered = cluster.map(_numbered, enumerate(items), function, *shared)
    for outcome in track(numbered, description, len(items)):
        if outcome.error is None:
            results[outcome.item[0]] = outcome.value
        else:
            causes.append(cause_of(paths[outcome.item[0]], outcome.error))
    refuse_or_skip(causes, len(items), None)
    return [results[index] for index in range(len(items))]


def _numbered(item: tuple[int, Any], function: Callable[..., Any], *shared: Any) -> Any:
    return function(item[1], *shared)


def _choose(
    units: dict[str, str | None], options: HistoryOptions, source: Path
) -> tuple[HistoryRecipe, dict[str, Column]]:
    used = {name for channel in options.derived for name in options.sources(channel)}
    for channel in options.derived:
        is_ring = any(channel.startswith(f"{name}_") for name in options.rings)
        units[channel] = "kN-m" if is_ring else units.get(options.sources(channel)[0])
    stored = {name: stored_unit(unit) for name, unit in units.items() if name not in used}
    roles = find_roles(stored, options.roles)
    described = {name: describe(name, unit, roles) for name, unit in stored.items()}
    loads = options.channels
    if loads is None:
        loads = {name: None for name, column in described.items() if column.role in _MOMENTS}
    if not loads:
        raise InputError(
            f"No channel of {source} is known as a tower moment: {listing(stored, most=12)}. Name "
            "the loads with --channel, or describe gauges with --set rings.NAME=… or pairs.NAME=…."
        )
    for name in (*loads, *options.inputs):
        if name not in described:
            raise InputError(f"{source} has no channel '{name}'. {suggestion(name, described)}")
    inputs = [
        name for name in dict.fromkeys([*roles.values(), *options.inputs]) if name not in loads
    ]
    if not set(inputs) - {roles.get("yaw")}:
        raise InputError(
            f"No channel of {source} is known as wind, power, rotor speed, pitch or acceleration. "
            "Name them, as in --set roles.power=CHANNEL."
        )
    columns = {name: described[name].replace(counting_exponent=None) for name in inputs}
    for name, exponent in loads.items():
        usual = described[name].counting_exponent or 4.0
        columns[name] = described[name].replace(counting_exponent=exponent or usual, circular=False)
    values = options.model_dump(include=set(HistoryRecipe.model_fields))
    return HistoryRecipe.parse(values | {"roles": roles}), columns


_FORE_AFT = r"fore.?aft|(?<![a-z])fa(?![a-z])"
_SIDE_SIDE = r"side.?(?:to.?)?side|(?<![a-z])ss(?![a-z])"
_ACCELERATION = r"(?=.*acc)"
# In order of preference. OpenFAST's names come first, and match in full.
_NAMES: dict[HistoryRole, tuple[str, ...]] = {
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
_MOMENTS: dict[HistoryRole, str] = {
    "fore_aft_moment": rf"(?:twrbsm|twht\dml)yt$|.*(?:{_FORE_AFT})",
    "side_side_moment": rf"(?:twrbsm|twht\dml)xt$|.*(?:{_SIDE_SIDE})",
}
# What a role's channel measures, if its unit is known: a pitch motor's torque is not the pitch.
# A ratio passes, as loggers write "-" for a unit that they were not told.
_QUANTITIES: dict[HistoryRole, tuple[str, ...]] = {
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


def find_roles(
    units: Mapping[str, str | None], given: Mapping[HistoryRole, str]
) -> dict[HistoryRole, str]:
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


def describe(name: str, unit: str | None, roles: Mapping[HistoryRole, str]) -> Column:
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
