import json

import pandas as pd
import pytest

from windfatigue.datasets.versioning import track_data
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.fixture
def recorded(workspace, table, train):
    (workspace.root / "loads.csv").rename(workspace.data / "loads.csv")
    track_data(workspace)
    return train(*table, "data.path=data/loads.csv", "model=xgboost", "model.folds=2", "seed=5")[0]


def test_changed_data_is_restored_from_dvc_and_the_metrics_agree(workspace, recorded, loads, cli):
    assert "Reproduced" in cli("reproduce", recorded["run_id"]).out
    changed = loads().drop(index=[0, 1])
    changed.to_csv(workspace.data / "loads.csv", index=False)
    track_data(workspace)
    answer = cli("reproduce", recorded["run_id"], "--json")
    assert json.loads(answer.out)["repeated"] == recorded["metrics"]
    assert "2 removed" in answer.err and "from DVC" in answer.err
    assert len((workspace.data / "loads.csv").read_text().splitlines()) == 399
    assert len(json.loads(cli("models", "--json").out)[0]["versions"]) == 1


def test_data_that_dvc_never_had_is_described(workspace, table, train, loads, cli):
    frame = loads().assign(case=[f"c{row}" for row in range(400)])
    frame.to_csv("loads.csv", index=False)
    (run,) = train(*table, "model=ridge")
    frame.loc[7, "moment"] += 1
    frame.to_csv("loads.csv", index=False)
    answer = cli("reproduce", run["run_id"], code=2)
    assert "1 changed (c7)" in answer.err and "outside data/" in answer.err


def test_metrics_that_differ_are_shown_and_fail(recorded, cli):
    recorded["metrics"]["moment"]["r2"] -= 0.01
    with Run.find(Store.open(), recorded["run_id"]).artifacts() as folder:
        (folder / "metrics.json").write_text(json.dumps(recorded["metrics"]))
    assert cli("reproduce", recorded["run_id"], code=1).out.count("differs") == 1
    assert "no run" in cli("reproduce", "0" * 32, code=2).err


def test_a_changed_site_is_restored_too(workspace, train, cli):
    path = workspace.data / "scada" / "scada.parquet"
    site = pd.read_parquet(path).query("turbine == 'T01'")
    site.to_parquet(path, index=False)
    track_data(workspace)
    (run,) = train("data=hybrid", "data.site=scada", "model=ridge", "data.targets=[TwrBsMyt_del]")
    site.assign(wind_speed_std=site["wind_speed_std"] * 0.7).to_parquet(path, index=False)
    answer = cli("reproduce", run["run_id"])
    assert "Reproduced" in answer.out and "from DVC" in answer.err
