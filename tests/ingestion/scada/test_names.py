"""Vendors' headers, and the turbines of wide tables and folders. The answers are model-labelled."""

from pathlib import Path

import pandas as pd
import pytest

from windfatigue.datasets.schema import Column, Task
from windfatigue.errors import InputError, collected_warnings
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.ingestion.scada.headers import recognise
from windfatigue.prediction.inputs import Preparation, conformed

CASES = Path(__file__).parents[2] / "cases"

HEADERS = {
    "wind_speed_mean": "Turbine Wind Speed Mean | WEC: ava. windspeed | WTUR.WSpd.Ra.F32[AVG] | "
    "wnac_avg_WSpd1 | AI_In_WindSpd | Average Wind Speed 10M (m/s) | Spd80mN | 风速（m/s） | "
    "Ch1_Anem_80.00m_N_Avg_m/s | Wind speed 1min | WNAC_WSpd_InstMag_f | 10分钟平均风速",
    "wind_speed_std": "Spd80mSStd | Spd80mSD | 风速标准差 | WS_Std_80m | wnac_sdv_WSpd1 | "
    "Wind speed Sensor 1, Standard deviation (m/s) | wtc_PrWindSp_stddev",
    "power_mean": "LV ActivePower (kW) | Patv | WTUR.PwrAt.Ra.F32 | 变频器电网侧有功功率 | "
    "WEC_ava_Power | ActPow | Grid - Avg Active Power | Potencia activa | wgdc_avg_TriGri_PwrAt",
    "power_min": "WEC: min. Power | 最小有功功率 | Grid Production Power Min. (12)",
    "pitch_mean": "Blade 1, actual value | WTPS.Ang.Ra.F32.blade1[AVG] | Pab1 | 叶片1角度 | "
    "Rotor - Blade 1 Pos. [deg] | blade_1_pitch_angle_avg | WROT_PtAngVal_Bl1",
    "generator_speed_mean": "WGEN_Spd | Generator speed, CCU | Generator - Generator Speed",
    "rotor_speed_mean": "WEC: ava. Rotation | ROT | WROT.Spd.Ra.F32 | 叶轮转速 | Hub Speed",
    "nacelle_position_mean": "WNAC_Dir | wtc_ScYawPos_mean | Ndir | Nacelle Avg. direction",
    "wind_direction_mean": "Ambient WindDir Absolute Avg. | wtc_ActualWindDirection_mean | "
    "Dir78mS | Wdir_58m | 风向绝对值 | WTUR.Wdir.Ra.F32.abs[AVG]",
    None: "Total Active power | Prod_LatestAvg_TotActPwr | Grd_Prod_PsblePwr_Avg | Prtv | Pab2 | "
    "Grd_Prod_ReactPwr_Avg | WEC: ava. reactive Power | WEC: ava. available P from wind | "
    "AvaPower | Inactive power | Potential power default PC (kW) | Turbine Power setpoint (kW) | "
    "wtc_PowerRef_mean | wtc_ActPower_endvalue | Active power limit | Power factor | Power（%） | "
    "WTUR.PwrAt.Ra.F32.Theory | WTUR.PwrReact.Ra.F32 | 理论功率 | 无功功率 | 有功功率设定值 | "
    "Rated power | Rotor - Power | Pitch motor 1 power | Blade 1, set value | Pitch rate | "
    "wtc_PitchRef_BladeA_mean | Amb_WindSpeed_Est_Avg | Density adjusted wind speed (m/s) | "
    "Amb_WindDir_Relative_Avg | WMET_HorWdDirRel | Vane position 1+2 (°) | Vane 1 | 对风角 | "
    "Yaw error | Yaw - Yaw cable windup position [deg] | 额定的轮毂转速 | Rotor position | "
    "Generator speed reference | Wind speed cut out | WEC: Production kWh | RPM | Speed | ws_000",
}


def test_vendors_headers_are_known_and_none_is_taken_for_another_thing():
    def name(header):
        signal = recognise(header)
        if signal and signal.unit != "%":
            return f"{signal.role}_{signal.statistic or 'mean'}"
        return None

    right = {h: meant for meant, headers in HEADERS.items() for h in headers.split(" | ")}
    assert {header: name(header) for header in right} == right


def read_case(path, **reading):
    with collected_warnings():
        return read_scada_tables([CASES / path], "site", ReadOptions.parse(reading))


