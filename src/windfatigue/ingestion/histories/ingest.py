"""From a folder of high-rate records to a dataset of samples."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
import pandas as pd

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import RECORD, TURBINE, Column, HistoryRecipe, HistoryRole, Schema
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.formats.record_file import Floats, RecordFile, Sensor
from windfatigue.formats.records import absolute, reader_of
from windfatigue.formats.units import quantity, standard_unit
from windfatigue.ingestion.histories.records import (
    Stream,
    as_dataset,
    group_streams,
    open_stream,
    record_names,
    record_table,
)
from windfatigue.ingestion.simulations.cases import Cases
from windfatigue.ingestion.simulations.derived import formula_of
from windfatigue.ingestion.simulations.options import RunOptions
from windfatigue.ingestion.simulations.spikes import find_spikes
from windfatigue.ingestion.sources import (
    cause_of,
    farm_turbine,
    find_outputs,
    refuse_or_skip,
    root_of,
    usual_sensors,
)
from windfatigue.progress import track
from windfatigue.signals.catalogue import Signal, load_catalogue, role_of
from windfatigue.signals.turbine import turbine_name

Files = tuple[Path, ...]
Result = TypeVar("Result")

_MOMENTS = ("fore_aft_moment", "side_side_moment")
_COMPASS = re.compile("azimuth|direction", re.IGNORECASE)


class HistoryOptions(HistoryRecipe, RunOptions):
    # Channels to keep as inputs, beside those that have a role.
    inputs: tuple[str, ...] = ()


def read_histories(
    sources: Sequence[Path],
    name: str,
    options: HistoryOptions,
    cluster: Cluster,
    earlier: Schema | None = None,
    skipped: dict[str, str] | None = None,
) -> Dataset:
    """The names of sensors and the exponents of loads stay as in `earlier`.

    `skipped` gets the cause for each file that is left out, by its path within the source.
    """
    # Workers on other machines have another current folder.
    sources = list(map(absolute, sources))
    root, paths = root_of(sources), find_outputs(sources, ignore=options.cases)
    options = options.replace(channels=options.loads)
    cases = Cases(options.cases) if options.cases else None
    sensors, _ = usual_sensors(paths, earlier=earlier.sensors if earlier else {})
    bad: dict[Path, str] = {}

    def each_of(
        function: Callable[..., Result], groups: list[Files], title: str, *shared: Any
    ) -> dict[Path, Result]:
        """Each group's result by its first file, in order. `bad` gets the cause of each failure."""
        outcomes = track(cluster.map(function, groups, *shared), title, len(groups))
        done = {outcome.item: outcome for outcome in outcomes}
        bad.update({own[0]: cause_of(own[0], e) for own in groups if (e := done[own].error)})
        return {own[0]: done[own].result() for own in groups if own[0] not in bad}

    singles: list[Files] = [(path,) for path in paths]
    streams = [*each_of(_stream, singles, "Surveying records", options, sensors).values()]
    if not (streams and options.skip_bad):
        refuse_or_skip(list(bad.values()), len(paths), False)
    groups = [tuple(stream.path for stream in group) for group in group_streams(streams)]
    count = len(groups) + len(bad)
    bad |= cases.unmatched(group[0] for group in groups) if cases else {}
    units: dict[str, str | None] = {}
    for stream in streams[::-1]:  # so that the first file to state a unit decides
        units |= {name: unit or units.get(name) for name, unit in stream.units.items()}
    recipe, columns, sensors = _choose(units, sensors, options, sources[0])
    for key, old in earlier.columns.items() if earlier else ():
        is_load = key in columns and columns[key].counting_exponent and old.counting_exponent
        if is_load and not (options.channels or {}).get(key):
            columns[key] = columns[key].replace(counting_exponent=old.counting_exponent)
    groups = [group for group in groups if group[0] not in bad]
    tables = each_of(_table, groups, "Reading records", columns, recipe, options, sensors)
    refuse_or_skip(list(bad.values()), count, options.skip_bad)
    skipped = {} if skipped is None else skipped
    for path, cause in bad.items():
        skipped[path.relative_to(root).as_posix()] = cause.replace(f"{root}{os.sep}", "")
    simulated = all((reader := reader_of(path)) and reader.simulated for path in paths)
    schema = Schema(
        kind="histories", columns=columns, history=recipe, simulated=simulated, sensors=sensors
    ).replace(derive=options.derive)
    firsts, usual = list(tables), turbine_name(options.turbine)
    names = [path.relative_to(root).with_suffix("").as_posix() for path in firsts]
    names = names if len(set(names)) == len(names) else record_names(firsts)
    turbines = [(options.farm_turbines and farm_turbine(path)[1]) or usual for path in firsts]
    if cases:
        names, turbines = cases.names(firsts), cases.turbines_of(firsts, turbines)
        warn(f"{cases.path} names the records and their turbines. Its conditions are no inputs.")
    dataset = as_dataset(name, dict(zip(names, tables.values(), strict=True)), schema, usual)
    if set(turbines) != {usual}:
        dataset.table[TURBINE] = dataset.table[RECORD].map(dict(zip(names, turbines, strict=True)))
    return dataset


