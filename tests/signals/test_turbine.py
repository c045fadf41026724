import json
import math

import pytest

from windfatigue.errors import InputError, InputWarning
from windfatigue.signals.turbine import Turbine, deck_wind_points, find_turbine
from windfatigue.workspace import Workspace

ASSEMBLY = "assembly: {hub_height: 120., rotor_diameter: 200, rated_power: 1e7}\n"
PLANT = """name: A plant's turbine
hub_height: 100
rotor_diameter: 100
performance:
  Ct_curve:
    Ct_wind_speeds: [0, 3, 4, 12, 25, 26]
    Ct_values: [0, 1.1, 0.8, 0.5, 0.1, 0]
"""
DECK = {
    "main.fst": """------- OpenFAST -------
1  CompInflow - (switch)
1  CompServo  - (switch)
"parts\\elasto.dat"  EDFile - (quoted string)
"parts/inflow.dat"  InflowFile - (quoted string)
"parts/servo.dat"  ServoFile - (quoted string)
""",
    "parts/elasto.dat": """------- ElastoDyn -------
50   TipRad   - (meters)
-4   OverHang - (meters)
-30  ShftTilt - (degrees)
3    Twr2Shft \u2013 (meters)
75   TowerHt  - (meters)
100  GBRatio  - (-)
""",
    "parts/servo.dat": """------- ServoDyn -------
5     VSContrl  - (switch)
90    GenEff    - (%)
1500  VS_RtGnSp - (rpm)
2E4   VS_RtTq   - (N-m)
"DISCON.IN"  DLL_InFile - (-)
0       GenSpd_MinOM - (rpm)
1400    GenSpd_Dem   - (rpm)
9999.9  GenPwr_Dem   - (W)
""",
    "parts/DISCON.IN": "150.0 ! PC_RefSpd - [rad/s]\n60 ! VS_MinOMSpd\n2.5D6 ! VS_RtPwr\n",
    "parts/inflow.dat": """------- InflowWind -------
3             NWindVel    - (0 to 9)
-200, 0, -4   WindVxiList - (m)
0, 0, -25.5   WindVyiList - (m)
80 80 60 999  WindVziList - (m)
""",
}


@pytest.fixture
def find(tmp_path):
    """Writes the files, and gives the turbine of the first."""

    def find(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        return find_turbine(next(iter(files)), Workspace(tmp_path))

    return find


def known(turbine):
    return turbine.model_dump(exclude_none=True)


def deck_with(name, old, new):
    return DECK | {name: DECK[name].replace(old, new)}


@pytest.mark.parametrize("name", ["nrel5mw", "iea15mw"])
def test_a_reference_turbine_is_whole_and_obeys_momentum_theory(name, tmp_path):
    turbine = find_turbine(name, Workspace(tmp_path))
    assert known(turbine).keys() == Turbine.model_fields.keys()
    assert turbine.power_curve[turbine.rated_wind_speed] == turbine.rated_power
    for speed in (6, 8, 10, 25):
        thrust = turbine.thrust_coefficient[speed]
        in_wind = 1.225 / 2 * math.pi * turbine.rotor_diameter**2 / 4 * speed**3 / 1000
        ideal = in_wind * thrust * (1 + math.sqrt(1 - thrust)) / 2
        assert 0.7 < turbine.power_curve[speed] / ideal < 0.9
    stored = Turbine.parse(json.loads(turbine.model_dump_json()))
    assert {turbine: "cached"}[stored] == "cached"


def test_a_workspaces_file_hides_the_packaged_one(find, tmp_path):
    find({"conf/turbine/nrel5mw.yaml": "hub_height: 110\nrated_power:\n"})
    assert find_turbine("nrel5mw", Workspace(tmp_path)) == Turbine(hub_height=110)


def test_an_unknown_name_gets_the_nearest(tmp_path):
    with pytest.raises(InputError, match=r"Did you mean 'iea15mw'.*data\.turbines="):
        find_turbine("iea15", Workspace(tmp_path))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("rated_powr: 5000", "rated_powr'. Did you mean 'rated_power'"),
        ("rated_power: 5 MW", "line 2: rated_power is '5 MW'. Give a number"),
        ("rated_power: 5000000", "line 2: rated_power is 5,000,000 kW"),
        ("rated_power: 5", "line 2: rated_power .* in another unit"),
        ("hub_height: yes", "line 2: hub_height is 'yes'"),
        ("hub_height: 60", "line 2: hub_height .* below the rotor's radius"),
        ("rated_rotor_speed: 1.267", "line 2: rated_rotor_speed .* rad/s"),
        ("rated_rotor_speed: 1173.7", "line 2: rated_rotor_speed .* generator's"),
        ("rated_rotor_speed: 12.1\nmin_rotor_speed: 0.72", "line 3: min_rotor_speed .* rad/s"),
        ("tower_frequency: 2.01", "line 2: tower_frequency .* rad/s"),
        ("rotor_diameter: 120", "line 2: rotor_diameter is given twice"),
        ("power_curve:\n  4: 100\n  12: 5000\n  8: 900", "line 5: power_curve has 8 m/s after 12"),
        ("power_curve: {4: 100, 4.0: 5000}", "line 2: power_curve has 4 m/s after 4"),
        ("rated_power: 5000\npower_curve: {4: 0.1, 12: 5}", "line 3: power_curve .* another unit"),
        ("thrust_coefficient: {3: 0, 12: 0.5}", "line 2: thrust_coefficient holds 0."),
        ("thrust_coefficient: 78", "line 2: thrust_coefficient holds 78."),
    ],
)
def test_a_wrong_entry_is_named_with_its_place(find, entry, message):
    with pytest.raises(InputError, match=f"mine.yaml.*{message}"):
        find({"mine.yaml": f"rotor_diameter: 126\n{entry}\n"})


