"""A farm's rows in parts of one turbine each, which any process can read for itself."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.progress import progress

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class FarmPart:
    turbine: str
    rows: int
    held: Dataset
    neighbours: tuple["FarmPart", ...] = ()

    def narrowed(self, columns: Collection[str]) -> Self:
        """With only these columns, beside the turbine and the time."""
        table, schema = self.held.table, self.held.schema
        names = [name for name in table if name in (TURBINE, TIMESTAMP, *columns)]
        schema = schema.replace(columns={n: c for n, c in schema.columns.items() if n in names})
        return replace(self, held=replace(self.held, table=table[names], schema=schema))

    def read(self) -> Dataset:
        return self.held

    def read_neighbours(self) -> Dataset:
        """Their rows together, as `Predictor.predict` takes a farm."""
        each = [part.read() for part in self.neighbours] or [self.held.take([])]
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
        parts = {str(n): FarmPart(str(n), len(at), rows.take(at)) for n, at in places.items()}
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
    paths: Sequence[Path], name: str, reading: ReadOptions, *, only: Collection[str] | None = None
) -> Iterator[Farm]:
    """The rows of `read_scada_tables`. The parts can be read until the block ends."""
    tables = read_scada_tables(paths, name, reading, only=only)
    yield Farm.of(tables.dataset, tables.headers)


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
        for done in cluster.map(_call, items, function, *shared):
            part = done.item[0]
            if isinstance(done.error, InputError):
                raise InputError(f"Turbine {part.turbine} of {part.held.name}: {done.error}")
            if done.error is not None:
                done.error.add_note(f"In turbine {part.turbine} of {part.held.name}.")
            yield part, done.result()
            advance(part.rows, part.turbine)


def _call(item: tuple[Any, ...], function: Callable[..., Result], *shared: Any) -> Result:
    return function(*item, *shared)
