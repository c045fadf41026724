"""The fault rules, applied to one turbine's columns in the order of time."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.cluster import side_by_side, threads_here
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.datasets.screening.habits import averaged_across_north, codes_in, odd_codes
from windfatigue.datasets.screening.limits import (
    Mask,
    Values,
    coded,
    column_values,
    limits_of,
    sentinels,
    sound_values,
)
from windfatigue.datasets.screening.sensors import Trace, spikes, stuck
from windfatigue.errors import COUNT, counted, warn
from windfatigue.signals.catalogue import split_name

# A value's verdict is the position here of the first rule that it breaks.
RULES = ("", "missing", "sentinel", "out of range", "stuck", "spike", "across north")
SOUND, MISSING, SENTINEL, OUT_OF_RANGE, STUCK, SPIKE, ACROSS_NORTH = range(len(RULES))
Verdicts = NDArray[np.int8]

# Values within this share of a code show how often it would come as a reading, and it counts as a
# code if its own frequency is less likely than this.
_NEAR, _CHANCE = 0.02, 1e-3


def stamps_of(dataset: Dataset) -> NDArray[np.datetime64]:
    """The timestamps in UTC, at one resolution whatever the table's."""
    return dataset.table[TIMESTAMP].to_numpy(dtype="datetime64[us]")


def is_timed(dataset: Dataset) -> bool:
    table = dataset.table
    return TIMESTAMP in table and pd.api.types.is_datetime64_any_dtype(table[TIMESTAMP])


def judge(
    dataset: Dataset, columns: Sequence[str], fitted_on: Mask, targets: Collection[str] = ()
) -> dict[str, Verdicts]:
    """A verdict on each value of these columns, from these columns alone.

    Thresholds come from the `fitted_on` rows, and those rows are judged as if there were no others.
    """
    timed = is_timed(dataset)
    order = np.argsort(stamps_of(dataset), kind="stable") if timed else np.arange(len(dataset))
    fitted = fitted_on[order]
    verdicts, values = {}, {}
    for name in columns:
        raw = column_values(dataset, name)
        low, high = limits_of(dataset.schema.columns[name])
        verdict = np.zeros(len(raw), np.int8)
        verdict[(raw < low) | (raw > high)] = OUT_OF_RANGE
        if coded(raw).any():
            verdict[sentinels(dataset, name, raw) | _overused_codes(raw, fitted_on)] = SENTINEL
        verdict[np.isnan(raw)] = MISSING
        verdicts[name] = verdict[order]
        values[name] = np.where(verdict == SOUND, raw, np.nan)[order]

    for name in columns:
        column = dataset.schema.columns[name]
        signal = Trace(name, column, values, timed=timed, is_target=name in targets)
        reference = signal if fitted.all() else signal.take(fitted)
        for code, rule in (
            (SENTINEL, _repeated_codes),
            (SENTINEL, odd_codes),
            (STUCK, stuck),
            (SPIKE, spikes),
            (ACROSS_NORTH, averaged_across_north),
        ):
            flagged = rule(signal, reference)
            if reference is not signal:
                flagged[fitted] = rule(reference, reference)
            if flagged.any():
                verdicts[name][flagged] = code
                values[name] = np.where(flagged, np.nan, values[name])
                reference = signal if fitted.all() else signal.take(fitted)

    for lower, upper, excess in excesses(dataset, values):
        verdicts[lower][excess > 0] = verdicts[upper][excess > 0] = OUT_OF_RANGE
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return {name: verdict[back] for name, verdict in verdicts.items()}


_ROWS_FOR_A_THREAD = 100_000


