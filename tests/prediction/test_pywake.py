import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from py_wake import NOJ
from py_wake.examples.data.hornsrev1 import V80, Hornsrev1Site
from py_wake.turbulence_models import STF2017TurbulenceModel
from py_wake.wind_turbines import WindTurbine

import windfatigue
from windfatigue import InputError, InputWarning
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema, Task
from windfatigue.errors import collected_warnings
from windfatigue.models.family import FitContext, parse_model_settings
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction import lattice
from windfatigue.prediction.conditions import WindResponse
from windfatigue.prediction.inputs import Preparation
from windfatigue.prediction.model import LoadedModel, Model
from windfatigue.prediction.predictor import Predictor

pytestmark = pytest.mark.filterwarnings("ignore::windfatigue.InputWarning")

MANUAL = (Path(__file__).parents[2] / "docs" / "pywake.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"(?s)```python\n(.*?)```", MANUAL)
DELS = {"RootMyb1_del": 10, "TwrBsMyt_del": 4}
SPEED = Column(unit="m/s", role="wind_speed")
INTENSITY = Column(unit="-", role="turbulence_intensity")


@pytest.fixture(scope="module")
def root(new_workspace, train):
    root = new_workspace().root
    words = ["data=free", "model=ridge", "features=conditions", "model.folds=2"]
    train(*words, f"data.targets=[GenPwr_mean,{','.join(DELS)}]", cwd=root)
    return root


@pytest.fixture
def model(root, monkeypatch):
    monkeypatch.chdir(root)
    return windfatigue.load_model("free.nrel5mw")


def farm_of(function, diameter=126):
    turbine = WindTurbine("table", diameter, 90, V80().powerCtFunction, loadFunction=function)
    return NOJ(Hornsrev1Site(), turbine, turbulenceModel=STF2017TurbulenceModel())


def damage_of(model, sim, shear):
    """Of ten minutes, by `predict`."""
    wind = {"wind_speed": sim.WS_eff, "turbulence_intensity": sim.TI_eff}
    rows = pd.DataFrame({name: v.values.ravel() for name, v in wind.items()} | {"shear": shear})
    predicted = model.predict(rows)
    return [predicted[f"{name}_damage"].to_numpy().reshape(sim.WS_eff.shape) for name in DELS]


def toy(inputs, values, load, *, period=600, cycles=600, **preparation):
    """An exact model of 200 rows. `values` and `load` are functions of U, TI and a third draw."""
    random = np.random.default_rng(0)
    draws = random.uniform(4, 24, 200), random.uniform(0.05, 0.25, 200), random.random(200)
    targets = {"load": Column(unit="kN-m", wohler_exponent=4, equivalent_cycles=cycles)}
    table = pd.DataFrame(dict(zip(inputs, values(*draws), strict=True)) | {"load": load(*draws)})
    schema = Schema(kind="table", columns=inputs | targets, period=period)
    # The surrogate gets no roles, like those of release 0.1.0.
    bare = {name: column.replace(role=None, statistic=None) for name, column in inputs.items()}
    task, blocks = Task(inputs=bare, targets=targets), np.arange(200)
    settings = parse_model_settings({"family": "polynomial", "target_transform": "none"})
    rows = Dataset("toy", table.assign(turbine="T1"), schema)
    surrogate = Surrogate.fit(rows, settings, FitContext(task), blocks % 2, blocks)
    found = {"is_idle", "is_start_or_stop", *preparation.get("assumed", ())}
    own = task.replace(inputs={name: c for name, c in inputs.items() if name not in found})
    prepared = Preparation(dataset="toy", turbine="T1", source=schema, task=own, **preparation)
    return LoadedModel(Model({"toy.T1@1": Predictor(prepared, surrogate)}, False))


def plain(u, ti, _):
    return 1000 + 4000 * u * ti


def test_the_lifetime_del_is_the_sum_of_the_predicted_damage(model):
    function = model.for_pywake()
    sim = farm_of(function)([0, 700, 1400], [0, 0, 0], wd=[0, 265, 270], ws=[8, 12, 20], Alpha=0.2)
    loads = sim.loads("OneWT")
    assert function.units == dict.fromkeys(DELS, "kN-m")
    periods = sim.P.values * 20 * 365 * 144
    for (name, m), damage in zip(DELS.items(), damage_of(model, sim, 0.2), strict=True):
        expected = ((damage * periods).sum(axis=(1, 2)) / 1e7) ** (1 / m)
        assert loads.LDEL.sel(sensor=name).values == pytest.approx(expected)
    assert sim.loads("TwoWT").LDEL.values == pytest.approx(loads.LDEL.values)


def test_averaging_over_directions_changes_nothing_for_a_lone_turbine(model):
    sim = farm_of(model.for_pywake(shear=0.2))([0], [0], wd=[270], ws=[8, 12])
    averaged = sim.loads("OneWT_WDAvg", normalize_probabilities=True)
    assert averaged.DEL.values == pytest.approx(sim.loads("OneWT").DEL.values[:, :, 0])


def test_a_time_series_has_its_own_shear_before_a_stated_one(model):
    farm = pickle.loads(pickle.dumps(farm_of(model.for_pywake(Alpha=0.5))))
    shear = [0.1, 0.2, 0.3]
    sim = farm([0, 700], [0, 0], wd=[270, 0, 90], ws=[9, 11, 15], time=True, Alpha=shear)
    sim["duration"] = 1200
    expected = (2 * damage_of(model, sim, shear * 2)[1].sum(axis=1) / 1e7) ** 0.25
    assert sim.loads("OneWT").LDEL.values[1] == pytest.approx(expected)


def test_the_power_is_that_of_the_turbine_without_loads(model):
    case = {"x": [0, 700], "y": [0, 0], "wd": [270], "ws": [9], "yaw": 20, "tilt": 0}
    bare = NOJ(Hornsrev1Site(), V80())(**case)
    sim = farm_of(model.for_pywake(), diameter=80)(**case, Alpha=0.1)
    assert sim.Power.values == pytest.approx(bare.Power.values)
    with collected_warnings() as notes:
        sim.loads("OneWT")
    assert "rotor of 126 m, and PyWake's turbine has 80 m" in notes[0]
    assert "takes no yaw" in notes[1]


def test_points_outside_are_counted_in_one_warning(model):
    function = model.for_pywake(shear=0.14)
    speeds, turbulence = np.array([-1, 2, 12, 12, 27]), np.array([np.nan, 0.2, 0.12, 0.9, 0.1])
    with pytest.warns(InputWarning, match="1 of 5 .* outside.* 3 of 5 .* 3–25 m/s") as caught:
        dels = function(speeds, TI_eff=turbulence)
    assert len(caught) == 1
    assert function.counts == {"points": 5, "outside": 1, "left_out": 3}
    assert function.in_domain.tolist() == [False, False, True, False, False]
    assert (dels > 0).tolist() == [[False, False, True, True, False]] * 2
    assert not function(30, TI_eff=0.1).any()
    assert model.for_pywake(shear=0.14, operating=(3, 30))(27, TI_eff=0.1).all()


@pytest.mark.parametrize(
    ("stated", "call", "message"),
    [
        ({}, {"Alpha": None}, r"needs shear. Pass Alpha=… .* for_pywake\(shear=…\)"),
        ({"sheer": 0.1}, {}, "Did you mean 'shear'"),
        ({"shear": "high"}, {}, "State one number"),
        ({"operating": (25, 3)}, {}, "Give cut-in and cut-out"),
        ({}, {"TI_eff": 12}, "as if in per cent"),
        ({}, {"TI_eff": None}, "Pass TI_eff"),
        ({}, {"TI_eff": -0.1}, "turbulence intensity is missing or impossible"),
        ({}, {"ws": [8, np.nan]}, "wind speed is missing or impossible at 1 of 2"),
        ({}, {"ws": np.inf}, "wind speed is missing or impossible"),
        ({}, {"Alpha": np.nan}, "shear is missing"),
        ({}, {"ws": 8 + 1e-20j}, "finite differences"),
    ],
)
def test_bad_input_gets_one_message(model, stated, call, message):
    with pytest.raises(InputError, match=message):
        model.for_pywake(**stated)(**{"ws": 8, "TI_eff": 0.1, "Alpha": 0.1} | call)


def test_without_pywake_the_extra_is_named(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "windfatigue.prediction.pywake", None)
    with pytest.raises(InputError, match=r"windfatigue\[site\]"):
        model.for_pywake()


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (INTENSITY.replace(unit="%"), lambda u, ti: 100 * ti),
        (INTENSITY.replace(unit=None), lambda u, ti: 100 * ti),
        (SPEED.replace(statistic="std"), lambda u, ti: u * ti),
        (Column(role="turbulence_class"), lambda u, ti: ti / (0.75 + 5.6 / u)),
    ],
)
def test_turbulence_is_given_as_the_model_takes_it(column, value):
    model = toy({"a": SPEED, "b": column}, lambda u, ti, _: (u, value(u, ti)), plain)
    assert model.for_pywake()(10, TI_eff=0.15) == pytest.approx([7000], rel=0.005)


