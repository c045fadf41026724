"""The stored form of a dataset: a folder with dataset.json, table.parquet and series.npy.

dataset.json holds the format version and the schema. series.npy, where there are series, is
[row, channel, time] in the order of the table's rows.
"""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import ID, Schema
from windfatigue.errors import InputError, require_format

FORMAT_VERSION = 1
DESCRIPTION = "dataset.json"
TABLE = "table.parquet"
SERIES = "series.npy"


def is_database(path: Path) -> bool:
    return (path / DESCRIPTION).is_file()


def digest_of(files: Iterable[Path]) -> str:
    """The SHA-256 of these files' contents in this order, wherever they lie."""
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def write_database(dataset: Dataset, folder: Path) -> None:
    """Fill an existing folder, such as one from `atomic_folder`."""
    description = {
        "format_version": FORMAT_VERSION,
        "schema": dataset.schema.model_dump(mode="json", exclude_defaults=True),
    }
    text = json.dumps(description, indent=1, ensure_ascii=False) + "\n"
    (folder / DESCRIPTION).write_text(text, encoding="utf-8", newline="\n")
    dataset.table.rename_axis(ID).to_parquet(folder / TABLE, compression="zstd")
    if dataset.series is not None:
        np.save(folder / SERIES, dataset.series, allow_pickle=False)


def read_database(folder: Path, name: str) -> Dataset:
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        require_format(folder, description.get("format_version"), FORMAT_VERSION)
        schema = Schema.parse(description["schema"], source=folder / DESCRIPTION)
        files = [DESCRIPTION, TABLE, *([SERIES] if schema.series else [])]
        digest = digest_of(folder / file for file in files)
        table = pd.read_parquet(folder / TABLE)
        series = np.load(folder / SERIES, allow_pickle=False) if schema.series else None
        if missing := [column for column in schema.columns if column not in table]:
            raise ValueError(f"{TABLE} lacks the column '{missing[0]}'")
        if schema.series and series is not None:
            shape = (len(table), len(schema.series.channels), schema.series.samples)
            if series.shape != shape:
                raise ValueError(f"{SERIES} has the shape {series.shape}, not {shape}")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, AttributeError, EOFError) as error:
        raise InputError(
            f"The database in {folder} is damaged: {error}. "
            "Restore it with `dvc checkout`, or ingest it again."
        ) from None
    return Dataset(name, table, schema, series, digest=digest)
