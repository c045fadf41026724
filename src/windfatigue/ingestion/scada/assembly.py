"""From files, or a frame in memory, to a Dataset."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import ID, TIMESTAMP, TURBINE, Schema
from windfatigue.datasets.screening.findings import relative_directions
from windfatigue.datasets.storage import digest_of
from windfatigue.errors import Assumption, InputError, listing, suggestion
from windfatigue.formats import scratch
from windfatigue.formats.tables import table_from_frame
from windfatigue.formats.tables.times import AmbiguousDatesError
from windfatigue.ingestion.scada import groups
from windfatigue.ingestion.scada.files import TableFile, read_sources, with_file_statistics
from windfatigue.ingestion.scada.headers import signal_named
from windfatigue.ingestion.scada.ids import row_ids
from windfatigue.ingestion.scada.joining import Join
from windfatigue.ingestion.scada.layout import is_layout, layout_of
from windfatigue.ingestion.scada.logs import Log, Stops
from windfatigue.ingestion.scada.options import GivenDels, ReadOptions, ReadState
from windfatigue.ingestion.scada.parts import Part, read_part
from windfatigue.ingestion.scada.periods import with_one_period
from windfatigue.ingestion.scada.stamps import USUAL_PERIOD
from windfatigue.ingestion.scada.turbines import assign_turbines, turbines_in, usable_parts
from windfatigue.progress import track
from windfatigue.signals.catalogue import load_catalogue, split_name

_NO_CORRECTIONS = ReadOptions()
_NOT_OUR_ID = {ID: "source_id"}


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
    assembly = read_files(paths, name, ReadState(reading, keep_rows, only, dels or {}, asked))
    dataset, state = assembly.whole(), assembly.state
    dataset = replace(dataset, digest=digest_of(sorted(assembly.files, key=Path.as_posix)))
    resolved = _resolved(dataset.schema, assembly.identity, state)
    return ScadaTables(dataset, resolved, assembly.files, tuple(state.notes), tuple(state.headers))


def read_files(paths: Sequence[Path], name: str, state: ReadState) -> "Assembly":
    load_catalogue()
    if (only := state.only) is not None:
        # In fast rows, a signal's other statistics follow from its mean.
        channels = (
            split_name(name)[0] for name in only if signal_named(name) and split_name(name)[1]
        )
        state.only = [*only, *(f"{channel}_mean" for channel in channels)]
    sources = read_sources(paths, state)
    layouts = [source for source in sources if len(sources) > 1 and is_layout(source.table)]
    sources = [source for source in sources if not any(source is other for other in layouts)]
    if not sources:
        raise InputError(f"{paths[0]} holds only layouts. Give the SCADA or load tables too.")
    layout = layout_of([source.table for source in layouts]) if layouts else None
    logs = list(filter(None, (Log.of(source, state) for source in scratch.paged(sources))))
    if len(logs) == len(sources):
        state.warn(
            f"{logs.pop().source.table.name} is a log of events rather than of periods. Give it "
            "with the SCADA tables, whose stops it then marks."
        )
        logs = []
    of_logs = {id(log.source) for log in logs}
    sources = [source for source in sources if id(source) not in of_logs]
    sources = with_file_statistics(sources, state)
    parts = usable_parts(_read_parts(sources, state), state)
    used = [*(part.source for part in parts), *layouts, *(log.source for log in logs)]
    files = tuple(dict.fromkeys(source.file for source in used if source.file))
    return Assembly(parts, name, state, layout, logs, files)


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
    return Assembly([part], name, state).whole()


def _read_parts(sources: list[TableFile], state: ReadState) -> list[Part]:
    """Empties `sources` as it goes, to free their memory."""
    parts: dict[int, Part] = {}
    undecided = {}
    for position in track(range(len(sources)), "Reading columns", len(sources)):
        source = sources.pop(0)
        try:
            parts[position] = read_part(source, state)
        except AmbiguousDatesError:
            undecided[position] = source
    # A file with a day past the 12th has by now settled the order for those without one.
    for position, source in undecided.items():
        parts[position] = read_part(source, state)
    return [parts[position] for position in sorted(parts)]


class Assembly:
    """Tables that agree on their turbines, units and period, and are ready to be joined."""

    def __init__(
        self,
        parts: list[Part],
        name: str,
        state: ReadState,
        layout: pd.DataFrame | None = None,
        logs: Sequence[Log] = (),
        files: tuple[Path, ...] = (),
    ) -> None:
        self.name, self.state, self.layout, self.files = name, state, layout, files
        self.identity = {header for part in parts for header in part.identity}
        self.timed = parts[0].stamps is not None
        assign_turbines(parts, state, layout)
        self._parts, period = with_one_period(parts, state) if self.timed else (parts, None)
        measured = _measured(self._parts, state)
        cycles = period or USUAL_PERIOD
        described = {
            column: about.replace(equivalent_cycles=about.equivalent_cycles or cycles)
            if (about := state.columns[column]).is_del
            else about
            for column in measured
        }
        self._schema = Schema(
            kind="scada" if self.timed else "table", columns=described, period=period
        )
        self._logs = logs

    @property
    def is_large(self) -> bool:
        """Whether it is joined in groups. The ids of a plain table's rows depend on them all."""
        is_long = sum(part.rows for part in self._parts) > groups.GROUP_ROWS
        return is_long and scratch.current() is not None and (self.timed or self.state.keep_rows)

    def joined(self, *, in_groups: bool) -> Iterator[Dataset]:
        """All rows, or those of a few turbines at a time, without ids. It can be called once.

        Kept rows are indexed by their place among all. What the rows show is told after the last.
        """
        parts, state = self._parts, self.state
        del self._parts  # so that their space on disk is freed
        join, turbines = Join(parts, state), sorted(turbines_in(parts)) if self._logs else []
        stops = Stops(self._logs, turbines, self._schema.period, state)
        remarks = {name for part in parts for name in part.numbers} - self._schema.columns.keys()
        order = [part for family in join.families for part in family] if state.keep_rows else []
        for group in groups.by_turbines(parts, numbered=order) if in_groups else [parts]:
            table = join.records(group) if self.timed and not state.keep_rows else join.rows(group)
            for name in remarks:
                table[name] = table[name].astype("str")
            if groups.POSITION in table:
                table.index = pd.Index(table.pop(groups.POSITION).to_numpy(np.int64))
            if self.timed and not state.keep_rows:
                table = table.rename(columns=_NOT_OUR_ID)
            if len(table):
                yield stops.marked(Dataset(self.name, table, self._schema, layout=self.layout))
        join.report()
        stops.report()

    def whole(self) -> Dataset:
        """Within a Scratch, its columns are mapped from disk if they are large."""
        if self.is_large and not self.state.keep_rows:
            dataset = _on_disk(self.joined(in_groups=True))
        else:
            (dataset,) = self.joined(in_groups=False)
            dataset = with_ids(dataset, self._schema.columns)
            if not self.state.keep_rows:
                dataset = replace(dataset, table=dataset.table.rename(columns=_NOT_OUR_ID))
        if not self.state.keep_rows and self.state.only is None:
            _note_assumptions(dataset, self.state)
        return dataset


