"""Many tables into one: agreeing on turbines, then stacking or joining them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from windfatigue.datasets.schema import DEFAULT_TURBINE, TIMESTAMP, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.ingestion.scada.clocks import is_periodic
from windfatigue.ingestion.scada.files import turbine_of
from windfatigue.ingestion.scada.headers import WORDS, plainly_spaced, signal_named
from windfatigue.ingestion.scada.ids import case_column
from windfatigue.ingestion.scada.options import ReadState
from windfatigue.ingestion.scada.parts import Part

_MAST = re.compile(r"(?i)(?<![a-z])(met_?)?mast(?![a-z])")
_TURBINE_CODE = re.compile(r"[^\W\d_]+[\s_-]?(?!(?:19|20)\d\d)\d{1,5}(?![^\W_])")
# A date, or a word such as "part" or "May".
_DELIVERY = re.compile(rf"(?i)(?:\w+=)?(?:(?:19|20)\d\d|\d\d?(?!\d))|{WORDS['delivery']}")
_REPEAT = "\0repeat"


def usable_parts(parts: list[Part], state: ReadState) -> list[Part]:
    """Without the descriptions, power curves and event logs that lie among SCADA tables."""

    def is_known(part: Part) -> bool:
        return any(signal_named(name) or state.columns[name].is_del for name in part.numbers)

    numeric = [part for part in parts if part.numbers] or parts
    for part in parts:
        if not any(part is other for other in numeric):
            tell = state.note if part.stamps is None else state.warn
            tell(f"{part.name} has none of the numbers that are needed and was skipped.")
    timed = [part for part in numeric if part.stamps is not None]
    if not timed:
        return numeric
    usable, logs = [], []
    whose = any(part.turbines is not None and len(part.turbines.unique()) > 1 for part in timed)
    for part in numeric:
        if part.stamps is None:
            state.warn(
                f"{part.name} has no timestamps, unlike the other files, and was skipped. "
                "If it has, name their column with reading.columns.HEADER=timestamp."
            )
        elif part.turbines is None and whose and _MAST.search(part.source.place.split("/")[-1]):
            state.warn(f"{part.name} is taken for a mast's record, and was skipped.")
        elif not is_known(part) and any(map(is_known, timed)) and _is_event_log(part):
            logs.append(part.name)
        else:
            usable.append(part)
    if logs:
        state.warn(f"Skipped, as a log of events rather than of periods: {listing(logs, most=1)}.")
    return usable


def _is_event_log(part: Part) -> bool:
    stamps = np.asarray(part.stamps)
    return not is_periodic(stamps) and (stamps != stamps.astype("datetime64[5m]")).mean() > 0.5


def assign_turbines(parts: list[Part], state: ReadState, layout: pd.DataFrame | None) -> None:
    """Fill in the turbine of tables that have no column for it."""
    for part in parts:
        # Records without a turbine are left out, and counted, where they are joined.
        if part.turbines is None or not (state.keep_rows or part.stamps is None):
            continue
        if (missing := part.turbines.isna()).any():
            message = f"{part.name}, data row {missing.argmax() + 1} names no turbine"
            if not state.keep_rows:
                raise InputError(f"{message}. Fill it in.")
            state.warn(f"{message}; {missing.sum():,} rows do not.")
            part.turbines = part.turbines.fillna("")
    if any(part.turbines is None for part in parts):
        _name_by_files(parts, state, layout)
    names = plainly_spaced(name for part in parts for name in part.turbines.dropna().unique())
    if twins := {name: plain for name, plain in names.items() if name != plain}:
        state.note(f"Names that differ only in spaces are read as {listing(set(twins.values()))}.")
        for part in parts:
            part.turbines = pd.Series(part.turbines).replace(twins).array


def _name_by_files(parts: list[Part], state: ReadState, layout: pd.DataFrame | None) -> None:
    reading, nameless = state.options, [part for part in parts if part.turbines is None]
    named = {
        n for part in parts if part.turbines is not None for n in part.turbines.dropna().unique()
    }
    known = named | set(() if layout is None else layout.index)
    found = [turbine_of(part.source, reading, known) for part in nameless]
    if not any(found) and not reading.turbine and (labels := _telling_words(nameless)):
        state.warn(
            "Files cover the same time with other values, so their names are taken to give the "
            f"turbines {listing(sorted(set(labels.values())))}. "
            "If not, set reading.turbine_pattern."
        )
        known = set(labels.values())
        found = [labels.get(p.name) or turbine_of(p.source, reading, known) for p in nameless]
    if not any(found) and not reading.turbine and parts[0].stamps is not None:
        found = list(_folder_names(nameless, state)) or found
    if reading.turbine:
        found = [(name if len(found) > 1 else None) or reading.turbine for name in found]
    explicit = reading.turbine or reading.turbine_pattern
    if parts[0].stamps is None and not explicit and len(named | set(found) - {None}) < 2:
        # A lone table of simulations is not a turbine's just because its name has `t1` in it.
        found = [None] * len(found)
    everyone = named | {name for name in found if name}
    for part, name in zip(nameless, found, strict=True):
        if name is None and len(everyone) > 1:
            raise InputError(
                f"{part.name} does not say which of {listing(sorted(everyone))} it is about. Add "
                "a column `turbine`, put the turbine in the file's name, or set reading.turbine."
            )
        if name and not explicit:
            state.note("Where no column names the turbine, the file's name or comments do.")
        turbine = pa.scalar(name or next(iter(everyone), DEFAULT_TURBINE), pa.large_string())
        part.turbines = pd.array(pa.repeat(turbine, part.rows), dtype="str")


def _folder_names(parts: list[Part], state: ReadState) -> Sequence[str]:
    """The turbine of each table, if folders name them. Else a warning, if they still may."""
    reading = state.options
    if reading.turbine_folders is False:
        return ()
    # Tables with other columns are one turbine's SCADA and loads, in a folder each.
    alike = [part for part in parts if part.numbers.keys() == parts[0].numbers.keys()]
    told = any(entry.name == TURBINE or entry.turbine for entry in reading.columns.values())
    numeric = (header for header, entry in state.mapping.items() if entry.name in state.columns)
    may_guess = reading.turbine_folders or told or not reading.is_stored_for(numeric)
    places = [part.source.place.split("/") for part in parts]
    for depth, names in enumerate(zip(*places, strict=False)):
        distinct = {
            name for name, p in zip(names, parts, strict=True) if any(p is a for a in alike)
        }
        if len(distinct) < 2 or all(map(_DELIVERY.match, distinct)):
            continue
        are_folders = all(len(place) > depth + 1 for place in places)
        codes = [_TURBINE_CODE.match(name) for name in names]
        found = [code[0] for code in codes if code and not _DELIVERY.match(code[0])]
        are_codes = len(found) == len(names) and len(set(found)) > 1
        if are_folders and are_codes and may_guess:
            state.turbine_folders.add(True)
            (state.note if reading.turbine_folders else state.warn)(
                f"The folders' names are taken to give the turbines {listing(sorted(set(found)))}. "
                "If not, set reading.turbine_pattern, or reading.turbine_folders=false."
            )
            return found
        if are_folders or are_codes:
            state.warn(
                f"The files of {listing(sorted(distinct))} were stacked as one turbine. If they "
                "are several, set reading.turbine_pattern. If not, reading.turbine_folders=false."
            )
            break
    return ()


def _telling_words(parts: list[Part]) -> dict[str, str]:
    """By table, the word of its file's name that parts it from others of the same time."""
    alike = [part for part in parts if part.numbers.keys() == parts[0].numbers.keys()]
    if len(alike) < 2 or parts[0].stamps is None or not parts[0].numbers:
        return {}
    rows = [
        pd.DataFrame({"time": part.stamps, "value": part.numbers[min(part.numbers)], "part": at})
        for at, part in enumerate(alike)
    ]
    distinct = pd.concat(rows).drop_duplicates(["time", "value"])
    if distinct.duplicated("time").mean() < 0.25:
        return {}
    words = [re.findall(r"[^\W_]+", part.source.place) for part in alike]
    for column in zip(*words, strict=False):
        if all(re.fullmatch(r"(?!(?i:v|rev|20\d\d))\w*\d", word) for word in column):
            named = distinct.assign(word=np.array(column)[distinct.part])
            if named.duplicated(["time", "word"]).mean() < 0.01:
                return {part.name: word for part, word in zip(alike, column, strict=True)}
    return {}


