"""Predicting for files a part at a time, and giving the result in the order of their rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE, Column
from windfatigue.datasets.screening.faults import without_codes
from windfatigue.errors import collected_warnings, summed, warn
from windfatigue.formats.scratch import kept, paged
from windfatigue.formats.tables.writer import to_arrow
from windfatigue.ingestion.farm import Farm, FarmPart, map_parts
from windfatigue.models.base import IN_DOMAIN
from windfatigue.prediction.inputs import as_described
from windfatigue.prediction.predictor import Predictor, Tally, predict_routes, route
from windfatigue.progress import track

# Of a part whose rows stand alone, and of a batch that is written.
PART_ROWS = 500_000


@dataclass(frozen=True)
class Predicted:
    """Each part's predictions, behind the columns that identify its rows."""

    # With the rising places of its rows in the input.
    parts: list[tuple[np.ndarray, pa.Table]]
    schema: pa.Schema
    notes: list[str]

    def __len__(self) -> int:
        return sum(len(table) for _, table in self.parts)

    def frame(self) -> pd.DataFrame:
        return pa.concat_tables(self.batches()).to_pandas()

    def batches(self) -> Iterator[pa.Table]:
        end = max(places[-1] for places, _ in self.parts) + 1
        edges = np.arange(0, end + PART_ROWS, PART_ROWS)
        cuts = np.array([np.searchsorted(places, edges) for places, _ in paged(self.parts)])
        for firsts, stops in paged(zip(cuts.T[:-1], cuts.T[1:], strict=True)):
            places, tables = [np.empty(0, int)], [self.schema.empty_table()]
            for at in np.flatnonzero(stops > firsts):
                places.append(self.parts[at][0][firsts[at] : stops[at]])
                tables.append(self.parts[at][1][firsts[at] : stops[at]])
            table = pa.concat_tables(tables, promote_options="permissive")
            table = table.take(np.argsort(np.concatenate(places), kind="stable"))
            # A row without a model has no value in any predicted column.
            at = table.schema.get_field_index(IN_DOMAIN)
            yield table.set_column(at, IN_DOMAIN, table[at].fill_null(False))


def predict_farm(
    farm: Farm,
    by_turbine: dict[str, Predictor],
    strict: bool,
    cluster: Cluster,
    columns: dict[str, Column],
    coded: Sequence[str],
) -> Predicted:
    """`columns` describes the model's. In `coded`, codes for no data are yet to be found."""
    counts = {name: part.rows for name, part in farm.parts.items()}
    chosen, notes = route(farm.empty.name, counts, by_turbine, strict)
    items = []
    for name in counts:
        predictor = chosen.get(name)
        near = predictor.preparation.neighbours if predictor else None
        part = farm.part(name, near.turbines, near.source_columns) if near else farm.parts[name]
        pieces = part.split(PART_ROWS) if farm.empty.schema.kind == "table" else [part]
        items += [(piece, predictor) for piece in pieces]
    done, shared = {}, (columns, coded, len(items) > 1)
    for part, found in map_parts(cluster, "Predicting", _predict_part, items, *shared):
        done[part] = found._replace(places=kept(found.places), table=kept(found.table))
    # In an order that does not depend on the workers, and with a predicted part first.
    results = [done[part] for part, _ in sorted(items, key=lambda item: item[1] is None)]
    for message in summed(message for each in results for message in each.warnings):
        warn(message)
    unnamed = {TURBINE} if counts.keys() <= {"", DEFAULT_TURBINE} else set()
    parts = []
    for each in results:
        # A column of the input gives way to a predicted one of its name, also without a model.
        unwanted = unnamed.union(() if each.predicted else results[0].predicted)
        names = [name for name in each.table.column_names if name not in unwanted]
        parts.append((each.places, each.table.select(names)))
    schema = pa.unify_schemas([table.schema for _, table in parts], promote_options="permissive")
    tally = sum((each.tally for each in results), Tally())
    return Predicted(parts, schema, notes + tally.notes(sum(counts.values())))


class _Found(NamedTuple):
    places: np.ndarray
    table: pa.Table
    # The names of the predicted columns.
    predicted: list[str]
    tally: Tally
    warnings: list[str]


def _predict_part(
    part: FarmPart,
    predictor: Predictor | None,
    columns: dict[str, Column],
    coded: Sequence[str],
    quiet: bool,
) -> _Found:
    def sound(rows: Dataset) -> Dataset:
        return without_codes(as_described(rows, columns), coded)

    with collected_warnings():  # their own parts tell
        neighbours = sound(part.read_neighbours()) if part.neighbours else part.held.take([])
    with collected_warnings() as messages:
        rows = sound(part.read())
        # Codes are sought in a turbine's whole column, but a long one is predicted in pieces.
        size = PART_ROWS if rows.schema.kind == "scada" and rows.series is None else len(rows)
        firsts, tables, tally = range(0, len(rows), size), [], Tally()
        for first in firsts if quiet else track(firsts, "Predicting pieces", len(firsts)):
            own = replace(rows, table=rows.table[first : first + size]) if firsts[1:] else rows
            predictions = pd.DataFrame()
            if predictor is not None:
                routes = [(predictor, np.arange(len(own)))]
                predictions, more = predict_routes(own, routes, neighbours, quiet=quiet)
                tally += more
            table = own.table.drop(columns=[*own.schema.columns, *predictions], errors="ignore")
            predicted = {str(name): column.array for name, column in predictions.items()}
            table = to_arrow(table.assign(**predicted))
            tables.append(kept(table) if firsts[1:] else table)
    table = pa.concat_tables(tables, promote_options="permissive")
    return _Found(rows.table.index.to_numpy(), table, list(predicted), tally, messages)
