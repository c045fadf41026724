import logging
import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import hydra
import matplotlib
import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue import InputError, InputWarning

WORDS = ("data.inputs=[wind,turbulence]", "data.targets=[moment]", "data.wohler=4")


@pytest.fixture(autouse=True)
def _without_pictures(monkeypatch):
    monkeypatch.setattr("windfatigue.charts.png", lambda _: b"")


def test_a_frame_is_trained_on_as_its_file_is_and_can_be_reproduced(table, loads, cli, workspace):
    frame = loads().assign(note=[1] + ["a"] * 399).set_axis(range(400, 0, -1))
    before = frame.copy()
    frame.to_csv("loads.csv", index=False)
    (of_file,) = windfatigue.train(*table, "model=ridge")
    (result,) = windfatigue.train(*WORDS, "model=ridge", "data.name=mine", frame=frame)
    pd.testing.assert_frame_equal(frame, before)
    assert (result.model, result.version, result.champion) == ("mine.default", 1, True)
    assert result.metrics["moment"] == pytest.approx(of_file.metrics["moment"])
    assert repr(result).startswith("<mine.default@1, champion, mean R² 0.")
    assert "Reproduced" in cli("reproduce", result.run_id).out
    shutil.rmtree(workspace.outputs / "frames")
    assert "files back in outputs/frames" in cli("reproduce", result.run_id, code=2).err


def test_versions_of_a_multirun_are_promoted_and_rolled_back(workspace, loads):
    frame = loads(noise=0.01)
    frame.attrs["units"] = {"moment": "kN-m", "dropped": "m"}
    words = [*WORDS, "model=polynomial", "model.degree=1,7", "gate.damage_tolerance=1"]
    assert [each.version for each in windfatigue.train("-m", *words, frame=frame)] == [1, 2]
    assert windfatigue.load_model("table").targets["moment"]["unit"] == "kN-m"
    with pytest.raises(InputError, match="miss the thresholds"):
        windfatigue.promote("table.default@1")
    windfatigue.promote("table.default@1", force=True, reason="A trial")
    (move,) = windfatigue.promote("table")
    assert vars(move) == {"model": "table.default", "alias": "production", "before": 1, "after": 2}
    assert windfatigue.promote("table") == []
    assert [(move.before, move.after) for move in windfatigue.rollback("table")] == [(2, 1)]


def test_a_thread_trains_in_another_workspace_and_leaves_the_process_as_it_was(
    new_workspace, loads, tmp_path, monkeypatch, capfd
):
    def settings():
        ours = logging.getLogger("windfatigue")
        logs = ours.level, list(ours.handlers), ours.propagate, logging.getLogRecordFactory()
        variables = {name for name in os.environ if name.startswith("MLFLOW")}
        return logs, variables, list(warnings.filters), matplotlib.rcParams["font.size"]

    (tmp_path / "config.yaml").write_text("mine: 7")
    monkeypatch.delenv("MLFLOW_HTTP_REQUEST_TIMEOUT", raising=False)
    monkeypatch.setitem(matplotlib.rcParams, "font.size", 14)
    with (
        hydra.initialize_config_dir(str(tmp_path), version_base="1.2"),
        ThreadPoolExecutor() as pool,
    ):
        for workspace in (new_workspace(), new_workspace()):
            monkeypatch.chdir(workspace.root)
            before = settings()
            (result,) = pool.submit(
                windfatigue.train, *WORDS, "model=ridge", frame=loads()
            ).result()
            assert result.version == 1 and settings() == before
        assert hydra.compose("config").mine == 7 and str(hydra.version.getbase()) == "1.2"
    out, err = capfd.readouterr()
    assert not out and {line.split()[0] for line in err.splitlines()} - {"Checking"} == {"Training"}


def test_a_failed_run_raises_and_a_warning_points_at_the_callers_line(workspace, loads):
    frame = pd.concat([loads(), loads()[:3]])
    with pytest.warns(InputWarning, match="exact copies") as caught:  # noqa: SIM117
        with pytest.raises(InputError, match="needs at least"):
            windfatigue.train(*WORDS, "model=ridge", "data.size=4", frame=frame)
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda frame: windfatigue.train(frame), "frame=table"),
        (lambda frame: windfatigue.train(["model=ridge"]), "of the type list"),
        (lambda frame: windfatigue.train(frame="loads.csv"), "data.path=FILE"),
        (lambda frame: windfatigue.train(frame=frame[:0]), "has no rows"),
        (lambda frame: windfatigue.train("data=wake", frame=frame), "other data than the frame"),
        (lambda frame: windfatigue.train("+data.path=a.csv", frame=frame), "other data than"),
        (lambda frame: windfatigue.train("model=ridge,gp"), "Add -m"),
        (lambda frame: windfatigue.train("experiment=absent.yaml"), "Check the path"),
        (lambda frame: windfatigue.promote(3), "of the type int"),
        (lambda frame: windfatigue.promote("table", force=True), "needs a reason"),
        (lambda frame: windfatigue.promote("table", force="no", reason="x"), "True or False"),
        (lambda frame: windfatigue.rollback("table"), "There is no model"),
    ],
)
def test_a_wrong_argument_is_an_input_error(workspace, loads, call, message):
    with pytest.raises(InputError, match=message):
        call(loads())


def test_workers_do_not_run_a_script_that_has_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from windfatigue.cluster import Cluster\n"
        "print('started')\n"
        "with Cluster(2, quick_start=True) as cluster:\n"
        "    print(sum(each.result() for each in cluster.map(abs, [-1, -2])))\n"
    )
    answer = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert answer.stdout.split() == ["started", "3"]


def test_a_frame_is_predicted_in_the_units_that_it_states(workspace):
    watts = np.linspace(1e4, 5e6, 200)
    frame = pd.DataFrame({"power_mean": watts, "load": 100 + watts / 1e4})
    frame.attrs["units"] = {"power_mean": "W"}
    windfatigue.train("data.inputs=[power_mean]", "data.targets=[load]", "model=ridge", frame=frame)
    model = windfatigue.load_model("table")
    kilowatts = frame.assign(power_mean=watts / 1000, other=1.0)
    kilowatts.attrs["units"] = {"power_mean": "kW", "other": "furlongs", "dropped": "m"}
    np.testing.assert_allclose(model.predict(kilowatts)["load"], model.predict(frame)["load"])
