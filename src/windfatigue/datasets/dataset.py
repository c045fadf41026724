"""A table of records, optionally a series for each, and the schema that describes both."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from windfatigue.datasets.schema import MEAN, TURBINE, Column, Schema
from windfatigue.datasets.series import Series, SeriesView
from windfatigue.errors import InputError, suggestion
from windfatigue.formats.scratch import release

# From here on, a turbine's rows are not searched for each time.
_MANY_ROWS = 500_000


@dataclass(frozen=True)
class Dataset:
    """Rows of a set of simulations, of SCADA or of any table.

    `table` is indexed by `id`, a string that is unique and does not depend on the other rows: a
    simulation's case name, `<turbine>/<UTC timestamp>` for SCADA, else a hash of the row. It has a
    `turbine` column, for SCADA a `timestamp` (UTC, the start of the period), and a numeric column
    for each in `schema.columns`, with NaN where a value is missing. Other columns only identify.

    `series` is [row, channel, time] in the channels' units, as `schema.series` lays out. Rows
    that are taken from a dataset share its series.
    `layout` is the farm, indexed by turbine: `east_m`, `north_m` and, where known,
    `rated_power_kw` and `rotor_diameter_m`. `digest` is the SHA-256 of the bytes that were read.
    """

    name: str
    table: pd.DataFrame
    schema: Schema
    series: Series | None = None
    layout: pd.DataFrame | None = None
    digest: str = ""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def turbines(self) -> list[str]:
        return sorted(self._spans or self.table[TURBINE].unique())

    @cached_property
    def _spans(self) -> dict[str, slice]:
        """Each turbine's rows, if they are many and lie together."""
        if len(self) < _MANY_ROWS:
            return {}
        names = self.table[TURBINE].array
        edges = [0, *np.flatnonzero(names[1:] != names[:-1]) + 1, len(self)]
        if len(edges) > len(names.unique()) + 1:
            return {}
        return {names[first]: slice(first, stop) for first, stop in pairwise(edges)}

    @cached_property
    def _has_values(self) -> dict[str, pd.Series]:
        return {}

    def has_values(self, columns: Sequence[str]) -> pd.DataFrame:
        """For each turbine, whether it has any value in each of these columns."""
        for name in set(columns) - self._has_values.keys():
            # Given a Series, pandas would look for its name among the ids, and index them all.
            known = self.table[name].notna().groupby(self.table[TURBINE].array, observed=True)
            self._has_values[name] = known.any()
        return pd.DataFrame({name: self._has_values[name] for name in columns})

    @property
    def positions(self) -> dict[str, tuple[float, float]]:
        if self.layout is None:
            return {}
        known = self.layout[["east_m", "north_m"]].dropna()
        return {str(name): (east, north) for name, east, north in known.itertuples()}

    @property
    def wind_speed(self) -> str | None:
        """The column of mean wind speed, if there is one."""
        columns = self.schema.columns
        found = (MEAN, self.schema.find("wind_speed"), self.schema.find("wind_speed", "mean"))
        return next((n for n in found if n in columns and columns[n].unit in (None, "m/s")), None)

    def take(self, rows: ArrayLike) -> Self:
        """The rows at these positions, or where this mask is true."""
        rows = np.asarray(rows)
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        series = None if self.series is None else SeriesView.of(self.series).take(positions)
        # A slice reads no other rows, which may be on disk.
        if len(self) >= _MANY_ROWS and len(positions) > 1 and (np.diff(positions) == 1).all():
            release()
            table = self.table.iloc[positions[0] : positions[-1] + 1 or None]
            return replace(self, table=table, series=series)
        return replace(self, table=self.table.iloc[positions], series=series)

    def of_turbine(self, turbine: str) -> Self:
        if span := self._spans.get(turbine):
            return self.take(np.arange(span.start, span.stop))
        return self.take(self.table[TURBINE] == turbine)

    def first_seconds(self, seconds: float) -> Self:
        """With each series cut to its first so many seconds."""
        layout = self.schema.series
        if layout is None or self.series is None:
            raise InputError(f"data.window cuts series, and {self.name} has none. Leave it out.")
        samples = round(seconds * layout.rate)
        if not 2 <= samples <= layout.samples:
            raise InputError(
                f"The series of {self.name} last {layout.samples / layout.rate:g} s at "
                f"{layout.rate:g} Hz, so they have no window of {seconds:g} s. Change data.window."
            )
        schema = self.schema.replace(series=layout.replace(samples=samples))
        series = replace(SeriesView.of(self.series), samples=samples)
        return replace(self, series=series, schema=schema)

    def with_columns(self, values: Mapping[str, Any], columns: Mapping[str, Column]) -> Self:
        """A copy with these columns added or replaced, and their descriptions."""
        schema = self.schema.replace(columns={**self.schema.columns, **columns})
        return replace(self, table=self.table.assign(**values), schema=schema)

    def values(self, columns: Sequence[str]) -> NDArray[np.float64]:
        """These columns as [row, column]."""
        for name in columns:
            if name not in self.schema.columns:
                hint = suggestion(name, self.schema.columns)
                raise InputError(f"{self.name} has no numeric column '{name}'. {hint}")
        return self.table[list(columns)].to_numpy(dtype=np.float64, na_value=np.nan)

    def checksums(self) -> NDArray[np.uint64]:
        """For each row, a hash of its numbers."""
        numbers = pd.DataFrame(self.values(sorted(self.schema.columns)))
        if self.series is not None:
            numbers["series"] = [zlib.crc32(row.tobytes()) for row in self.series]
        return pd.util.hash_pandas_object(numbers, index=False).to_numpy()

    def series_of(self, channels: Sequence[str]) -> NDArray[np.float32]:
        """These channels as [row, channel, time]."""
        return np.asarray(self.view_of(channels))

    def view_of(self, channels: Sequence[str]) -> SeriesView:
        """As `series_of`, without a copy."""
        if self.series is None or self.schema.series is None:
            raise InputError(
                f"{self.name} is a table without time series, and the model needs {channels[0]}. "
                "Give it simulation outputs or wind fields instead."
            )
        names = self.schema.series.names
        for name in channels:
            if name not in names:
                raise InputError(f"{self.name} has no series '{name}'. {suggestion(name, names)}")
        return SeriesView.of(self.series).channels([*map(names.index, channels)], np.float32)
