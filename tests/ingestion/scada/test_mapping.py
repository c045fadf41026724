import pandas as pd
import pytest

from windfatigue.errors import InputError
from windfatigue.ingestion.scada import ReadOptions, measured_dels, usual_signals
from windfatigue.ingestion.scada.headers import recognise_del


def one_column(header, *values):
    stamps = pd.date_range("2024-01-01", periods=len(values), freq="10min", tz="UTC")
    return pd.DataFrame({"time": stamps, header: values})


@pytest.mark.parametrize(
    ("header", "value", "name", "converted"),
    [
        ("Ws_avg", 8, "wind_speed_mean", 8),
        ("WindSpeedSD", 1, "wind_speed_std", 1),
        ("Wind speed (km/h)", 36, "wind_speed_mean", 10),
        ("Wind speed, Standard deviation (m/s)", 1, "wind_speed_std", 1),
        ("Grd_Prod_Pwr_Max", 900, "power_max", 900),
        ("Grid Production Power Avg.", 900, "power_mean", 900),
        ("Wind Ø [m/s]", 8, "wind_speed_mean", 8),
        ("Power (min)", 900, "power_min", 900),
        ("power_mw", 2, "power_mean", 2000),
        ("P_avg [W]", 2e6, "power_mean", 2000),
        ("P_avg [W]", -999, "power_mean", -999),
        ("P_avg", 2e6, "power_mean", 2000),
        ("Blade angle (pitch position) A (rad)", 1, "pitch_mean", 57.29578),
        ("wtc_GenRpm_mean", 1100, "generator_speed_mean", 1100),
        ("Power (%)", 50, "Power (%)", 50),
        ("Reactive power", 50, "Reactive power", 50),
        ("PSD", 50, "PSD", 50),
        ("MyTB_DEL3 [MNm]", 2, "MyTB_DEL3", 2000),
    ],
)
def test_a_header_gets_its_name_and_unit(read, header, value, name, converted):
    dataset = read(one_column(header, value)).dataset
    assert list(dataset.schema.columns) == [name]
    assert dataset.table[name].iloc[0] == pytest.approx(converted)


@pytest.mark.parametrize(
    ("header", "exponent", "cycles"),
    [
        ("MyTB_DEL3", 3, 600),
        ("MxBR_DEL", 10, 600),
        ("blade_flap_del", 10, 600),
        ("TwrBsMytDEL", 4, 600),
        ("LSSGagMya_del", 3, 600),
        ("Tower DEL (m=3.5)", 3.5, 600),
        ("root_del_m12_neq1e7", 12, 1e7),
        ("blade_DEL_1Hz", 10, 600),
    ],
)
def test_a_dels_definition_comes_from_its_name(read, header, exponent, cycles):
    dataset = read(one_column(header, 5.0)).dataset
    assert measured_dels(dataset) == [header]
    column = dataset.schema.columns[header]
    assert (column.wohler_exponent, column.equivalent_cycles) == (exponent, cycles)


@pytest.mark.parametrize(
    "header", ["model", "MODEL", "DELTA_T", "PitchDelay", "tower_del_upper", "Temperatura del aire"]
)
def test_other_words_are_no_dels(header):
    assert recognise_del(header) is None


def test_directions_are_circular_but_not_their_spread(read, farm):
    columns = read(farm.assign(Ya_avg=350.0, Ya_std=2.0)).dataset.schema.columns
    assert [name for name in columns if columns[name].circular] == ["nacelle_position_mean"]


def test_megawatts_without_a_unit_do_not_pass_as_kilowatts(read, farm):
    small = farm.assign(power_mean=farm.power_mean / 1000, power_std=farm.power_std / 1000)
    with pytest.raises(InputError, match=r"reading\.columns\.power_mean\.unit"):
        read(small)
    assert "is read as kW" in " ".join(read(small[:2]).notes)
    table = read(small, columns={"power_mean": {"unit": "MW"}}).dataset.table
    assert table.power_std.to_numpy() == pytest.approx(farm.power_std)


