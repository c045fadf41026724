import pytest

from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.deck import MOST_DECK_BYTES
from windfatigue.campaigns.staging import CaseWriter
from windfatigue.errors import InputError, InputWarning
from windfatigue.formats.openfast_input import InputFile

CASE = {"seed": 1999999999, "wind_speed": 15.0, "turbulence_intensity": 0.125, "shear": -0.2}


def stage_of(deck, **parameters):
    return CaseWriter(Campaign.parse({"simulation": {"deck": deck, "parameters": parameters}}))


def files_of(deck, case=CASE, **parameters):
    texts = stage_of(deck, **parameters).inputs(case).files
    return {name: InputFile(text, name) for name, text in texts.items()}


def test_sets_the_wind_the_times_and_the_outputs(deck):
    files = files_of(deck)
    wind, primary, inflow = files["wind.inp"], files["case.fst"], files["inflow.dat"]
    names = ("RandSeed1", "URef", "IECturbc", "PLExp", "HubHt", "GridWidth", "AnalysisTime")
    assert " ".join(map(wind.get, names)) == "1999999999 15 12.5 -0.2 90 145 660"
    names = ("TMax", "TStart", "DT_Out", "CompInflow", "InflowFile")
    assert " ".join(map(primary.get, names)) == "660 60 0.05 1 inflow.dat"
    assert (inflow.get("WindType"), inflow.get("FileName_BTS")) == ("3", "wind.bts")
    assert inflow.text.count('"Wind1VelX"') == inflow.text.count('"Wind9VelX"\nEND') == 1
    assert '"TwrBsMyt"' in files["elasto.dat"].text
    assert "GenSpeed" not in files["elasto.dat"].text
    assert files["DISCON.IN"].get("LoggingLevel") == "0"


def test_wind_points_are_those_of_the_sample(deck, free):
    inflow = files_of(deck)["inflow.dat"]
    y, z = (map(float, inflow.get(name).split()) for name in ("WindVyiList", "WindVziList"))
    expected = [(each.y, each.z) for each in free.schema.series.channels[:9]]
    assert list(zip(y, z, strict=True)) == expected


def test_copies_lie_side_by_side_and_libraries_stay_in_place(deck, tmp_path):
    before = {path: path.read_bytes() for path in deck.parents[1].rglob("*.*")}
    stage_of(deck).inputs(CASE).write(tmp_path / "case", "turbsim", "openfast")
    assert {path: path.read_bytes() for path in deck.parents[1].rglob("*.*")} == before
    assert '@"2_blade.txt"' in (tmp_path / "case/blade.txt").read_text()
    assert (tmp_path / "case/2_blade.txt").read_text() == "0 0\n"
    assert "20 °C".encode("latin-1") in (tmp_path / "case/elasto.dat").read_bytes()
    files = files_of(deck)
    assert files["servo.dat"].get("DLL_FileName") == str(deck.parents[1] / "lib/controller.so")
    assert files["hydro.txt"].get("PotFile") == str(deck.parents[1] / "common/spar")


def test_sets_parameters_by_file_and_name(deck):
    files = files_of(
        deck,
        CASE | {"setpoint": 0.8},
        openfast={"DT": 0.02},
        turbsim={"NumGrid_Y": 29, "HFlowAng": {"column": "wind_speed"}},
        edfile={"yawdof": False, "BlPitch": {"column": "wind_speed", "curve": {10: 0, 20: 18}}},
        DLL_InFile={
            "VS_RtPwr": {"column": "setpoint", "relative": True},
            "VS_RtTq": "1e4",
            "VS_ArSatTq": None,
            "IPC_Vramp": [8, 10.5],
            "LoggingLevel": 2,
        },
    )
    assert (files["case.fst"].get("DT"), files["case.fst"].get("DT_Out")) == ("0.02", "0.04")
    assert (files["wind.inp"].get("NumGrid_Y"), files["wind.inp"].get("HFlowAng")) == ("29", "15")
    names = ("DT", "YawDOF", "BlPitch(1)", "BlPitch(2)")
    assert " ".join(map(files["elasto.dat"].get, names)) == "default False 9 9"
    names = ("VS_RtPwr", "VS_RtTq", "VS_ArSatTq", "IPC_Vramp", "LoggingLevel")
    assert "|".join(map(files["DISCON.IN"].get, names)) == "4000000|1e4|40000.0|8 10.5|2"


