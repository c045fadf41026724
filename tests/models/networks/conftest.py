import numpy as np
import pytest

from windfatigue.datasets.schema import Column, SeriesChannel, SeriesLayout, Task
from windfatigue.models.family import Rows


@pytest.fixture(scope="session")
def task():
    channels = (SeriesChannel(name="Wind1VelX"), SeriesChannel(name="YawBrTAyp"))
    layout = SeriesLayout(channels=channels, rate=1, samples=64)
    return Task(inputs={}, series=layout, targets={"a": Column(), "b": Column()})


@pytest.fixture(scope="session")
def table_rows():
    """Training and validation rows of a smooth function of three inputs."""
    table = np.random.default_rng(0).normal(size=(200, 3))
    rows = Rows(table, None, np.column_stack([np.sin(table[:, 0]), table[:, 1] * table[:, 2]]))
    return rows.take(np.arange(150)), rows.take(np.arange(150, 200))


@pytest.fixture(scope="session")
def series_rows():
    """The targets are the first channel's mean and the second's log standard deviation."""
    random = np.random.default_rng(0)
    targets, series = random.normal(size=(80, 2)), random.normal(size=(80, 2, 64))
    series[:, 0] += 10 + 4 * targets[:, :1]
    series[:, 1] *= np.exp(targets[:, 1:])
    rows = Rows(np.empty((80, 0)), series.astype(np.float32), targets)
    return rows.take(np.arange(60)), rows.take(np.arange(60, 80))
