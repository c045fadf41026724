"""Status logs, whose rows are events and not periods, and the stops that they mark."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE, Column
from windfatigue.datasets.screening.faults import stamps_of
from windfatigue.datasets.screening.limits import POWER, STOPPED, Values, sound_values
from windfatigue.datasets.screening.states import WHOLE_PERIOD, standby_power
from windfatigue.errors import Assumption, InputError, collected_warnings, listing
from windfatigue.formats import units
from windfatigue.formats.tables import split_unit
from windfatigue.formats.tables.times import clock_seconds
from windfatigue.ingestion.scada import clocks, keys
from windfatigue.ingestion.scada.files import TableFile, turbine_of
from windfatigue.ingestion.scada.headers import WORDS, fold, recognise, recognise_del
from windfatigue.ingestion.scada.options import ReadState
from windfatigue.ingestion.scada.stamps import read_stamps

_WORDS = WORDS["log"]


@dataclass(frozen=True)
class Log:
    source: TableFile
    # The headers of what happened, and of when it began and ended.
    status: str | None
    start: list[str]
    end: list[str]

    @classmethod
    def of(cls, source: TableFile, state: ReadState) -> Self | None:
        """None for a table of periods, which may have a status too."""
        frame, reading = source.table.frame, state.options
        named = [h for words in _WORDS["status"] for h in frame if re.fullmatch(words, fold(h))]
        has_signals = any(map(recognise, frame))
        if (has_signals and not named) or any(map(recognise_del, frame)):
            return None
        start = clocks.time_columns(frame, reading)
        end = clocks.time_columns(frame.drop(columns=start), reading) if start else []
        if not start or not (end or (named and not has_signals)):
            return None
        texts = [h for h in frame.select_dtypes("str") if h not in (*start, *end)]
        named = named or [header for header in texts if not keys.is_turbine_header(header)][:1]
        status = min(named, key=lambda header: frame[header].dtype.kind in "iuf", default=None)
        log = cls(source, status, start, end)
        # Any order of day and month that can be read will do here.
        for day_first in (True, False):
            with suppress(InputError), collected_warnings():
                begins, ends = log.spans(ReadState(reading, True, None, day_orders={day_first}))
                break
        else:
            return None
        lasts = (ends - begins)[~np.isnan(ends - begins)]
        step = clocks.regular_step(np.unique(begins))
        periodic = (
            step
            and step <= 3600
            and (not len(lasts) or np.mean(abs(lasts / step - 1) < 0.25) > 0.7)
        )
        readings = frame.drop(columns=[*named, *start, *end]).select_dtypes("float")
        readings = readings[[h for h in readings if not clocks.may_tell_time(h)]]
        if has_signals or (readings % 1 > 0).any(axis=None):
            # A log may note the wind at each event, but periods are all of one length.
            periodic = (
                periodic
                or not len(lasts)
                or np.mean(lasts == np.median(lasts)) > 0.7
                or not log.stops(state).any()
            )
        return None if periodic else log

    def stops(self, state: ReadState) -> np.ndarray:
        if own := state.options.stop_pattern:
            return self._says(own)
        return self._says(_WORDS["stop"]) & ~self._says(_WORDS["no_stop"])

    def _says(self, pattern: str) -> np.ndarray:
        cells = self.entries
        found = [text for text in cells.dropna().unique() if re.search(pattern, text, re.I)]
        return cells.isin(found).to_numpy()

    @property
    def entries(self) -> pd.Series:
        """What happened. A bare list of times has only its file's name, such as downtime.csv."""
        frame = self.source.table.frame
        if self.status is None:
            return pd.Series(self.source.place.split("/")[-1].replace("_", " "), frame.index)
        return frame[self.status].astype("str").str.removesuffix(".0")

    def spans(self, state: ReadState) -> tuple[Values, Values]:
        """When each event began and ended, in seconds of UTC; NaN where the row does not say."""
        table = self.source.table

        def seconds(headers: Sequence[str]) -> Values:
            stamps = read_stamps(self.source, headers, None, state)
            return (stamps - np.datetime64(0, "s")) / np.timedelta64(1, "s")

        begins = seconds(self.start)
        lasting = [
            h for h in table.frame if re.fullmatch(_WORDS["duration"], fold(split_unit(h)[0]))
        ]
        if self.end and self.end[-1] not in lasting and table.frame[self.end[-1]].notna().any():
            ends = seconds(self.end)
            return (ends, begins) if np.mean(ends < begins) > 0.5 else (begins, ends)
        for header in lasting:
            column, unit = table.frame[header], table.units.get(header)
            unit = unit or re.split(r"[ _]", header)[-1]
            if column.dtype.kind in "iuf" and units.quantity(unit) == "time":
                return begins, begins + units.convert(column.to_numpy(float), unit, "s")
            # Each cell is a clock of its own, which passes no midnight.
            if (lasts := clock_seconds(column, table.name, np.arange(len(column)))) is not None:
                return begins, begins + lasts
        return begins, np.full(len(begins), np.nan)

    def events(self, state: ReadState, turbines: Sequence[str]) -> pd.DataFrame:
        """The `turbine`, `begin` and `end` of each stop."""
        table, stops = self.source.table, self.stops(state)
        if not stops.any():
            said = listing(self.entries.dropna().unique(), most=4)
            raise InputError(
                f"It names no stop among {said}. If it does, say how with reading.stop_pattern."
            )
        events = pd.DataFrame(dict(zip(("begin", "end"), self.spans(state), strict=True)))
        if whose := keys.turbine_column(table.frame, state.options, table.name):
            events[TURBINE] = table.frame[whose].astype("str").str.removesuffix(".0").array
        else:
            named = turbine_of(self.source, state.options, turbines)
            events[TURBINE] = named or (turbines[0] if len(turbines) == 1 else None)
        if (
            list(turbines) in ([DEFAULT_TURBINE], [state.options.turbine])
            and events[TURBINE].nunique() == 1
        ):
            events[TURBINE] = turbines[0]
        if events["end"].isna().all():
            # A log of changes: a stop lasts until the turbine is next said to run.
            runs = ~stops & (self._says(_WORDS["running"]) | bool(state.options.stop_pattern))
            ordered = events.assign(end=events["begin"].where(runs)).sort_values("begin")
            events["end"] = ordered.groupby(TURBINE)["end"].bfill()
        placed = (events["end"] >= events["begin"]) & events[TURBINE].isin(turbines)
        if unplaced := int((stops & ~placed).sum()):
            state.warn(
                f"{table.name}: {unplaced:,} of {stops.sum():,} stops mark nothing, as they have "
                f"no end, or are not said to be of {listing(turbines, 3)}."
            )
        return events[stops & placed]


