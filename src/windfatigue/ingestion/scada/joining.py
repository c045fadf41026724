"""Many tables into one, by stacking or joining them, and what that shows of their rows."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.ingestion.scada.groups import POSITION
from windfatigue.ingestion.scada.ids import case_column
from windfatigue.ingestion.scada.options import ReadState
from windfatigue.ingestion.scada.parts import Part, one_below_another

_REPEAT = "\0repeat"


class Join:
    """Joins all `parts` at once, or one group of turbines after another, and then reports."""

    def __init__(self, parts: Sequence[Part], state: ReadState) -> None:
        self.families = _families(parts)
        self._names, self._state = [part.name for part in parts], state
        # Of the rows without a time or a turbine, by file.
        self._unplaced: Counter[str] = Counter()
        self._stamps = self._agreeing = self._conflicts = 0
        self._first_conflict = ""
        # For each further family: the rows with both its columns and the first's, and with either.
        self._overlaps = np.zeros((len(self.families), 3), int)
        self._unmatched: Counter[str] = Counter()
        self._by_time = False

    def records(self, parts: Sequence[Part]) -> pd.DataFrame:
        """A row for each turbine and time, sorted by them."""
        self._by_time = True
        origin = np.repeat(np.arange(len(parts)), [part.rows for part in parts])
        table = one_below_another(parts)
        codes = pd.factorize(table[TURBINE], sort=True)[0]
        times = table[TIMESTAMP].array.asi8
        order = np.lexsort((times, codes))
        if (unplaced := (codes < 0) | table[TIMESTAMP].isna().to_numpy()).any():
            for at, count in zip(*np.unique(origin[unplaced], return_counts=True), strict=True):
                self._unplaced[parts[at].name] += int(count)
            order = order[~unplaced[order]]
        if not len(order):
            return table.iloc[:0]
        starts = np.flatnonzero(
            np.r_[True, (np.diff(codes[order]) != 0) | (np.diff(times[order]) != 0)]
        )
        self._stamps += len(starts)
        if len(starts) < len(order):
            table = self._merged(table, order, starts, origin, parts)
        elif not np.array_equal(order, np.arange(len(table))):
            table = table.take(order)
        ours = set(self.families[0][0].numbers)
        for at, family in enumerate(self.families[1:], 1):
            theirs = set(family[0].numbers)
            here = table[list(ours - theirs)].notna().any(axis=1)
            there = table[list(theirs - ours)].notna().any(axis=1)
            self._overlaps[at] += (here & there).sum(), here.sum(), there.sum()
        return table

    def _merged(
        self,
        table: pd.DataFrame,
        order: np.ndarray,
        starts: np.ndarray,
        origin: np.ndarray,
        parts: Sequence[Part],
    ) -> pd.DataFrame:
        """`order` sorts the rows by turbine and time, and `starts` is where each pair begins."""
        rule = self._state.options.repeats
        measured = {name for part in parts for name in part.numbers}
        conflict = np.zeros(len(starts), bool)
        repeat = np.zeros(len(starts), bool)
        positions = np.arange(len(order))
        columns = {}
        for name, column in table.items():
            known = column.notna().to_numpy()[order]
            if rule == "last":
                chosen = np.maximum.reduceat(np.where(known, positions, 0), starts).clip(min=starts)
            else:
                chosen = np.minimum.reduceat(np.where(known, positions, len(order)), starts)
                chosen = np.where(chosen == len(order), starts, chosen)
            columns[name] = column.array.take(order[chosen])
            if name in measured and column.dtype.kind in "iuf":
                values = column.to_numpy()[order]
                low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
                # One file may hold in single precision what another holds in decimals.
                conflict |= high - low > 1e-6 * np.abs(high)
        kinds = pd.factorize(np.array([",".join(sorted(part.numbers)) for part in parts]))[0]
        for kind in range(kinds.max() + 1):
            repeat |= np.add.reduceat((kinds[origin[order]] == kind).astype(np.int32), starts) > 1
        merged = pd.DataFrame(columns, copy=False)
        self._agreeing += int((repeat & ~conflict).sum())
        self._conflicts += int(conflict.sum())
        if conflict.any() and not self._first_conflict:
            first = int(conflict.argmax())
            rows = order[starts[first] : np.r_[starts, len(order)][first + 1]]
            files = listing(dict.fromkeys(parts[at].name for at in origin[rows]), most=3)
            turbine, time = merged[[TURBINE, TIMESTAMP]].iloc[first]
            self._first_conflict = f"{turbine} at {time:%Y-%m-%d %H:%M:%S} UTC in {files}"
        return merged[~conflict] if rule == "drop" and conflict.any() else merged

    def rows(self, parts: Sequence[Part]) -> pd.DataFrame:
        """Every row, in the files' order; a family with other columns is joined to the first."""
        families, warn = _families(parts), self._state.warn
        table, *others = map(one_below_another, families)
        for other, family in zip(others, families[1:], strict=True):
            case = case_column(list(table.columns.intersection(other.columns)))
            key = [TURBINE, *filter(None, [TIMESTAMP if TIMESTAMP in table else case])]
            pair = f"{families[0][0].name} and {family[0].name}"
            if key == [TURBINE]:
                if Counter(table[TURBINE]) != Counter(other[TURBINE]):
                    raise InputError(
                        f"{pair} have different columns and different numbers of rows, and no "
                        "timestamp or `case` column to join them on. Add one, or give them apart."
                    )
                warn("Files without times or case names are taken to match row by row.")
            left, right = (
                frame.assign(**{_REPEAT: frame.groupby(key, dropna=False).cumcount()}).set_index(
                    [*key, _REPEAT]
                )
                for frame in (table, other)
            )
            unmatched = ~right.index.isin(left.index)
            if unmatched.any() and TIMESTAMP not in table:
                self._unmatched[pair] += int(unmatched.sum())
            index = left.index.append(right.index[unmatched])
            left, right = left.reindex(index), right.reindex(index)
            for name in right.columns.intersection(left.columns):
                ours, theirs = left[name], right.pop(name)
                if name != POSITION and ((ours != theirs) & ours.notna() & theirs.notna()).any():
                    warn(f"{pair} differ in {name}, and the first one's values are used.")
                left[name] = ours.fillna(theirs)
            table = pd.concat([left, right], axis=1).reset_index().drop(columns=_REPEAT)
        return table

    def report(self) -> None:
        state = self._state
        for pair, count in self._unmatched.items():
            state.warn(f"{pair}: {count:,} rows of the second match none of the first.")
        if not self._by_time:
            return
        if self._unplaced:
            state.warn(
                f"{self._unplaced.total():,} rows have no time or no turbine and were left out, "
                f"the first in {next(filter(self._unplaced.get, self._names))}."
            )
        if not self._stamps:
            raise InputError(
                f"{self._names[0]} has no row with both a time and a turbine. Check it."
            )
        if self._agreeing:
            state.warn(
                f"{self._agreeing:,} stamps are repeated with the same values; each is kept once."
            )
        if self._conflicts:
            state.warn(self._of_conflicts())
        main, *others = (listing((p.name for p in each), most=1) for each in self.families)
        for other, (both, *each) in zip(others, self._overlaps[1:], strict=True):
            found = f"{both:,} rows of {other} match rows of {main}"
            if 2 * both < min(each):
                state.warn(
                    f"Only {found} in turbine and time. Check that both spell the turbines alike. "
                    "If one keeps another clock, set reading.columns.HEADER.time_zone for its "
                    "stamps."
                )
            else:
                state.note(f"{found} in turbine and time.")

    def _of_conflicts(self) -> str:
        rule = self._state.options.repeats
        found = (
            f"{self._conflicts:,} stamps are repeated with different values, the first for "
            f"{self._first_conflict}."
        )
        if rule == "drop" and 2 * self._conflicts > self._stamps:
            raise InputError(
                f"{found} That is most of the data. If the rows are of several turbines, name the "
                "column that tells them apart (reading.columns.HEADER=turbine), or say where the "
                "files' names do (reading.turbine_pattern). Else set reading.repeats to first or "
                "last, or ignore the column of dates (reading.columns.HEADER=ignore)."
            )
        if rule == "error":
            raise InputError(
                f"{found} Correct them, or set reading.repeats to drop, first or last."
            )
        if rule != "drop":
            return f"{found} The {rule} is kept, as reading.repeats says."
        return (
            f"{found} All their rows were left out. To keep one, set reading.repeats to first or "
            "last; if the stamps are local time without an offset, set reading.time_zone."
        )


def _families(parts: Sequence[Part]) -> list[list[Part]]:
    """Tables of one family share most of their columns, as the months of one export do."""
    families: list[list[Part]] = []
    for part in parts:
        names = set(part.numbers)
        for family in families:
            others = set(family[0].numbers)
            if 2 * len(names & others) > min(len(names), len(others)) or names == others:
                family.append(part)
                break
        else:
            families.append([part])
    return families
