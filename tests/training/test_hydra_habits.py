"""What someone who knows Hydra types first."""

import subprocess
import sys
from types import SimpleNamespace
from zipfile import ZipFile

import optuna
import pytest
import yaml
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

import windfatigue
from windfatigue.errors import InputError, InputWarning
from windfatigue.registry.local_store import sqlite_uri
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run
from windfatigue.training.composition import compose, compose_all
from windfatigue.training.config import SearchSpace
from windfatigue.training.recording import run_name
from windfatigue.workspace import GROUPS, TEMPLATE, Workspace

SHIPPED = Workspace(TEMPLATE)
OPTUNA = "hydra/sweeper=optuna"
PRESET = """# @package _global_
defaults: [{override /model: ridge}]
seed: 3
run_name: seed ${seed}
model: {alpha: "${seed}"}
"""


@pytest.fixture
def mine(tmp_path):
    """A folder for --config-dir."""
    (tmp_path / "my cönf" / "experiment").mkdir(parents=True)
    (tmp_path / "my cönf" / "experiment" / "mine.yaml").write_text(PRESET)
    return tmp_path / "my cönf"


def logged(workspace, run_id):
    return Store.open(workspace).client.get_run(run_id)


def test_cfg_job_prints_the_configuration_and_resolve_its_values(workspace, cli, mine):
    words = ["train", "experiment=mine", "--config-dir", mine, "--cfg", "job"]
    written = yaml.safe_load(cli(*words).out)
    assert (written["run_name"], written["model"]["alpha"]) == ("seed ${seed}", "${seed}")
    assert written["model"]["family"] == "ridge" and written["sweep"]["method"] == "none"
    part = cli(*words, "--resolve", "seed=4", "-p", "model").out
    assert part.startswith("# @package model\n") and yaml.safe_load(part)["alpha"] == 4
    assert "Did you mean 'model'" in cli(*words, "-p", "modle", code=2).err
    assert "go with --cfg job" in cli("train", "--resolve", code=2).err
    assert "`sweep` and `cluster`" in cli("train", "--cfg", "hydra", code=2).err


def test_help_lists_the_groups_without_importing_hydra(workspace, cli, mine, tmp_path):
    (workspace.conf / "data" / "north.yaml").touch()
    command = [sys.executable, "-X", "importtime", "train.py", "-cd", mine, "--help"]
    answer = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert all(f"  {group}: " in answer.stdout for group in GROUPS)
    assert all(name in answer.stdout for name in ("xgboost", "north", "mine"))
    imported = {line.rpartition("|")[2].strip() for line in answer.stderr.splitlines()}
    assert "typer" in imported and not imported & {"hydra", "pandas", "numpy"}
    assert "xgboost" in cli("train", "--help", cwd=tmp_path).out  # outside any workspace


def test_config_dir_adds_files_and_names_one_that_the_workspace_hides(workspace, cli, mine):
    (workspace.conf / "experiment" / "mine.yaml").write_text(PRESET.replace("3", "5"))
    answer = cli("train", "-cd", mine, "experiment=mine", "-c", "job", "-p", "seed")
    assert answer.out == "5\n" and "mine.yaml is not used" in answer.err
    assert "is not a folder" in cli("train", "--config-dir", "nowhere", code=2).err