def usual_inputs(dataset: Dataset) -> list[str]:
    """Yaw is left out: it turns the moments, and says nothing about their size."""
    columns = dataset.schema.columns.items()
    return [name for name, c in columns if c.counting_exponent is None and c.role != "yaw"]


def usual_targets(dataset: Dataset) -> list[str]:
    return [name for name, column in dataset.schema.columns.items() if column.counting_exponent]


def _open(path: Path, options: HistoryOptions, sensors: Mapping[str, Sensor]) -> RecordFile:
    asked = [*(options.channels or ()), *options.inputs, *options.roles.values()]
    asked += options.derived_channels
    how = {"modules": options.modules, "keep_extremes": options.keep_extremes}
    return open_stream(path, asked, sensors, options.formulas, **how)


def _stream(files: Files, options: HistoryOptions, sensors: Mapping[str, Sensor]) -> Stream:
    return Stream.of(_open(files[0], options, sensors))


def _table(
    files: Files,
    columns: dict[str, Column],
    recipe: HistoryRecipe,
    options: HistoryOptions,
    sensors: Mapping[str, Sensor],
) -> pd.DataFrame:
    opened = [_open(path, options, sensors) for path in files]
    loads = [name for name, column in columns.items() if column.counting_exponent]
    gauges = [gauge for name in loads for gauge in recipe.sources(name) or [name]]
    opened = [_screened(file, gauges, options.despike) for file in opened]
    return record_table(opened, columns, recipe)


def _screened(file: RecordFile, loads: list[str], despike: bool) -> RecordFile:
    """Spikes are found at the file's own rate, since resampling would smear them."""
    names = {name.casefold() for name in loads}

    def decode(index: int) -> Floats:
        values = file.decode(index).copy()
        (known,) = np.isfinite(values).nonzero()
        if file.names[index].casefold() in names and len(at := find_spikes(values[known])):
            if despike:
                values[known[at]] = (values[known[at - 1]] + values[known[at + 1]]) / 2
            times = listing((f"{time:.10g} s" for time in file.time[known[at]]), 5)
            fate = "were replaced" if despike else "are kept. --despike replaces them"
            warn(f"{file.path}: the spikes of {file.names[index]} at {times} {fate}.")
        return values

    file.warn_of_doubts()
    return replace(file, decode=decode)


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
    formulas = options.formulas
    for each in (each for each in formulas.values() if each.name in described):
        # It is of the material of its sources, whatever its own name suggests.
        spelt = {name.casefold(): column for name, column in described.items()}
        exponents = [spelt.get(n.casefold(), Column()).counting_exponent or 0 for n in each.sources]
        described[each.name] = described[each.name].replace(
            formula=formula_of(formulas, each.name), counting_exponent=max(exponents) or None
        )
    moments = (
        n for n, c in described.items() if c.role in _MOMENTS or (c.formula and c.counting_exponent)
    )
    loads = dict.fromkeys(moments) if options.channels is None else options.channels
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
