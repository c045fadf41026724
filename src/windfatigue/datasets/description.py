"""What a dataset holds, as plain values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports import Reading
from windfatigue.datasets.schema import TIMESTAMP, TURBINE


def describe_dataset(dataset: Dataset, reading: Reading, notes: Sequence[str]) -> dict[str, Any]:
    table, schema = dataset.table, dataset.schema
    headers: dict[str, list[str]] = {}
    for header, entry in reading.columns.items():
        headers.setdefault(entry.name or header, []).append(header)
    columns = []
    for name, column in schema.columns.items():
        values = dataset.values([name])[:, 0]
        present = values[np.isfinite(values)]
        statistics = {
            key: float(getattr(present, key)()) if len(present) else None
            for key in ("min", "mean", "max")
        }
        definition = column.model_dump(include={"unit", "wohler_exponent", "equivalent_cycles"})
        columns.append(
            {"name": name, "headers": headers.get(name, []), **definition, **statistics}
            | {"missing": len(values) - len(present)}
        )
    stamps = table[TIMESTAMP] if TIMESTAMP in table and len(table) else None
    return {
        "name": dataset.name,
        "kind": schema.kind,
        "simulated": schema.simulated,
        "rows": len(dataset),
        "turbines": {str(k): int(n) for k, n in table[TURBINE].value_counts().sort_index().items()},
        "first": None if stamps is None else f"{stamps.min():%Y-%m-%d %H:%M}",
        "last": None if stamps is None else f"{stamps.max():%Y-%m-%d %H:%M}",
        "period": schema.period,
        "keys": {key: headers[key] for key in (TURBINE, TIMESTAMP) if key in headers},
        "series": schema.series.model_dump(mode="json") if schema.series else None,
        "columns": columns,
        "notes": list(notes),
    }
