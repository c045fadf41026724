"""The faults of a whole dataset, as episodes that a person can look up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.screening.faults import MISSING, RULES, is_timed, judge, stamps_of
from windfatigue.errors import InputError, suggestion

# Flagged rows further apart than this are separate episodes, unless that makes too many.
_APART_IN_TIME = np.timedelta64(1, "D")
_APART_IN_ROWS = 3
_MOST_EPISODES = 5


@dataclass(frozen=True)
class Finding:
    """`first` and `last` are UTC times as text or, without timestamps, rows counted from 0.

    `value` is that of the first row.
    """

    turbine: str
    column: str
    rule: str
    first: str | int
    last: str | int
    count: int
    value: float

    @property
    def extent(self) -> str:
        """How many rows and where, to end a sentence."""
        if isinstance(self.first, int):
            if self.count == 1:
                return f"in row {self.first} (counted from 0)"
            if self.last == self.first + self.count - 1:
                return f"in rows {self.first}–{self.last} (counted from 0)"
            return f"in {self.count:,} of the rows {self.first}–{self.last} (counted from 0)"
        if self.count == 1:
            return f"at {self.first} UTC"
        return f"in {self.count:,} rows from {self.first} to {self.last} UTC"

    def __str__(self) -> str:
        return f"{self.turbine}, {self.column}: {self.rule} {self.extent}"


def by_turbine(dataset: Dataset) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """Each turbine and the positions of its rows, in one pass over the table."""
    for turbine, rows in dataset.table.groupby(TURBINE, observed=True).indices.items():
        yield str(turbine), rows


def time_text(instant: np.datetime64) -> str:
    return f"{pd.Timestamp(instant):%Y-%m-%d %H:%M}"


def find_faults(dataset: Dataset, columns: Sequence[str] | None = None) -> list[Finding]:
    """Sentinels, impossible values, stuck sensors and spikes. A missing value is no finding."""
    names = list(dataset.schema.columns if columns is None else columns)
    for name in names:
        if name not in dataset.schema.columns:
            hint = suggestion(name, dataset.schema.columns)
            raise InputError(f"{dataset.name} has no numeric column '{name}'. {hint}")
    if dataset.schema.kind not in ("scada", "table"):
        return []
    times = stamps_of(dataset) if is_timed(dataset) else None
    findings = []
    for turbine, rows in by_turbine(dataset):
        verdicts = judge(dataset.take(rows), names, np.ones(len(rows), bool))
        for name, verdict in verdicts.items():
            for code in np.unique(verdict[verdict > MISSING]):
                for episode in _episodes(rows[verdict == code], times):
                    ends = episode[[0, -1]]
                    first, last = ends.tolist() if times is None else map(time_text, times[ends])
                    value = float(dataset.table[name].iloc[episode[0]])
                    findings.append(
                        Finding(turbine, name, RULES[code], first, last, len(episode), value)
                    )
    return findings


def _episodes(
    rows: NDArray[np.intp], times: NDArray[np.datetime64] | None
) -> list[NDArray[np.intp]]:
    """The rows in order, cut at their widest gaps."""
    if times is not None:
        rows = rows[np.argsort(times[rows], kind="stable")]
    steps = np.diff(rows if times is None else times[rows])
    breaks = np.flatnonzero(steps > (_APART_IN_ROWS if times is None else _APART_IN_TIME))
    widest = np.sort(breaks[np.argsort(steps[breaks], kind="stable")[1 - _MOST_EPISODES :]])
    return np.split(rows, widest + 1)