def without_codes(dataset: Dataset, columns: Iterable[str]) -> Dataset:
    """With NaN, and a warning, for the codes that only a turbine's whole column gives away."""
    turbines, cleaned = dataset.table.groupby(TURBINE, observed=True).indices.values(), {}
    names = [name for name in columns if name in dataset.schema.columns]

    def search(name: str) -> Mask:
        values, found = sound_values(dataset, name), np.zeros(len(dataset), bool)
        for rows in turbines if len(turbines) != 1 else [slice(None)]:
            found[rows] = codes_in(values[rows], dataset.schema.columns[name])
        return found

    with side_by_side(min(threads_here(), 1 + len(dataset) // _ROWS_FOR_A_THREAD, 4)) as each:
        searched = each(search, names)
    for name, found in zip(names, searched, strict=True):
        if found.any():
            values = column_values(dataset, name)
            cleaned[name] = np.where(found, np.nan, values)
            message = (
                f"{name} is {values[found][0]:g} in {COUNT} rows. That is taken for a sentinel, "
                "a code for no data, and counts as missing."
            )
            warn(counted(message, found.sum()))
    return dataset.with_columns(cleaned, {}) if cleaned else dataset


def _overused_codes(values: Values, fitted_on: Mask) -> Mask:
    """Codes that the column could hold by chance, but holds far more often than values near by."""
    found, reference = coded(values), values[fitted_on]
    for code in np.unique(values[found & np.isfinite(values)]):
        near = reference[np.abs(reference - code) <= _NEAR * abs(code)]
        others, repeats = np.unique(near[near != code], return_counts=True)
        if len(others):
            count = int((near == code).sum())
            overused = count > 4 + 3 * repeats.max() or _beyond_chance(code, count, others, repeats)
        else:
            # Nothing comes near it: a code if it repeats, or if all else is well short of it.
            rest = np.abs(reference[np.isfinite(reference) & ~coded(reference)])
            overused = len(rest) > 0 and (len(near) > 2 or rest.max() < 0.7 * abs(code))
        found[values == code] = overused
    return found


def _beyond_chance(code: float, count: int, others: Values, repeats: NDArray[np.intp]) -> bool:
    """Whether readings with two or more decimals would hardly hit the code `count` times.

    `others` are the distinct values within _NEAR of it, and `repeats` how often each comes.
    """
    rounding = 2 * np.spacing(np.float32(abs(code)))

    def has_only(decimals: int) -> bool:
        return bool((np.abs(others - others.round(decimals)) <= rounding).mean() > 0.7)

    decimals = next(filter(has_only, range(1, 6)), 6)
    if len(others) < 5 or decimals < 2:
        return False
    expected = repeats.sum() * 10.0**-decimals / (2 * _NEAR * abs(code))
    # The leading term of Poisson's tail. A code that only test rows hold counts once.
    hits = max(count, 1)
    return hits > expected and hits * math.log(expected) - math.lgamma(hits + 1) < math.log(_CHANCE)


def _repeated_codes(signal: Trace, reference: Trace) -> Mask:
    """A DEL can be 9999 once, but hardly twice running."""
    values = signal.values
    repeated = np.zeros(len(values), bool)
    if signal.column.is_del and signal.timed:
        repeated[1:] = (values[1:] == values[:-1]) & (values[1:] >= 9999) & coded(values[1:])
        repeated[:-1] |= repeated[1:].copy()
    return repeated


def excesses(dataset: Dataset, values: Mapping[str, Values]) -> Iterator[tuple[str, str, Values]]:
    """The pairs of columns of which the first cannot exceed the second, and by how much it does."""
    for name in values:
        channel, statistic = split_name(name)
        above = {"min": ("mean", "max"), "mean": ("max",)}.get(statistic, ())
        larger = [f"{channel}_{each}" for each in above if f"{channel}_{each}" in values]
        if larger and not dataset.schema.columns[name].circular:
            low, high = (np.asarray(values[each], np.float64) for each in (name, larger[0]))
            # Rounding and separate sampling may put two statistics this far out of order.
            slack = 0.1 + 0.02 * np.maximum(np.abs(low), np.abs(high))
            yield name, larger[0], low - high - slack
