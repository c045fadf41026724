import subprocess
import sys

import windfatigue

HEAVY = {"numpy", "pandas", "torch", "mlflow", "hydra", "numba", "pydantic", "scipy", "dvc"}


def test_help_lists_the_commands_and_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "windfatigue", "--help"]
    answer = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {
        line.rpartition("|")[2].strip().split(".")[0] for line in answer.stderr.splitlines()
    }
    assert "typer" in imported and not imported & HEAVY
    names = "init train del inspect ingest predict models promote rollback ui serve study damage"
    assert all(f"  {name} " in answer.stdout for name in [*names.split(), "campaign", "reproduce"])


def test_train_py_works_from_any_folder_and_prints_only_our_own_words(workspace, table, tmp_path):
    command = [sys.executable, workspace.root / "train.py", *table, "model=ridge"]
    answer = subprocess.run(
        command, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True
    )
    assert "table.default@1 is the champion" in answer.stdout
    assert {line.split()[0] for line in answer.stderr.splitlines()} <= {
        "Checking",
        "Training",
        "Fitting",
    }
    assert not list(tmp_path.iterdir())


def test_the_configuration_can_be_seen_without_training(workspace, cli):
    assert "family: ridge" in cli("train", "model=ridge", "--show-config").out
    assert "No model is registered" in cli("models").out


def test_every_exported_name_exists(cli):
    assert all(getattr(windfatigue, name) for name in dir(windfatigue))
    assert not hasattr(windfatigue, "nothing")
    assert windfatigue.__version__ in cli("--version").out
