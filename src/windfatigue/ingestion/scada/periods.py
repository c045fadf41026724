"""The seconds that a row covers: finding them, mending the grid, and reducing fast rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.reduction import reduced, reduces
from windfatigue.datasets.schema import TIMESTAMP, TURBINE, Schema
from windfatigue.errors import Assumption, InputError, collected_warnings, listing, summed
from windfatigue.formats.scratch import kept, paged
from windfatigue.ingestion.scada.groups import by_turbines
from windfatigue.ingestion.scada.joining import Join
from windfatigue.ingestion.scada.options import ReadState
from windfatigue.ingestion.scada.parts import Part
from windfatigue.ingestion.scada.stamps import SAMPLE_ROWS, USUAL_PERIOD, Stamps

_STEPS_TO_BE_SURE = 10
# What loggers are set to, in seconds.
_ROUND_PERIODS = np.array([0.1, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600])
# The share of a period by which a stamp may miss its place on the grid.
_OFF_GRID = 0.3


def find_period(stamps: Stamps, turbines: Any) -> float | None:
    """The seconds from one row of a turbine to its next, or None if too few rows agree on it."""
    if len(stamps) < 3:
        return None
    known = ~np.isnat(stamps[:SAMPLE_ROWS])
    times = stamps[:SAMPLE_ROWS][known].astype(np.int64)
    codes = pd.factorize(turbines[:SAMPLE_ROWS])[0][known]
    order = np.lexsort((times, codes))
    steps = np.diff(times[order])[np.diff(codes[order]) == 0] / 1e6
    if not len(steps := steps[steps > 0]):
        return None
    lengths, counts = np.unique(steps, return_counts=True)
    usual, middle = float(lengths[counts.argmax()]), float(np.median(steps))
    # Stamps that wander about a grid have its step on average.
    grid = float(_ROUND_PERIODS[np.abs(np.log(_ROUND_PERIODS / middle)).argmin()])
    near = steps[np.abs(steps - grid) < 0.55 * grid]
    if (
        len(near) > 0.7 * len(steps)
        and np.ptp(near) > 0
        and abs(near.mean() / grid - 1) < 0.03 + 0.4 / len(near)
    ):
        return grid
    if usual <= USUAL_PERIOD and 2 * counts.max() > counts.sum():
        return usual
    if middle <= 60 and len(steps) >= 10 * _STEPS_TO_BE_SURE:  # logged whenever a value changes
        return float(f"{middle:.2g}")
    # Long steps may be those of a thinned ten-minute record.
    regular = counts.max() >= max(_STEPS_TO_BE_SURE, 0.8 * counts.sum())
    return usual if regular and (lengths % usual == 0).all() else None


def with_one_period(parts: list[Part], state: ReadState) -> tuple[list[Part], float]:
    """The parts with their stamps at the start of one period, and the seconds of that."""
    given, groups = state.options.period, dict[float, list[Part]]()
    own = [given or find_period(np.asarray(part.stamps), part.turbines) for part in paged(parts)]
    if not any(own):
        state.note("The stamps show no regular step, so reading.period is taken as 600 s.")
    _note_ends(parts, state)
    # A prediction keeps the user's own stamp, unless rows have to be matched by it.
    matched = not state.keep_rows or len(parts) > 1 or TIMESTAMP in (state.only or ())
    for part, found in paged(zip(parts, own, strict=True)):
        # Too short to tell, it is like the files with its columns.
        alike = (
            s
            for p, s in zip(parts, own, strict=True)
            if s and p.numbers.keys() == part.numbers.keys()
        )
        period = found or next(alike, None) or max(filter(None, own), default=USUAL_PERIOD)
        groups.setdefault(period, []).append(part)
        if matched and period >= 60:
            _put_on_grid(part, period, state)
        if part.stamps_end:
            part.stamps = kept(np.asarray(part.stamps) - np.timedelta64(round(period * 1e6), "us"))
    target = USUAL_PERIOD if state.options.reduce_to is None else state.options.reduce_to
    for period in [each for each in groups if reduces(each, target)]:
        dels = [n for part in groups[period] for n in part.numbers if state.columns[n].is_del]
        if dels and state.options.reduce_to is None:
            state.warn(
                f"The rows of {period:g} s are not reduced to ten minutes, as their DELs lack the "
                "cycles that span rows. A model of them is for that period only. To reduce them "
                "without the DELs, set reading.reduce_to=600."
            )
            continue
        fast = groups.pop(period)
        slow = set(parts).difference(fast)
        parts = [_reduced(fast, period, target, state), *filter(slow.__contains__, parts)]
        groups.setdefault(target, []).append(parts[0])
    if len(groups) > 1:
        steps = listing(f"{seconds:g} s in {group[0].name}" for seconds, group in groups.items())
        raise InputError(
            f"The files' rows are not equally far apart: {steps}. Give files of one period, "
            "or set reading.period if some are only thinned out."
        )
    (period,) = groups
    if period != USUAL_PERIOD and not given and period in own:
        (state.note if state.keep_rows else state.warn)(
            f"The rows are {period:g} s apart, and each is taken to cover that time. "
            "If they are a selection of ten-minute rows, set reading.period=600."
        )
    return parts, period


def _note_ends(parts: list[Part], state: ReadState) -> None:
    ending = [part.name for part in parts if part.stamps_end]
    if 0 < len(ending) < len(parts):
        state.note(
            f"Stamps are taken to mark the period's end in {listing(ending)}, and "
            "its start in the others (reading.columns.HEADER.stamps)."
        )
    elif ending or state.options.stamps is None:
        mark = "end" if ending else "start"
        state.note(f"Stamps are taken to mark the period's {mark} (reading.stamps).")


def _put_on_grid(part: Part, period: float, state: ReadState) -> None:
    """Where nearly all stamps are near a grid. Two rows are never moved to one place."""
    stamps = np.asarray(part.stamps)
    known, step = ~np.isnat(stamps), round(period * 1e6)
    times = stamps[known].astype("datetime64[us]").astype(np.int64)
    if not (phases := times % step).any():
        return
    # The grid may also lie halfway between the usual marks, as at five past.
    shift = 0 if np.cos(2 * np.pi * phases / step).mean() > 0 else step // 2
    off = (times - shift + step // 2) % step - step // 2
    near = np.abs(off) <= _OFF_GRID * step
    if near.mean() < 0.9 or (shift and np.ptp(phases) == 0):
        return
    rows = pd.DataFrame({"turbine": part.turbines[known], "place": times - off, "time": times})
    places = rows.groupby(["turbine", "place"], dropna=False)["time"]
    off *= near & (places.transform("nunique") == 1).to_numpy()
    if off.any():
        stamps = stamps.copy()
        stamps[known] -= off.astype("timedelta64[us]")
        part.stamps = kept(stamps)
        state.note(
            f"{part.name}: {np.count_nonzero(off):,} stamps were moved to the grid of {period:g} "
            f"s, by up to {np.abs(off).max() / 1e6:g} s."
        )


def _reduced(parts: list[Part], period: float, target: float, state: ReadState) -> Part:
    """One part in the place of all these."""
    join, tables, messages = Join(parts, state), [], []
    for group in by_turbines(parts):
        if not len(table := join.records(group)):
            continue
        numeric = (n for part in group for n in part.numbers if table[n].dtype.kind in "iuf")
        schema = Schema(kind="scada", columns={n: state.columns[n] for n in numeric}, period=period)
        with collected_warnings() as own:
            rows = reduced(Dataset(parts[0].name, table, schema), target)
        tables.append(rows.table)
        messages += own
    join.report()
    rows = replace(rows, table=pd.concat(tables))
    for message in summed(messages):
        state.warn(message)
    if state.only is None and (lost := [h for p in parts for h in p.labels if h not in rows.table]):
        state.warn(Assumption(f"Text has no statistics, so {listing(set(lost))} is left out."))
    state.columns |= rows.schema.columns
    state.reduced_to = target
    return replace(
        parts[0],
        turbines=rows.table[TURBINE].array,
        stamps=rows.table[TIMESTAMP].to_numpy("datetime64[us]"),
        numbers={name: np.asarray(rows.table[name]) for name in rows.schema.columns},
        labels={},
        rows=len(rows),
    )
