from dataclasses import replace

import pandas as pd
import pytest

from windfatigue.fleet.reading import open_scada
from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model


@pytest.fixture(scope="session")
def farm_workspace(new_workspace, train):
    workspace = new_workspace()
    options = ("model=ridge", "model.folds=2", "features=wind_power", "data.turbines=[T01,T04,T06]")
    train("data=scada", *options, cwd=workspace.root)
    return workspace


@pytest.fixture(scope="session")
def model(farm_workspace):
    return open_model(Store.open(farm_workspace), "scada")


@pytest.fixture(scope="session")
def scada(model, sample):
    """Twelve weeks of the three turbines that have models, and of one that has no gauges."""
    with open_scada(model, [sample / "scada"]) as farm:
        tables = [farm.parts[name].read().table for name in ("T01", "T04", "T06", "T07")]
    return replace(farm.empty, table=pd.concat(tables))


@pytest.fixture(scope="session")
def week(scada):
    stamps = scada.table["timestamp"]
    rows = scada.take((stamps - stamps.min()).dt.days < 7)
    return replace(rows, table=rows.table.copy())
