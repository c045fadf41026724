import numpy as np
import pytest

from windfatigue.datasets.schema import Column, Task
from windfatigue.models.family import FitContext, Rows, find_family


@pytest.fixture
def fit():
    """Fit a family on four fifths of the rows. Features are called x0, x1, … and targets y0, …"""

    def fit(family, table, targets, *, context=None, target_names=None, **settings):
        targets = np.reshape(targets, (len(table), -1))
        task = Task(
            inputs={f"x{i}": Column() for i in range(table.shape[1])},
            targets={n: Column() for n in target_names or map("y{}".format, range(len(targets.T)))},
        )
        rows, held = Rows(table, None, targets), np.arange(len(table)) % 5 == 4
        kind = find_family(family)
        return kind.fit(
            kind.Settings.parse(settings, prefix="model"),
            rows.take(~held),
            rows.take(held),
            FitContext(task, **context or {}),
        )

    return fit


@pytest.fixture
def rng():
    return np.random.default_rng(0)
