"""From a folder of simulation outputs to a database."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.atomic import atomic_folder, write_text
from windfatigue.cluster import Cluster
from windfatigue.datasets import database
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import ID, TURBINE, Column, Schema, SeriesLayout
from windfatigue.datasets.simulations.cases import CASE, DERIVED, FILE, Cases
from windfatigue.datasets.simulations.channels import ACCELERATIONS, TARGETS
from windfatigue.datasets.simulations.faults import cause_of, refuse_or_skip
from windfatigue.datasets.simulations.measures import WIND_CONDITIONS, channel_of, gives_shear
from windfatigue.datasets.simulations.options import SimulationOptions
from windfatigue.datasets.simulations.sources import find_outputs
from windfatigue.datasets.simulations.summary import SummaryCache, columns_of, layout_of, summarise
from windfatigue.datasets.simulations.survey import Survey, outliers, survey, tell
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.units import convert
from windfatigue.progress import progress, track

SKIPPED = "skipped.json"
_SKIPPED_FORMAT_VERSION = 1
_MOST_TARGETS = 12


@dataclass(frozen=True)
class IngestReport:
    schema: Schema
    rows: int
    turbines: list[str]
    # Files that were read this time, and files that had not changed since the last.
    read: int
    reused: int
    # The cause, by the file's path within the source.
    skipped: dict[str, str]
    # Proposals for training. `series` leaves out the tower-top `accelerations`.
    inputs: list[str]
    series: list[str]
    accelerations: list[str]
    targets: list[str]


def ingest_simulations(
    source: Path, destination: Path, options: SimulationOptions, cluster: Cluster, *, cache: Path
) -> IngestReport:
    """Replace `destination`, whole or not at all, with a database of the outputs in `source`.

    Each output's summary is kept in the folder `cache` as soon as it is made, so a later call
    reads only what is new or changed, also after an interruption.
    """
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    if destination.exists() and not database.is_database(destination):
        if destination.is_file() or any(destination.iterdir()):
            raise InputError(f"{destination} is in the way, and is no database. Use another name.")
    elif source.resolve().is_relative_to(destination.resolve()):
        raise InputError(f"{source} lies in {destination}, which would be replaced. Move it out.")
    root = source if source.is_dir() else source.parent
    paths = find_outputs(source, ignore=options.cases)
    cases = Cases(options.cases) if options.cases else None
    rows, bad = _match(paths, cases) if cases else ({}, {})
    summaries = SummaryCache(cache, options)

    def good() -> list[Path]:
        return [path for path in paths if path not in bad]

    candidates = good()
    read = _summarise_changed(candidates, summaries, options, cluster, bad)
    if good():
        found = survey(good(), summaries.load, options)
        if odd := outliers(good(), summaries.load, found):
            bad |= odd
            found = survey(good(), summaries.load, options) if good() else found
    refuse_or_skip([bad[path] for path in paths if path in bad], len(paths), options.skip_bad)
    tell(found)

    kept = good()
    files = [path.relative_to(root) for path in kept]
    schema, table = _describe_runs(
        files, [rows.get(path, 0) for path in kept], cases, found, options
    )
    units = {name: unit for name, unit in found.units.items() if name not in found.lacking}
    exponents = {name: m for name, m in found.exponents.items() if name in units}
    measured = columns_of(units, exponents, options)
    if cases is None:  # the conditions were measured too
        measured = schema.columns | measured
    schema = schema.replace(
        columns=schema.columns | measured, series=layout_of(found.series, units, options)
    )
    skipped = {
        path.relative_to(root).as_posix(): bad[path].replace(f"{root}{os.sep}", "")
        for path in paths
        if path in bad
    }
    with atomic_folder(destination) as folder:
        values = pd.DataFrame(_gather(kept, summaries, measured), table.index, list(measured))
        table = pd.concat([table.drop(columns=list(measured), errors="ignore"), values], axis=1)
        targets = _propose_targets(table, schema)
        database.write_database(Dataset(destination.name, table, schema), folder)
        if schema.series:
            _write_series(folder / database.SERIES, kept, summaries, schema.series)
        if skipped:
            record = {"format_version": _SKIPPED_FORMAT_VERSION, "skipped": skipped}
            write_text(folder / SKIPPED, json.dumps(record, indent=1) + "\n")
    varying = [name for name in schema.conditions if table[name].nunique() > 1]
    return IngestReport(
        schema=schema,
        rows=len(table),
        turbines=sorted(table[TURBINE].unique()),
        read=read,
        reused=len(candidates) - read,
        skipped=skipped,
        inputs=varying or list(schema.conditions),
        series=[name for name in found.series if name not in ACCELERATIONS],
        accelerations=[name for name in found.series if name in ACCELERATIONS],
        targets=targets,
    )


def _match(paths: Sequence[Path], cases: Cases) -> tuple[dict[Path, int], dict[Path, str]]:
    rows, bad = {}, {}
    for path in paths:
        try:
            rows[path] = cases.row_of(path)
        except InputError as error:
            bad[path] = str(error)
    return rows, bad | cases.contested(rows)


def _summarise_changed(
    paths: Sequence[Path],
    summaries: SummaryCache,
    options: SimulationOptions,
    cluster: Cluster,
    bad: dict[Path, str],
) -> int:
    """Fill the cache, add the failures to `bad`, and return the number of files read."""
    stamps: dict[Path, str] = {}
    read = 0

    def changed() -> Iterator[Path]:
        for path in paths:
            if summaries.holds(path, stamp := summaries.stamp(path)):
                advance()
            else:
                stamps[path] = stamp
                yield path

    with progress("Reading outputs", len(paths)) as advance:
        for outcome in cluster.map(summarise, changed(), options):
            stamp = stamps.pop(outcome.item)
            if outcome.error is None:
                summaries.store(outcome.item, stamp, outcome.result())
            else:
                bad[outcome.item] = cause_of(outcome.item, outcome.error)
            read += 1
            advance()
    return read


def _describe_runs(
    files: list[Path],
    rows: list[int],
    cases: Cases | None,
    found: Survey,
    options: SimulationOptions,
) -> tuple[Schema, pd.DataFrame]:
    """The columns that identify the runs, and their conditions as far as `cases` gives them."""
    names = [cases.name(row) for row in rows] if cases else [_case_name(file) for file in files]
    cells: dict[str, Any] = {
        CASE: names,
        FILE: [file.as_posix() for file in files],
        TURBINE: cases.turbines(rows, options.turbine) if cases else options.turbine,
    }
    if cases is None:
        with_shear = gives_shear(found.recipe.wind)
        conditions = [name for name in WIND_CONDITIONS if with_shear or name != "shear"]
        columns = {name: Column(unit=WIND_CONDITIONS[name]) for name in conditions}
    else:
        numeric, labels = cases.split([*found.units, *found.lacking])
        cells |= {name: cases.labels(name, rows) for name in labels}
        values = {name: cases.values(name, rows, cases.unit(name)) for name in numeric}
        values = {name: column for name, column in values.items() if not np.isnan(column).all()}
        cells |= values
        columns = {name: Column(unit=cases.unit(name)) for name in values}
        partial = [name for name, column in values.items() if np.isnan(column).any()]
        if partial:
            warn(f"{cases.path} has empty cells in {listing(partial)}: not taken as conditions.")
        conditions = [name for name in values if name not in (*partial, *DERIVED)]
        if not conditions:
            raise InputError(
                f"{cases.path} has no column of numbers for all these runs. Add the conditions, "
                "such as wind_speed, or leave out --cases to take them from the wind."
            )
        if unused := len(cases) - len(rows):
            warn(f"{unused:,} of the {len(cases):,} cases in {cases.path} have no usable output.")
    schema = Schema(
        kind="simulations",
        columns=columns,
        conditions=tuple(conditions),
        recipe=found.recipe,
        simulated=True,
    )
    return schema, pd.DataFrame(cells, index=pd.Index(names, name=ID))


def _case_name(file: Path) -> str:
    return file.with_suffix("").as_posix()


def _gather(paths: list[Path], summaries: SummaryCache, columns: dict[str, Column]) -> np.ndarray:
    table = np.empty((len(paths), len(columns)))
    for row, path in enumerate(track(paths, "Writing the database", len(paths))):
        summary = summaries.load(path)
        values = {name.casefold(): value for name, value in summary.values.items()}
        units = {name.casefold(): unit for name, unit in summary.units.items()}
        for position, (name, column) in enumerate(columns.items()):
            value, unit = (
                values.get(name.casefold()),
                units.get((channel_of(name) or "").casefold()),
            )
            if value is None:
                raise InputError(
                    f"{path} gives {channel_of(name)} no unit of force or moment, as other files "
                    "do. Give the unit, or name the loads with --channel."
                )
            if unit and column.unit and unit != column.unit:
                value = convert(
                    value, unit, column.unit, difference=name.endswith(("_std", "_del"))
                )
            table[row, position] = value
    return table


def _write_series(
    file: Path, paths: list[Path], summaries: SummaryCache, layout: SeriesLayout
) -> None:
    """A row at a time, so that memory does not grow with the number of runs."""
    shape = (len(paths), len(layout.channels), layout.samples)
    with file.open("wb") as stream:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
        for path in paths:
            summary = summaries.load(path)
            positions = {name.casefold(): at for at, name in enumerate(summary.series_names)}
            for channel in layout.channels:
                at = positions[channel.name.casefold()]
                values, unit = summary.series[at], summary.units[summary.series_names[at]]
                if unit and channel.unit:
                    values = convert(values, unit, channel.unit)
                stream.write(values.astype("<f4").tobytes())


def _propose_targets(table: pd.DataFrame, schema: Schema) -> list[str]:
    """The usual targets if the runs have such DELs, else the first moments; none that is dead."""

    def alive(name: str) -> bool:
        return bool((table[f"{channel_of(name)}_std"] > 0).any())

    usual = [name for name in TARGETS if name in schema.columns]
    targets = list(filter(alive, usual))
    if not set(targets) & set(schema.dels):
        loads = list(filter(alive, schema.dels))
        moments = [name for name in loads if schema.columns[name].unit == "kN-m"]
        targets += (moments or loads)[:_MOST_TARGETS]
    if not targets:
        raise InputError(
            f"Every load is constant in every file: {listing(schema.dels)}. Check the simulations, "
            "or name other loads with --channel."
        )
    if dead := [name for name in usual if name not in targets]:
        warn(f"Not taken as targets, since their channels are constant: {listing(dead)}.")
    return targets
