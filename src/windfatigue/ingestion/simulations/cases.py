"""A table of cases: the conditions of each run, found by its output's name."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import ID, TURBINE, Column
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.formats.records import FIELD_SUFFIX, TABLE_SUFFIXES, absolute, reader_of
from windfatigue.formats.tables import read_table, split_unit
from windfatigue.formats.units import in_unit, tidy
from windfatigue.ingestion.side_files import known_as
from windfatigue.ingestion.simulations.case_matrix import read_case_matrix
from windfatigue.ingestion.sources import farm_turbine
from windfatigue.signals.catalogue import catalogue, load_catalogue, split_name

CASE, FILE = "case", "file"

KEYS = (CASE, "case_name", "case_id", FILE, "filename", "file_name", "name", "run", ID)
_SUFFIXES = (*TABLE_SUFFIXES, FIELD_SUFFIX, ".txt", ".dat", ".fst", ".htc")
# Numbers that tell runs apart, and say nothing of their conditions.
_IDENTIFYING = re.compile(r".*seed.*|index|unnamed.*|column[ _]?\d+|", re.IGNORECASE)
# Those that follow from the others, and so define no case.
DERIVED = ("upstream_ct", "waked_wind_speed", "waked_turbulence_intensity")


class Cases:
    def __init__(self, path: Path) -> None:
        self.path = path
        load_catalogue()
        frame, self._units = read_case_matrix(path), {}
        self._is_matrix = frame is not None
        if frame is None:
            table = read_table(path, as_text=lambda name: _folded(name) in (*KEYS, TURBINE))
            names = {header: split_unit(header)[0] for header in table.frame}
            frame = table.frame.rename(columns=names).reset_index(drop=True)
            self._units = {names[header]: unit for header, unit in table.units.items()}
        self._frame = frame
        if not frame.columns.is_unique:
            twice = listing(frame.columns[frame.columns.duplicated()])
            raise InputError(f"{path} has the column {twice} twice. Keep one.")
        headers = {_folded(name): name for name in frame}
        keys = [headers[name] for name in KEYS if name in headers]
        self._texts = [name for name in frame if frame[name].dtype.kind not in "fiub"]
        if not (keys or self._texts):
            raise InputError(
                f"{path} has no column that names the runs among {listing(frame)}. Add one called "
                "case, with each output's file name."
            )
        self._keys = keys or self._texts[:1]
        # A run's id must be its own, and `case` may hold a load case that several files share.
        self._keys.sort(key=lambda key: not frame[key].dropna().map(_name).is_unique)
        self._turbine = headers.get(TURBINE)
        self._rows: dict[str, set[int]] = {}
        # The table may name a file by a longer path than ours, such as that on a cluster.
        self._by_ending: dict[str, set[int]] = {}
        for key in self._keys:
            for row, value in frame[key].dropna().items():
                self._rows.setdefault(_name(value), set()).add(int(row))
                for ending in _endings(_name(value).split("/")):
                    self._by_ending.setdefault(ending, set()).add(int(row))

    def __len__(self) -> int:
        return len(self._frame)

    def row_of(self, output: Path) -> int:
        """By as much of its path as the table gives, else by its folder's name, or its farm's."""
        parts, (case, turbine) = absolute(output).with_suffix("").parts, farm_turbine(output)
        endings = _endings(parts[1:])
        found = [self._rows.get(name) for name in (*endings, parts[-2])]
        found += [self._by_ending.get(name) for name in endings]
        if turbine:
            endings = _endings([*parts[1:-1], case])
            found += [rows.get(name) for rows in (self._rows, self._by_ending) for name in endings]
        if self._is_matrix:
            # WEIS puts the load case before a case's name, and numbers the outputs by Case_ID.
            names = re.findall(r"(?<![^_])(?=(.*[^\d_].*))", case)
            numbers = re.findall(r"_0*(\d+)$", case) if len(self._keys) == 1 else []
            found += [self._rows.get(name) for name in (*names, *numbers)]
        rows = next(filter(None, found), None)
        if rows and len(rows) > 1 and turbine and self._turbine:
            own = {turbine, turbine.lstrip("WT")}
            rows = {row for row in rows if _text(self._frame.at[row, self._turbine]) in own} or rows
        if rows is None:
            raise InputError(
                f"{output} has no row in {self.path}: '{output.stem}' is not in its column "
                f"{self._keys[0]}. Add the row, or correct the name."
            )
        if len(rows) > 1:
            raise InputError(
                f"{output} matches {len(rows)} rows of {self.path} (data rows "
                f"{listing(row + 1 for row in sorted(rows))}). Give each run one row."
            )
        return next(iter(rows))

    def unmatched(self, outputs: Iterable[Path]) -> dict[Path, str]:
        """Why each output that has no row of its own, with a name of its own, cannot be used.

        The turbines of a farm may share a row.
        """
        names, causes = {}, {}
        for path in outputs:
            try:
                names[path] = (self.name(self.row_of(path)), farm_turbine(path)[1])
            except InputError as error:
                causes[path] = str(error)
        uses = Counter(names.values())
        return causes | {
            path: f"{path} is one of {uses[name]} outputs that match the case '{name[0]}' in "
            f"{self.path}. Name each there by its folder too, as in {path.parent.name}/{path.stem}."
            for path, name in names.items()
            if uses[name] > 1
        }

    def names(self, outputs: Sequence[Path]) -> list[str]:
        """The id of each: its case's name, with its turbine's where the case is a farm's."""
        names = [self.name(self.row_of(path)) for path in outputs]
        farms = list(map(farm_turbine, outputs))
        turbines = Counter(name for name, _ in set(zip(names, farms, strict=True)))
        for at, (name, (case, turbine)) in enumerate(zip(names, farms, strict=True)):
            if self._is_matrix:
                names[at] = outputs[at].stem if name in case or name.isdecimal() else name
            if turbine and not names[at].endswith(f".{turbine}"):
                names[at] += f".{turbine}" * (turbines[name] > 1 or name.endswith(case))
        return names

    def name(self, row: int) -> str:
        return next(_name(value) for value in self._frame.loc[row, self._keys] if pd.notna(value))

    def turbines(self, rows: list[int], default: str | Sequence[str]) -> list[str]:
        """`default` may have a name for each row."""
        usual = [default] * len(rows) if isinstance(default, str) else list(default)
        if self._turbine is None:
            return usual
        names = zip(self.labels(self._turbine, rows), usual, strict=True)
        return [other if pd.isna(name) else _text(name) for name, other in names]

    def turbines_of(self, outputs: Sequence[Path], default: Sequence[str]) -> list[str]:
        """A row that serves several turbines of a farm does not name them."""
        rows = [self.row_of(path) for path in outputs]
        uses = Counter(row for row, _ in set(zip(rows, default, strict=True)))
        names = zip(rows, self.turbines(rows, default), default, strict=True)
        return [own if uses[row] > 1 else name for row, name, own in names]

    def split(self, channels: Collection[str]) -> tuple[list[str], list[str]]:
        """The columns of conditions, and those that only identify. Results are neither."""
        folded = {name.casefold() for name in channels}
        # No condition has both extremes, so these are channels too, if not of these outputs.
        lows = (name.removesuffix("_min") for name in self._frame if name.endswith("_min"))
        folded |= {name.casefold() for name in lows if f"{name}_max" in self._frame}
        conditions: list[str] = []
        labels: list[str] = []
        for name in self._frame:
            channel, statistic = split_name(name)
            is_result = statistic == "del" or (statistic and channel.casefold() in folded)
            is_ours = _own_unit(name) is not None
            if (is_result and not is_ours) or name in (*self._keys, self._turbine):
                continue
            is_number = name not in self._texts or is_ours
            (conditions if is_number and not _IDENTIFYING.fullmatch(name) else labels).append(name)
        settings = self._settings(conditions) if self._is_matrix else []
        return [name for name in conditions if name not in settings], labels + settings

    def _settings(self, numeric: list[str]) -> list[str]:
        """A matrix has every parameter that was set, and few of them are conditions."""
        frame, found = self._frame, list(filter(known_as("bookkeeping").search, numeric))
        doubtful = [name for name in numeric if known_as("settings").search(name)]
        found += [n for n in numeric if frame[n].nunique() == 1 and not self.column(n).role]
        kept = [name for name in numeric if name not in (*found, *doubtful)]
        for name in (name for name in doubtful if name not in found):
            cases = len(frame[kept].drop_duplicates()) if kept else 1
            (kept if len(frame[[*kept, name]].drop_duplicates()) > cases else found).append(name)
        return list(dict.fromkeys(found))

    def column(self, name: str) -> Column:
        unit = _own_unit(name) or self.unit(name)
        return Column(unit=unit).with_role(name, catalogue(), condition=True)

    def unit(self, name: str) -> str | None:
        """As the table states it."""
        return tidy(self._units.get(name))

    def labels(self, name: str, rows: list[int]) -> np.ndarray:
        return self._frame[name].iloc[rows].to_numpy()

    def values(self, name: str, rows: list[int], unit: str | None) -> np.ndarray:
        """A column in `unit`, with NaN where a cell is empty."""
        if name not in self._frame:
            raise InputError(
                f"{self.path} has no column '{name}'. {suggestion(name, self._frame.columns)}"
            )
        cells = self._frame[name].iloc[rows]
        values = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        if len(faults := np.flatnonzero(cells.notna().to_numpy() & ~np.isfinite(values))):
            raise InputError(
                f"{self.path}: {name} is '{cells.iloc[faults[0]]}' for the case "
                f"{self.name(rows[faults[0]])}. Make it a number."
            )
        return in_unit(values, self._units.get(name), unit, f"{self.path}, column {name}")


def _own_unit(name: str) -> str | None:
    """That of a condition whose very name says what it is in, as those of our campaigns do."""
    signal = catalogue().condition(name)
    return signal.unit if signal else None


def _folded(header: str) -> str:
    return header.casefold().replace(" ", "_")


def _endings(parts: Sequence[str]) -> list[str]:
    """a/b/c, b/c and c."""
    return ["/".join(parts[at:]) for at in range(len(parts))]


def _text(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _name(cell: object) -> str:
    """A path with forward slashes, and without the suffix of a simulator's file."""
    path = PurePosixPath(_text(cell).replace("\\", "/"))
    is_record = path.suffix.lower() in _SUFFIXES or reader_of(Path(path))
    return str(path.with_suffix("") if is_record else path).lstrip("/")
