"""Columns that outgrow memory: written to disk once, and mapped from there.

A mapped column is an ordinary read-only array, so that the code which uses it need not know.
"""

import mmap
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path
from threading import Event, Lock, Thread
from typing import IO, Any, Self, TypeVar
from weakref import WeakSet

import numpy as np
import pandas as pd
import pyarrow as pa

from windfatigue.errors import InputError
from windfatigue.workspace import Workspace

T = TypeVar("T")

FOLDER_VARIABLE = "WINDFATIGUE_SCRATCH"
# So much stays in memory, and small data never touches the disk.
HELD_BYTES = 64 * 2**20
_SEGMENT_BYTES = 2**29
_ALIGNMENT = 64
_SECONDS_BETWEEN_RELEASES = 0.02
# A folder of this age was left by a process that was killed.
_STALE_SECONDS = 7 * 86_400

_current: ContextVar["Scratch | None"] = ContextVar("scratch", default=None)
_maps: WeakSet[mmap.mmap] = WeakSet()
_maps_lock = Lock()
_released_at = 0.0
# Those of `on_disk` start with the first map, as a process with a second thread cannot fork.
_unstarted: set[Thread] = set()


class Scratch:
    """Within its block, `kept` moves columns to disk. They outlive the block; `store`s do not."""

    def __init__(self) -> None:
        self._held = self._end = self._stored = 0
        self._file: IO[bytes] | None = None
        self._map: Any = b""

    def __enter__(self) -> Self:
        self._token = _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)
        self._close_segment()
        if "folder" in vars(self):
            shutil.rmtree(self.folder, ignore_errors=True)

    @cached_property
    def folder(self) -> Path:
        """Not the system's temporary folder, which may be memory, and which workers do not see."""
        if given := os.environ.get(FOLDER_VARIABLE):
            places = [Path(given).expanduser().absolute()]
        else:
            own = [workspace.cache] if (workspace := Workspace.search()) else []
            places = [at / "scratch" for at in (*own, Path("~/.cache/windfatigue").expanduser())]
        for place in places:
            with suppress(OSError):
                place.mkdir(parents=True, exist_ok=True)
                for old in place.glob("windfatigue-rows-*"):
                    with suppress(OSError):
                        if time.time() - old.stat().st_mtime > _STALE_SECONDS:
                            shutil.rmtree(old)
                return Path(tempfile.mkdtemp(prefix="windfatigue-rows-", dir=place))
        raise InputError(
            f"Large tables are read by way of {places[0]}, which cannot be written. Name another "
            f"folder in the variable {FOLDER_VARIABLE}."
        )

    def store(self, table: pa.Table) -> Path:
        """A file that any process can `load`."""
        self._stored += 1
        path = self.folder / f"{self._stored}.arrow"
        with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, table.schema) as writer:
            for batch in paged(table.to_batches(2**20)):
                writer.write(batch)
        return path

    def is_full(self, more: int = 0) -> bool:
        self._held += more
        return self._held > HELD_BYTES

    def mapped(self, content: Any) -> memoryview:
        size = memoryview(content).nbytes
        if self._file is None or self._end + size > len(self._map):
            self._close_segment()
            # It has no name, so its space is free again when its last column goes.
            self._file = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
            self._file.truncate(max(size, _SEGMENT_BYTES))
            self._map = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
            with _maps_lock:
                _maps.add(self._map)
                while _unstarted:
                    _unstarted.pop().start()
        start, self._end = self._end, self._end + size + -size % _ALIGNMENT
        # Not through the map, where a full disk would end the process.
        try:
            self._file.seek(start)
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.folder.parent)) from None
        return memoryview(self._map)[start : start + size]

    def _close_segment(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
        self._file, self._map, self._end = None, b"", 0


def current() -> Scratch | None:
    return _current.get()


def kept(values: Any) -> Any:
    """The same array or table, on disk if a Scratch is full. A Series or Index gives its array."""
    if (scratch := current()) is None:
        return values
    release()
    if isinstance(values, pd.DataFrame):
        if not scratch.is_full(int(values.memory_usage().sum())):
            return values
        columns = {name: kept(column) for name, column in values.items()}
        index = pd.Index(kept(values.index), name=values.index.name, copy=False)
        return pd.DataFrame(columns, index, copy=False)
    if isinstance(values, pd.Series | pd.Index):
        return kept(values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            return pd.array(kept(values.asi8), values.dtype, copy=False)
        return pd.array(kept(pa.array(values)), "str") if values.dtype == "str" else values
    if isinstance(values, np.ndarray):
        if values.dtype.hasobject or _is_mapped(values) or not scratch.is_full(values.nbytes):
            return values
        content = np.ascontiguousarray(values).view(np.uint8)
        return np.frombuffer(scratch.mapped(content), values.dtype)
    if isinstance(values, pa.Table):
        return pa.Table.from_arrays(list(map(kept, values.columns)), schema=values.schema)
    if isinstance(values, pa.ChunkedArray):
        return pa.chunked_array(map(kept, values.chunks), values.type)
    if not scratch.is_full(values.nbytes):
        return values
    batch = pa.record_batch([values], ["values"])
    if pa.types.is_dictionary(values.type):
        return pa.DictionaryArray.from_arrays(kept(values.indices), values.dictionary)
    content = pa.py_buffer(scratch.mapped(batch.serialize()))
    return pa.ipc.read_record_batch(content, batch.schema)[0]


def _is_mapped(values: Any) -> bool:
    while isinstance(values, np.ndarray):
        values = values.base
    return isinstance(values, memoryview) and isinstance(values.obj, mmap.mmap)


def release() -> None:
    """Give back the mapped pages that were read, which count as memory. They return on use."""
    global _released_at
    if _maps and time.monotonic() - _released_at > _SECONDS_BETWEEN_RELEASES:
        with _maps_lock:
            for each in _maps if hasattr(mmap, "MADV_DONTNEED") else ():
                each.madvise(mmap.MADV_DONTNEED)
        pa.default_memory_pool().release_unused()
        _released_at = time.monotonic()


@contextmanager
def on_disk() -> Iterator[None]:
    """A Scratch for code that goes through mapped columns and does not `release` them."""

    def repeat() -> None:
        while not ended.wait(5 * _SECONDS_BETWEEN_RELEASES):
            release()

    ended, thread = Event(), Thread(target=repeat, daemon=True)
    if _maps:
        thread.start()
    else:
        _unstarted.add(thread)
    try:
        with Scratch():
            yield
    finally:
        ended.set()
        _unstarted.discard(thread)
        if thread.is_alive():
            thread.join()


def paged(items: Iterable[T]) -> Iterator[T]:
    """For a loop that reads other mapped columns in each turn."""
    for item in items:
        yield item
        release()


def load(path: Path) -> pa.Table:
    try:
        with pa.memory_map(str(path)) as file:
            return pa.ipc.open_file(file).read_all()
    except (OSError, pa.ArrowInvalid):
        raise InputError(
            f"Its rows in {path} cannot be read. Workers must see that folder: name one that they "
            f"share in the variable {FOLDER_VARIABLE}."
        ) from None
