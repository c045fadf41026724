"""A farm's rows in parts of one turbine each, which any process can read for itself."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd
from threadpoolctl import threadpool_limits

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError
from windfatigue.formats import scratch
from windfatigue.formats.tables.writer import to_arrow
from windfatigue.ingestion.scada.assembly import read_files, with_ids
from windfatigue.ingestion.scada.groups import POSITION
from windfatigue.ingestion.scada.options import ReadOptions, ReadState
from windfatigue.progress import progress

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class FarmPart:
    turbine: str
    rows: int
    # Its rows or, if they are in `file`, none but their columns.
    held: Dataset
    neighbours: tuple["FarmPart", ...] = ()
    file: Path | None = None
    # Its first row in the file.
    start: int = 0

    def narrowed(self, columns: Collection[str]) -> Self:
        """With only these columns, beside the turbine and the time."""
        table, schema = self.held.table, self.held.schema
        names = [name for name in table if name in (TURBINE, TIMESTAMP, *columns)]
        schema = schema.replace(columns={n: c for n, c in schema.columns.items() if n in names})
        return replace(self, held=replace(self.held, table=table[names], schema=schema))

    def split(self, size: int) -> list[Self]:
        """In parts of at most `size` rows, if they are not in memory anyway."""
        if self.file is None:
            return [self]
        return [
            replace(self, start=self.start + first, rows=min(size, self.rows - first))
            for first in range(0, self.rows, size)
        ]

    def read(self, *, ids: bool = True) -> Dataset:
        if self.file is None:
            return self.held
        stored = scratch.load(self.file).slice(self.start, self.rows)
        table = stored.select(list(self.held.table)).to_pandas(use_threads=False)
        if POSITION not in stored.column_names:
            rows = replace(self.held, table=table)
            return with_ids(rows) if ids else rows
        return replace(self.held, table=table.set_axis(stored[POSITION].to_numpy().copy()))

    def read_neighbours(self) -> Dataset:
        """Their rows together, as `Predictor.predict` takes a farm."""
        each = [part.read(ids=False) for part in self.neighbours] or [self.held.take([])]
        return replace(each[0], table=pd.concat([rows.table for rows in each]), series=None)


@dataclass(frozen=True)
class Farm:
    # No rows, but the name, the columns, the schema and the layout.
    empty: Dataset
    parts: dict[str, FarmPart]
    # Of the files, also those that were not read.
    headers: tuple[str, ...] = ()

    @classmethod
    def of(cls, rows: Dataset, headers: tuple[str, ...] = ()) -> Self:
        """Of rows that are in memory already."""
        places = rows.table.groupby(TURBINE, observed=True).indices
        parts = {
            str(name): FarmPart(str(name), len(at), rows.take(at) if len(places) > 1 else rows)
            for name, at in places.items()
        }
        return cls(rows.take([]), dict(sorted(parts.items())), headers)

    @property
    def turbines(self) -> list[str]:
        return list(self.parts)

    def part(
        self, turbine: str, neighbours: Sequence[str] = (), columns: Collection[str] = ()
    ) -> FarmPart:
        """With these columns of those of the neighbours that the farm has."""
        others = (self.parts[name].narrowed(columns) for name in neighbours if name in self.parts)
        return replace(self.parts[turbine], neighbours=tuple(others))


@contextmanager
def open_farm(
    paths: Sequence[Path],
    name: str,
    reading: ReadOptions,
    *,
    only: Collection[str] | None = None,
    keep_rows: bool = False,
) -> Iterator[Farm]:
    """The rows of `read_scada_tables`. The parts can be read until the block ends.

    Each file is parsed once, and all that depends on several is decided and told here. With
    `keep_rows`, rows are indexed by their place in the input, and not by id.
    """
    with scratch.Scratch() as disk:
        assembly = read_files(paths, name, ReadState(reading, keep_rows, only))
        headers, parts = tuple(assembly.state.headers), {}
        if not assembly.is_large:
            rows = assembly.whole()
            table = rows.table.reset_index(drop=True) if keep_rows else rows.table
            yield Farm.of(replace(rows, table=table), headers)
            return
        for rows in assembly.joined(in_groups=True):
            table = rows.table.assign(**{POSITION: rows.table.index}) if keep_rows else rows.table
            # A copy, or its text would keep the group's alive.
            empty = replace(rows, table=pd.DataFrame(columns=rows.table.columns))
            empty = replace(empty, table=empty.table.astype(rows.table.dtypes))
            for turbine, at in table.groupby(TURBINE).indices.items():
                file = disk.store(to_arrow(table if len(at) == len(table) else table.take(at)))
                parts[str(turbine)] = FarmPart(str(turbine), len(at), empty, file=file)
        del rows, table, at
        yield Farm(empty, dict(sorted(parts.items())), headers)


def map_parts(
    cluster: Cluster,
    description: str,
    function: Callable[..., Result],
    items: Sequence[tuple[FarmPart, *tuple[Any, ...]]],
    *shared: Any,
) -> Iterator[tuple[FarmPart, Result]]:
    """Yield each part with `function(part, *rest_of_its_item, *shared)`, as they finish.

    The first failure is raised, and names its turbine.
    """
    with progress(description, sum(item[0].rows for item in items)) as advance:
        for done in cluster.map(_call, items, function, cluster.threads_each, *shared):
            part = done.item[0]
            if isinstance(done.error, InputError):
                raise InputError(f"Turbine {part.turbine} of {part.held.name}: {done.error}")
            if done.error is not None:
                done.error.add_note(f"In turbine {part.turbine} of {part.held.name}.")
            yield part, done.result()
            advance(part.rows, part.turbine)


def _call(
    item: tuple[Any, ...], function: Callable[..., Result], threads: int | None, *shared: Any
) -> Result:
    # OpenMP's limit is the calling thread's own.
    with threadpool_limits(threads, "openmp") if threads else nullcontext():
        return function(*item, *shared)
