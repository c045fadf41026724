import json
import sys
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from windfatigue import InputError, assess_site, load_model
from windfatigue.signals.turbine import Turbine
from windfatigue.siting.assessment import _usual
from windfatigue.siting.climate import read_climate
from windfatigue.siting.lattice import Lattice
from windfatigue.siting.options import Ambient, Inflow, Turbulence, Wake
from windfatigue.siting.wakes import Rotor

pytestmark = pytest.mark.filterwarnings("ignore::windfatigue.InputWarning")
TOWER = "TwrBsMyt_del"


@pytest.fixture
def layout(tmp_path):
    """Writes a row of turbines from west to east, at these distances in diameters."""

    def write(*places, name="row"):
        lines = [f"T{at},{126 * place},0" for at, place in enumerate(places, 1)]
        (path := tmp_path / f"{name}.csv").write_text("\n".join(["turbine,east_m,north_m", *lines]))
        return path

    return write


@pytest.fixture
def west(tmp_path):
    """A mast's record of wind from the west, with a log-normal turbulence."""
    random, rows = np.random.default_rng(0), 20_000
    speed = 9 * random.weibull(2, rows) + 0.5
    mast = {
        "timestamp": pd.date_range("2020", periods=rows, freq="30min"),
        "wind_speed_mean": speed,
        "wind_speed_std": speed * random.lognormal(np.log(0.11), 0.25, rows),
        "wind_direction": random.uniform(255, 285, rows),
        "shear": 0.15,
    }
    pd.DataFrame(mast).to_parquet(path := tmp_path / "west.parquet")
    return path


def towers(model, *inputs, **settings):
    table = assess_site(model, *inputs, **{"sensitivity": False} | settings)
    return table[table["target"] == TOWER].set_index(["choice", "turbine"])


def test_a_lattice_is_exact_for_a_plane_and_works_out_each_node_once():
    asked = []

    def plane(nodes):
        asked.extend(map(tuple, nodes))
        return nodes @ [[2.0], [-3.0], [1.0], [5.0]]

    lattice = Lattice(plane, [np.arange(9.0), np.array([0, 1, 4.0]), np.ones(1), np.arange(5.0)])
    for points in np.random.default_rng(0).uniform(0, 4, (2, 30, 4)):
        points[:, 2], points[0, 1] = 1, 4
        weights = lattice.weights(list(points.T))
        assert (weights @ lattice.values)[:, 0] == pytest.approx(points @ [2, -3, 1, 5], abs=1e-4)
    assert len(asked) == len(set(asked)) < 9 * 3 * 5


def test_the_class_has_the_circular_mean_of_an_angle():
    climate = read_climate("IB", speeds=[10], directions=2)
    for angles, mean in (([340, 10], 355), ([-30, 10], -10), ([20, 20], 20)):
        values = np.reshape(angles, (1, 2, 1)).astype(float)
        assert _usual("wave_direction", values, climate) == pytest.approx(mean)


def test_derating_follows_an_actuator_disc():
    curves = {"power_curve": {3: 50, 10: 4000, 25: 4000}, "thrust_coefficient": 0.75}
    rotor, speed = Rotor(Turbine(rotor_diameter=130, hub_height=100, **curves)), np.array([10.0])
    # An induction of 0.25 gives this thrust. One of 0.1 gives 0.081 / 0.140625 of its power.
    assert rotor.thrust(speed, 0.576) == pytest.approx(4 * 0.1 * 0.9, rel=1e-3)
    assert rotor.power(speed, 0.576) == pytest.approx(0.576 * 4000)
    assert rotor.thrust(np.array([2.0, 5, 26]), 0.576).tolist() == [0, 0.75, 0]
    assert rotor.thrust(speed, 0.0) == 0
    with pytest.raises(InputError, match=r"power_curve, thrust_coefficient.*--turbine"):
        Rotor(Turbine(rotor_diameter=130, hub_height=100))


def test_a_lone_turbine_in_its_class_has_its_design_life(site_model, layout):
    table = assess_site(site_model, layout(0), "IIA", design_class="IIA", years=25)
    np.testing.assert_allclose(table[["load_ratio", "turbulence_ratio"]], 1, rtol=1e-6)
    np.testing.assert_allclose(table["life_years"], 25, rtol=1e-6)
    assert (table["life_years_lower"] < 25).all() and (table["load_ratio_upper"] > 1).all()
    assert {row["most_change"] for row in table.attrs["sensitivity"]} == {0}


def test_a_model_without_curves_takes_a_named_turbines(site_model, layout):
    expected = towers(site_model, layout(0, 4), "IB")
    (predictor,) = site_model._model.predictors.values()
    source = predictor.preparation.source.replace(turbine=None)
    object.__setattr__(predictor, "preparation", predictor.preparation.replace(source=source))
    with pytest.raises(InputError, match="--turbine"):
        towers(site_model, layout(0, 4), "IB")
    table = towers(site_model, layout(0, 4), "IB", turbine="nrel5mw")
    pd.testing.assert_frame_equal(table, expected)
    assert "The turbine's power_curve is that of nrel5mw." in table.attrs["notes"]


