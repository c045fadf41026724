"""Finding the files, and what their names and comments say about the tables in them."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from urllib.parse import unquote

from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError
from windfatigue.formats.records import absolute, matching
from windfatigue.formats.tables import split_unit
from windfatigue.formats.tables.reader import read_tables, table_files
from windfatigue.formats.tables.table import NoTableError, RawTable
from windfatigue.ingestion.scada import keys
from windfatigue.ingestion.scada.clocks import may_tell_time, time_columns
from windfatigue.ingestion.scada.headers import fold, recognise, recognise_del, statistic_named
from windfatigue.ingestion.scada.layout import layout_field
from windfatigue.ingestion.scada.mapping import may_be_needed
from windfatigue.ingestion.scada.options import ReadOptions, ReadState
from windfatigue.ingestion.scada.wide import USUAL_TURBINE
from windfatigue.progress import track

_TURBINE_COMMENT = re.compile(r"(?i)(?:wind )?(?:turbine|wtg|wea|anlage)(?: name| id)? ?[:=] *(.+)")
_MINUTES = r"(?<![a-z\d])(?:1|5|10|15|30|60|ten)[\W_]?mins?"
_SUFFIXES = re.compile(r"(?i)\.(?:csv|tsv|tab|txt|dat|xls[xm]?|parquet|pq|zip|gz)(?=$|[./])")


@dataclass(frozen=True)
class TableFile:
    table: RawTable
    file: Path | None = None
    # Its path from the folder that all files share, and on into an archive, without suffixes.
    place: str = ""


def read_sources(paths: Sequence[Path], state: ReadState) -> list[TableFile]:
    files, root = _find_files(paths)
    reading, only = state.options, state.only
    skipped: set[str] = set()

    def as_text(header: str) -> bool:
        if (entry := reading.columns.get(header)) and (entry.name or entry.ignore):
            return entry.name == TURBINE or entry.ignore
        return keys.is_turbine_header(header) or keys.is_identifier(header)

    def skip(header: str) -> bool:
        state.headers[header] = None
        if only is None or layout_field(header) or may_be_needed(header, reading, only):
            return False
        if unneeded := not may_tell_time(header):
            skipped.add(header)
        return unneeded

    def tables_in(file: Path) -> list[RawTable]:
        skipped.clear()
        tables = list(read_tables(file, reading, as_text=as_text, skip=skip))
        for table in tables:
            if skipped - set(table.frame) and not time_columns(table.frame, reading):
                # The stamps may be numbers, under any header.
                return list(read_tables(file, reading, as_text=as_text))
        return tables

    sources = []
    for file in track(files, "Reading tables", len(files)):
        relative = absolute(file).relative_to(root) if root else PurePath(file.name)
        try:
            for table in tables_in(file):
                place = relative.as_posix() + table.name.removeprefix(str(file))
                state.headers |= dict.fromkeys(table.frame.columns)
                sources.append(TableFile(table, file, _SUFFIXES.sub("", place)))
        except NoTableError as error:
            if len(files) == 1 or file in map(Path, paths):
                raise
            state.warn(f"Skipped: {error}")
    if not sources:
        raise InputError(f"No file in {paths[0]} holds a table. Give CSV, Excel or Parquet files.")
    return sources


def _find_files(paths: Sequence[Path]) -> tuple[list[Path], Path | None]:
    """The files, each once and in the order given, and the folder that they share."""
    if not paths:
        raise InputError("No file was given. Name a file, a folder or a pattern such as *.csv.")
    files: dict[Path, Path] = {}
    folders = []
    for path in map(Path, paths):
        found = []
        for match in matching(path):
            folders.append(absolute(match if match.is_dir() else match.parent))
            found += _files_under(match) if match.is_dir() else [match]
        if not found:
            raise InputError(
                f"{path} holds or matches no table. Give CSV, TSV, Excel or Parquet files, "
                "or gzip or zip files of those."
            )
        for file in found:
            files.setdefault(file.resolve(), file)
    try:
        return list(files.values()), Path(os.path.commonpath(folders))
    except ValueError:  # on different drives
        return list(files.values()), None


def _files_under(folder: Path) -> list[Path]:
    files = (path for path in folder.rglob("*") if path.is_file())
    # Spark leaves what a failed job wrote in _temporary.
    hidden = re.compile(r"\.|_temporary$").match
    shown = (file for file in files if not any(map(hidden, file.relative_to(folder).parts)))
    return table_files(sorted(shown, key=Path.as_posix), folder)


def turbine_of(source: TableFile, reading: ReadOptions, known: Collection[str]) -> str | None:
    """The turbine that a table is about. `known` are those of the layout and of other tables."""
    if reading.turbine_pattern:
        if match := re.search(reading.turbine_pattern, source.place):
            return match[1 if match.re.groups else 0]
        if not reading.turbine:
            raise InputError(
                f"reading.turbine_pattern finds no turbine in '{source.place}'. Correct it."
            )
    for line in source.table.comments:
        if match := _TURBINE_COMMENT.fullmatch(line):
            return match[1].strip(" ,;")
    # A Hive folder, which may also be the one that was given.
    places = [
        *(absolute(source.file).parent.parts if source.file else ()),
        *source.place.split("/"),
    ]
    for key, _, value in (part.partition("=") for part in places[::-1]):
        if value and keys.is_turbine_header(key):
            return unquote(value)
    for part in source.place.split("/")[::-1]:
        for name in sorted(known, key=lambda name: (-len(name), name)):
            spelled = r"[\W_]?".join(re.findall(r"[^\W_]+", name))
            whole = rf"(?i)(?<![^\W_]){spelled}(?![^\W_])"
            # A bare number in a file's name is as likely a month.
            if spelled and not name.isdigit() and re.search(whole, part):
                return name
        if match := USUAL_TURBINE.search(part):
            return match[1]
    return None


def with_file_statistics(sources: list[TableFile], state: ReadState) -> list[TableFile]:
    """Where each statistic has a file of its own, add it to that file's headers."""
    statistics = [_file_statistic(source) for source in sources]
    distinct = set(statistics) - {None, "del"}
    renamed = []
    for source, found in zip(sources, statistics, strict=True):
        if found and len(distinct) > (0 if found == "del" else 1):
            source = replace(source, table=_with_statistic(source.table, found, state.options))
        elif found and re.search(r"(?i)[\W_](std|min|max)s?$", source.place):
            state.warn(
                f"By its name, the columns of {source.table.name} are taken to be the {found} of "
                "each period. If they are not, rename the file."
            )
            source = replace(source, table=_with_statistic(source.table, found, state.options))
        renamed.append(source)
    return renamed