def test_cycles_period_and_further_conditions_are_converted():
    inputs = {"a": SPEED, "b": INTENSITY, "Hs": Column(unit="mm", role="wave_height")}
    values, load = (lambda u, ti, h: (u, ti, 4000 * h)), (lambda u, ti, h: 1000 + 400 * h + 0 * u)
    function = toy(inputs, values, load, period=3600, cycles=1e7).for_pywake()
    expected = 1200 * (1e7 / 3600) ** 0.25
    assert function(10, TI_eff=0.1, wave_height=2) == pytest.approx([expected], rel=0.005)


def test_a_model_with_events_idles_beyond_cut_out_and_tells_its_assumed_shear():
    inputs = {"a": SPEED, "b": INTENSITY, "is_idle": Column(), "is_start_or_stop": Column()}
    model = toy(
        inputs | {"shear": Column(role="shear")},
        lambda u, ti, x: (u, ti, 1.0 * (x < 0.3), 1.0 * (x > 0.8), 1000 * x % 0.3),
        lambda u, ti, x: 2000 - 1500 * (x < 0.3) + 900 * (x > 0.8),
        takes_state=True,
        assumed={"shear": 0.14},
    )
    function = model.for_pywake(operating=(4, 20))
    with pytest.warns(InputWarning, match="shear is 0.14, as was assumed"):
        assert function([15, 22], TI_eff=0.1)[0] == pytest.approx([2000, 500], rel=0.02)
    assert function.counts["left_out"] == 0


