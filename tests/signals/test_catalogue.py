import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue.errors import InputError
from windfatigue.ingestion.scada.headers import component_exponent
from windfatigue.signals.catalogue import Catalogue, packaged_catalogue


@pytest.mark.parametrize(
    ("name", "unit", "role", "exponent"),
    [
        ("RootMyc2", "kN-m", "blade_root_flap", 10),
        ("ROOTMIP1", None, "blade_root_edge", 10),
        ("B1RootMxr", "N-m", "blade_root_edge", 10),
        ("B2RootFyr", "N", "blade", 10),
        ("B1N3Myl", "N-m", "blade_flap", 10),
        ("AB1N2Mm", "N-m", "blade", 10),
        ("LSShftMxs", "kN-m", "shaft_torque", 3),
        ("HSShftTq", "kN-m", "shaft", 3),
        ("TwHt2MLyt", "kN-m", "tower_fore_aft", 4),
        ("-ReactMYss", "N-m", "mudline_fore_aft", 4),
        ("M2N1MKxe", "N-m", "substructure", 4),
        ("FAIRTEN3", "N", "mooring", 3),
        ("T[1]", "N", "mooring", 3),
        ("ANCHTEN1", "N", "anchor", 3),
        ("HydroMyi", "N-m", "substructure", 4),
        ("Strut7", "kN", "load", 4),
        ("Wave1Elev", "m", "wave_elevation", None),
        ("PtfmPitch", "deg", "platform_rotation", None),
        ("PtfmSurge", "m", "platform_translation", None),
        ("WindHubVelY", "m/s", "wind_lateral", None),
        ("wsp", "m/s", "wind_speed", None),
    ],
)
def test_the_simulators_channels_are_known(name, unit, role, exponent):
    signal = packaged_catalogue().channel(name, unit)
    assert (signal.role, signal.wohler_exponent) == (role, exponent)


@pytest.mark.parametrize(
    ("name", "unit"),
    [("T1", "degC"), ("T1", None), ("blade temperature", None), ("tower FA", "m"), ("ws", "kW")],
)
def test_a_word_or_a_name_does_not_outweigh_the_unit(name, unit):
    signal = packaged_catalogue().channel(name, unit)
    assert signal is None


@pytest.mark.parametrize(
    ("description", "unit", "role"),
    [
        ("MomentMx Mbdy:blade1 nodenr:   1 coo: blade1", "kNm", "blade_root_flap"),
        ("MomentMy Mbdy:blade2 nodenr:   3 coo: blade2  blade 2 root", "kNm", "blade_root_edge"),
        ("MomentMx Mbdy:blade1 nodenr:  11 coo: local", "kNm", "blade_flap"),
        ("MomentMy Mbdy:tower nodenr:   1 coo: tower", "kNm", "tower_base_side_side"),
        ("MomentMx Mbdy:towertop nodenr:   1 coo: towertop", "kNm", "tower_top_fore_aft"),
        ("MomentMx Mbdy:tower nodenr:  11 coo: tower  yaw bearing", "kNm", "tower_top_fore_aft"),
        ("MomentMx Mbdy:tower nodenr:  12 coo: tower", "kNm", "tower_fore_aft"),
        ("MomentMx Mbdy:monopile nodenr:   1 coo: global  mudline", "kNm", "mudline_fore_aft"),
        ("State acc y  Mbdy:tower E-nr: 7 Z-rel:1.00  tower top", "m/s^2", "fore_aft_acceleration"),
        ("Water surface gl. coo, at gl. coo, x,y=   0.00,   0.00", "m", "wave_elevation"),
        ("DLL :  2 inpvec :   2  pelec w", "-", "power"),
        ("DLL :  1 inpvec :  16  power error for pitch [w]", "-", "other"),
    ],
)
def test_hawc2_s_sensors_are_known_by_their_descriptions(description, unit, role):
    assert packaged_catalogue().channel("any #7", unit, description).role == role


