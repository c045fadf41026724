"""From a folder of high-rate records to a database of instants."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field, PositiveFloat

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.histories.recipe import HistoryRecipe
from windfatigue.datasets.histories.records import as_dataset, record_names, record_table
from windfatigue.datasets.histories.roles import describe, find_roles, stored_unit
from windfatigue.datasets.histories.streams import Stream, group_streams
from windfatigue.datasets.schema import DEFAULT_TURBINE, Column, Schema
from windfatigue.datasets.simulations.faults import cause_of, refuse_or_skip
from windfatigue.datasets.simulations.sources import find_outputs
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.formats.paths import absolute
from windfatigue.formats.records import TABLE_SUFFIXES, open_record
from windfatigue.progress import track

_MOMENTS = ("fore_aft_moment", "side_side_moment")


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