class Stops:
    """The stops of all logs, which mark the rows of one group of turbines after another."""

    def __init__(
        self, logs: Sequence[Log], turbines: Sequence[str], period: float | None, state: ReadState
    ) -> None:
        self._logs, self._period, self._state = logs, period, state
        self._touched = self._running = 0
        found = []
        for log in logs:
            name, frame = log.source.table.name, log.source.table.frame
            state.mapping = {
                h: e for h, e in state.options.columns.items() if h in frame
            } | state.mapping
            try:
                if period is None:
                    raise InputError("The other tables have no timestamps.")
                if state.only is None or STOPPED in state.only:
                    found.append(log.events(state, turbines))
            except InputError as error:
                state.warn(
                    f"{name} was skipped, as a log of events rather than of periods. {error}"
                )
        events = pd.concat(found).sort_values("begin").groupby(TURBINE) if found else None
        self._events = None if events is None else dict(iter(events))

    def marked(self, rows: Dataset) -> Dataset:
        """With STOPPED: the share of each period in a stop; NaN for a turbine without any."""
        if self._events is None or not (period := self._period):
            return rows
        shares = np.full(len(rows), np.nan)
        starts = (stamps_of(rows) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        for turbine, at in rows.table.groupby(TURBINE).indices.items():
            if (own := self._events.get(turbine)) is None:
                continue
            # Stops overlap, and a second counts once.
            ends = own["end"].cummax().to_numpy()
            begins = np.maximum(own["begin"], np.r_[-np.inf, ends[:-1]])
            total = np.cumsum(ends - begins.to_numpy())
            curve = np.column_stack([begins, ends]).ravel(), np.r_[0, np.repeat(total, 2)[:-1]]
            shares[at] = (
                np.interp(starts[at] + period, *curve) - np.interp(starts[at], *curve)
            ) / period
        power = sound_values(rows, POWER)
        self._touched += int((shares > 0).sum())
        self._running += int(((shares >= WHOLE_PERIOD) & (power > 10 * standby_power(power))).sum())
        column = Column(unit="-", role=STOPPED)
        return rows.with_columns({STOPPED: shares.round(6).clip(0, 1)}, {STOPPED: column})

    def report(self) -> None:
        if self._events is not None:
            names = listing((log.source.table.name for log in self._logs), most=1)
            self._state.warn(
                Assumption(
                    f"{names} is skipped as rows, and read as a log of events. Its stops "
                    f"touch {self._touched:,} periods, which {STOPPED} marks."
                )
            )
        if self._running:
            self._state.warn(
                f"Power was made in {self._running:,} periods that the log has as stopped "
                "throughout. They do not count as idle. Check reading.stamps and "
                "reading.stop_pattern."
            )