@pytest.mark.parametrize(
    ("path", "turbines", "first"),
    [
        (
            "headers-unrecognised/iec.csv",
            "T01",
            {"nacelle_position": 200.6, "generator_speed": 1521.7},
        ),
        (
            "headers-unrecognised/turbine_prefix.csv",
            "default",
            {"wind_speed": 8.56, "power": 697.35},
        ),
        ("headers-unrecognised/kaggle_t1.csv", "t1", {"power": 697.35}),
        ("headers-unrecognised/group_prefix.csv", "WTG01", {"pitch": 0.24, "rotor_speed": 12.9}),
        ("headers-unrecognised/chinese.csv", "A01 A02", {"wind_speed": 8.56, "power": 697.35}),
        ("no-column-of-numbers/enercon.csv", "default", {"rotor_speed": 12.9, "power": 697.35}),
        ("sdwpf/dated.csv", "1", {"power": 697.35, "nacelle_position": 200.6, "pitch": 0.24}),
        ("inspect-hides-warnings/gbk.csv", "default", {"wind_direction": 196.81}),
        ("wide-numbered-turbines/flasc.csv", "000 001 002", {"power": 697.35, "wind_speed": 8.56}),
        ("wide-numbered-turbines/pivot.csv", "1 2 3", {"power": 739.06, "wind_speed": 8.67}),
        ("wide-numbered-turbines/smarteole.csv", "1 2 3", {"generator_speed": 1538.85}),
        ("wide-numbered-turbines/pi_site_prefix.csv", "WTG01 WTG02", {"wind_speed": 8.67}),
        ("wide-numbered-turbines/vestas_a01.csv", "A01 A02", {"wind_speed": 8.67}),
        ("turbine-folders-merged/export", "hfj101 hfj102 hfj103", {"power": 697.35}),
    ],
)
def test_a_case_gives_its_turbines_and_signals_and_its_mapping_does_again(path, turbines, first):
    tables = read_case(path)
    table = tables.dataset.table
    assert list(tables.dataset.turbines) == turbines.split()
    assert {name: table[f"{name}_mean"].iloc[0] for name in first} == pytest.approx(first)
    again = read_case(path, **tables.reading.model_dump(exclude_defaults=True))
    pd.testing.assert_frame_equal(again.dataset.table, table)


def test_an_energy_and_a_relative_direction_keep_their_names():
    assert "power_mean" not in read_case("wide-numbered-turbines/vestas_a01.csv").dataset.table
    tables = read_case("sdwpf/dated.csv")
    assert "wind_direction_mean" not in tables.dataset.table
    assert "around zero" in " ".join(tables.notes)


def timed(headers, day=13):
    stamps = pd.date_range(f"2024-01-{day}", periods=3, freq="10min", tz="UTC")
    return pd.DataFrame({"time": stamps} | {h: 50.0 + at for at, h in enumerate(headers.split())})


@pytest.mark.parametrize(
    ("headers", "turbines", "columns"),
    [
        ("Power1 WindSpeed1 Power2 WindSpeed2", "1 2", "power_mean wind_speed_mean"),
        ("NF/A1/Power NF/A1/Ws NF/A2/Power NF/A2/Ws", "A1 A2", "power_mean wind_speed_mean"),
        (
            "power_1 power_2 blade_1_pitch_1 blade_1_pitch_2 blade_2_pitch_1 blade_2_pitch_2",
            "1 2",
            "power_mean pitch_mean blade_2_pitch",
        ),
        (
            "Grid_L1_Power Grid_L2_Power Ws",
            "default",
            "Grid_L1_Power Grid_L2_Power wind_speed_mean",
        ),
        ("power_1 power_2 Ws", "default", "power_1 power_2 wind_speed_mean"),
        ("Ws_40 Ws_80 Wd_40 Wd_80", "default", "Ws_40 wind_speed_mean Wd_40 wind_direction_mean"),
        ("Anemometer_1 WindSpeed", "default", "Anemometer_1 wind_speed_mean"),
    ],
)
def test_numbers_name_turbines_but_not_phases_heights_or_blades(read, headers, turbines, columns):
    dataset = read(timed(headers)).dataset
    assert list(dataset.turbines) == turbines.split()
    assert list(dataset.schema.columns) == columns.split()


@pytest.mark.parametrize("only", [None, ["wind_speed_mean"]])
def test_the_pattern_splits_any_other_headers(read, only):
    frame = timed("farm:North:Ws farm:North:Power farm:South:Ws farm:South:Power")
    table = read(frame, only=only, turbine_pattern=r"farm:(\w+):").dataset.table
    assert table.groupby("turbine").wind_speed_mean.max().to_dict() == {"North": 50, "South": 52}


@pytest.mark.parametrize(
    ("first", "second", "warns"),
    [
        ("north/a", "south/a", True),
        ("hfj101", "hfj102", True),
        ("2024-01/a", "2024-02/a", False),
        ("Jan24/a", "Feb24/a", False),
        ("part1/a", "part2/a", False),
    ],
)
def test_other_folders_are_stacked_with_a_warning_if_in_doubt(read, first, second, warns):
    tables = read({f"{first}.csv": timed("Ws"), f"{second}.csv": timed("Ws", 14)})
    assert list(tables.dataset.turbines) == ["default"]
    assert ("reading.turbine_pattern" in " ".join(tables.notes)) == warns


