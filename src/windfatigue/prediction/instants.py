"""High-rate files and frames as the instants that a model of time histories takes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, RECORD, TIMESTAMP, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.formats.record_file import RecordFile
from windfatigue.formats.records import open_record
from windfatigue.formats.tables import table_from_frame
from windfatigue.formats.tabular_series import record_of_table
from windfatigue.ingestion.histories.records import as_dataset, record_names, record_table
from windfatigue.ingestion.histories.streams import Stream, group_streams
from windfatigue.prediction.predictor import Preparation
from windfatigue.progress import track

# A record's turbine, its name, and its streams.
_Record = tuple[str, str, list[RecordFile]]


def instants_of_files(
    paths: list[Path], name: str, preparation: Preparation, fleet: Sequence[str]
) -> Dataset:
    """With a `fleet`, each record belongs to the turbine that its path names."""
    groups = [[path] for path in paths]
    if len(paths) > 1:
        streams = [Stream.of(open_record(path)) for path in paths]
        groups = [[stream.path for stream in group] for group in group_streams(streams)]
    firsts = [group[0] for group in groups]
    turbines = [_turbine_of(path, fleet, preparation.dataset) for path in firsts]
    opened = (list(map(open_record, group)) for group in track(groups, "Reading", len(groups)))
    return _instants(zip(turbines, record_names(firsts), opened, strict=True), name, preparation)


def instants_of_frame(frame: pd.DataFrame, name: str, preparation: Preparation) -> Dataset:
    """The columns `turbine` and `record`, where the frame has them, tell its records apart."""
    for key in (TURBINE, RECORD):
        if key in frame and frame[key].isna().any():
            raise InputError(f"'{key}' is missing in some rows of {name}. Give it in all, or none.")
    labels = [
        frame[key].astype(str).array if key in frame else pd.array([usual] * len(frame))
        for key, usual in ((TURBINE, DEFAULT_TURBINE), (RECORD, "input"))
    ]
    records = (
        (turbine, record, [record_of_table(table_from_frame(part, name), Path(name), True)])
        for (turbine, record), part in frame.groupby(labels, sort=False)
    )
    return _instants(records, name, preparation)


def _turbine_of(path: Path, fleet: Sequence[str], dataset: str) -> str:
    """The one that stands as a word in the file's name, or is the name of its folder."""
    if not fleet:
        return DEFAULT_TURBINE
    named = [
        turbine
        for turbine in fleet
        if re.search(rf"(?<![^\W_]){re.escape(turbine)}(?![^\W_])", path.stem)
    ]
    found = set(named) | ({path.absolute().parent.name} & set(fleet))
    if len(found) != 1:
        raise InputError(
            f"{path} must name exactly one of the turbines {listing(fleet)}, in its own name or as "
            f"its folder. Rename it, or name one model, such as {dataset}.{fleet[0]}."
        )
    return found.pop()


def _instants(records: Iterable[_Record], name: str, preparation: Preparation) -> Dataset:
    assert preparation.source.history is not None
    # Every instant of a new record is predicted, whatever start-up the training records had.
    recipe = preparation.source.history.replace(transient=0.0)
    schema = preparation.source.replace(columns=preparation.task.inputs)
    by_turbine: dict[str, dict[str, pd.DataFrame]] = {}
    for turbine, record, files in records:
        by_turbine.setdefault(turbine, {})[record] = record_table(files, schema.columns, recipe)
    if not by_turbine:
        raise InputError(f"{name} has no rows, and a history needs at least two.")
    first, *others = (as_dataset(name, own, schema, key) for key, own in by_turbine.items())
    if not others:
        return first
    table = pd.concat([each.table for each in (first, *others)])
    if TIMESTAMP in table and table[TIMESTAMP].isna().any():
        table = table.drop(columns=TIMESTAMP)
    return replace(first, table=table)