def test_a_model_of_the_turbines_response_is_refused_with_a_command():
    inputs = {"a": SPEED, "b": INTENSITY, "c": Column(role="pitch", statistic="mean")}
    with pytest.raises(InputError, match=r"takes c, .*data=toy .*'data.inputs=\[a,b\]'"):
        toy(inputs, lambda *draws: draws, plain).for_pywake()


def test_a_model_without_turbulence_warns():
    with pytest.warns(InputWarning, match="takes no turbulence"):
        toy({"a": SPEED}, lambda u, *_: [u], plain).for_pywake()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("free", "features=conditions`"),
        ("wake", "'data.inputs=[waked_wind_speed,waked_turbulence_intensity,shear]'`"),
    ],
)
def test_a_model_of_series_is_refused_with_a_command(request, name, words):
    source = request.getfixturevalue(name).schema
    task = Task(inputs={}, series=source.series, targets={})
    prepared = Preparation(dataset=name, turbine="T1", source=source, task=task)
    with pytest.raises(InputError, match=f"time series.*data={name} .*{re.escape(words)}"):
        WindResponse({"toy@1": Predictor(prepared, None)})


def test_the_waked_wind_is_the_rotors():
    inputs = {"a": Column(role="waked_wind_speed"), "b": Column(role="waked_turbulence_intensity")}
    function = toy(inputs, lambda u, ti, _: (u, ti), plain).for_pywake()
    assert function(10, TI_eff=0.15) == pytest.approx([7000], rel=0.005)
    with pytest.raises(InputError, match="takes c, "):
        toy(inputs | {"c": SPEED}, lambda *draws: draws, plain).for_pywake()