def test_run_name_and_tags_reach_mlflow(workspace, table, mine, without_plots):
    words = ["experiment=mine", "run_name=1.10", "tags=[a,007,Böe 1]"]
    (result,) = windfatigue.train(*table, *words, "--config-dir", str(mine))
    run = logged(workspace, result.run_id)
    assert (run.info.run_name, run.data.tags["tags"]) == ("1.10", "a,007,Böe 1")
    assert run.data.params["model.alpha"] == "3.0"


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (["data.wohler=4,10"], ["ridge table data.wohler=4", "ridge table data.wohler=10"]),
        (["seed=1", "model.alpha=1,2"], [f"ridge table alpha={n} seed=1" for n in (1, 2)]),
        (["run_name=x", "seed=1,2"], ["x seed=1", "x seed=2"]),
        (["run_name=x", "model=ridge,gp"], ["x model=ridge", "x model=gp"]),
        (["run_name=x,y"], ["x", "y"]),
        (["model=ridge,gp"], ["ridge table", "gp table"]),
        (["seed=1,1"], ["ridge table #0 seed=1", "ridge table #1 seed=1"]),
        (
            [f"data.path={'far/' * 20}a.csv,{'far/' * 20}b.csv"],
            ["ridge table data.path=…a.csv", "ridge table data.path=…b.csv"],
        ),
    ],
)
def test_a_multiruns_runs_are_named_by_what_differs(words, names):
    configs = compose_all(SHIPPED, ["data=table", "data.path=x", "model=ridge", *words], True)
    one = {"dataset": SimpleNamespace(turbines=["T1"]), "turbines": ["T1"]}
    assert [run_name(SimpleNamespace(config=each, **one), "T1") for each in configs] == names


def test_hydras_optuna_sweeper_is_our_sweep(workspace, table, train, without_plots):
    words = [*table, "model=ridge", "model.folds=1"]
    (run,) = train("-m", *words, OPTUNA, "hydra.sweeper.n_trials=2", "model.alpha=interval(2,9)")
    ours = ["sweep=optuna", "sweep.trials=2", "model.search={alpha:{low:2.0,high:9.0}}"]
    typed = compose(workspace, [*words, *ours, "model.alpha=2"]).recorded()
    recorded = Run.find(Store.open(workspace), run["run_id"]).read("config.yaml")
    assert yaml.safe_load(recorded)["sweep"] == typed["sweep"]
    study = optuna.load_study(study_name=None, storage=sqlite_uri(workspace.mlruns / "optuna.db"))
    assert [2 <= trial.params["alpha"] <= 9 for trial in study.trials] == [True, True]


def test_ranges_are_read_as_that_sweeper_reads_them():
    expected = {
        "learning_rate=tag(log,interval(0.01,1))": FloatDistribution(0.01, 1, log=True),
        "reg_alpha=interval(1,5)": FloatDistribution(1, 5),
        "reg_lambda=int(interval(1,5))": IntDistribution(1, 5),
        "max_bin=tag(log,int(interval(16,64)))": IntDistribution(16, 64, log=True),
        "max_depth=interval(2,4)": IntDistribution(2, 4),
        "n_estimators=range(10,55,20)": IntDistribution(10, 50, step=20),
        "subsample=range(0.4,0.7,0.1)": FloatDistribution(0.4, 0.7, step=0.1),
        "scaler=choice(robust,none)": CategoricalDistribution(["robust", "none"]),
        "trend=true,false": CategoricalDistribution([True, False]),
    }
    words = ["model=xgboost", OPTUNA, *(f"model.{word}" for word in expected)]
    (config,) = compose_all(SHIPPED, words, True)
    space, trial = SearchSpace(config.sweep.space, config.model), optuna.create_study().ask()
    space.suggest(trial, as_given=False)
    assert trial.distributions == {word.split("=")[0]: each for word, each in expected.items()}
    assert space.defaults().keys() == trial.params.keys()  # the first trial lies inside too


def test_only_that_sweeper_searches_a_list():
    words = ["model=mlp", "model.hidden=[8],[8,8]"]
    assert len(compose_all(SHIPPED, [*words, "sweep=optuna"], True)) == 2
    first, _ = compose_all(SHIPPED, [*words, OPTUNA, "seed=1,2"], True)
    assert first.sweep.space["hidden"].choices == ([8], [8, 8])


