import json
from contextlib import chdir
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue import InputError
from windfatigue.datasets.schema import Task
from windfatigue.errors import collected_warnings
from windfatigue.models.families.ridge import Ridge
from windfatigue.models.family import FitContext, parse_model_settings
from windfatigue.models.surrogate import Surrogate
from windfatigue.models.trees import Trees
from windfatigue.portable import families, file
from windfatigue.portable.graph import Graph
from windfatigue.prediction.inputs import Preparation
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor

TABLE_FAMILIES = ["ridge", "polynomial", "xgboost", "mlp", "gp", "sparse_gp", "hetero_gp"]


@pytest.fixture(scope="module", autouse=True)
def stored(tmp_path_factory):
    """Moves into release 0.1.0's workspace, and gives the name of each family's model."""
    root = tmp_path_factory.mktemp("stored")
    with ZipFile(Path(__file__).parents[1] / "release" / "workspaces" / "0.1.0.zip") as archive:
        archive.extractall(root)
    names = [p["model"] for p in json.loads((root / "expected.json").read_bytes())["predictions"]]
    order = sorted([*TABLE_FAMILIES, "ensemble", "tcn", "periodic_gp", "virtual_sensor"])
    with chdir(root), collected_warnings():
        yield dict(zip([*order, "farm"], names, strict=True))


def session_of(source):
    return file.onnxruntime.InferenceSession(source)


def run(session, frame):
    values = session.run(None, {name: frame[name].to_numpy(float) for name in frame})
    names = [each.name for each in session.get_outputs()]
    return pd.DataFrame(dict(zip(names, values, strict=True)), frame.index)


def metadata(session):
    return {key: json.loads(v) for key, v in session.get_modelmeta().custom_metadata_map.items()}


SPARSE = {"max_iterations": 1, "inducing_points": 8}
NETWORK = {"hidden": [4, 4], "copies": 2, "max_epochs": 1}
SMALL = [
    {"family": "ridge"},
    {"family": "polynomial", "degree": 3},
    {"family": "xgboost", "n_estimators": 5, "max_depth": 3, "refit": False},
    {"family": "mlp", "activation": ["tanh", "leaky_relu"], "per_target": True, **NETWORK},
    {"family": "gp", "max_iterations": 1},
    {"family": "gp", "max_iterations": 1, "kernel": "rbf", "ard": False, "noise": 0.1},
    {"family": "sparse_gp", "kernel": "matern12", **SPARSE},
    {"family": "hetero_gp", "variance_points": 4, "max_steps": 1, **SPARSE},
    {"family": "ensemble", "members": ["ridge", {"family": "sparse_gp", **SPARSE}]},
]


