"""Further conditions, wave seeds and the rotor's start: from the plan to the deck."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from windfatigue.campaigns.cases import read_cases, stored_campaign, write_plan
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.designs import WindBin, conditions_of
from windfatigue.campaigns.running import CaseFolders, last_words
from windfatigue.campaigns.staging import CaseWriter
from windfatigue.campaigns.start import Ratings
from windfatigue.cluster import Cluster
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, InputWarning
from windfatigue.formats.openfast_input import InputFile

CASE = {"case": "a", "seed": 1, "wind_speed": 18.0, "turbulence_intensity": 0.1, "shear": 0.1}
WAVES = "2 WaveMod - \n9 WaveTp - \n0 WaveDir - \n123 WaveSeed(1) - \nRANLUX WaveSeed(2) - \n"


@pytest.fixture
def offshore(deck, cases):
    """The deck with a sea, a yaw bearing and its controller's speeds."""
    more = {
        "main.fst": '1 CompSeaSt - \n"sea.dat" SeaStFile - \n1.225 AirDens - \n',
        "elasto.dat": "0 NacYaw - \n9 RotSpeed - \n97 GBRatio - \nTrue GenDOF - \n",
        "servo.dat": "0 YCMode - \n0 YawNeut - \n0 TimGenOn - \n",
        "DISCON.IN": "122.91 ! PC_RefSpd - \n70.16 ! VS_MinOMSpd - \n",
    }
    for name, text in more.items():
        deck.with_name(name).write_bytes(text.encode() + deck.with_name(name).read_bytes())
    sea = (cases / "deck-en-dash/sea_state.dat").read_bytes()
    deck.with_name("sea.dat").write_bytes(sea + WAVES.encode())
    return deck


def staged(deck, case=CASE, conditions=None, **parameters):
    simulation = {"deck": deck, "parameters": parameters}
    writer = CaseWriter(Campaign.parse({"conditions": conditions, "simulation": simulation}))
    return {name: InputFile(text, name) for name, text in writer.inputs(case).files.items()}


def test_the_offshore_plan_has_the_bounds_of_the_sample_and_fills_them(preset, sample, tmp_path):
    planned = write_plan("offshore", preset("offshore", count=128), tmp_path)
    assert planned.wave_seed.nunique() == 128 and not planned.wave_seed.isin(planned.seed).any()
    for table, gap in ((planned, 0.009), (read_dataset(sample / "offshore", "").table, 0.03)):
        usual_height = 0.7 + 0.055 * table.wind_speed + 0.0045 * table.wind_speed**2
        shares = {
            "shear": table.shear / 0.25,
            "yaw": (table.yaw + 20) / 40,
            "height": (table.wave_height / usual_height - 0.6) / 0.9,
            "period": (table.wave_period - 3.2 * table.wave_height**0.5 - 1.5) / 4,
            "direction": table.wave_direction / 90,
        }
        for share in shares.values():
            np.testing.assert_allclose(np.sort(share), np.linspace(0, 1, len(table)), atol=gap)
        assert np.abs(np.triu(pd.DataFrame(shares).corr(), 1)).max() < 0.15


def test_the_manual_shows_the_packaged_plan(preset):
    manual = (Path(__file__).parents[2] / "docs/campaigns.md").read_text(encoding="utf-8")
    shown = manual.split("### An offshore campaign")[1].split("```yaml")[1].split("```")[0]
    planned = conditions_of(Campaign.parse(yaml.safe_load(shown)))
    pd.testing.assert_frame_equal(planned, conditions_of(preset("offshore")))


def test_a_plan_with_conditions_grows_and_is_stored(campaign_command, preset, tmp_path):
    words = ("plan", "offshore", "-o", tmp_path, "--set", "conditions.viscosity=[1e-7, 2e-7]")
    campaign_command(*words, "--count", 3)
    before = (tmp_path / "cases.csv").read_text()
    campaign_command(*words, "--count", 5, "--set", "seeds=2")
    assert (tmp_path / "cases.csv").read_text().startswith(before)
    table = read_cases(tmp_path / "cases.csv")
    assert (table.wave_seed.nunique(), table.viscosity.nunique()) == (10, 5)
    assert list(stored_campaign(tmp_path).conditions)[-2:] == ["wave_direction", "viscosity"]
    with pytest.raises(InputError, match="this plan lacks"):
        campaign_command(*words, "--set", "seeds=2", "--set", "conditions.viscosity=[1e-7, 3e-7]")


