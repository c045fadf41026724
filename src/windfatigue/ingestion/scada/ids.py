"""Row ids that stay the same when other rows are added, since the split follows from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windfatigue.datasets.schema import DEFAULT_TURBINE, ID
from windfatigue.formats.tables.times import iso_text
from windfatigue.ingestion.scada.headers import WORDS, fold

_HEX_PAIRS = np.array([f"{byte:02x}" for byte in range(256)], "S2")
_BATCH_ROWS = 500_000


def case_column(headers: Sequence[str]) -> str | None:
    by_fold = {fold(header): header for header in headers}
    return next((by_fold[name] for name in WORDS["case"] if name in by_fold), None)


def record_ids(turbines: Any, stamps: np.ndarray) -> pd.Index:
    """`T01/2024-01-31T13:50:00Z`; the second row with that turbine and time ends in `#2`."""
    names = pa.chunked_array(pa.array(turbines))
    chunks = []
    for start in range(0, len(stamps), _BATCH_ROWS):
        times = iso_text(stamps[start : start + _BATCH_ROWS]).fill_null("no time")
        chunks += _joined(names.slice(start, _BATCH_ROWS), "/", times).chunks
    if len(stamps) < 2:
        return _index(pa.chunked_array(chunks, pa.large_string()))
    hashes = _mix(_mix(stamps.view(np.uint64).copy()) + pd.factorize(turbines)[0].astype(np.uint64))
    return _index(_numbered(pa.chunked_array(chunks), hashes))


def row_ids(turbines: Any, stamps: np.ndarray | None, labels: dict, numbers: dict) -> pd.Index:
    """Without stamps: the case's name if a column gives each row its own, else the row's hash."""
    if stamps is not None:
        return record_ids(turbines, stamps)
    hashes = _hashed(turbines)
    if case := case_column(list(labels)):
        names = pd.array(labels[case], dtype="str")
        hashes = _mix(_mix(hashes) + _hashed(names))
        if not names.isna().any() and not _has_repeats(hashes):
            several = not (turbines == DEFAULT_TURBINE).all()
            return _index(_joined(pa.array(turbines), "/", pa.array(names)) if several else names)
    for name in sorted(numbers, key=fold):
        # Single precision makes the id the same whether the row came as text or as Parquet.
        with np.errstate(over="ignore"):
            values = np.asarray(numbers[name], np.float32) + np.float32(0)
        values[np.isnan(values)] = np.nan
        hashes = _mix(hashes + values.view(np.uint32))
    digits = _HEX_PAIRS[hashes.astype(">u8").view(np.uint8)]
    text = pa.FixedSizeBinaryArray.from_buffers(
        pa.binary(16), len(hashes), [None, pa.py_buffer(digits)]
    )
    return _index(_numbered(text.cast(pa.large_binary()).cast(pa.large_string()), hashes))


def _hashed(texts: Any) -> np.ndarray:
    codes, distinct = pd.factorize(texts, use_na_sentinel=False)
    return pd.util.hash_array(np.asarray(distinct, object), categorize=False)[codes]


def _mix(state: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64, in place."""
    state ^= state >> np.uint64(30)
    state *= np.uint64(0xBF58476D1CE4E5B9)
    state ^= state >> np.uint64(27)
    state *= np.uint64(0x94D049BB133111EB)
    state ^= state >> np.uint64(31)
    return state


def _has_repeats(hashes: np.ndarray) -> bool:
    ordered = np.sort(hashes)
    return bool((ordered[1:] == ordered[:-1]).any())


def _numbered(ids: Any, hashes: np.ndarray) -> Any:
    if not _has_repeats(hashes):
        return ids
    order = np.argsort(hashes, kind="stable")
    positions = np.arange(len(order))
    is_first = np.r_[True, np.diff(hashes[order]) != 0]
    count = np.empty(len(order), np.int64)
    count[order] = positions - np.maximum.accumulate(positions * is_first) + 1
    return _joined(ids, "#", pa.array(count, mask=count == 1).cast(pa.large_string()))


def _joined(left: Any, mark: str, right: Any) -> Any:
    separator = pa.scalar(mark, pa.large_string())
    return pc.binary_join_element_wise(left, right, separator, null_handling="skip")


def _index(ids: Any) -> pd.Index:
    return pd.Index(pd.array(ids, dtype="str"), name=ID)
