"""From a folder of simulation outputs to a database."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.cluster import Cluster
from windfatigue.datasets.database import write_database, write_series
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Schema
from windfatigue.datasets.simulations.assembly import assemble_table, series_rows
from windfatigue.datasets.simulations.cache import SummaryCache
from windfatigue.datasets.simulations.cases import Cases
from windfatigue.datasets.simulations.channels import TARGETS
from windfatigue.datasets.simulations.faults import cause_of, refuse_or_skip
from windfatigue.datasets.simulations.measures import channel_of
from windfatigue.datasets.simulations.options import SimulationOptions
from windfatigue.datasets.simulations.sources import find_outputs
from windfatigue.datasets.simulations.summary import summarise
from windfatigue.datasets.simulations.survey import outliers, survey, tell
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.paths import absolute
from windfatigue.progress import progress

_PROPOSED_TARGETS = 12


@dataclass(frozen=True)
class IngestReport:
    schema: Schema
    rows: int
    # Files that were read this time, and files that had not changed since the last.
    read: int
    reused: int
    # The cause, by the file's path within the source.
    skipped: dict[str, str]
    # Proposals for training.
    inputs: list[str]
    series: list[str]
    targets: list[str]


def ingest_simulations(
    source: Path, folder: Path, options: SimulationOptions, cluster: Cluster, *, cache: Path
) -> IngestReport:
    """Write a database of the outputs in `source` to `folder`, such as one from `atomic_folder`.

    Each output's summary is kept in the folder `cache` as soon as it is made, so a later call
    reads only what is new or changed, also after an interruption.
    """
    # Workers on other machines have another current folder.
    source = absolute(source)
    root = source if source.is_dir() else source.parent
    paths = find_outputs(source, ignore=options.cases)
    cases = Cases(options.cases) if options.cases else None
    summaries = SummaryCache(cache, options)

    bad = cases.unmatched(paths) if cases else {}
    matched = [path for path in paths if path not in bad]
    read, unreadable = _summarise_changed(matched, summaries, options, cluster)
    bad |= unreadable
    if sound := [path for path in matched if path not in bad]:
        found = survey(sound, summaries.load, options)
        bad |= outliers(sound, summaries.load, found)
    causes = {path: bad[path] for path in paths if path in bad}
    refuse_or_skip(list(causes.values()), len(paths), options.skip_bad)
    kept = [path for path in sound if path not in bad]
    if kept != sound:
        found = survey(kept, summaries.load, options)
    tell(found)

    table, schema = assemble_table(kept, root, cases, summaries.load, found, options)
    targets = _propose_targets(table, schema)
    folder.mkdir(exist_ok=True)
    write_database(Dataset(folder.name, table, schema), folder)
    if layout := schema.series:
        shape = (len(kept), len(layout.channels), layout.samples)
        write_series(folder, series_rows(kept, summaries.load, layout), shape, np.float32)
    varying = [name for name in schema.conditions if table[name].nunique() > 1]
    return IngestReport(
        schema=schema,
        rows=len(table),
        read=read,
        reused=len(matched) - read,
        skipped={
            path.relative_to(root).as_posix(): cause.replace(f"{root}{os.sep}", "")
            for path, cause in causes.items()
        },
        inputs=varying or list(schema.conditions),
        series=found.series,
        targets=targets,
    )


def _summarise_changed(
    paths: Sequence[Path], summaries: SummaryCache, options: SimulationOptions, cluster: Cluster
) -> tuple[int, dict[Path, str]]:
    """Fill the cache. Return the number of files read, and the cause of each failure."""
    stamps: dict[Path, str] = {}
    read, failures = 0, {}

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
                failures[outcome.item] = cause_of(outcome.item, outcome.error)
            read += 1
            advance()
    return read, failures


def _propose_targets(table: pd.DataFrame, schema: Schema) -> list[str]:
    """The usual targets if the runs have such DELs, else the first moments; none that is dead."""

    def alive(name: str) -> bool:
        return bool((table[f"{channel_of(name)}_std"] > 0).any())

    usual = [name for name in TARGETS if name in schema.columns]
    targets = list(filter(alive, usual))
    if not set(targets) & set(schema.dels):
        loads = list(filter(alive, schema.dels))
        moments = [name for name in loads if schema.columns[name].unit == "kN-m"]
        targets += (moments or loads)[:_PROPOSED_TARGETS]
    if not targets:
        raise InputError(
            f"Every load is constant in every file: {listing(schema.dels)}. Check the simulations, "
            "or name other loads with --channel."
        )
    if dead := [name for name in usual if name not in targets]:
        warn(f"Not taken as targets, since their channels are constant: {listing(dead)}.")
    return targets
