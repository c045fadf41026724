import subprocess
import sys

import pytest

from windfatigue.datasets.versioning import lay_sample, track_data, tracked_hash
from windfatigue.errors import InputError
from windfatigue.workspace import TEMPLATE, Workspace, check_name


def test_it_is_found_from_a_subfolder_or_by_the_variable(workspace, tmp_path, monkeypatch):
    monkeypatch.chdir(workspace.conf / "model")
    assert Workspace.find() == workspace
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="windfatigue init"):
        Workspace.find()
    monkeypatch.setenv("WINDFATIGUE_HOME", str(workspace.root))
    assert Workspace.find() == workspace
    monkeypatch.setenv("WINDFATIGUE_HOME", str(tmp_path))
    with pytest.raises(InputError, match="not a workspace"):
        Workspace.find()


@pytest.mark.parametrize("name", ["../x", "a.b", "", "null", "CON", "${oc.env:HOME}", "7up"])
def test_a_name_that_cannot_be_a_file_and_a_key_is_refused(name):
    with pytest.raises(InputError, match="cannot name a dataset"):
        check_name(name)


def test_the_shipped_pointer_is_that_of_the_sample_and_dvc_finds_it_clean(workspace):
    status = [sys.executable, "-m", "dvc", "status", "--quiet", "data.dvc"]
    assert subprocess.run(status, check=False).returncode == 0
    assert (workspace.root / "data.dvc").read_text() == (TEMPLATE / "data.dvc").read_text()


def test_the_sample_is_small_enough_to_ship(sample):
    assert sum(path.stat().st_size for path in sample.rglob("*")) < 25e6


def test_a_clone_of_someones_data_does_not_get_the_sample_in_its_place(workspace):
    (workspace.data / "mine.csv").write_text("a,b\n1,2\n")
    track_data(workspace)
    theirs = tracked_hash(workspace.root)
    workspace.data.rename(workspace.root / "elsewhere")
    lay_sample(workspace)
    assert tracked_hash(workspace.root) == theirs
    assert not workspace.data.exists()


def test_init_keeps_what_is_there(cli, workspace):
    (workspace.conf / "promotion.yaml").write_text("min_r2: 0.5\n")
    (workspace.conf / "model" / "ridge.yaml").unlink()
    cli("init")
    assert (workspace.conf / "promotion.yaml").read_text() == "min_r2: 0.5\n"
    assert (workspace.conf / "model" / "ridge.yaml").exists()
    assert "is a file" in cli("init", "train.py", code=2).err
