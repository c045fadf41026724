"""The stored form of a dataset: a folder with dataset.json, table.parquet and series.npy.

dataset.json holds the format version and the schema. series.npy, where there are series, is
[row, channel, time] in the order of the table's rows.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from windfatigue.atomic import atomic_file
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import ID, RECORD, Schema
from windfatigue.datasets.series import open_series
from windfatigue.errors import InputError, require_format
from windfatigue.workspace import DATASET_FILE

# 2 added the roles, the turbine and the sensors.
FORMAT_VERSION = 2
TABLE = "table.parquet"
SERIES = "series.npy"


def digest_of(files: Iterable[Path]) -> str:
    """The SHA-256 of these files' contents in this order, wherever they lie."""
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def write_dataset(dataset: Dataset, folder: Path) -> None:
    """Fill an existing folder, such as one from `atomic_folder`."""
    # Defaults are written too, so that a later release may change them.
    schema = dataset.schema.model_dump(mode="json", exclude_none=True)
    description = {"format_version": FORMAT_VERSION, "schema": schema}
    text = json.dumps(description, indent=1, ensure_ascii=False) + "\n"
    (folder / DATASET_FILE).write_text(text, encoding="utf-8", newline="\n")
    dataset.table.rename_axis(ID).to_parquet(folder / TABLE, compression="zstd")
    if dataset.series is not None:
        write_series(folder, dataset.series, dataset.series.shape, dataset.series.dtype)


def write_series(
    folder: Path, rows: Iterable[NDArray[Any]], shape: tuple[int, ...], dtype: DTypeLike
) -> None:
    """A [channel, time] row at a time, so that memory need not grow with their number."""
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    # The rows may come from a map of the very file, or that may be a link into DVC's cache.
    with atomic_file(folder / SERIES) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(row.astype(dtype).tobytes() for row in rows)


def read_schema(folder: Path) -> Schema:
    with _explained(folder):
        description = json.loads((folder / DATASET_FILE).read_bytes())
        require_format(folder, description.get("format_version"), FORMAT_VERSION)
        schema = Schema.parse(description["schema"], source=folder / DATASET_FILE)
    return schema.with_roles() if description["format_version"] == 1 else schema


def is_of_first_format(folder: Path) -> bool:
    file = folder / DATASET_FILE
    return file.is_file() and json.loads(file.read_bytes())["format_version"] == 1


def read_ids(folder: Path) -> list[str]:
    """The ids of a dataset's rows or, for time histories, its records."""
    columns = [RECORD] if read_schema(folder).history else []
    with _explained(folder):
        table = pd.read_parquet(folder / TABLE, columns=columns)
    return list(table[RECORD].unique() if columns else table.index)


def read_dataset(folder: Path, name: str) -> Dataset:
    schema = read_schema(folder)
    with _explained(folder):
        files = [DATASET_FILE, TABLE, *([SERIES] if schema.series else [])]
        digest = digest_of(folder / file for file in files)
        table = pd.read_parquet(folder / TABLE)
        series = open_series(folder / SERIES) if schema.series else None
        if missing := [column for column in schema.columns if column not in table]:
            raise ValueError(f"{TABLE} lacks the column '{missing[0]}'")
        if schema.series and series is not None:
            shape = (len(table), len(schema.series.channels), schema.series.samples)
            if series.shape != shape:
                raise ValueError(f"{SERIES} has the shape {series.shape}, not {shape}")
    return Dataset(name, table, schema, series, digest=digest)


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, KeyError, AttributeError, EOFError) as error:
        raise InputError(
            f"The dataset in {folder} is damaged: {error}. "
            "Restore it with `dvc checkout`, or ingest it again."
        ) from None