def test_the_spread_of_turbulence_does_the_damage_of_the_masts_rows(site_model, layout, west):
    mast = pd.read_parquet(west).rename(columns={"wind_speed_mean": "wind_speed"})
    mast["turbulence_intensity"] = mast["wind_speed_std"] / mast["wind_speed"]
    rows = mast.loc[mast["wind_speed"].between(2.5, 25.5), list(site_model.inputs)]
    direct = (site_model.predict(rows)[f"{TOWER}_damage"].sum() / len(mast) / 600) ** 0.25
    table = towers(site_model, layout(0), west, sensitivity=True)
    assert table["equivalent_del"].item() == pytest.approx(direct, rel=0.01)
    higher = towers(site_model, layout(0), west, ambient="representative")["load_ratio"].item()
    moved = table.attrs["sensitivity"][-1]
    assert (moved["value"], moved["load_ratio"]) == ("representative", pytest.approx(higher))
    assert higher > 1.05 * table["load_ratio"].item()


def test_a_stopped_turbine_has_no_wake(site_model, layout, west):
    rules = {"stop": [{"turbines": ["T1"], "sector": [200, 10], "setpoint": 0}]}
    table = towers(site_model, layout(0, 4), west, rules=rules)
    free, waked, stopped, freed = (row for _, row in table.iterrows())
    assert waked["equivalent_del"] > 1.05 * free["equivalent_del"]
    for name in ("equivalent_del", "energy_mwh", "effective_turbulence"):
        assert freed[name] == pytest.approx(free[name])
        assert stopped[name] == 0
    assert stopped["stopped_share"] + stopped["parked_share"] == pytest.approx(1)
    lost = free["energy_mwh"] / (free["energy_mwh"] + waked["energy_mwh"]) - 1
    assert table.attrs["comparison"][-1]["energy_change"] == pytest.approx(lost)
    assert any("not learnt idling" in message for message in table.attrs["warnings"])


def test_the_other_settings_move_the_loads_as_runs_with_them_do(site_model, layout, monkeypatch):
    monkeypatch.setattr("windfatigue.siting.assessment._FEW_PAIRS", 1)  # as for a large farm
    table = towers(site_model, layout(0, 4), "IB", sensitivity=True)
    moves = pd.DataFrame(table.attrs["sensitivity"]).set_index(["target", "setting", "value"])
    for key, name in (("turbulence", "larsen"), ("inflow", "free")):
        exact = towers(site_model, layout(0, 4), "IB", **{key: name})["load_ratio"]
        change = (exact / table["load_ratio"]).max() - 1
        assert moves.at[(TOWER, key, name), "most_change"] == pytest.approx(change, rel=0.3)


def test_derating_lowers_the_wake_and_needs_a_set_point(site_model, layout, west):
    rules, model = {"turbines": ["T1"], "setpoint": 0.7}, load_model("derate")
    table = towers(model, layout(0, 4), west, rules=rules)
    change = table.select_dtypes("number").pipe(lambda t: t.loc["row + rules"] - t.loc["row"])
    assert change.at["T1", "energy_mwh"] < 0 < change.at["T2", "energy_mwh"]
    assert change.at["T1", "equivalent_del"] != 0 > change.at["T2", "effective_turbulence"]
    with pytest.raises(InputError, match="takes no set-point"):
        towers(site_model, layout(0), "IB", rules=rules)
    with pytest.raises(InputError, match=r"--set values\.setpoint="):
        towers(model, layout(0), "IB")
    stated = towers(model, layout(0), west, values={"setpoint": 0.7})["equivalent_del"].item()
    assert stated == pytest.approx(table.at[("row + rules", "T1"), "equivalent_del"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"turbulence": "crespo"}, "Choose from crespo-hernandez"),
        ({"design_class": "II"}, "with A., A, B or C"),
        ({"turbine": "iea15mw"}, "holds for its own turbine only"),
        ({"values": {"yaw": 0}}, "takes no condition 'yaw'"),
        ({"rules": {"turbines": ["T9"], "setpoint": 0}}, "'T9', which is not in row"),
        ({"rules": {"wind_speed": [30, 40], "setpoint": 0}}, "never holds"),
        ({"rules": [{"setpoint": 80}]}, "setpoint cannot be 80"),
    ],
)
def test_bad_settings(site_model, layout, settings, message):
    with pytest.raises(InputError, match=message):
        assess_site(site_model, layout(0), "IB", **settings)


def test_the_command_compares_layouts_and_rules(site_root, cli, layout, tmp_path, monkeypatch):
    monkeypatch.setattr("windfatigue.charts.png", lambda figure: b"")
    (rules := tmp_path / "rules.yaml").write_text("off duty:\n- {turbines: [T1], setpoint: 0}\n")
    layouts = "--layout", layout(0, 3), "--layout", layout(0, 9, name="wide")
    words = "site", "free", *layouts, "--climate", "IB", "--rules", rules, "-o", tmp_path / "out"
    found = json.loads(cli(*words, "--set", "sensitivity=false", "--json", cwd=site_root).out)
    changes = {row["choice"]: row["energy_change"] for row in found["comparison"]}
    assert list(changes) == ["row", "row + off duty", "wide", "wide + off duty"]
    assert changes["wide"] > changes["row"] == 0
    written = pd.read_csv(tmp_path / "out" / "site.csv")
    assert list(written)[:3] == ["turbine", "target", "equivalent_del"]
    printed = [row["equivalent_del"] for row in found["site"]]
    np.testing.assert_allclose(written["equivalent_del"], printed, rtol=1e-5)
    monkeypatch.setitem(sys.modules, "py_wake", None)
    assert "pip install 'windfatigue[site]'" in cli(*words, code=2, cwd=site_root).err


def test_the_help_lists_every_model_of_the_wind(cli):
    text = "".join(cli("site", "--help").out.split())
    assert all(n in text for each in (Wake, Turbulence, Ambient, Inflow) for n in get_args(each))