def test_one_cases_values_do_not_reach_the_next(deck):
    stage = stage_of(deck, DLL_InFile={"VS_RtTq": {"column": "setpoint", "relative": True}})
    first, second = (stage.inputs(CASE | {"setpoint": 0.5}) for _ in range(2))
    assert first == second
    assert "20000 " in second.files["DISCON.IN"]


@pytest.mark.parametrize("value", [1.1, {"column": "mass"}])
def test_a_change_to_one_blade_leaves_the_other(value, deck):
    files = files_of(deck, CASE | {"mass": 1.1}, **{"BldFile(2)": {"AdjBlMs": value}})
    blades = (files[files["elasto.dat"].get(f"BldFile({blade})")] for blade in (1, 2))
    assert [blade.number("AdjBlMs") for blade in blades] == [1.0, 1.1]


@pytest.mark.parametrize("name", ["common/blade.txt", "lib/controller.so", "common/spar.hst"])
def test_fingerprint_follows_every_file_that_is_read(name, deck):
    before = stage_of(deck).inputs(CASE).fingerprint
    (deck.parents[1] / "common/old.bts").write_bytes(b"\0")
    assert stage_of(deck).inputs(CASE).fingerprint == before
    with (deck.parents[1] / name).open("a") as file:
        file.write("1")
    assert stage_of(deck).inputs(CASE).fingerprint != before


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"EDFile": {"YawDoff": True}}, r"elasto.dat has no parameter 'YawDoff'.*'YawDOF'"),
        ({"EDFil": {"YawDOF": True}}, "Did you mean 'EDFile'"),
        ({"SubFile": {"NDiv": 1}}, "SubFile is 'unused', which is not a text file"),
        ({"openfast": {"EDFile": "gone.dat"}}, "EDFile is 'gone.dat'"),
        ({"openfast": {"tmax": 60}}, "TMax cannot be set"),
        ({"turbsim": {"URef": 8}}, "URef cannot be set"),
        ({"EDFile": {"DT": "1\n2 TMax"}}, "without quotes or line breaks"),
        ({"EDFile": {"DT": {"column": "shear", "relative": True}}}, "line 2: DT is 'default'"),
        ({"EDFile": {"DT": {"colum": "shear"}}}, "colum"),
        ({"EDFile": {"BldFile(1)": {"column": "shear"}}}, "names a file"),
    ],
)
def test_refuses_a_wrong_parameter(parameters, message, deck):
    with pytest.raises(InputError, match=message):
        files_of(deck, **parameters)


@pytest.mark.parametrize(("name", "value"), [("CompAero", 0), ("CompElast", 3), ("NRotors", 2)])
def test_refuses_a_deck_that_would_give_no_turbines_loads(name, value, deck):
    deck.write_bytes(deck.read_bytes() + f"{value}  {name} - (switch)".encode())
    with pytest.raises(InputError, match=f"{name} is"):
        stage_of(deck)


def test_warns_of_a_deck_that_turns_the_wind(deck):
    inflow = deck.parents[1] / "common/inflow.dat"
    inflow.write_bytes(b"  8  PropagationDir - (degrees)\n" + inflow.read_bytes())
    with pytest.warns(InputWarning, match="by 8°"):
        stage_of(deck)


def test_refuses_what_is_not_a_deck(deck):
    deck.with_name("large.fst").write_bytes(bytes(MOST_DECK_BYTES + 1))
    with pytest.raises(InputError, match="too large"):
        stage_of(deck.with_name("large.fst"))
    with pytest.raises(InputError, match="--deck"):
        stage_of(None)
    with pytest.raises(InputError, match="is not a file"):
        stage_of(deck.parent)
    with pytest.raises(InputError, match="No parameter 'EDFile'"):
        stage_of(deck.with_name("elasto.dat"))
    deck.with_name("servo.dat").write_text("No list\n")
    with pytest.raises(InputError, match="no OutList"):
        stage_of(deck)
