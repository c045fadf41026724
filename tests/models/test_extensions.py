"""A user's own family: the example of docs/extending.md, and what can go wrong with one."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from windfatigue.errors import InputError
from windfatigue.models.family import find_family

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE.partition("## The interface")[0], re.DOTALL))
FIT = "cls(min(settings.count, len(train)), train.table, train.targets)"
PREDICT = "self.targets[nearest].mean(axis=1)"


@pytest.fixture(autouse=True)
def forget(monkeypatch):
    """Each test imports the user's modules afresh. It may call this to do so again."""

    def forget():
        for name in [name for name in sys.modules if name.startswith(("myloads", "nearest"))]:
            del sys.modules[name]

    monkeypatch.setattr(sys, "path", list(sys.path))
    yield forget
    forget()


@pytest.fixture
def install(tmp_path):
    def install(code=BLOCKS["python"]):
        package = tmp_path / "site" / "myloads"
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
        (package / "nearest.py").write_text(code, encoding="utf-8")
        sys.path.append(str(package.parent))

    return install


def test_the_example_trains_registers_and_predicts(install, forget, workspace, cli, derate):
    install()
    (workspace.conf / "model" / "nearest.yaml").write_text(BLOCKS["yaml"])
    train, predict = (shlex.split(line)[1:] for line in BLOCKS["sh"].splitlines())
    cli(*train, "data.targets=[GenPwr_mean]")
    cli(*predict)
    predicted = pd.read_csv("predicted.csv")["GenPwr_mean"]
    assert np.corrcoef(predicted, derate.table["GenPwr_mean"])[0, 1] > 0.85

    forget()
    sys.path[:] = [entry for entry in sys.path if not entry.endswith("site")]
    assert "'myloads.nearest.Nearest' is not installed" in cli(*predict, code=2).err


def test_a_module_in_the_workspace_is_found_from_a_subfolder_and_by_workers(tmp_path):
    (tmp_path / "conf" / "transfer").mkdir(parents=True)
    (tmp_path / "conf" / "config.yaml").touch()
    (tmp_path / "nearest.py").write_text(BLOCKS["python"], encoding="utf-8")
    script = """
import multiprocessing
from windfatigue.models.family import parse_model_settings

settings = parse_model_settings({"family": "nearest.Nearest", "count": 7})
with multiprocessing.get_context("spawn").Pool(1) as pool:
    print(pool.apply_async(getattr, (settings, "count")).get(timeout=120))
"""
    found = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "conf")
    assert found.strip() == b"7"


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("Nearst", "", "", r"not in .*nearest\.py\. Did you mean 'myloads\.nearest\.Nearest'"),
        ("KDTree", "", "", r"Name a subclass of windfatigue\.Family"),
        ("../x", "", "", "cannot name a model family"),
        ("Nearest", "scipy.spatial", "absent", "needs the module 'absent'"),
        ("Nearest", "= 5", "= 1 / 0", r"ZeroDivisionError.*nearest\.py, line \d+"),
        ("Nearest", "import numpy", "imprt numpy", r"SyntaxError.*nearest\.py, line 3"),
        ("Nearest", "def predict", "def guess", "lacks the method predict"),
        ("Nearest", "Settings(FamilySettings)", "Settings", r"windfatigue\.FamilySettings"),
    ],
)
def test_a_family_that_cannot_be_used_is_explained(install, name, old, new, message):
    install(BLOCKS["python"].replace(old, new))
    with pytest.raises(InputError, match=message):
        find_family(f"myloads.nearest.{name}")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (FIT, "None", "Return the fitted model"),
        (FIT, FIT.replace("train.table", "memoryview(train.table)"), "holds a memoryview"),
        (PREDICT, f"{PREDICT}[:, 0]", r"shape \(6,\) for 6 rows.*here \(6, 1\)"),
        (PREDICT, f"{PREDICT} + np.random.rand()", "predicts otherwise once it is stored"),
    ],
)
def test_a_broken_contract_is_found_after_one_fold(
    install, fit_surrogate, turbine, old, new, message
):
    install(BLOCKS["python"].replace(old, new))
    with pytest.raises(InputError, match=message):
        fit_surrogate(turbine(30), "myloads.nearest.Nearest")


def test_it_can_be_a_member_of_an_ensemble(install, fit_surrogate, turbine):
    install()
    members = ["ridge", {"family": "myloads.nearest.Nearest", "count": 3}]
    surrogate, rows = fit_surrogate(turbine(200), "ensemble", members=members), turbine(50, 1)
    assert surrogate.predict(rows)["load_del"].corr(rows.table["load_del"]) > 0.8
