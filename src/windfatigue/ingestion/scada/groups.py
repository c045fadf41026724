"""The rows of many tables, dealt out by turbine, so that a few turbines are joined at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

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
    joined alike. Rows get a POSITION if `numbered` gives the tables' order.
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
        codes, names = part.turbines.factorize()
        # Rows without a turbine go with the first group.
        groups = np.array([*map(group_of.get, names), 0], np.min_scalar_type(group))[codes]
        del codes
        start, sizes = starts.get(part), np.bincount(groups, minlength=group + 1)
        if (groups[1:] < groups[:-1]).any():
            order = np.argsort(groups, kind="stable")
            part = part.changed(lambda values, order=order: kept(values.take(order)))  # type: ignore[misc]
            if start is not None:
                part.labels[POSITION], start = kept(start + order), None
        is_new, ends = part.form not in forms, np.cumsum(sizes)
        forms.add(part.form)
        for at in range(group + 1) if is_new else np.flatnonzero(sizes):
            shares[at].append((part, int(ends[at] - sizes[at]), int(ends[at]), start))
    with progress("Sorting by turbine", counts.total()) as advance:
        for own in paged(shares):
            yield [_rows_of(*share) for share in own]
            advance(sum(stop - first for _, first, stop, _ in own))


def _rows_of(part: Part, first: int, stop: int, start: int | None) -> Part:
    piece = part.changed(lambda values: values[first:stop])
    if start is None:
        return piece
    return replace(piece, labels=piece.labels | {POSITION: start + np.arange(first, stop)})
