"""From a folder of high-rate records to a dataset of samples."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import pandas as pd
from pydantic import Field, PositiveFloat

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, Column, HistoryRecipe, HistoryRole, Schema
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.formats.record_file import Sensor
from windfatigue.formats.records import TABLE_SUFFIXES, absolute, open_record
from windfatigue.formats.units import quantity, standard_unit
from windfatigue.ingestion.histories.records import (
    Stream,
    as_dataset,
    group_streams,
    record_names,
    record_table,
)
from windfatigue.ingestion.sources import cause_of, find_outputs, refuse_or_skip, usual_sensors
from windfatigue.progress import track
from windfatigue.signals.catalogue import Signal, load_catalogue, role_of
from windfatigue.signals.turbine import turbine_name

Files = tuple[Path, ...]
Result = TypeVar("Result")

_MOMENTS = ("fore_aft_moment", "side_side_moment")
_COMPASS = re.compile("azimuth|direction", re.IGNORECASE)


class HistoryOptions(HistoryRecipe):
    # The loads to keep, each with its Wöhler exponent or None for the usual one. By default, the
    # tower's fore-aft and side-side moments.
    channels: dict[str, PositiveFloat | None] | None = None
    # Channels to keep as inputs, beside those that have a role.
    inputs: tuple[str, ...] = ()
    turbine: str = Field(DEFAULT_TURBINE, min_length=1)


def read_histories(
    source: Path,
    name: str,
    options: HistoryOptions,
    cluster: Cluster,
    earlier: Schema | None = None,
) -> Dataset:
    """The names of sensors and the exponents of loads stay as in `earlier`."""
    # Workers on other machines have another current folder.
    source = absolute(source)
    paths = find_outputs(source)
    sensors, _ = usual_sensors(paths, earlier=earlier.sensors if earlier else {})
    streams = _all(cluster, _stream, [(path,) for path in paths], "Surveying records", sensors)
    groups = [tuple(stream.path for stream in group) for group in group_streams(streams)]
    units: dict[str, str | None] = {}
    for stream in streams[::-1]:  # so that the first file to state a unit decides
        units |= {name: unit or units.get(name) for name, unit in stream.units.items()}
    recipe, columns, sensors = _choose(units, sensors, options, source)
    for key, old in earlier.columns.items() if earlier else ():
        is_load = key in columns and columns[key].counting_exponent and old.counting_exponent
        if is_load and not (options.channels or {}).get(key):
            columns[key] = columns[key].replace(counting_exponent=old.counting_exponent)
    firsts = [group[0] for group in groups]
    tables = _all(cluster, _table, groups, "Reading records", columns, recipe, sensors)
    simulated = all(path.suffix.lower() not in TABLE_SUFFIXES for path in paths)
    schema = Schema(
        kind="histories", columns=columns, history=recipe, simulated=simulated, sensors=sensors
    )
    relative = [path.relative_to(source) if source.is_dir() else Path(path.name) for path in firsts]
    names = [path.with_suffix("").as_posix() for path in relative]
    names = names if len(set(names)) == len(names) else record_names(firsts)
    records = dict(zip(names, tables, strict=True))
    return as_dataset(name, records, schema, turbine_name(options.turbine))


def usual_inputs(dataset: Dataset) -> list[str]:
    """Yaw is left out: it turns the moments, and says nothing about their size."""
    columns = dataset.schema.columns.items()
    return [name for name, c in columns if c.counting_exponent is None and c.role != "yaw"]


def usual_targets(dataset: Dataset) -> list[str]:
    return [name for name, column in dataset.schema.columns.items() if column.counting_exponent]


def _stream(files: Files, sensors: Mapping[str, Sensor]) -> Stream:
    return Stream.of(open_record(files[0]).matched(sensors))


def _table(
    files: Files, columns: dict[str, Column], recipe: HistoryRecipe, sensors: Mapping[str, Sensor]
) -> pd.DataFrame:
    return record_table([open_record(path).matched(sensors) for path in files], columns, recipe)


def _all(
    cluster: Cluster, function: Callable[..., Result], groups: list[Files], title: str, *shared: Any
) -> list[Result]:
    """Each group's result, in order; or one error that lists every file that failed."""
    outcomes = track(cluster.map(function, groups, *shared), title, len(groups))
    done = {outcome.item: outcome for outcome in outcomes}
    causes = [cause_of(files[0], error) for files in groups if (error := done[files].error)]
    refuse_or_skip(causes, len(groups), None)
    return [done[files].result() for files in groups]