def test_a_grid_crosses_levels_and_a_site_draws_within_bounds():
    conditions = {"yaw": [-8, 0, 8], "wave_height": {4: 1, 24: 6}}
    grid = {"method": "grid", "grid": {"wind_speed": [4, 14], "iref": [0.1]}}
    table = conditions_of(Campaign.parse(grid | {"conditions": conditions}))
    assert list(table.yaw) == [-8, 0, 8] * 2 and list(table.wave_height) == [1] * 3 + [3.5] * 3
    site = {"method": "site", "count": 8, "conditions": {"yaw": [0, "min(8, wind_speed^2)"]}}
    bins = [WindBin(9, 1, np.array([0.5, 1.0]), "uniform", True)]
    assert sorted(conditions_of(Campaign.parse(site), bins).yaw // 1) == list(range(8))


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"yaw": [8, -8]}, "from 8 down to -8"),
        ({"yaw": [-8, 0, 8]}, r"\[lowest, highest\]"),
        ({"yaw": "wind_sped"}, "Did you mean 'wind_speed'"),
        ({"wave_period": "wave_height", "wave_height": 1}, "nor an earlier condition"),
        ({"yaw": "shear", "shear": 0.1}, "nor an earlier condition"),
        ({"yaw": "wind_speed.max()"}, "not a formula"),
        ({"yaw": "print(1)"}, "not a formula"),
        ({"yaw": "2 wind_speed"}, "not a formula"),
        ({"yaw": "1+" * 5000 + "1"}, "not a formula"),
        ({"yaw": {"min": -8, "max": 8}}, "not by keys"),
        ({"yaw": {}}, "curve is empty"),
        ({"depth": "9**9**9"}, "gives inf"),
        ({"depth": "sqrt(10 - wind_speed)"}, "gives nan"),
        ({"wave_height": [-1, 2]}, "gives -1"),
        ({"air_density": 1225}, "0.5 to 2 kg/m³"),
        ({"wind_speed": [4, 5]}, "name is taken"),
    ],
)
def test_refuses_wrong_bounds(conditions, message):
    with pytest.raises(InputError, match=message):
        conditions_of(Campaign.parse({"conditions": conditions}))


def test_run_sets_each_condition_and_seed(offshore, campaign_command, tmp_path):
    more = ["conditions.air_density=[1.1, 1.3]", "conditions.mass=[0.9, 1.1]", "seeds=2"]
    more += ["simulation.parameters={SeaStFile: {NZ: 8}, BldFile(1): {AdjBlMs: {column: mass}}}"]
    folder = tmp_path / "sea"
    campaign_command("plan", "offshore", "-o", folder, "--count=2", *(f"--set={s}" for s in more))
    with pytest.warns(InputWarning, match="Only the deck's figures"):
        campaign_command("run", folder, "--deck", offshore, "--write-only")
    columns = {
        "elasto.dat": {"NacYaw": "yaw"},
        "servo.dat": {"YawNeut": "yaw"},
        "case.fst": {"AirDens": "air_density"},
        "wind.inp": {"PLExp": "shear"},
        "sea.dat": {"WaveHs": "wave_height", "WaveTp": "wave_period", "WaveDir": "wave_direction"},
    }
    for case in read_cases(folder / "cases.csv").to_dict("records"):
        files = {at.name: InputFile.read(at) for at in (folder / "runs" / case["case"]).iterdir()}
        for file, names in columns.items():
            assert list(map(files[file].number, names)) == [case[name] for name in names.values()]
        assert files[files["elasto.dat"].get("BldFile(1)")].number("AdjBlMs") == case["mass"]
        sea = [files["sea.dat"].get(name) for name in ("NZ", "WaveSeed(1)", "WaveSeed(2)")]
        assert sea == ["8", str(case["wave_seed"]), "RANLUX"]


@pytest.mark.parametrize(
    ("conditions", "parameters", "message"),
    [
        ({"yaw_error": 1}, {}, "No parameter follows conditions.yaw_error"),
        ({"yaw": 1}, {"EDFile": {"NacYaw": 0}}, "would override conditions.yaw"),
        ({"wave_height": 1}, {"openfast": {"CompSeaSt": 0}}, "none in use"),
        ({"wave_height": 1}, {"SeaStFile": {"WaveMod": 0}}, "WaveMod is 0"),
        ({"wave_period": 9}, {"SeaStFile": {"WaveMod": 3}}, "does not read WaveTp"),
    ],
)
def test_refuses_a_condition_that_would_change_nothing(conditions, parameters, message, offshore):
    with pytest.raises(InputError, match=message):
        staged(offshore, CASE, conditions, **parameters)


def test_yaw_is_applied_once_and_a_yaw_controller_is_named(offshore):
    case, turned = CASE | {"yaw": 8}, {"HFlowAng": {"column": "yaw"}}
    assert staged(offshore, case, {"yaw": 8}, turbsim=turned)["elasto.dat"].number("NacYaw") == 0
    with pytest.warns(InputWarning, match="YCMode is not 0"):
        staged(offshore, case, {"yaw": 8}, ServoFile={"YCMode": 5})


