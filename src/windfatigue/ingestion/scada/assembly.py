"""From files, or a frame in memory, to a Dataset."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import ID, TIMESTAMP, TURBINE, Schema
from windfatigue.datasets.screening.findings import relative_directions
from windfatigue.datasets.storage import digest_of
from windfatigue.errors import Assumption, InputError, listing, suggestion
from windfatigue.formats.tables import table_from_frame
from windfatigue.formats.tables.times import AmbiguousDatesError
from windfatigue.ingestion.scada import joining
from windfatigue.ingestion.scada.files import TableFile, read_sources, with_file_statistics
from windfatigue.ingestion.scada.headers import signal_named
from windfatigue.ingestion.scada.ids import row_ids
from windfatigue.ingestion.scada.layout import is_layout, layout_of
from windfatigue.ingestion.scada.logs import Log, with_stops
from windfatigue.ingestion.scada.options import GivenDels, ReadOptions, ReadState
from windfatigue.ingestion.scada.parts import Part, read_part
from windfatigue.ingestion.scada.periods import with_one_period
from windfatigue.ingestion.scada.stamps import USUAL_PERIOD
from windfatigue.signals.catalogue import load_catalogue, split_name

_NO_CORRECTIONS = ReadOptions()


@dataclass(frozen=True)
class ScadaTables:
    dataset: Dataset
    # With all that was found filled in; reading the files with it gives the same dataset.
    reading: ReadOptions
    files: tuple[Path, ...]
    notes: tuple[str, ...]
    # Also those that were not read.
    headers: tuple[str, ...] = ()


def read_scada_tables(
    paths: Sequence[Path],
    name: str,
    reading: ReadOptions = _NO_CORRECTIONS,
    *,
    keep_rows: bool = False,
    only: Collection[str] | None = None,
    dels: GivenDels | None = None,
    asked: Collection[str] = (),
) -> ScadaTables:
    """Read files, folders or patterns as SCADA if they have timestamps, else as a plain table.

    SCADA comes sorted by turbine and time, each pair once. With `keep_rows` every row stays, in
    the input's order; one that names no turbine has "" for it, and one without a time NaT.
    `only` names the numeric columns to read. A header then takes the name in `only` that fits it.
    `dels` goes before whatever `reading` or a header says of a DEL's definition.
    """
    load_catalogue()
    if only is not None:
        # In fast rows, a signal's other statistics follow from its mean.
        channels = (
            split_name(name)[0] for name in only if signal_named(name) and split_name(name)[1]
        )
        only = [*only, *(f"{channel}_mean" for channel in channels)]
    state = ReadState(reading, keep_rows, only, dels or {}, asked)
    sources = read_sources(paths, state)
    layouts = [source for source in sources if len(sources) > 1 and is_layout(source.table)]
    sources = [source for source in sources if not any(source is other for other in layouts)]
    if not sources:
        raise InputError(f"{paths[0]} holds only layouts. Give the SCADA or load tables too.")
    layout = layout_of([source.table for source in layouts]) if layouts else None
    logs = list(filter(None, (Log.of(source, state) for source in sources)))
    if len(logs) == len(sources):
        state.warn(
            f"{logs.pop().source.table.name} is a log of events rather than of periods. Give it "
            "with the SCADA tables, whose stops it then marks."
        )
        logs = []
    sources = [source for source in sources if not any(source is log.source for log in logs)]
    sources = with_file_statistics(sources, state)
    parts = joining.usable_parts(_read_parts(sources, state), state)
    used = [*(part.source for part in parts), *layouts, *(log.source for log in logs)]
    files = tuple(dict.fromkeys(source.file for source in used if source.file))
    dataset = _assemble(parts, name, state, layout, logs)
    digest = digest_of(sorted(files, key=Path.as_posix))
    resolved = _resolved(dataset.schema, parts, state)
    dataset = replace(dataset, digest=digest)
    return ScadaTables(dataset, resolved, files, tuple(state.notes), tuple(state.headers))


def dataset_from_frame(
    frame: pd.DataFrame,
    name: str,
    reading: ReadOptions = _NO_CORRECTIONS,
    *,
    keep_rows: bool = False,
    only: Collection[str] | None = None,
) -> Dataset:
    """As `read_scada_tables`, for a frame. A named or datetime index counts as columns."""
    load_catalogue()
    state = ReadState(reading.replace(reduce_to=0) if keep_rows else reading, keep_rows, only)
    part = read_part(TableFile(table_from_frame(frame, name)), state)
    return _assemble([part], name, state, None)


def _read_parts(sources: list[TableFile], state: ReadState) -> list[Part]:
    """Empties `sources` as it goes, to free their memory."""
    parts: dict[int, Part] = {}
    undecided = {}
    for position in range(len(sources)):
        source = sources.pop(0)
        try:
            parts[position] = read_part(source, state)
        except AmbiguousDatesError:
            undecided[position] = source
    # A file with a day past the 12th has by now settled the order for those without one.
    for position, source in undecided.items():
        parts[position] = read_part(source, state)
    return [parts[position] for position in sorted(parts)]


def _assemble(
    parts: list[Part],
    name: str,
    state: ReadState,
    layout: pd.DataFrame | None,
    logs: Sequence[Log] = (),
) -> Dataset:
    timed = parts[0].stamps is not None
    joining.assign_turbines(parts, state, layout)
    parts, period = with_one_period(parts, state) if timed else (parts, None)
    measured = list(dict.fromkeys(column for part in parts for column in part.numbers))
    if not measured and state.only is None and not state.keep_rows:
        headers = [*parts[0].identity, *parts[0].labels]
        remedy = "Export the signals as plain numbers, without their units."
        if len(headers) < 2:
            remedy = "If its cells are not split as they should be, set reading.separator."
        raise InputError(
            f"{parts[0].name} has no column of numbers in {listing(headers)}. {remedy}"
        )
    if len(parts) == 1 and (state.keep_rows or not timed):
        (part,) = parts
        table = part.frame(row_ids(part.turbines, part.stamps, part.labels, part.numbers))
    else:
        join = joining.join_records if timed and not state.keep_rows else joining.join_rows
        table = join(parts, state)
        _require_numbers(table, measured, parts)
        columns = {header: column.array for header, column in table.items()}
        stamps = table[TIMESTAMP].dt.tz_convert(None).to_numpy() if timed else None
        numbers = {column: columns.pop(column) for column in measured}
        table = table.set_axis(row_ids(columns.pop(TURBINE), stamps, columns, numbers))
    if not state.keep_rows and ID in table:
        table = table.rename(columns={ID: "source_id"})
    cycles = period or USUAL_PERIOD
    described = {
        column: about.replace(equivalent_cycles=about.equivalent_cycles or cycles)
        if (about := state.columns[column]).is_del
        else about
        for column in measured
    }
    schema = Schema(kind="scada" if timed else "table", columns=described, period=period)
    dataset = with_stops(Dataset(name, table, schema, layout=layout), logs, state)
    if not state.keep_rows and state.only is None:
        _note_assumptions(dataset, state)
    return dataset


def _require_numbers(table: pd.DataFrame, measured: list[str], parts: list[Part]) -> None:
    """A column of remarks is numeric in a file where it is empty, and text in the others."""
    for column in [column for column in measured if table[column].dtype.kind not in "iuf"]:
        if any(column in part.numbers and pd.notna(part.numbers[column]).any() for part in parts):
            text = next(part.name for part in parts if column in part.labels)
            raise InputError(
                f"{text} has text in '{column}', where other files have numbers. "
                f"Correct it, or set reading.columns.{column}=ignore."
            )
        table[column] = table[column].astype("str")
        measured.remove(column)


def _note_assumptions(dataset: Dataset, state: ReadState) -> None:
    columns = dataset.schema.columns
    for header in state.options.columns.keys() - state.mapping.keys():
        state.warn(
            f"reading.columns names '{header}', which no file has. "
            + suggestion(header, state.mapping)
        )
    if guessed := [f"{n} (m = {m:g})" for n, m in state.assumed_exponents.items() if n in columns]:
        state.warn(
            Assumption(
                f"The Wöhler exponent is assumed from the component for {listing(guessed)}. "
                "If it is another, set reading.columns.HEADER.wohler_exponent."
            )
        )
    if open_ended := [n for n in dataset.schema.dels if not state.columns[n].equivalent_cycles]:
        state.note(
            f"Neq is assumed to be {columns[open_ended[0]].equivalent_cycles:g} for "
            f"{listing(open_ended)}. If not, set reading.columns.HEADER.equivalent_cycles."
        )
    if unstated := dict.fromkeys(
        f"{name.rpartition('_')[0]} in {unit}" for name, unit in state.assumed_units.items()
    ):
        state.note(f"Without a stated unit, taken to be: {listing(unstated)}.")
    if empty := [name for name in columns if dataset.table[name].isna().all()]:
        state.warn(f"There is no value in any row of {listing(empty)}.")
    if dataset.layout is not None and (
        absent := [name for name in dataset.turbines if name not in dataset.layout.index]
    ):
        state.warn(f"The layout lacks {listing(absent)}. Spell the turbines alike in both.")
    for message in relative_directions(dataset):
        state.warn(message)
    is_table = dataset.schema.kind == "table"
    if is_table and (copies := dataset.table.duplicated()).any():
        state.warn(f"{copies.sum():,} rows are exact copies of earlier rows. All are kept.")


def _resolved(schema: Schema, parts: list[Part], state: ReadState) -> ReadOptions:
    identity = {header for part in parts for header in part.identity}
    columns = {}
    for header, entry in state.mapping.items():
        if entry.name in schema.columns:
            cycles = schema.columns[entry.name].equivalent_cycles
            columns[header] = entry.replace(equivalent_cycles=cycles) if cycles else entry
        elif header in identity or header in state.options.columns:
            columns[header] = entry
    found: dict[str, object] = {"columns": columns}
    if state.reduced_to:
        found["reduce_to"] = state.reduced_to
    for key, values in (
        ("day_first", state.day_orders),
        ("time_zone", state.zones),
        ("turbine_folders", state.turbine_folders),
    ):
        if len(values) == 1:
            (found[key],) = values
    return state.options.replace(**found)