def _file_statistic(source: TableFile) -> str | None:
    headers = source.table.frame.columns
    if any(signal and signal.statistic for signal in map(recognise, headers)):
        return None
    name = re.sub(_MINUTES, "", PurePath(source.place).name.lower())
    words = re.findall("[a-z]+", name)
    if found := [statistic for word in words if (statistic := statistic_named(word))]:
        return found[-1]
    return "del" if {"del", "dels"} & set(words) and not any(map(recognise_del, headers)) else None


def _with_statistic(table: RawTable, statistic: str, reading: ReadOptions) -> RawTable:
    def is_bare(header: str) -> bool:
        signal, entry = recognise(header), reading.columns.get(header)
        last_word = re.split(r"[\W_]", split_unit(header)[0].lower())[-1]
        return not (
            table.frame[header].dtype.kind not in "iuf"
            or (entry and (entry.ignore or entry.name in (TURBINE, TIMESTAMP)))
            or keys.is_time_header(header)
            or keys.is_turbine_header(header)
            or keys.is_identifier(header)
            or fold(header) in ("seed", *keys.CALENDAR)
            or (signal and statistic == "del")
            or statistic_named(last_word)
            or recognise_del(header)
        )

    names = {}
    for header in filter(is_bare, table.frame.columns):
        bare, unit = split_unit(header)
        names[header] = f"{bare}_{statistic}" + (f" [{unit}]" if unit else "")
    names = {old: new for old, new in names.items() if new not in table.frame}
    units = {names.get(header, header): unit for header, unit in table.units.items()}
    return replace(table, frame=table.frame.rename(columns=names), units=units)
