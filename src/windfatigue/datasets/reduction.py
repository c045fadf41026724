"""Rows of a second or a minute as the statistics of a longer period."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.datasets.screening.faults import is_timed, stamps_of, without_codes
from windfatigue.datasets.screening.limits import Values, column_values, without_faults
from windfatigue.errors import COUNT, Assumption, counted, listing, warn
from windfatigue.signals.catalogue import STATISTICS, split_name

# The share of a period that a column's values must cover.
_LEAST_PART = 0.8
# Seconds. The means of longer rows hide much of the turbulence.
_LONGEST_SAMPLE = 10.0
_MANY_ROWS = 10


def reduces(own: float, period: float) -> bool:
    """Whether rows of `own` seconds make up a period."""
    return own < period and (period % own == 0 or _MANY_ROWS * own <= period)


def reduced(rows: Dataset, period: float) -> Dataset:
    """A row for each turbine and period, if the rows are shorter and make it up.

    A signal gains the statistics that it lacks. DELs are left out, since the cycles that span rows
    were never counted, and so is text.
    """
    own = rows.schema.period
    if not own or not is_timed(rows) or not reduces(own, period) or rows.series is not None:
        return rows
    columns = {name: each for name, each in rows.schema.columns.items() if not each.is_del}
    rows, faults = without_faults(without_codes(rows, columns), columns)
    starts = rows.table[TIMESTAMP].dt.floor(pd.Timedelta(seconds=period))
    grouped = rows.table.groupby([rows.table[TURBINE], starts], observed=True, dropna=False)
    groups, table = grouped.ngroup().to_numpy(), grouped.size().index.to_frame(index=False)
    values, gained, short = {}, {}, np.zeros(len(table), bool)
    for name, column in columns.items():
        count = np.bincount(groups, known := ~np.isnan(column_values(rows, name)))
        # A slow signal has a value in only some of the rows.
        steps = np.abs(np.diff(stamps_of(rows)[known])) / np.timedelta64(1, "s")
        step = min(np.median(steps[steps > 0]), period / _MANY_ROWS) if (steps > 0).any() else own
        # Uneven steps are longer on average than at their median.
        usual = np.quantile(count[count > 0], 0.75) if count.any() else 0
        full = np.clip(usual, 0.5 * period / max(own, step), period / max(own, step))
        short |= (count > 0) & (few := count < _LEAST_PART * full)
        wanted: dict[str, str | None] = {name: column.statistic}
        is_sample = own <= _LONGEST_SAMPLE or f"{split_name(name)[0]}_std" not in columns
        if column.statistic == "mean" and is_sample:
            kin = {
                f"{split_name(name)[0]}_{s}": s for s in STATISTICS[: 2 if column.circular else 4]
            }
            wanted |= {each: statistic for each, statistic in kin.items() if each not in columns}
        for each, statistic in wanted.items():
            values[each] = np.where(few, np.nan, _statistic(rows, name, statistic, groups))
            if each != name:
                circular = column.circular and statistic != "std"
                gained[each] = column.replace(statistic=statistic, circular=circular)
    warn(Assumption(f"The rows of {own:g} s were merged into statistics of {period:g} s."))
    doubts = {
        counted(
            "Impossible values were left out of the statistics: "
            f"{listing((f'{COUNT} of {name}' for name in faults), len(faults))}.",
            *faults.values(),
        ): faults,
        counted(
            f"In {COUNT} periods a signal has under {_LEAST_PART:.0%} of its values, and its "
            "statistics are missing.",
            short.sum(),
        ): short.any(),
        f"{listing(gained, 4)} come from means of {own:g} s, which hide the faster turbulence. "
        "Their spread is too small, so a model that takes them gives loads that are too low. "
        "Export each row's standard deviation and extremes too.": gained and own > _LONGEST_SAMPLE,
        f"{listing(rows.schema.dels)} is left out: DELs of short rows cannot be merged, as the "
        "cycles that span rows were never counted.": rows.schema.dels,
    }
    for message in filter(doubts.get, doubts):
        warn(message)
    schema = rows.schema.replace(columns={n: (columns | gained)[n] for n in values}, period=period)
    return replace(rows, table=pd.concat([table, pd.DataFrame(values)], axis=1), schema=schema)


def _statistic(rows: Dataset, name: str, statistic: str | None, groups: NDArray[np.intp]) -> Values:
    """Of each group. A standard deviation is that within the rows and that between them."""

    def over(values: Values, how: str = "mean") -> Values:
        return pd.Series(values).groupby(groups).agg(how).to_numpy()

    columns, values = rows.schema.columns, column_values(rows, name)
    mean, within = f"{split_name(name)[0]}_mean", 0.0
    circular = columns[name].circular or (mean in columns and columns[mean].circular)
    if columns[name].statistic == "std":
        within = over(values**2)  # type: ignore[assignment]
        values = column_values(rows, mean) if mean in columns else np.zeros(len(rows))
    if circular:
        angles = np.radians(values)
        centre = np.degrees(np.arctan2(over(np.sin(angles)), over(np.cos(angles))))
        apart = (values - centre[groups] + 180) % 360 - 180
    elif statistic in ("min", "max"):
        return over(values, statistic)
    else:
        apart = values - (centre := over(values))[groups]
    if statistic == "std":
        return np.sqrt(within + over(apart**2))
    merged = centre + (over(apart, statistic) if statistic in ("min", "max") else 0)
    return merged % 360 if circular else merged
