import json

import numpy as np
import pytest
import xgboost
from xgboost import XGBRegressor

from windfatigue.datasets.schema import Column
from windfatigue.models.families.xgboost import XGBoost
from windfatigue.models.family import Rows
from windfatigue.models.storage import as_stored
from windfatigue.models.trainer import TrainerSettings
from windfatigue.models.trees import Trees

INPUTS = ["wind_speed", "turbulence_intensity", "shear"]


def test_it_beats_plain_xgboost_on_a_small_table(free, as_dataset, fit_surrogate):
    rows = as_dataset(**free.table[[*INPUTS, "TwrBsMyt_del"]].reset_index(drop=True))
    train, test = rows.take(range(192)), rows.take(range(192, 256))
    actual = test.table["TwrBsMyt_del"]
    plain = XGBRegressor(n_jobs=1).fit(train.table[INPUTS], train.table["TwrBsMyt_del"])
    ours = fit_surrogate(train, "xgboost").predict(test)["TwrBsMyt_del"]
    assert np.mean((ours - actual) ** 2) < np.mean(
        (plain.predict(test.table[INPUTS]) - actual) ** 2
    )


def test_without_the_trend_it_is_xgboost(turbine, fit_surrogate):
    rows = turbine(200)
    shared = {"n_estimators": 12, "max_depth": 3, "subsample": 1, "colsample_bytree": 1}
    shared |= {"learning_rate": 0.2, "min_child_weight": 2, "reg_lambda": 3, "max_bin": 32}
    plain = {"trend": False, "early_stopping_rounds": None, "target_transform": "none"}
    ours = fit_surrogate(rows, "xgboost", **shared, **plain).predict(rows)["load_del"]
    table = rows.table.iloc[:, :3]
    expected = XGBRegressor(n_jobs=1, **shared).fit(table, rows.table["load_del"]).predict(table)
    np.testing.assert_allclose(ours, expected, rtol=1e-4)


def test_it_reports_each_folds_rounds_stops_early_and_can_be_pruned(turbine, fit_surrogate):
    points = []
    context = {"report": lambda *point: points.append(point)}
    fit_surrogate(turbine(300), "xgboost", trend=False, context=context)
    later = {f"validation_loss/fold_{number}" for number in range(2, 6)}
    assert {point[0] for point in points} == {"validation_loss", *later}
    _, rounds, losses = zip(*(point for point in points if point[0] not in later), strict=True)
    assert list(rounds) == list(range(5, rounds[-1] + 1, 5)) and rounds[-1] < 200
    assert losses[-1] < losses[0]

    def prune(*_):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        fit_surrogate(turbine(300), "xgboost", context={"report": prune})


@pytest.mark.parametrize("trend", [True, False])
def test_importance_is_each_inputs_mean_absolute_effect(as_dataset, fit_surrogate, trend):
    strong, idle, yaw = np.random.default_rng(0).uniform(-180, 180, (3, 600))
    effects = np.array([strong / 60, 0 * idle, np.sin(np.deg2rad(yaw) + 0.8)])
    y = effects.sum(axis=0)
    rows = as_dataset({"yaw": Column(circular=True)}, strong=strong, idle=idle, yaw=yaw, y=y)
    found = fit_surrogate(rows, "xgboost", trend=trend, folds=2).importance(rows)["y"]
    assert list(found.index) == ["strong", "idle", "yaw"]
    np.testing.assert_allclose(found, np.abs(effects).mean(axis=1) / y.std(), atol=0.05)
    assert fit_surrogate(rows).importance(rows) is None


