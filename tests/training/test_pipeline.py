"""DVC's own commands, on a workspace and on a clone of it."""

import json
import logging
import os
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pytest
import yaml
from dvc.cli import main

pytestmark = pytest.mark.skipif(shutil.which("git") is None, reason="needs git")

IDENTITY = {
    f"GIT_{who}_{what}": "t@example.org"
    for who in ("AUTHOR", "COMMITTER")
    for what in ("NAME", "EMAIL")
}


def shell(*command, cwd):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | IDENTITY | {"PATH": path}
    answer = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert answer.returncode == 0, answer.stdout + answer.stderr
    return answer.stdout


@pytest.fixture
def dvc(capsys, caplog):
    """Runs one of DVC's commands in this process, to save its imports, and returns its words."""

    def run(*words):
        with chdir("."), caplog.at_level(logging.INFO, "dvc"):
            code = main([str(word) for word in words])
        said = capsys.readouterr().out + caplog.text
        caplog.clear()
        assert code == 0, said
        return said

    return run


def metrics(root):
    return json.loads((root / "outputs" / "pipeline" / "metrics.json").read_text())


def test_a_clone_reproduces_the_metrics_and_an_older_pointer_the_older_ones(
    workspace, loads, cli, train, tmp_path, new_workspace, dvc
):
    def ingest(seed):
        loads(seed=seed).rename(columns={"moment": "tower_DEL4"}).to_csv(
            tmp_path / "l.csv", index=False
        )
        cli("ingest", tmp_path / "l.csv", "--name", "mine")

    root, inputs = workspace.root, "data.inputs=[wind,turbulence]"
    ingest(seed=0)
    params = {"model": "ridge", "data": "mine", "seed": 0, "overrides": inputs}
    (root / "params.yaml").write_text(yaml.safe_dump(params))

    def r2(folder):
        (run,) = train("data=mine", "model=ridge", inputs, cwd=folder)
        return run["metrics"]["tower_DEL4"]["r2"]

    first = r2(root)
    shell("dvc", "repro", cwd=root)
    assert metrics(root)["r2"] == first
    assert "up to date" in dvc("repro") and "up to date" in dvc("status")
    assert f"{round(first, 5)}" in dvc("metrics", "show")
    dvc("plots", "show")
    assert "predicted_load" in (workspace.outputs / "plots" / "index.html").read_text("utf-8")
    dvc("remote", "add", "--default", "store", tmp_path / "remote")
    shell("git", "add", "--all", cwd=root)
    shell("git", "commit", "--message", "First data", cwd=root)
    dvc("push", "data.dvc")

    clone = tmp_path / "clone"
    shell("git", "clone", root, clone, cwd=tmp_path)
    assert "dvc pull" in cli("train", "data=mine", code=2, cwd=clone).err
    dvc("--cd", clone, "pull", "data.dvc")
    shutil.copytree(new_workspace().mlruns, clone / "mlruns")  # an empty store takes seconds
    assert r2(clone) == first

    ingest(seed=1)
    assert r2(root) != first
    shell("git", "checkout", "HEAD", "--", "data.dvc", cwd=root)
    dvc("checkout", "data.dvc")
    assert r2(root) == first

    shell("dvc", "exp", "run", "--set-param", "model=polynomial", cwd=root)
    versions = json.loads(cli("models", "--json").out)[0]["versions"]
    assert versions[-1]["family"] == "polynomial"
    assert metrics(root)["r2"] == pytest.approx(versions[-1]["r2"], abs=1e-4)


def test_the_pipeline_says_when_dvc_cannot_watch_its_data(table, cli):
    assert "will not notice" in cli("stage", "prepare", *table).err