def test_a_calm_day_in_watts_does_not_pass_as_kilowatts(read, farm):
    watts = farm.assign(power_mean=farm.power_mean * 1000).drop(columns="power_std")
    calm = watts[24:].assign(wind_speed_mean=3.2, power_mean=2500.0)
    files = {"a.csv": watts[:24], "b.csv": calm}
    with pytest.raises(InputError, match=r"a\.csv is in W, and .*b\.csv may be in W or kW"):
        read(files)
    assert read(files, columns={"power_mean": {"unit": "W"}}).dataset.table.power_mean.min() == 2.5
    windy = files | {"b.csv": farm[24:].drop(columns="power_std")}
    assert read(windy).dataset.table.power_mean.to_numpy() == pytest.approx(farm.power_mean)


def test_a_stored_unit_that_a_new_export_contradicts_is_reported(read, farm):
    columns = {"power_mean": {"unit": "kW"}}
    notes = read(farm.assign(power_mean=farm.power_mean * 1000), columns=columns).notes
    assert "too large for kW" in " ".join(notes)


def test_the_user_corrects_the_mapping(read, farm):
    odd = farm.rename(columns={"turbine": "Mill", "timestamp": "When", "tower_del": "M"})
    columns = {
        "Mill": "turbine",
        "When": "timestamp",
        "power_std": "ignore",
        "M": {"name": "base", "wohler_exponent": 5, "equivalent_cycles": 1e7},
        "powr_mean": {"unit": "W"},
    }
    exports = read(odd, columns=columns)
    assert list(exports.dataset.table) == [*farm.columns[:4], "base"]
    assert exports.dataset.schema.columns["base"].equivalent_cycles == 1e7
    assert "Did you mean 'power_mean'?" in " ".join(exports.notes)


def test_the_resolved_reading_repeats_itself_and_takes_new_headers(read, farm):
    export = farm.rename(columns={"power_mean": "Power [kW]"})
    first = read(export)
    stored = first.reading.model_dump(mode="json", exclude_defaults=True)
    assert stored["columns"]["tower_del"]["wohler_exponent"] == 4
    again = read(export, **stored)
    pd.testing.assert_frame_equal(again.dataset.table, first.dataset.table)
    assert (again.dataset.schema, again.reading) == (first.dataset.schema, first.reading)
    assert read(export.assign(Ba_avg=1.5), **stored).reading.columns["Ba_avg"].name == "pitch_mean"


def test_of_two_headers_for_one_signal_the_other_is_kept(read, farm):
    exports = read(farm.assign(Wind=1.0))
    assert exports.dataset.table.wind_speed_mean.tolist() == farm.wind_speed_mean.tolist()
    assert "'Wind' keeps its own name" in " ".join(exports.notes)
    with pytest.raises(InputError, match="would both be wind_speed_mean"):
        read(farm.assign(Wind=1.0), columns={"Wind": "wind_speed_mean"})


def test_a_table_of_simulations_keeps_its_names(read):
    dataset = read("case,wind_speed,GenPwr_mean,TwrBsMyt_del\n001,8,1.5,3\n002,9,2.5,4\n").dataset
    assert (dataset.schema.kind, dataset.turbines) == ("table", ["default"])
    assert list(dataset.schema.columns) == ["wind_speed", "GenPwr_mean", "TwrBsMyt_del"]
    assert dataset.table.index.tolist() == ["001", "002"]
    assert usual_signals(dataset) == []


def test_default_inputs_are_the_usual_statistics_that_are_filled_or_else_any_signal(read, farm):
    dataset = read(farm.assign(Rs_avg=12.0, Ba_avg=farm.power_std[:9], blade_del=None)).dataset
    assert usual_signals(dataset) == ["wind_speed_mean", "power_mean", "power_std"]
    assert measured_dels(dataset) == ["tower_del"]
    assert usual_signals(read(one_column("Rs_avg", 12)).dataset) == ["rotor_speed_mean"]


def test_a_signal_that_is_text_is_refused(read, farm):
    with pytest.raises(InputError, match="column 'power_mean', data row 1: '5 kW'"):
        read(farm.assign(power_mean="5 kW"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"time_zone": "Europe/Pariss"}, "Europe/Paris'"), ({"turbine_pattern": "("}, "regular")],
)
def test_a_wrong_setting_is_explained(settings, message):
    with pytest.raises(InputError, match=message):
        ReadOptions.parse(settings)
