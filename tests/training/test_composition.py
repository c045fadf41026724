import pytest
import yaml

from windfatigue.errors import InputError
from windfatigue.models.family import find_family
from windfatigue.training.composition import GROUPS, compose, compose_all
from windfatigue.training.config import Config, SearchSpace
from windfatigue.workspace import TEMPLATE, Workspace

SHIPPED = Workspace(TEMPLATE)
OPTIONS = [f"{group}={name}" for group in GROUPS for name in SHIPPED.options(group)]
NEEDED = {"data=table": ["data.path=x.csv"], "cluster=dask": ["cluster.address=tcp://h:1"]}


@pytest.mark.parametrize("option", OPTIONS)
def test_every_shipped_file_composes_and_survives_being_recorded(option):
    first = [] if option.startswith(("model", "experiment", "data")) else ["model=ridge"]
    config = compose(SHIPPED, [*first, option, *NEEDED.get(option, [])])
    assert Config.from_values(yaml.safe_load(config.to_yaml())).recorded() == config.recorded()


@pytest.mark.parametrize("name", SHIPPED.options("model"))
def test_a_models_file_shows_its_defaults_and_a_space_that_holds_them(name):
    config = compose(SHIPPED, [f"model={name}"])
    family = config.model.family
    assert config.model == find_family(family).Settings(family=family)
    assert (
        SearchSpace(config.sweep.space, config.model).defaults().keys() == config.sweep.space.keys()
    )


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("modle=tcn", "Did you mean 'model'"),
        ("model=tnc", "Did you mean 'tcn'"),
        ("data=wkae", "Did you mean 'wake'"),
        ("data.szie=3", "Did you mean 'data.size'"),
        ("+data.szie=3", "Did you mean 'data.size'"),
        ("dta.size=3", "Did you mean 'data.size'"),
        ("model.scalr=none", "Did you mean 'model.scaler'"),
        ("model.scaler=standrd", "Did you mean 'standard'"),
        ("model.search.scalr={choices:[none]}", "Did you mean 'scaler'"),
        ("model.search.scaler={low:3,high:1}", "low and high"),
        ("trainer.precision=8", "trainer.precision cannot be"),
        ("seed=abc", "seed cannot be 'abc'"),
        ("data.size=-1", "data.size cannot be -1"),
        ("data=table", "'data.path' has no value"),
        ("cluster=dask", "cluster.address="),
        ("cluster.address=tcp://h:1", "cluster=dask"),
        ("seed=1,2", "Add -m"),
        ("tcn", "KEY=VALUE"),
        ("data.inputs=[a", "does not end"),
        ("~model.nothing", "no key"),
    ],
)
def test_a_wrong_word_names_the_nearest_right_one(word, message):
    with pytest.raises(InputError, match=message):
        compose(SHIPPED, ["model=ridge", word])


def test_data_chooses_a_model_and_transfer_unless_the_user_or_an_experiment_does():
    def chosen(*words):
        config = compose(SHIPPED, words)
        return config.model.family, config.transfer.method

    assert chosen() == ("tcn", "finetune")
    assert chosen("transfer=head") == ("tcn", "head")
    assert chosen("data=scada") == ("xgboost", "none")
    assert chosen("data=scada", "model=ridge") == ("ridge", "none")
    assert chosen("experiment=gasparis_ridge")[0] != "gp"


def test_multirun_gives_each_combination():
    configs = compose_all(SHIPPED, ["model=glob(poly*)", "data=free,wake", "seed=range(2)"], True)
    found = [(config.model.family, config.data.name, config.seed) for config in configs]
    assert found == [("polynomial", name, seed) for name in ("free", "wake") for seed in (0, 1)]
    with pytest.raises(InputError, match="limit"):
        compose_all(SHIPPED, ["seed=range(1000000000)"], True)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("[Wind speed (m/s), Böe]", ("Wind speed (m/s)", "Böe")),
        ("['a,b', c]", ("a,b", "c")),
        ("['${oc.env:HOME}']", ("${oc.env:HOME}",)),
        ("wind", ("wind",)),
        ("[1,2]", ("1", "2")),
        (
            "[1.10, 1.1,007,1e3,1_0,true,nan,'2, 3']",
            (*["1.10", "1.1", "007", "1e3", "1_0", "true", "nan"], "2, 3"),
        ),
        ("1.10", ("1.10",)),
        ("[<script>,=1+1,../x,${oc.env:HOME}]", ("<script>", "=1+1", "../x", "${oc.env:HOME}")),
    ],
)
def test_column_names_stay_the_text_that_was_typed(text, names):
    assert compose(SHIPPED, ["model=ridge", f"data.inputs={text}"]).data.inputs == names


def test_a_multirun_splits_names_that_hydra_refuses_and_a_path_keeps_its_backslashes():
    configs = compose_all(SHIPPED, ["data.turbines=Böe 1,1.10", r"result=\\host\(a).json"], True)
    assert [config.data.turbines for config in configs] == [("Böe 1",), ("1.10",)]
    assert configs[0].result == r"\\host\(a).json"


def test_a_typed_path_is_relative_to_the_current_folder(workspace, monkeypatch):
    monkeypatch.chdir(workspace.data)
    config = compose(workspace, ["data=table", "data.path=måned (1).csv"])
    assert config.data.path == "data/måned (1).csv"


def test_the_workspaces_file_wins_and_the_package_fills_in(workspace):
    (workspace.conf / "model" / "ridge.yaml").write_text("family: ridge\nfolds: 3\n")
    (workspace.conf / "model" / "polynomial.yaml").unlink()
    assert compose(workspace, ["model=ridge"]).model.folds == 3
    assert compose(workspace, ["model=polynomial"]).model.family == "polynomial"
    (workspace.conf / "model" / "ridge.yaml").write_text("family: [ridge\n")
    with pytest.raises(InputError, match=r"faulty.*ridge\.yaml"):
        compose(workspace, ["model=ridge"])


def test_a_password_is_not_recorded():
    words = ["model=ridge", "sweep=optuna", "sweep.storage=postgresql://ann:s3cret@db/x"]
    config = compose(SHIPPED, words)
    assert "s3cret" in config.sweep.storage
    assert "s3cret" not in config.to_yaml()