@pytest.mark.parametrize("settings", SMALL, ids=lambda settings: settings["family"])
def test_each_family_gives_the_columns_of_predict(derate, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(families, "_BLOCK_POINTS", 5)
    columns = derate.schema.columns
    task = Task(
        inputs={name: columns[name] for name in ("wind_speed", "turbulence_intensity", "setpoint")},
        targets={name: columns[name] for name in ("RootMyb1_del", "waked_wind_speed")},
    )
    blocks, parsed = np.arange(len(derate)), parse_model_settings(settings)
    surrogate = Surrogate.fit(derate, parsed, FitContext(task), blocks % 2, blocks)
    preparation = Preparation(dataset="derate", turbine="a", source=derate.schema, task=task)
    model = Model({"derate.a@1": Predictor(preparation, surrogate)}, routes=False)
    file.write_onnx(model, tmp_path / "model.onnx", {})
    assert_alike(windfatigue.LoadedModel(model), session_of(tmp_path / "model.onnx"))
    with pytest.raises(InputError, match=r"own name, such as derate\.a\."):
        two = dict.fromkeys(["derate.a@1", "derate.b@1"], model.by_turbine["a"])
        file.write_onnx(Model(two, routes=True), tmp_path / "both.onnx", {})


@pytest.mark.parametrize("name", ["mlp", "farm"])
def test_models_of_the_first_release_are_exported(stored, name, tmp_path):
    model = windfatigue.load_model(stored[name])
    assert_alike(model, session_of(windfatigue.export(model, tmp_path / "model.onnx")))


def assert_alike(model, session):
    assert [each.name for each in session.get_inputs()] == list(model.inputs)
    inputs, random = metadata(session)["inputs"], np.random.default_rng(1)
    frame = pd.DataFrame(
        {n: random.uniform(inputs[n]["min"], 1.2 * inputs[n]["max"], 5000) for n in model.inputs}
    )
    frame.iloc[:3, 0] = np.nan, np.inf, -999
    found = run(session, frame)
    pd.testing.assert_frame_equal(found, model.predict(frame), rtol=1e-4, atol=1e-2)
    assert found.iloc[:3, :-1].isna().all(axis=None) and not found["in_domain"][:3].any()
    assert run(session, frame[:0]).empty


def test_states_codes_and_neighbours_are_as_in_predict(new_workspace, train, cli, sample):
    root = new_workspace().root
    words = ["data=scada", "model=ridge", "data.size=1500", "model.folds=2", "filter=normal"]
    (trained,) = train(*words, "data.turbines=[T04]", "neighbours=scada", cwd=root)
    cli("export", "scada", "-o", "t04.onnx", cwd=root)
    farm = pd.read_parquet(sample / "scada" / "scada.parquet")
    farm = farm[farm["timestamp"] < "2014-01-20"]
    own = farm.index[farm["turbine"] == "T04"]
    farm.loc[own[0], ["power_mean", "power_std", "power_max"]] = 999
    farm.loc[own[1], "power_max"] = 999
    with chdir(root):
        model = windfatigue.load_model("scada.T04")
    expected = model.predict(farm).loc[own]
    rows = model._model.read_frame(farm)
    joined = model._model.by_turbine["T04"].prepare(rows.of_turbine("T04"), rows).table
    session = session_of(root / "t04.onnx")
    facts = metadata(session)
    neighbours = {n: joined[n].to_numpy() for n in facts["inputs"] if n not in model.inputs}
    found = run(session, farm.loc[own, list(model.inputs)].assign(**neighbours))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)
    assert neighbours and 0.5 < found["in_domain"].mean() < 0.99
    assert found.iloc[:2, 0].isna().tolist() == [True, False]
    lineage = {"model": "scada.T04", "version": 1, "run": trained["run_id"], "simulated": True}
    assert lineage.items() <= facts["lineage"].items() and facts["lineage"]["data_hash"]
    definition = {"unit": "kN-m", "wohler_exponent": 10, "equivalent_cycles": 600}
    assert definition.items() <= facts["targets"]["blade_flap_del"].items()


def test_a_value_at_a_threshold_goes_where_xgboost_sends_it():
    import xgboost

    table = np.arange(8, dtype=np.float32)[:, None]
    settings = {"base_score": 0, "lambda": 0, "nthread": 1}
    booster = xgboost.train(settings, xgboost.DMatrix(table, table[:, 0] ** 2), 2)
    trees, graph = Trees.read(bytes(booster.save_raw("ubj"))), Graph()
    edges = trees.thresholds[np.isfinite(trees.thresholds)]
    points = np.r_[edges, np.nextafter(edges, np.float32(-1))]
    single = graph.input("x").astype(np.float32).op("Unsqueeze", [1])
    leaves = families._trees(trees, single).op("Squeeze", [1])
    session = session_of(graph.model("trees", {"y": (leaves, np.float32)}).SerializeToString())
    (found,) = session.run(None, {"x": points.astype(float)})
    assert np.allclose(found, booster.inplace_predict(points[:, None]))


@pytest.mark.parametrize(
    ("family", "remedy"),
    [("tcn", "train model=gp data=free features=conditions"), ("periodic_gp", "time histories")],
)
def test_series_and_histories_are_refused(stored, cli, family, remedy):
    assert remedy in cli("export", stored[family], "-o", "no.onnx", code=2).err
    assert not Path("no.onnx").exists()


def test_a_users_family_is_refused_even_if_it_extends_ours():
    class Mine(Ridge):
        pass

    with pytest.raises(InputError, match="family of your own"):
        families.estimate([Mine(np.ones((2, 1)))], Graph().input("x"))


def test_a_file_that_differs_from_the_model_is_not_written(stored, monkeypatch, tmp_path):
    (path := tmp_path / "model.onnx").write_text("the last one")
    monkeypatch.setattr(families, "affine", lambda w, x, right=families.affine: right(w, x) + 0.01)
    with pytest.raises(InputError, match="differs from"):
        windfatigue.export(stored["farm"], path)
    assert path.read_text() == "the last one" and len(list(tmp_path.iterdir())) == 1
