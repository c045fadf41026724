"""Series that are held once, however many splits, folds and processes use them."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from windfatigue.errors import InputError

# A smaller file is read whole, and so no longer matters to whoever read it.
MAPPED_BYTES = 16_000_000
_CHUNK_NUMBERS = 200_000


def open_series(path: Path) -> "Series":
    """Windows would let nobody replace a mapped file, so there it is always read."""
    if os.name == "nt" or path.stat().st_size < MAPPED_BYTES:
        return np.load(path, allow_pickle=False)
    stamp, found = _stamp(path), np.load(path, mmap_mode="r", allow_pickle=False)
    return SeriesView.of(_MappedFile(path.resolve(), stamp, found.shape, found.dtype))


@dataclass
class _MappedFile:
    """It may be replaced or deleted, which leaves the map as it is, but not written over."""

    path: Path
    stamp: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __post_init__(self) -> None:
        # A worker that comes too late says so in its task, and not while it receives that.
        self.array = np.load(self.path, mmap_mode="r") if self.stamp == _stamp(self.path) else None

    def __getitem__(self, key: Any) -> NDArray[Any]:
        now = _stamp(self.path)
        if self.array is None or (now != self.stamp and now[:2] == self.stamp[:2]):
            raise InputError(f"{self.path} changed while it was in use. Run the command again.")
        return np.asarray(self.array)[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.stamp, self.shape, self.dtype)


def _stamp(path: Path) -> tuple[int, ...]:
    """Which file it is, and then its state."""
    try:
        found = path.stat()
    except OSError:
        return ()
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns


@dataclass(frozen=True, eq=False)
class SeriesView:
    """[row, channel, time], picked from arrays or mapped files, which it does not copy.

    Indexing it, iterating over it and `np.asarray` give arrays.
    """

    # Each with the places of the channels in it. `rows` counts through them all in turn.
    sources: tuple[tuple[NDArray[Any] | _MappedFile, NDArray[np.intp]], ...]
    rows: NDArray[np.intp]
    samples: int
    dtype: np.dtype[Any]

    @staticmethod
    def of(series: "Series | _MappedFile") -> "SeriesView":
        if isinstance(series, SeriesView):
            return series
        rows, channels, samples = series.shape
        return SeriesView(((series, np.arange(channels)),), np.arange(rows), samples, series.dtype)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.rows), len(self.sources[0][1]), self.samples

    def take(self, rows: Any) -> "SeriesView":
        return replace(self, rows=self.rows[rows])

    def channels(self, places: Sequence[int], dtype: DTypeLike) -> "SeriesView":
        sources = tuple((source, own[list(places)]) for source, own in self.sources)
        return replace(self, sources=sources, dtype=np.dtype(dtype))

    def joined(self, other: "SeriesView") -> "SeriesView":
        rows = np.append(self.rows, other.rows + sum(each.shape[0] for each, _ in self.sources))
        dtype = np.result_type(self.dtype, other.dtype)
        return SeriesView(self.sources + other.sources, rows, self.samples, dtype)

    def stored(self) -> NDArray[Any]:
        """A copy in the sources' own precision."""
        dtype = np.result_type(*(source.dtype for source, _ in self.sources))
        values, first = np.empty(self.shape, dtype), 0
        for source, channels in self.sources:
            inside = (first <= self.rows) & (self.rows < first + source.shape[0])
            found = source[self.rows[inside, None] - first, channels, : self.samples]
            if inside.all():
                return np.ascontiguousarray(found, dtype)
            values[inside], first = found, first + source.shape[0]
        return values

    def chunks(self) -> Iterator[NDArray[Any]]:
        """All the rows, so few at a time that they stay in the processor's cache."""
        size = 1 + _CHUNK_NUMBERS // max(self.shape[1] * self.samples, 1)
        return (self[start : start + size] for start in range(0, max(len(self), 1), size))

    def gaps(self) -> NDArray[np.intp]:
        """[row, channel]: how many samples are NaN or infinite."""
        return np.concatenate([(~np.isfinite(chunk)).sum(axis=2) for chunk in self.chunks()])

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return (row for chunk in self.chunks() for row in chunk)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first is Ellipsis:
            return np.asarray(self)[key]
        rows = self.rows[first]
        # Rows that were named by place stay so, which keeps NumPy's rules for the other axes.
        again = np.s_[:] if isinstance(first, slice) else np.arange(rows.size).reshape(rows.shape)
        return np.asarray(replace(self, rows=rows.ravel()))[again, *rest]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return self.stored().astype(dtype or self.dtype, copy=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """Processes on this machine map the same files. Otherwise they are sent just its rows."""
        from windfatigue.cluster import Cluster

        if Cluster.remote or not all(
            isinstance(source, _MappedFile) and source.stamp == _stamp(source.path)
            for source, _ in self.sources
        ):
            sources = ((self.stored(), np.arange(self.shape[1])),)
            return SeriesView, (sources, np.arange(len(self)), self.samples, self.dtype)
        return SeriesView, (self.sources, self.rows, self.samples, self.dtype)


Series = NDArray[np.floating[Any]] | SeriesView


def series_rows(series: Series | None, rows: Any) -> Series | None:
    """The rows of a view as a view, and those of an array as an array."""
    if isinstance(series, SeriesView):
        return series.take(rows)
    return None if series is None else series[rows]


def joined_series(first: Series | None, second: Series | None) -> Series | None:
    if first is None or second is None:
        return None
    if isinstance(first, SeriesView):
        return first.joined(SeriesView.of(second))
    return np.concatenate([first, second])