def test_many_points_are_interpolated_and_a_jump_is_kept():
    def function(points):
        asked.append(points.shape[1])
        speed, intensity, other = points
        return np.array([speed > 10, speed**2 * intensity + other + 5 * (intensity > 0.11)])

    random, asked, count = np.random.default_rng(0), [], 120_000
    wind = random.uniform((9, 0.1), (11, 0.12), (count, 2)).T
    points = np.vstack([wind, random.integers(3, size=count)])
    found = lattice.interpolated(function, points, 2)
    assert sum(asked) < count / 4
    np.testing.assert_allclose(found, function(points), rtol=1e-4)


def test_the_margin_is_wider_outside_the_domain(model):
    loads = WindResponse(model._model.predictors, {"shear": 0.14}).loads(12, [0.12, 0.6])
    assert loads.in_domain.tolist() == [True, False]
    assert (loads.margins[:, 0] > 0).all() and (loads.margins[:, 0] < loads.margins[:, 1]).all()


def test_the_margins_hold_the_lifetime_dels_of_unseen_runs(free):
    columns, halves, held = free.schema.columns, np.arange(len(free)) // 128, []
    inputs, targets = (
        {n: columns[n] for n in ns} for ns in (free.schema.conditions, free.schema.dels)
    )
    task, settings = Task(inputs=inputs, targets=targets), {"family": "polynomial"}
    prepared = Preparation(dataset="free", turbine="T1", source=free.schema, task=task)
    for half in (0, 1):
        seen, unseen, blocks = free.take(halves == half), free.take(halves != half), np.arange(128)
        fit = Surrogate.fit(
            seen, parse_model_settings(settings), FitContext(task), blocks % 3, blocks
        )
        response = WindResponse({"free@1": Predictor(prepared, fit)})
        speed, intensity, shear = unseen.values(list(inputs)).T
        loads, m = response.loads(speed, intensity, {"shear": shear}), response.exponents[:, None]
        rayleigh = speed * np.exp(-np.pi / 4 * (speed / 8.5) ** 2)
        lower, upper = (loads.dels * np.exp(sign * loads.margins) for sign in (-1, 1))
        lower, true, upper = (
            v**m @ rayleigh for v in (lower, unseen.values(list(targets)).T, upper)
        )
        held += list((lower <= true) & (true <= upper))
        assert np.median((upper / lower) ** (0.5 / m[:, 0])) < 1.2
    assert np.mean(held) >= 0.85


def test_the_surrogates_of_a_table_share_one_prediction(model):
    function, x = model.for_pywake(), np.array([[8, 15, 0.1], [14, 90, 0.2]], np.float32)
    with pytest.warns(InputWarning, match="1 of 2 points") as caught:
        found = [each.predict_output(x) for each in function.surrogates().values()]
    assert len(caught) == 1
    expected = function(x[:, 0], TI_eff=x[:, 1] / 100, Alpha=x[:, 2])
    assert pytest.approx(expected) == np.hstack(found).T
    first = function.function_surrogate_lst[0].predict_output(x / [1, 100, 1])
    assert first == pytest.approx(found[0])
    for table, message in ((x[:, :2], "a column for each of .* shear"), (x / 100, "a fraction")):
        with pytest.raises(InputError, match=message):
            function.surrogates()["TwrBsMyt_del"].predict_output(table)


def test_the_manuals_examples_agree(model):
    windfatigue.export("free.nrel5mw", "loads.onnx")
    names = {}
    exec(EXAMPLES[0] + EXAMPLES[1], names)
    sim = names["sim"]
    x = np.column_stack(
        [a.ravel() for a in np.broadcast_arrays(sim.WS_eff, 100 * sim.TI_eff, 0.14)]
    )
    expected = sim.loads("OneWT").DEL
    assert list(names["surrogates"]) == list(DELS) and names["loads"].counts["left_out"]
    for name, surrogate in names["surrogates"].items():
        found = surrogate.predict_output(x)[:, 0]
        np.testing.assert_allclose(found, expected.sel(sensor=name).values.ravel(), rtol=1e-3)
