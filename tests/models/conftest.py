from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema, Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.models.family import FitContext, parse_model_settings
from windfatigue.models.surrogate import Surrogate

DEL = Column(wohler_exponent=4, equivalent_cycles=600)


@pytest.fixture(scope="session")
def offshore():
    return read_dataset(Path(windfatigue.__file__).parent / "sample" / "offshore", "offshore")


@pytest.fixture(scope="session")
def as_dataset():
    """A dataset of these columns. Those whose names end in _del are DELs, with m = 4."""

    def as_dataset(described=None, **values):
        table = pd.DataFrame(values).rename(index="row{}".format)
        columns = {name: DEL if name.endswith("_del") else Column() for name in values}
        return Dataset("made", table, Schema(kind="table", columns=columns | (described or {})))

    return as_dataset


@pytest.fixture(scope="session")
def fit_arguments():
    """Those of `Surrogate.fit`. Unless named, the targets are the last column."""

    def fit_arguments(dataset, family="ridge", *, targets=None, context=None, **settings):
        columns = dataset.schema.columns
        targets = targets or list(columns)[-1:]
        task = Task(
            inputs={name: column for name, column in columns.items() if name not in targets},
            series=dataset.schema.series,
            targets={name: columns[name] for name in targets},
        )
        settings = parse_model_settings({"family": family, **settings})
        blocks = np.arange(len(dataset))
        count = settings.folds or 5
        folds = blocks % count if count > 1 else np.where(blocks % 5, -1, 0)
        return dataset, settings, FitContext(task, **context or {}), folds, blocks

    return fit_arguments


@pytest.fixture(scope="session")
def fit_surrogate(fit_arguments):
    def fit_surrogate(*arguments, source=None, **options):
        return Surrogate.fit(*fit_arguments(*arguments, **options), source)

    return fit_surrogate


@pytest.fixture(scope="session")
def turbine(as_dataset):
    """A toy turbine, whose DEL is lognormal about 100·wind with a σ that `gust` sets."""

    def turbine(rows, seed=0):
        random = np.random.default_rng(seed)
        wind, gust = random.uniform(3, 25, rows), random.uniform(0.05, 0.3, rows)
        power = 5000 * np.minimum(wind / 12, 1) ** 3 + random.normal(0, 40, rows)
        load = 100 * wind * np.exp(gust * random.standard_normal(rows))
        return as_dataset(wind=wind, gust=gust, power=power, load_del=load)

    return turbine