def _choose(
    units: dict[str, str | None],
    sensors: Mapping[str, Sensor],
    options: HistoryOptions,
    source: Path,
) -> tuple[HistoryRecipe, dict[str, Column], dict[str, Sensor]]:
    used = {name for channel in options.derived for name in options.sources(channel)}
    for channel in options.derived:
        is_ring = any(channel.startswith(f"{name}_") for name in options.rings)
        units[channel] = "kN-m" if is_ring else units.get(options.sources(channel)[0])
    units = {name: unit for name, unit in units.items() if name not in used}
    catalogue, signals, sensors = load_catalogue(), {}, dict(sensors)
    for name, unit in units.items():
        description = sensors.get(name, Sensor()).description
        if signal := catalogue.channel(name, unit, description):
            signals[name] = signal
            if signal.unit and unit in (None, "-"):
                units[name], sensors[name] = signal.unit, Sensor(description, signal.unit)
    roles = find_roles(units, signals, options.roles)
    described = {n: _column(n, unit, signals.get(n), roles) for n, unit in units.items()}
    loads = options.channels
    if loads is None:
        loads = {name: None for name, column in described.items() if column.role in _MOMENTS}
    if not loads:
        raise InputError(
            f"No channel of {source} is known as a tower moment: {listing(units, most=12)}. Name "
            "the loads with --channel, or describe gauges with --set rings.NAME=… or pairs.NAME=…."
        )
    for name in (*loads, *options.inputs):
        if name not in described:
            raise InputError(f"{source} has no channel '{name}'. {suggestion(name, described)}")
    inputs = [n for n in dict.fromkeys([*roles.values(), *options.inputs]) if n not in loads]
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
    return HistoryRecipe.parse(values | {"roles": roles}), columns, sensors


def find_roles(
    units: Mapping[str, str | None], signals: Mapping[str, Signal], given: Mapping[HistoryRole, str]
) -> dict[HistoryRole, str]:
    """The input channel of each role that one has. `given` comes before the catalogue."""
    for role, name in given.items():
        if name not in units:
            raise InputError(
                f"roles.{role}: there is no channel '{name}'. {suggestion(name, units)}"
            )
    roles = dict(given)
    for role in get_args(HistoryRole):
        fitting = [n for n, signal in signals.items() if role_of(signal.role).history == role]
        free = [name for name in fitting if name not in roles.values()]
        if free and role not in (*roles, *_MOMENTS):
            roles[role] = min(free, key=lambda n: (signals[n].role != role, signals[n].rank))
    return roles


def _column(
    name: str, unit: str | None, signal: Signal | None, roles: Mapping[HistoryRole, str]
) -> Column:
    known = role_of(signal.role if signal else None)
    role: str | None = next((role for role, channel in roles.items() if channel == name), None)
    role = role or (known.history if known.history in _MOMENTS else None)
    exponent = (signal and signal.wohler_exponent) or (4.0 if role in _MOMENTS else None)
    # "Acceleration in x direction" must not wrap at 360.
    may_wrap = role is None and exponent is None and quantity(unit) in (None, "angle")
    circular = role == "yaw" or (may_wrap and (known.circular or bool(_COMPASS.search(name))))
    column = Column(unit=standard_unit(unit, "rpm"), role=role, statistic="sample")
    return column.replace(counting_exponent=exponent, circular=circular)