@pytest.mark.parametrize(
    ("has_cuda", "accelerator", "macos", "expected"),
    [
        (True, "auto", False, ("cuda", {1})),
        (True, "cpu", False, ("cpu", {1, 2})),
        (False, "gpu", False, ("cpu", {1, 2})),
        (False, "auto", True, ("cpu", {1})),
    ],
)
def test_the_device_and_threads_that_xgboost_is_asked_for(
    turbine, fit_surrogate, monkeypatch, has_cuda, accelerator, macos, expected
):
    devices, threads = set(), set()
    make, update = xgboost.Booster.__init__, xgboost.Booster.update

    def on_the_cpu(booster, params=None, *rest, **named):
        if params and "device" in params:
            devices.add(params.pop("device"))
        make(booster, params, *rest, **named)

    def counted(booster, *rest):
        threads.add(int(json.loads(booster.save_config())["learner"]["generic_param"]["nthread"]))
        update(booster, *rest)

    monkeypatch.setattr(xgboost, "build_info", lambda: {"USE_CUDA": has_cuda})
    monkeypatch.setattr(xgboost.Booster, "__init__", on_the_cpu)
    monkeypatch.setattr(xgboost.Booster, "update", counted)
    # The fold has too few rows for threads, and the final fit enough.
    limits = {"_MACOS": macos, "_ROWS_FOR_THREADS": 40, "_ROWS_FOR_A_BOOSTERS_THREAD": 20}
    for name, value in limits.items():
        monkeypatch.setattr(f"windfatigue.models.families.xgboost.{name}", value)
    context = {"trainer": TrainerSettings(accelerator=accelerator), "threads": 2}
    fit_surrogate(turbine(40), "xgboost", context=context, folds=1, n_estimators=2, trend=False)
    assert (*devices, threads) == expected


@pytest.mark.parametrize("settings", [{"max_depth": 12}, {"max_depth": 1}, {"reg_alpha": 1e9}])
def test_stored_trees_give_xgboosts_numbers_to_the_bit(
    turbine, fit_surrogate, monkeypatch, settings
):
    """Deep and ragged trees, stumps, and trees that are one leaf."""
    surrogate = fit_surrogate(turbine(400), "xgboost", folds=1, trend=False, **settings)
    (fitted,) = surrogate.members
    stored = XGBoost.restore(surrogate.settings, as_stored(fitted.state()))
    random, (trees,) = np.random.default_rng(0), stored.boosters.trees
    # Most values lie exactly on a threshold, or just below one.
    edges = trees.values.astype(np.float64)
    edges = [*edges, *np.nextafter(trees.values, np.float32(-9)), -1e300, 1e300]
    table = random.choice(edges, (5001, len(surrogate.encoding.centre)))
    expected = fitted.predict(Rows(table, None))
    np.testing.assert_array_equal(stored.predict(Rows(table[:3], None)), expected[:3])
    gaps = Rows(np.where(random.random(table.shape) < 0.2, np.nan, table), None)
    np.testing.assert_array_equal(stored.predict(gaps), fitted.predict(gaps))
    monkeypatch.delattr(xgboost.Booster, "inplace_predict")
    np.testing.assert_array_equal(stored.predict(Rows(table, None)), expected)
    assert Trees.read(fitted.boosters[0].save_raw("json")) is None


def test_threads_change_neither_the_trees_nor_the_curve(turbine, fit_surrogate, monkeypatch):
    for name in ("_ROWS_FOR_THREADS", "_ROWS_FOR_A_BOOSTERS_THREAD"):
        monkeypatch.setattr(f"windfatigue.models.families.xgboost.{name}", 1)
    rows = turbine(300)
    other = {"other_del": 500 + 300 * np.sin(rows.table["wind"] * 2)}
    rows = rows.with_columns(other, {"other_del": rows.schema.columns["load_del"]})
    settings = {"folds": 2, "n_estimators": 42, "early_stopping_rounds": 10, "trend": False}
    settings["targets"] = ["load_del", "other_del"]
    found = []
    for threads in (1, 2, 4):
        points = []
        context = {"threads": threads, "report": lambda *point, to=points: to.append(point)}
        model = fit_surrogate(rows, "xgboost", context=context, **settings)
        found.append((model.members[0].state()["boosters"], points))
    assert len({each.num_boosted_rounds() for each in model.members[0].boosters}) == 2
    assert found[0] == found[1] == found[2]