def test_names_that_differ_only_in_their_spaces_are_one(read):
    spaced = {"a.csv": "WTG 1", "b.csv": "WTG\xa01", "c.csv": "WTG\u202f1"}
    files = {f: timed("Ws", 13 + at).assign(turbine=spaced[f]) for at, f in enumerate(spaced)}
    assert list(read(files).dataset.turbines) == ["WTG 1"]


@pytest.mark.parametrize("header", ["风速", "平均风速(m/s)"])
def test_a_few_letters_of_gbk_are_enough(tmp_path, header):
    timed(header).to_csv(tmp_path / "a.csv", index=False, encoding="gbk")
    assert list(read_case(tmp_path).dataset.schema.columns) == ["wind_speed_mean"]


# As release 0.1.0 stored them.
@pytest.mark.parametrize(
    ("path", "names"),
    [
        ("wide-numbered-turbines/flasc.csv", {}),
        ("wide-numbered-turbines/vestas_a01.csv", {}),
        ("no-column-of-numbers/enercon.csv", {}),
        ("turbine-folders-merged/export", {}),
        ("inspect-hides-warnings/gbk.csv", {"ActivePower": "power_mean"}),
    ],
)
def test_a_stored_mapping_keeps_its_columns_and_its_one_turbine(path, names):
    file = next((CASES / path).rglob("*.csv"), CASES / path)
    stamps, *headers = pd.read_csv(file, nrows=0, encoding="cp1252")
    names = {header: header for header in headers} | names
    dataset = read_case(path, columns={stamps: "timestamp"} | names).dataset
    assert list(dataset.turbines) == ["default"]
    assert list(dataset.schema.columns) == list(names.values())


def test_a_stored_mapping_without_a_turbine_does_not_gain_one(read):
    frame = timed("风速").assign(风机编号="A01")
    assert list(read(frame).dataset.turbines) == ["A01"]
    assert list(read(frame, columns={"风速": "风速"}).dataset.turbines) == ["default"]


def test_columns_that_are_asked_for_by_name_keep_it():
    for path, name in [
        ("wide-numbered-turbines/flasc.csv", "pow_001"),
        ("sdwpf/dated.csv", "Patv"),
    ]:
        with collected_warnings():
            assert name in read_scada_tables([CASES / path], "site", asked=[name]).dataset.table


def test_a_lacking_input_is_named_with_the_headers_and_the_setting(tmp_path):
    timed("Brise Ertrag").to_csv(tmp_path / "a.csv", index=False)
    tables = read_scada_tables([tmp_path], "site", only=["wind_speed_mean"])
    task = Task(inputs={"wind_speed_mean": Column()}, targets={"load": Column()})
    preparation = Preparation(dataset="a", turbine="a", source=tables.dataset.schema, task=task)
    message = "input wind_speed_mean.*'Brise', 'Ertrag'.*reading.columns.HEADER=wind_speed_mean"
    with pytest.raises(InputError, match=message):
        conformed(tables.dataset, preparation, task, tables.headers)


def test_a_loggers_settings_are_passed_over_and_its_highest_anemometer_is_taken(read):
    sensors = ("Ch1_Anem_10.00m_S", "Ch2_Anem_85.00m_SSE", "Ch4_Anem__")
    frame = timed(" ".join(f"{sensor}_{s}_m/s" for sensor in sensors for s in ("Avg", "SD")))
    rows = frame.rename(columns={"time": "Timestamp"}).to_csv(sep="\t", index=False)
    table = read("NRG\n" + "Height:\t10\n" * 500 + "\nData\n" + rows).dataset.table
    assert list(table[["wind_speed_mean", "wind_speed_std"]].iloc[0]) == [52, 53]


def test_the_winds_mean_and_spread_are_of_one_anemometer_or_a_warning_says_so(read):
    table = read(timed("Turbine_Ws Spd96m Spd96mStd")).dataset.table
    assert list(table[["wind_speed_mean", "wind_speed_std"]].iloc[0]) == [51, 52]
    assert "different anemometers" in " ".join(read(timed("Ws Spd96m Spd96mStd")).notes)


def test_a_load_campaigns_mast_rotor_and_power_are_known():
    tables = read_case("stamp-column-unnamed/statistics.csv", columns={"record": "timestamp"})
    signals = ["wind_speed_mean", "wind_direction_mean", "rotor_speed_mean", "power_mean"]
    assert list(tables.dataset.table[signals].iloc[0]) == [7.59, 251.8, 19.73, 481.0]
