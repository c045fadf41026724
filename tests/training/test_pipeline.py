"""DVC's own commands, on a workspace and on a clone of it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from windfatigue.workspace import Workspace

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


def metrics(root):
    return json.loads((root / "outputs" / "pipeline" / "metrics.json").read_text())


def test_a_clone_reproduces_the_metrics_and_an_older_pointer_the_older_ones(
    workspace, loads, cli, train, tmp_path, new_workspace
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
    shell("dvc", "remote", "add", "--default", "store", str(tmp_path / "remote"), cwd=root)
    shell("dvc", "repro", cwd=root)
    first = metrics(root)
    assert "up to date" in shell("dvc", "repro", cwd=root)
    shell("git", "add", "--all", cwd=root)
    shell("git", "commit", "--message", "First data", cwd=root)
    shell("dvc", "push", "data.dvc", cwd=root)

    clone = Workspace(tmp_path / "clone")
    shell("git", "clone", str(root), str(clone.root), cwd=tmp_path)
    assert "dvc pull" in cli("train", "data=mine", code=2, cwd=clone.root).err
    shell("dvc", "pull", "data.dvc", cwd=clone.root)

    def r2(folder):
        (run,) = train("data=mine", "model=ridge", inputs, cwd=folder)
        return run["metrics"]["tower_DEL4"]["r2"]

    assert r2(clone.root) == first["r2"]
    ingest(seed=1)
    assert r2(root) != first["r2"]
    shell("git", "checkout", "HEAD", "--", "data.dvc", cwd=root)
    shell("dvc", "checkout", "data.dvc", cwd=root)
    assert r2(root) == first["r2"]

    shell("dvc", "exp", "run", "--set-param", "model=polynomial", cwd=root)
    versions = json.loads(cli("models", "--json").out)[0]["versions"]
    assert versions[-1]["family"] == "polynomial"
    assert metrics(root)["r2"] == pytest.approx(versions[-1]["r2"], abs=1e-4)