def join_records(parts: Sequence[Part], state: ReadState) -> pd.DataFrame:
    """A row for each turbine and time, sorted by them."""
    frames = [part.frame() for part in parts]
    origin = np.repeat(np.arange(len(parts)), [part.rows for part in parts])
    table = pd.concat(frames, ignore_index=True) if len(parts) > 1 else frames[0]
    del frames
    codes = pd.factorize(table[TURBINE], sort=True)[0]
    times = table[TIMESTAMP].array.asi8
    order = np.lexsort((times, codes))
    if (unplaced := (codes < 0) | table[TIMESTAMP].isna().to_numpy()).any():
        state.warn(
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
        merged = _merge(table, order, starts, origin, parts, state)
    _check_overlap(merged, parts, state)
    return merged


def _merge(
    table: pd.DataFrame,
    order: np.ndarray,
    starts: np.ndarray,
    origin: np.ndarray,
    parts: Sequence[Part],
    state: ReadState,
) -> pd.DataFrame:
    """`order` sorts the rows by turbine and time, and `starts` is where each such pair begins."""
    measured = {name for part in parts for name in part.numbers}
    conflict = np.zeros(len(starts), bool)
    repeat = np.zeros(len(starts), bool)
    positions = np.arange(len(order))
    columns = {}
    for name, column in table.items():
        known = column.notna().to_numpy()[order]
        if state.options.repeats == "last":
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
        state.warn(f"{agreeing:,} stamps are repeated with the same values; each is kept once.")
    if not conflict.any():
        return merged
    first = int(conflict.argmax())
    rows = order[starts[first] : np.r_[starts, len(order)][first + 1]]
    files = listing(dict.fromkeys(parts[at].name for at in origin[rows]), most=3)
    found = (
        f"{conflict.sum():,} stamps are repeated with different values, the first for "
        f"{merged[TURBINE].iloc[first]} at {merged[TIMESTAMP].iloc[first]:%Y-%m-%d %H:%M:%S} UTC "
        f"in {files}."
    )
    if state.options.repeats == "drop" and 2 * conflict.sum() > len(conflict):
        raise InputError(
            f"{found} That is most of the data. If the rows are of several turbines, name the "
            "column that tells them apart (reading.columns.HEADER=turbine), or say where the "
            "files' names do (reading.turbine_pattern). Else set reading.repeats to first or last, "
            "or ignore the column of dates (reading.columns.HEADER=ignore)."
        )
    if state.options.repeats == "error":
        raise InputError(f"{found} Correct them, or set reading.repeats to drop, first or last.")
    if state.options.repeats != "drop":
        state.warn(f"{found} The {state.options.repeats} is kept, as reading.repeats says.")
        return merged
    state.warn(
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


def _check_overlap(table: pd.DataFrame, parts: Sequence[Part], state: ReadState) -> None:
    main, *others = _families(parts)
    for family in others:
        ours, theirs = set(main[0].numbers), set(family[0].numbers)
        here = table[list(ours - theirs)].notna().any(axis=1)
        there = table[list(theirs - ours)].notna().any(axis=1)
        both = int((here & there).sum())
        these, those = (listing((part.name for part in each), most=1) for each in (family, main))
        found = f"{both:,} rows of {these} match rows of {those}"
        if 2 * both < min(here.sum(), there.sum()):
            state.warn(
                f"Only {found} in turbine and time. Check that both spell the turbines alike. "
                "If one keeps another clock, set reading.columns.HEADER.time_zone for its stamps."
            )
        else:
            state.note(f"{found} in turbine and time.")


def join_rows(parts: Sequence[Part], state: ReadState) -> pd.DataFrame:
    """Every row, in the order of the files; a family with other columns is joined to the first."""
    families = _families(parts)
    table, *others = (
        pd.concat([part.frame() for part in family], ignore_index=True) for family in families
    )
    for other, family in zip(others, families[1:], strict=True):
        case = case_column(list(table.columns.intersection(other.columns)))
        key = [TURBINE, TIMESTAMP] if TIMESTAMP in table else [TURBINE, case] if case else [TURBINE]
        pair = f"{families[0][0].name} and {family[0].name}"
        if key == [TURBINE]:
            if table[TURBINE].value_counts().to_dict() != other[TURBINE].value_counts().to_dict():
                raise InputError(
                    f"{pair} have different columns and different numbers of rows, and no "
                    "timestamp or `case` column to join them on. Add one, or give them apart."
                )
            state.warn("Files without times or case names are taken to match row by row.")
        left, right = (
            frame.assign(**{_REPEAT: frame.groupby(key, dropna=False).cumcount()}).set_index(
                [*key, _REPEAT]
            )
            for frame in (table, other)
        )
        unmatched = ~right.index.isin(left.index)
        if unmatched.sum() > 0 and TIMESTAMP not in table:
            state.warn(f"{pair}: {unmatched.sum():,} rows of the second match none of the first.")
        index = left.index.append(right.index[unmatched])
        left, right = left.reindex(index), right.reindex(index)
        for name in right.columns.intersection(left.columns):
            ours, theirs = left[name], right.pop(name)
            if ((ours != theirs) & ours.notna() & theirs.notna()).any():
                state.warn(f"{pair} differ in {name}, and the first one's values are used.")
            left[name] = ours.fillna(theirs)
        table = pd.concat([left, right], axis=1).reset_index().drop(columns=_REPEAT)
    return table