@pytest.mark.parametrize("role", ["SeaStFile", "HydroFile"])
def test_waves_have_a_seed_for_each_case_unless_told(role, offshore):
    def seed(case, **parameters):
        moved = {"SeaStFile": "unused", "HydroFile": "unused", role: "sea.dat"}
        files = staged(offshore, CASE | case, openfast=moved, **{role: parameters})
        return files["sea.dat"].number("WaveSeed(1)")

    assert len({123, seed({}), seed({"case": "b"}), seed({"seed": 2})}) == 4
    assert (seed({"wave_seed": 7}), seed({}, **{"WaveSeed(1)": None})) == (7, 123)


@pytest.mark.parametrize("dash", [b" \xe2\x80\x93 ", b"\xe2\x80\x94", b" \x96 ", b" \xe2\x88\x92 "])
def test_a_description_may_follow_any_dash(dash, tmp_path):
    (tmp_path / "sea.dat").write_bytes(b"15 NZ" + dash + b"nodes")
    assert InputFile.read(tmp_path / "sea.dat").number("NZ") == 15


@pytest.mark.parametrize("gap", ["", "\n"])
def test_a_controllers_failure_names_its_cause(gap, tmp_path):
    cause = "Missing or default values are not allowed for F_VSRefSpdCornerFreq."
    broken = f"{'FAST_Solution0:':x<94}:ROS\n CO:SetParameters: {cause}"
    log = f" Running.\n\n {broken}\n\n ROSCO:\n{gap}\a OpenFAST encountered an error.\n"
    (tmp_path / "OpenFAST.log").write_text(log)
    assert f"ROSCO:SetParameters: {cause}" in last_words(tmp_path, "OpenFAST")


def test_the_rotor_starts_near_its_steady_speed_and_pitch(offshore):
    def start(case, **parameters):
        file = staged(offshore, CASE | case, **parameters)["elasto.dat"]
        return file.number("RotSpeed"), file.number("BlPitch(2)")

    # The steady values of Jonkman et al., NREL/TP-500-38060.
    for speed, steady in {3: (6.9, 0), 13: (12.1, 6.6), 25: (12.1, 23.47)}.items():
        assert start({"wind_speed": speed}) == pytest.approx(steady, rel=0.05)
    assert start({"waked_wind_speed": 3}) == start({"wind_speed": 3})
    assert start({"wind_speed": 11, "setpoint": 0.6})[1] > start({"wind_speed": 11})[1] + 4
    assert start({}, EDFile={"BlPitch": None, "RotSpeed": 5}) == (5, 0)
    # Without a controller at work, the deck's values are the fixed ones.
    assert start({}, EDFile={"GenDOF": False}) == start({}, ServoFile={"PCMode": 0}) == (9, 0)
    assert start({}, openfast={"CompServo": 0}) == start({}, ServoFile={"TimGenOn": 999}) == (9, 0)
    assert start({}, EDFile={"BlPitch": 90}) == (9, 90)


def test_the_start_is_near_the_means_of_the_offshore_sample(sample):
    runs = read_dataset(sample / "offshore", "").table
    starts = pd.DataFrame(
        Ratings(10.6, 7.56, 5).start({"wind_speed": at}) for at in runs.wind_speed
    )
    assert np.abs(starts.BlPitch - runs.BldPitch1_mean.to_numpy()).mean() < 1.5
    assert np.abs(starts.RotSpeed - runs.RotSpeed_mean.to_numpy()).mean() < 0.2


def test_cases_of_the_first_release_stay_finished(offshore, programs, tmp_path):
    """It left the start and the wave seed to the deck, and its record has only a fingerprint."""

    def runs(**parameters):
        simulation = {"deck": offshore, "duration": 20, "parameters": parameters, **programs}
        return CaseFolders(tmp_path / "cases.csv", Campaign.parse({"simulation": simulation}))

    write_plan("free", Campaign(count=2), tmp_path)
    as_then = {"EDFile": {"BlPitch": None, "RotSpeed": None}, "SeaStFile": {"WaveSeed(1)": None}}
    assert runs(**as_then).run(Cluster(1)) == []
    assert runs().outputs == {}
    for path in tmp_path.glob("runs/*/case.json"):
        record = json.loads(path.read_text())
        path.write_text(json.dumps({key: record[key] for key in ("format_version", "fingerprint")}))
    write_plan("free", Campaign(count=3), tmp_path)
    with pytest.warns(InputWarning, match="one wave seed"):
        assert [folder.name for folder in runs().write()] == ["free_002"]
