"""Many tables into one: stacked where they hold the same columns, joined where they do not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.ingestion.scada.ids import case_column
from windfatigue.ingestion.scada.options import Findings, ReadOptions
from windfatigue.ingestion.scada.parts import Part

_KEY = [TURBINE, TIMESTAMP]
_REPEAT = "\0repeat"


def join_records(parts: Sequence[Part], reading: ReadOptions, findings: Findings) -> pd.DataFrame:
    """A row for each turbine and time, sorted by them."""
    frames = [part.frame() for part in parts]
    origin = np.repeat(np.arange(len(parts)), [part.rows for part in parts])
    table = pd.concat(frames, ignore_index=True) if len(parts) > 1 else frames[0]
    del frames
    codes = pd.factorize(table[TURBINE], sort=True)[0]
    times = table[TIMESTAMP].array.asi8
    order = np.lexsort((times, codes))
    if (unplaced := (codes < 0) | table[TIMESTAMP].isna().to_numpy()).any():
        findings.warn(
            f"{unplaced.sum():,} rows have no time or no turbine and were left out, "
            f"the first in {parts[origin[unplaced.argmax()]].name}."
        )
        order = order[~unplaced[order]]
    if not len(order):
        raise InputError(f"{parts[0].name} has no row with both a time and a turbine. Check it.")
    starts = np.flatnonzero(
        np.r_[True, (np.diff(codes[order]) != 0) | (np.diff(times[order]) != 0)]
    )
    if len(starts) == len(order):
        merged = table if np.array_equal(order, np.arange(len(table))) else table.take(order)
    else:
        merged = _merge(table, order, starts, origin, parts, reading, findings)
    _check_overlap(merged, parts, findings)
    return merged


def _merge(
    table: pd.DataFrame,
    order: np.ndarray,
    starts: np.ndarray,
    origin: np.ndarray,
    parts: Sequence[Part],
    reading: ReadOptions,
    findings: Findings,
) -> pd.DataFrame:
    """`order` sorts the rows by turbine and time, and `starts` is where each such pair begins."""
    measured = {name for part in parts for name in part.numbers}
    conflict = np.zeros(len(starts), bool)
    repeat = np.zeros(len(starts), bool)
    positions = np.arange(len(order))
    columns = {}
    for name, column in table.items():
        known = column.notna().to_numpy()[order]
        if reading.repeats == "last":
            chosen = np.maximum.reduceat(np.where(known, positions, 0), starts).clip(min=starts)
        else:
            chosen = np.minimum.reduceat(np.where(known, positions, len(order)), starts)
            chosen = np.where(chosen == len(order), starts, chosen)
        columns[name] = column.array.take(order[chosen])
        if name in measured:
            values = column.to_numpy()[order]
            low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            # One file may hold in single precision what another holds in decimals.
            conflict |= high - low > 1e-6 * np.abs(high)
    kinds = pd.factorize(np.array([",".join(sorted(part.numbers)) for part in parts]))[0]
    for kind in range(kinds.max() + 1):
        repeat |= np.add.reduceat((kinds[origin[order]] == kind).astype(np.int32), starts) > 1
    merged = pd.DataFrame(columns, copy=False)
    if agreeing := int((repeat & ~conflict).sum()):
        findings.warn(f"{agreeing:,} stamps are repeated with the same values; each is kept once.")
    if not conflict.any():
        return merged
    first = int(conflict.argmax())
    rows = order[starts[first] : np.r_[starts, len(order)][first + 1]]
    files = listing(dict.fromkeys(parts[at].name for at in origin[rows]), most=3)
    return _settled(merged, conflict, files, reading, findings)


def _settled(
    merged: pd.DataFrame, conflict: np.ndarray, files: str, reading: ReadOptions, findings: Findings
) -> pd.DataFrame:
    """Treat the rows whose repeats differ as `reading.repeats` says. The first is in `files`."""
    first = int(conflict.argmax())
    found = (
        f"{conflict.sum():,} stamps are repeated with different values, the first for "
        f"{merged[TURBINE].iloc[first]} at {merged[TIMESTAMP].iloc[first]:%Y-%m-%d %H:%M:%S} UTC "
        f"in {files}."
    )
    if reading.repeats == "drop" and 2 * conflict.sum() > len(conflict):
        raise InputError(
            f"{found} That is most of the data. If the rows are of several turbines, name the "
            "column that tells them apart (reading.columns.HEADER=turbine), or say where the "
            "files' names do (reading.turbine_pattern). Else set reading.repeats to first or last, "
            "or ignore the column of dates (reading.columns.HEADER=ignore)."
        )
    if reading.repeats == "error":
        raise InputError(f"{found} Correct them, or set reading.repeats to drop, first or last.")
    if reading.repeats != "drop":
        findings.warn(f"{found} The {reading.repeats} is kept, as reading.repeats says.")
        return merged
    findings.warn(
        f"{found} All their rows were left out. To keep one, set reading.repeats to first or "
        "last; if the stamps are local time without an offset, set reading.time_zone."
    )
    return merged[~conflict]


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


def _check_overlap(table: pd.DataFrame, parts: Sequence[Part], findings: Findings) -> None:
    main, *others = _families(parts)
    for family in others:
        ours, theirs = set(main[0].numbers), set(family[0].numbers)
        here = table[list(ours - theirs)].notna().any(axis=1)
        there = table[list(theirs - ours)].notna().any(axis=1)
        both = int((here & there).sum())
        found = f"{both:,} rows of {_named(family)} match rows of {_named(main)}"
        if 2 * both < min(here.sum(), there.sum()):
            findings.warn(
                f"Only {found} in turbine and time. Check that both spell the turbines alike. "
                "If one keeps another clock, set reading.columns.HEADER.time_zone for its stamps."
            )
        else:
            findings.note(f"{found} in turbine and time.")


def _named(family: Sequence[Part]) -> str:
    return listing((part.name for part in family), most=1)


def join_rows(parts: Sequence[Part], findings: Findings) -> pd.DataFrame:
    """Every row, in the order of the files; a family with other columns is joined to the first."""
    families = _families(parts)
    table, *others = (
        pd.concat([part.frame() for part in family], ignore_index=True) for family in families
    )
    for other, family in zip(others, families[1:], strict=True):
        case = case_column(list(table.columns.intersection(other.columns)))
        key = _KEY if TIMESTAMP in table else [TURBINE, case] if case else [TURBINE]
        pair = f"{families[0][0].name} and {family[0].name}"
        if key == [TURBINE]:
            if table[TURBINE].value_counts().to_dict() != other[TURBINE].value_counts().to_dict():
                raise InputError(
                    f"{pair} have different columns and different numbers of rows, and no "
                    "timestamp or `case` column to join them on. Add one, or give them apart."
                )
            findings.warn("Files without times or case names are taken to match row by row.")
        left, right = (
            frame.assign(**{_REPEAT: frame.groupby(key, dropna=False).cumcount()}).set_index(
                [*key, _REPEAT]
            )
            for frame in (table, other)
        )
        unmatched = ~right.index.isin(left.index)
        if unmatched.sum() > 0 and TIMESTAMP not in table:
            findings.warn(
                f"{pair}: {unmatched.sum():,} rows of the second match none of the first."
            )
        index = left.index.append(right.index[unmatched])
        left, right = left.reindex(index), right.reindex(index)
        for name in right.columns.intersection(left.columns):
            ours, theirs = left[name], right.pop(name)
            if ((ours != theirs) & ours.notna() & theirs.notna()).any():
                findings.warn(f"{pair} differ in {name}, and the first one's values are used.")
            left[name] = ours.fillna(theirs)
        table = pd.concat([left, right], axis=1).reset_index().drop(columns=_REPEAT)
    return table
