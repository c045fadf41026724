import json
import time
from pathlib import Path

import pandas as pd
import pytest

from windfatigue.cluster import messages
from windfatigue.models.families.ridge import Ridge
from windfatigue.registry.store import Store
from windfatigue.registry.versions import all_models, versions_of
from windfatigue.training import resuming

pytestmark = pytest.mark.usefixtures("without_plots")


class Fits:
    """Counts the folds that are fitted, and is interrupted at the start of fold `stop`."""

    count, stop = 0, None


@pytest.fixture
def fits(monkeypatch):
    fits, fit = Fits(), Ridge.fit

    def counted(*arguments):
        fits.count += 1
        if fits.count == fits.stop:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(Ridge, "fit", counted)
    return fits


def checkpoints():
    return sorted(Path(".cache").glob("checkpoints/*/*/fit*"))


def test_finished_folds_and_runs_are_not_fitted_again(table, cli, train, fits):
    words = ["-m", *table, "model=ridge", "model.folds=3", "model.alpha=1,2"]
    fits.stop = 6
    cli("train", *words, code=130)
    answer = cli("train", *words, "result=r.json")
    assert fits.count == 7
    assert "table.default@1 is registered already" in answer.err
    assert "Resuming table.default from" in answer.err
    store = Store.open()
    assert len(versions_of(store, *all_models(store))) == 2
    assert not list(Path(".cache/checkpoints").iterdir())
    resumed = json.loads(Path("r.json").read_text())["runs"]
    (whole,) = train(*words[1:-1], "model.alpha=2")
    assert resumed[1]["metrics"] == whole["metrics"] != resumed[0]["metrics"]


@pytest.mark.parametrize("change", ["setting", "data", "code", "damage"])
def test_a_stale_or_damaged_checkpoint_is_not_used(table, cli, fits, monkeypatch, change):
    words = [*table, "model=ridge", "model.folds=2"]
    fits.stop = 2
    cli("train", *words, code=130)
    (kept,) = checkpoints()
    if change == "setting":
        words.append("model.alpha=3")
    elif change == "data":
        pd.read_csv("loads.csv").eval("moment = 2 * moment").to_csv("loads.csv", index=False)
    elif change == "code":
        monkeypatch.setattr(resuming, "code_version", lambda: "another")
    else:
        kept.write_bytes(kept.read_bytes()[:-1])
    fits.stop = 4  # which is the second fold again, if the first is fitted anew
    said = cli("train", *words, code=130).err
    assert "Resuming" not in said
    assert ("is damaged" in said) == (change == "damage")


def test_losses_reach_mlflow_while_the_fit_runs(table, cli, monkeypatch):
    monkeypatch.setattr(messages, "_SECONDS_BETWEEN_DELIVERIES", 0.02)
    client, fit, seen = Store.open().client, Ridge.fit, []

    def waiting(*arguments):
        arguments[-1].report("validation_loss", 0, 0.5)
        (run,) = client.search_runs([client.get_experiment_by_name("table").experiment_id])
        name = "validation_loss/fold_2" if seen else "validation_loss"
        deadline = time.monotonic() + 20
        while not (points := client.get_metric_history(run.info.run_id, name)):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        seen.extend(point.value for point in points)
        if len(seen) == 2:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(Ridge, "fit", waiting)
    cli("train", *table, "model=ridge", "model.folds=2", code=130)
    assert seen == [0.5, 0.5]