@pytest.mark.parametrize(
    ("control", "rated", "least"),
    [
        ("control: {torque: {VS_minspd: 0.5, VS_maxspd: 0.9}}", 27 / math.pi, 15 / math.pi),
        ("control: {supervisory: {maxTS: 80}, torque: {VS_maxspd: 0.9}}", 24 / math.pi, None),
        ("windIO_version: '2.0'\ncontrol: {torque: {VS_minspd: 0, VS_maxspd: 8}}", 8, None),
        ("windIO_version: '2.0'\ncontrol: {min_rotor_speed: 4, rated_rotor_speed: 8}", 8, 4),
    ],
)
def test_each_version_of_the_ontology_has_its_own_unit_of_speed(find, control, rated, least):
    turbine = find({"ontology.yaml": ASSEMBLY + control})
    assert (turbine.rotor_diameter, turbine.hub_height, turbine.rated_power) == (200, 120, 10_000)
    assert (turbine.rated_rotor_speed, turbine.min_rotor_speed) == pytest.approx((rated, least))


def test_a_farm_leads_to_its_turbine_and_to_no_other_file(find):
    turbine = find(
        {
            "farm.yaml": "layouts: !include absent.nc\nturbines: !include types/a.yaml",
            "types/a.yaml": PLANT + "  power_curve: !include power.yaml",
            "types/power.yaml": "power_wind_speeds: [3, 12, 25]\npower_values: [0, 3e6, 3e6]",
        }
    )
    assert turbine.power_curve == {3: 0, 12: 3000, 25: 3000}
    assert turbine.thrust_coefficient == {4: 0.8, 12: 0.5, 25: 0.1}
    assert (turbine.rated_power, turbine.rated_wind_speed) == (3000, 12)


def test_a_cp_curve_gives_electrical_power_only_with_the_generators_efficiency(find):
    text = PLANT + "  Cp_curve: {Cp_wind_speeds: [5, 10, 20], Cp_values: [0.4, 0.4, 0.05]}\n"
    turbine = find({"a.yaml": text})
    assert (turbine.rated_wind_speed, turbine.rated_power, turbine.power_curve) == (10, None, None)
    turbine = find({"a.yaml": text + "  generator_efficiency: 0.9"})
    assert turbine.power_curve == pytest.approx({5: 216.5, 10: 1731.8, 20: 1731.8}, abs=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLANT + "  rated_power: 3000", "line 8: performance.rated_power is 3 kW"),
        (PLANT.replace("0, 1.1,", ""), "performance.Ct_curve has 6 wind speeds and 4 values"),
        ("performance: !include absent.yaml", "line 1: performance includes .*absent.yaml"),
        ("performance: !include a.yaml\nhub_height: !include b.yaml", "includes itself"),
        ("layouts: []\nturbine_types: {}", "no figures of a single turbine"),
        ("# nothing", "is empty"),
        ("- 126", "does not hold keys"),
    ],
)
def test_a_wrong_windio_file_is_refused(find, text, message):
    with pytest.raises(InputError, match=message):
        find({"a.yaml": text, "b.yaml": "!include b.yaml"})


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (DECK, (2500, 45 / math.pi, 18 / math.pi)),
        (deck_with("parts/servo.dat", "5     VS", "1 VS"), (900 * math.pi, 15, None)),
        (deck_with("parts/servo.dat", "DISCON.IN", "unused"), (None, 14, None)),
        (deck_with("parts/servo.dat", "5     VS", "4 VS"), (None, None, None)),
        (deck_with("main.fst", "1  CompServo", "0  CompServo"), (None, None, None)),
    ],
)
def test_a_deck_gives_the_ratings_of_the_controller_that_it_uses(find, files, expected):
    turbine = find(files)
    assert (turbine.rotor_diameter, turbine.hub_height) == (100, 80)
    found = turbine.rated_power, turbine.rated_rotor_speed, turbine.min_rotor_speed
    assert found == pytest.approx(expected)


def test_a_deck_needs_elastodyn_and_not_servodyn(find):
    with pytest.raises(InputError, match=r"main.fst, line 4: EDFile names .*other.dat"):
        find(deck_with("main.fst", "elasto", "other"))
    with pytest.warns(InputWarning, match="line 6: ServoFile"):
        assert find(deck_with("main.fst", "servo", "other")).rated_power is None


def test_wind_points_are_those_in_the_rotors_plane(find, tmp_path):
    find(DECK)
    assert deck_wind_points(tmp_path / "main.fst") == {2: (0, 80), 3: (-25.5, 60)}
    find(deck_with("parts/inflow.dat", "0, 0, -25.5", "0"))
    with pytest.raises(InputError, match=r"line 4: WindVyiList is '0'. Write 3 numbers"):
        deck_wind_points(tmp_path / "main.fst")
