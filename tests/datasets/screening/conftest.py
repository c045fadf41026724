from dataclasses import replace

import numpy as np
import pytest

from windfatigue.datasets.schema import Task


@pytest.fixture(scope="session")
def turbine(farm):
    """Twelve weeks of a turbine without planted faults."""
    return farm.of_turbine("T01")


@pytest.fixture(scope="session")
def task(farm):
    columns = farm.schema.columns
    inputs = {n: c for n, c in columns.items() if not n.startswith(("tower", "blade"))}
    return Task(inputs=inputs, targets={name: columns[name] for name in farm.schema.dels})


@pytest.fixture(scope="session")
def plant():
    def plant(dataset, columns, rows, change):
        table = dataset.table.copy()
        for name in columns:
            values = table[name].to_numpy(np.float64, copy=True)
            values[rows] = change(values[rows])
            table[name] = values
        return replace(dataset, table=table)

    return plant