@pytest.mark.parametrize(
    ("name", "exponent"),
    [
        ("FlapMoment", 10),
        ("MxBR", 10),
        ("main_shaft_torque", 3),
        ("TowerRoot", 4),
        ("T01", 4),
        ("Spn2MLyb1", 10),
    ],
)
def test_a_load_has_one_exponent_in_a_simulation_and_in_a_table(name, exponent):
    assert packaged_catalogue().channel(name, "kN-m").wohler_exponent == exponent
    assert component_exponent(f"{name}_del") == component_exponent(f"DEL_{name}") == exponent


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ("blade_rot_flap: [M1]", "line 2: 'blade_rot_flap' is no role. Did you mean 'blade_root_"),
        ("mooring:\n  - L1\n  - {nmae: L2}", "line 4: Unknown key 'mooring.nmae'. Did you mean"),
        ("mooring:\n  - name: L2\n    wohler_exponent: -3", "line 4: mooring.wohler_exponent cann"),
        ("power: [{name: P, unit: horses}]", "line 2: power.unit: 'horses' is not a known unit"),
        ("power: [{name: P, unit: kN}]", "line 2: power cannot be in kN"),
        ("power: [{name: P, wohler_exponent: 4}]", "line 2: power is no load"),
        ("power: [{pattern: 'P('}]", "line 2: power.pattern: it is not a regular expression"),
        ("power: [{unit: kW}]", "line 2: power: give one of name"),
        ("power: [v_hub]", "line 2: 'v_hub' is under wind_speed too"),
        ("wind_speed: [U]", "line 2: 'wind_speed' is given twice"),
        ("power: [P", "is not valid YAML"),
    ],
)
def test_a_wrong_entry_is_named_with_its_place(tmp_path, entry, said):
    (path := tmp_path / "mine.yaml").write_text(f"wind_speed: [Vhub]\n{entry}\n")
    with pytest.raises(InputError) as raised:
        Catalogue([path])
    assert str(raised.value).startswith(str(path)) and said in str(raised.value)


def test_one_yaml_teaches_a_new_simulator(workspace, cli, train):
    random, time = np.random.default_rng(0), np.arange(61) / 2
    (runs := workspace.root / "runs").mkdir()
    for run, speed in enumerate(np.linspace(5, 20, 30)):
        wind = speed + random.uniform(0.5, 2) * np.sin(0.7 * time + run)
        channels = {"Time": time, "Q01": wind, "Q02": wind**3 / 1e3, "Q07 [kNm]": 400 * wind}
        channels |= {"Q08 [kNm]": 900 * wind, "Q09 [m]": random.normal(size=61)}
        pd.DataFrame(channels).to_csv(runs / f"{run}.csv", index=False)
    command = ("ingest", "runs", "--name", "mine", "--set", "duration=30")
    assert "known as the wind at the hub" in cli(*command, code=2).err

    (workspace.conf / "signals/theirs.yaml").write_text(
        "wind_speed: [{name: Q01, unit: m/s}]\npower: [{name: Q02, unit: MW}]\n"
        "blade_root_flap: [Q07]\nmudline_fore_aft: [{name: Q08, wohler_exponent: 5}]\n"
        "wave_elevation: Q09\n"
    )
    said = cli(*command).out
    assert "Targets: Q02_mean, Q07_del (m = 10), Q08_del (m = 5)" in said
    assert "Series: Q01, Q09" in said
    table = windfatigue.load_dataset("mine")
    assert table.attrs["units"]["Q02_mean"] == "kW" and 7500 < table["Q02_mean"].max() < 8500
    train(
        "data=mine",
        "model=tcn",
        "model.max_epochs=2",
        "model.folds=1",
        "split=kfold",
        "split.folds=2",
    )
    # The model keeps what the names meant.
    (workspace.conf / "signals/theirs.yaml").unlink()
    assert len(windfatigue.load_model("mine").predict(runs / "3.csv").dropna()) == 1


def test_one_yaml_teaches_a_scada_system(workspace):
    stamps = pd.date_range("2024-01-01", periods=20, freq="10min", tz="UTC")
    columns = {"time": stamps, "AI_17 avg": 8.0, "AI_17 std": 1.0, "WS": 3.0, "AI_2 avg": 1.5}
    pd.DataFrame(columns).to_csv("scada.csv", index=False)
    (workspace.conf / "signals/vendor.yaml").write_text(
        "wind_speed: [AI_17]\npower: [{name: AI_2, unit: MW}]\nother: [WS]\n"
    )
    windfatigue.ingest("scada.csv", name="farm")
    row = windfatigue.load_dataset("farm").iloc[0]
    assert list(row[["wind_speed_mean", "wind_speed_std", "power_mean", "WS"]]) == [8, 1, 1500, 3]


@pytest.mark.parametrize("header", ["Yaw", "Shear", "Turbulence Intensity", "WAVE_HEIGHT"])
def test_a_condition_s_own_name_may_be_in_any_case(header):
    assert packaged_catalogue().condition(header).role == header.lower().replace(" ", "_")
