"""Making tables agree on what belongs, whose rows they hold, and the period of a row."""

import re

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import DEFAULT_TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.ingestion.scada.files import turbine_of
from windfatigue.ingestion.scada.headers import signal_named
from windfatigue.ingestion.scada.options import Findings, ReadOptions
from windfatigue.ingestion.scada.parts import Part, repeated
from windfatigue.ingestion.scada.stamps import USUAL_PERIOD, find_period

_MAST = re.compile(r"(?i)(?<![a-z])(met_?)?mast(?![a-z])")


def usable_parts(parts: list[Part], findings: Findings) -> list[Part]:
    """Without the descriptions, power curves and event logs that lie among SCADA tables."""

    def is_known(part: Part) -> bool:
        return any(signal_named(name) or findings.columns[name].is_del for name in part.numbers)

    numeric = [part for part in parts if part.numbers] or parts
    for part in parts:
        if not any(part is other for other in numeric):
            tell = findings.note if part.stamps is None else findings.warn
            tell(f"{part.name} has none of the numbers that are needed and was skipped.")
    timed = [part for part in numeric if part.stamps is not None]
    if not timed:
        return numeric
    usable, logs = [], []
    whose = any(part.turbines is not None and len(part.turbines.unique()) > 1 for part in timed)
    for part in numeric:
        if part.stamps is None:
            findings.warn(
                f"{part.name} has no timestamps, unlike the other files, and was skipped. "
                "If it has, name their column with reading.columns.HEADER=timestamp."
            )
        elif part.turbines is None and whose and _MAST.search(part.source.place.split("/")[-1]):
            findings.warn(f"{part.name} is taken for a mast's record, and was skipped.")
        elif not is_known(part) and any(map(is_known, timed)) and _is_event_log(part):
            logs.append(part.name)
        else:
            usable.append(part)
    if logs:
        findings.warn(
            f"Skipped, as a log of events rather than of periods: {listing(logs, most=1)}."
        )
    return usable


def _is_event_log(part: Part) -> bool:
    stamps = np.asarray(part.stamps)
    return bool((stamps != stamps.astype("datetime64[m]")).mean() > 0.5)


def assign_turbines(
    parts: list[Part],
    reading: ReadOptions,
    findings: Findings,
    layout: pd.DataFrame | None,
    *,
    keep_rows: bool,
) -> None:
    """Fill in the turbine of tables that have no column for it."""
    for part in parts:
        # Records without a turbine are left out, and counted, where they are joined.
        if part.turbines is None or not (keep_rows or part.stamps is None):
            continue
        if (missing := part.turbines.isna()).any():
            message = f"{part.name}, data row {missing.argmax() + 1} names no turbine"
            if not keep_rows:
                raise InputError(f"{message}. Fill it in.")
            findings.warn(f"{message}; {missing.sum():,} rows do not.")
            part.turbines = part.turbines.fillna("")
    if any(part.turbines is None for part in parts):
        _name_by_files(parts, reading, findings, layout)


def _name_by_files(
    parts: list[Part], reading: ReadOptions, findings: Findings, layout: pd.DataFrame | None
) -> None:
    nameless = [part for part in parts if part.turbines is None]
    named = {
        n for part in parts if part.turbines is not None for n in part.turbines.dropna().unique()
    }
    known = named | set(() if layout is None else layout.index)
    found = [turbine_of(part.source, reading, known) for part in nameless]
    if not any(found) and not reading.turbine and (labels := _telling_words(nameless)):
        findings.warn(
            "Files cover the same time with other values, so their names are taken to give the "
            f"turbines {listing(sorted(set(labels.values())))}. "
            "If not, set reading.turbine_pattern."
        )
        known = set(labels.values())
        found = [labels.get(p.name) or turbine_of(p.source, reading, known) for p in nameless]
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
            findings.note("Where no column names the turbine, the file's name or comments do.")
        part.turbines = repeated(name or next(iter(everyone), DEFAULT_TURBINE), part.rows)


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


def align_periods(
    parts: list[Part], reading: ReadOptions, findings: Findings, *, quiet: bool
) -> float:
    """Find the seconds that a row covers, and move stamps that mark its end to its start."""
    period = reading.period
    if period is None:
        periods = {find_period(np.asarray(part.stamps), part.turbines): part.name for part in parts}
        known = {seconds: name for seconds, name in periods.items() if seconds}
        if len(known) > 1:
            steps = listing(f"{seconds:g} s in {name}" for seconds, name in known.items())
            raise InputError(
                f"The files' rows are not equally far apart: {steps}. Give files of one period, "
                "or set reading.period if some are only thinned out."
            )
        period = next(iter(known), USUAL_PERIOD)
        if not known:
            findings.note("The stamps show no regular step, so reading.period is taken as 600 s.")
        elif period != USUAL_PERIOD:
            (findings.note if quiet else findings.warn)(
                f"The rows are {period:g} s apart, and each is taken to cover that time. "
                "If they are a selection of ten-minute rows, set reading.period=600."
            )
    ending = [part for part in parts if part.stamps_end]
    for part in ending:
        part.stamps = np.asarray(part.stamps) - np.timedelta64(round(period * 1e6), "us")
    if 0 < len(ending) < len(parts):
        findings.note(
            f"Stamps are taken to mark the period's end in {listing(p.name for p in ending)}, and "
            "its start in the others (reading.columns.HEADER.stamps)."
        )
    elif ending or reading.stamps is None:
        mark = "end" if ending else "start"
        findings.note(f"Stamps are taken to mark the period's {mark} (reading.stamps).")
    return period
