"""Which of many tables hold rows, and of which turbines."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.formats.scratch import kept, paged
from windfatigue.ingestion.scada.clocks import is_periodic
from windfatigue.ingestion.scada.files import turbine_of
from windfatigue.ingestion.scada.headers import WORDS, plainly_spaced, signal_named
from windfatigue.ingestion.scada.options import ReadState
from windfatigue.ingestion.scada.parts import Part

_MAST = re.compile(r"(?i)(?<![a-z])(met_?)?mast(?![a-z])")
_TURBINE_CODE = re.compile(r"[^\W\d_]+[\s_-]?(?!(?:19|20)\d\d)\d{1,5}(?![^\W_])")
# A date, or a word such as "part" or "May".
_DELIVERY = re.compile(rf"(?i)(?:\w+=)?(?:(?:19|20)\d\d|\d\d?(?!\d))|{WORDS['delivery']}")
# Rows that are compared to see whether files cover the same time.
_COMPARED_ROWS = 2_000_000


def usable_parts(parts: list[Part], state: ReadState) -> list[Part]:
    """Without the descriptions, power curves and event logs that lie among SCADA tables."""

    def is_known(part: Part) -> bool:
        return any(signal_named(name) or state.columns[name].is_del for name in part.numbers)

    numeric = [part for part in parts if part.numbers] or parts
    for part in parts:
        if not part.numbers and numeric is not parts:
            tell = state.note if part.stamps is None else state.warn
            tell(f"{part.name} has none of the numbers that are needed and was skipped.")
    timed = [part for part in numeric if part.stamps is not None]
    if not timed:
        return numeric
    usable, logs = [], []
    whose = any(
        part.turbines is not None and len(part.turbines.unique()) > 1 for part in paged(timed)
    )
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
    for part in paged(parts):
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
    names = plainly_spaced(turbines_in(parts))
    if twins := {name: plain for name, plain in names.items() if name != plain}:
        state.note(f"Names that differ only in spaces are read as {listing(set(twins.values()))}.")
        for part in parts:
            part.turbines = kept(pd.Series(part.turbines).replace(twins).array)


def turbines_in(parts: Sequence[Part]) -> list[str]:
    named = (part.turbines.unique().dropna() for part in paged(parts) if part.turbines is not None)
    return list(dict.fromkeys(name for names in named for name in names))


def _name_by_files(parts: list[Part], state: ReadState, layout: pd.DataFrame | None) -> None:
    reading, nameless = state.options, [part for part in parts if part.turbines is None]
    named = set(turbines_in(parts))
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
        part.turbines = pd.array(kept(pa.repeat(turbine, part.rows)), dtype="str")


def _folder_names(parts: list[Part], state: ReadState) -> Sequence[str]:
    """The turbine of each table, if folders name them. Else a warning, if they still may."""
    reading = state.options
    if reading.turbine_folders is False:
        return ()
    # Tables with other columns are one turbine's SCADA and loads, in a folder each.
    alike = {part for part in parts if part.numbers.keys() == parts[0].numbers.keys()}
    told = any(entry.name == TURBINE or entry.turbine for entry in reading.columns.values())
    numeric = (header for header, entry in state.mapping.items() if entry.name in state.columns)
    may_guess = reading.turbine_folders or told or not reading.is_stored_for(numeric)
    places = [part.source.place.split("/") for part in parts]
    for depth, names in enumerate(zip(*places, strict=False)):
        distinct = {name for name, part in zip(names, parts, strict=True) if part in alike}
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
    rows, thinning = [], 1 + sum(part.rows for part in alike) // _COMPARED_ROWS
    for at, part in enumerate(paged(alike)):
        times, values = np.asarray(part.stamps), part.numbers[min(part.numbers)]
        some = pd.util.hash_array(times) % thinning == 0
        rows.append(pd.DataFrame({"time": times[some], "value": values[some], "part": at}))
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