def with_ids(rows: Dataset, measured: Collection[str] = ()) -> Dataset:
    table = rows.table
    stamps = table[TIMESTAMP].dt.tz_convert(None).to_numpy() if rows.schema.period else None
    labels = {header: column.array for header, column in table.items()}
    numbers = {name: labels.pop(name) for name in measured if stamps is None}
    ids = row_ids(labels.pop(TURBINE), stamps, labels, numbers)
    return replace(rows, table=table.set_axis(ids))


def _on_disk(joined: Iterator[Dataset]) -> Dataset:
    """The groups' rows together, with one column in memory at a time."""
    tables = [scratch.kept(with_ids(rows := each).table).reset_index() for each in joined]
    columns = {}
    for name in list(tables[0]):
        column = pd.concat([table.pop(name) for table in tables], ignore_index=True)
        # Text stays in its pieces.
        columns[name] = column.array if column.dtype == "str" else scratch.kept(column)
    index = pd.Index(columns.pop(ID), name=ID, copy=False)
    return replace(rows, table=pd.DataFrame(columns, index, copy=False))


def _measured(parts: list[Part], state: ReadState) -> list[str]:
    """A column of remarks is numeric in a file where it is empty, and text in the others."""
    measured = list(dict.fromkeys(column for part in parts for column in part.numbers))
    if not measured and state.only is None and not state.keep_rows:
        headers = [*parts[0].identity, *parts[0].labels]
        remedy = "Export the signals as plain numbers, without their units."
        if len(headers) < 2:
            remedy = "If its cells are not split as they should be, set reading.separator."
        raise InputError(
            f"{parts[0].name} has no column of numbers in {listing(headers)}. {remedy}"
        )
    texts = {
        name: part.name
        for part in parts[::-1]
        for name, values in part.labels.items()
        if values.dtype.kind not in "iuf"
    }
    for column in filter(texts.__contains__, measured):
        if any(column in p.numbers and pd.notna(p.numbers[column]).any() for p in parts):
            raise InputError(
                f"{texts[column]} has text in '{column}', where other files have numbers. "
                f"Correct it, or set reading.columns.{column}=ignore."
            )
    return [column for column in measured if column not in texts]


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
    if empty := [name for name in scratch.paged(columns) if dataset.table[name].isna().all()]:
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


def _resolved(schema: Schema, identity: Collection[str], state: ReadState) -> ReadOptions:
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
