"""The rows of many tables, dealt out by turbine, so that a few turbines are joined at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windfatigue.formats.scratch import kept, paged
from windfatigue.ingestion.scada.parts import Part
from windfatigue.progress import progress

# Small turbines are taken together, up to this.
GROUP_ROWS = 250_000
# The label that tells a row's place among all that were read.
POSITION = "\0position"


def by_turbines(parts: Sequence[Part], *, numbered: Sequence[Part] = ()) -> Iterator[list[Part]]:
    """For each group of turbines, in the order of their names, its rows of each table.

    A group has a table, if only an empty one, for every set of columns, so that all groups are
    joined alike. The tables are sorted in place. Rows get a POSITION
    if `numbered` gives the tables' order.
    """
    counts: Counter[str] = Counter()
    for part in paged(parts):
        counts.update(part.turbines.value_counts().to_dict())
    group_of, group, filled = {}, 0, 0
    for turbine, rows in sorted(counts.items()):
        if filled and filled + rows > GROUP_ROWS:
            group, filled = group + 1, 0
        group_of[turbine], filled = group, filled + rows
    starts = dict(zip(numbered, np.cumsum([0, *(part.rows for part in numbered)]), strict=False))
    shares: list[list[tuple[Part, int, int, int | None]]] = [[] for _ in range(group + 1)]
    forms = set()
    for part in paged(parts):
        if len(names := part.turbines.unique()) == 1:
            sizes = np.zeros(group + 1, int)
            sizes[group_of.get(names[0], 0)] = part.rows
        else:
            sizes = _sort(part, group_of, starts.get(part))
        start = None if POSITION in part.labels else starts.get(part)
        is_new, ends = part.form not in forms, np.cumsum(sizes)
        forms.add(part.form)
        for at in range(group + 1) if is_new else np.flatnonzero(sizes):
            shares[at].append((part, int(ends[at] - sizes[at]), int(ends[at]), start))
    with progress("Sorting by turbine", counts.total()) as advance:
        for own in paged(shares):
            yield [_rows_of(*share) for share in own]
            advance(sum(stop - first for _, first, stop, _ in own))


def _sort(part: Part, group_of: dict[str, int], start: int | None) -> np.ndarray:
    """Sort its rows by group, and count each group's. Rows without a turbine go with the first."""
    count, names = max(group_of.values()) + 1, pa.array(list(group_of), pa.large_string())
    numbers = pa.array([*group_of.values(), 0], pa.from_numpy_dtype(np.min_scalar_type(count)))
    groups = np.asarray(
        numbers.take(pc.index_in(pa.array(part.turbines), names).fill_null(len(names)))
    )
    sizes = np.bincount(groups, minlength=count)
    if (groups[1:] < groups[:-1]).any():
        order = np.argsort(groups, kind="stable")
        # In place, so that each column's old space on disk is freed as the new one is filled.
        part.turbines = kept(part.turbines.take(order))
        part.stamps = None if part.stamps is None else kept(part.stamps[order])
        for columns in (part.labels, part.numbers):
            for name in columns:
                columns[name] = kept(columns[name].take(order))
        if start is not None:
            part.labels[POSITION] = kept(start + order)
    return sizes


def _rows_of(part: Part, first: int, stop: int, start: int | None) -> Part:
    rows = slice(first, stop)
    places = {} if start is None else {POSITION: start + np.arange(first, stop)}
    return replace(
        part,
        turbines=part.turbines[rows],
        stamps=None if part.stamps is None else part.stamps[rows],
        numbers={name: values[rows] for name, values in part.numbers.items()},
        labels={name: values[rows] for name, values in part.labels.items()} | places,
        rows=stop - first,
    )