def test_launchers_lead_to_cluster():
    local = compose(SHIPPED, ["model=ridge", "hydra.launcher.n_jobs=3", "hydra/launcher=joblib"])
    assert (local.cluster.method, local.cluster.workers) == ("local", 3)
    keys = [f"hydra.launcher.{word}" for word in ("partition=gpu", "mem_gb=8", "timeout_min=1500")]
    slurm = compose(SHIPPED, ["model=ridge", "hydra/launcher=submitit_slurm", *keys]).cluster
    assert (slurm.method, slurm.job.queue) == ("slurm", "gpu")
    assert (slurm.job.memory, slurm.job.walltime) == ("8GB", "25:00:00")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("hydra.run.dir=out", "go to MLflow"),
        ("hydra/launcher=ray", "`cluster`"),
        ("hydra.launcher.gpus_per_node=1", "`cluster`"),
        ("hydra.launcher.partition=gpu", "goes with hydra/launcher=submitit_slurm"),
        ("hydra/sweeper=ax", "`sweep`"),
        ("hydra.sweeper.n_trials=3", f"goes with {OPTUNA}"),
        (f"{OPTUNA} hydra.sweeper.n_trial=3", "Did you mean 'n_trials'"),
        (f"{OPTUNA} hydra.sweeper.direction=maximize", "minimises"),
        (f"{OPTUNA} model.alhpa=interval(1,2)", "Did you mean 'alpha'"),
        (f"{OPTUNA} model.alpha=interval(2,1)", "low and high"),
        (f"{OPTUNA} model.alpha=interval(1)", "not a valid range"),
        (f"{OPTUNA} model=xgboost model.max_depth=interval(1,2.5)", "no fractions"),
        (f"{OPTUNA} data.size=interval(0.1,0.5)", "only the keys under `model`"),
        (f"{OPTUNA} model.alpha=glob(*)", "gives no values"),
        ("model.alpha=interval(1,2)", f"Search it with -m {OPTUNA}"),
        ("run_nmae=x", "Did you mean 'run_name'"),
    ],
)
def test_other_words_say_what_to_type(words, message):
    with pytest.raises(InputError, match=message):
        compose_all(SHIPPED, ["model=ridge", *words.split()], True)


@pytest.mark.parametrize(
    ("preset", "model"),
    [("haghi_hybrid", "ridge"), ("haghi_fcnn", "xgboost"), ("tsaklis_xgboost", "mlp")],
)
def test_another_model_under_a_preset_keeps_its_own_settings(preset, model):
    with pytest.warns(InputWarning, match=f"model={model} keeps its own"):
        config = compose(SHIPPED, [f"experiment={preset}", f"model={model}", "model.folds=3"])
    alone = compose(SHIPPED, [f"model={model}", "model.folds=3"])
    assert (config.model, config.sweep.space) == (alone.model, alone.sweep.space)
    theirs = compose(SHIPPED, [f"experiment={preset}"])
    assert (config.data, config.split) == (theirs.data, theirs.split)


def test_a_preset_still_sets_a_model_that_it_fits_and_is_still_checked(tmp_path):
    config = compose(SHIPPED, ["experiment=gasparis_ridge", "model=polynomial"])
    assert config.model.target_transform == "none"
    path = tmp_path / "best.yaml"
    path.write_text(PRESET.replace("{alpha", "{family: ridge, alpha"))
    with pytest.warns(InputWarning, match="are for ridge"):
        assert compose(SHIPPED, [f"experiment={path}", "model=gp"]).model.family == "gp"
    path.write_text(PRESET.replace("alpha", "alhpa"))
    with pytest.raises(InputError, match=r"Did you mean 'model\.alpha'"):
        compose(SHIPPED, [f"experiment={path}", "model=ridge"])


def test_they_work_with_the_conf_of_the_first_release(tmp_path, request):
    with ZipFile(request.config.rootpath / "tests/release/workspaces/0.1.0.zip") as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if n.startswith("conf/")])
    words = ["model=ridge", "run_name=x", "tags=a", OPTUNA, "model.alpha=interval(1,2)"]
    (config,) = compose_all(Workspace(tmp_path), [*words, "hydra/launcher=joblib"], True)
    assert (config.run_name, config.tags, list(config.sweep.space)) == ("x", ("a",), ["alpha"])
