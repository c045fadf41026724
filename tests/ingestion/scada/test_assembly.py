import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from windfatigue.errors import InputError, InputWarning
from windfatigue.ingestion.scada import read_scada_tables, usual_signals
from windfatigue.ingestion.scada.assembly import dataset_from_frame
from windfatigue.ingestion.scada.layout import read_layout

pytestmark = pytest.mark.filterwarnings("ignore::windfatigue.errors.InputWarning")

KEY = ["turbine", "timestamp"]


def assert_is(dataset, expected):
    table = dataset.table.reset_index(drop=True)
    expected = expected.reset_index(drop=True)
    pd.testing.assert_frame_equal(table, expected, check_like=True, check_dtype=False)


def by_turbine(farm):
    return {name: rows.drop(columns="turbine") for name, rows in farm.groupby("turbine")}


def wide(farm, template):
    table = farm.pivot(index="timestamp", columns="turbine")
    return table.set_axis([template.format(*pair) for pair in table], axis=1).reset_index()


def local(farm, zone="Europe/Paris"):
    return farm.assign(timestamp=farm.timestamp.dt.tz_convert(zone).dt.tz_localize(None))


def with_clock(farm, **formats):
    parts = {name: farm.timestamp.dt.strftime(spelling) for name, spelling in formats.items()}
    return farm.drop(columns="timestamp").assign(**parts)


ARRANGEMENTS = {
    "shuffled": lambda f: f.sample(frac=1, random_state=0),
    "file per turbine": lambda f: {f"scada_{n}.csv": t for n, t in by_turbine(f).items()},
    "folder per turbine": lambda f: {f"{n}/2024.csv": t for n, t in by_turbine(f).items()},
    "turbine in a comment": lambda f: {
        f"{i}.csv": f"# Turbine: {n}\n# Time zone: UTC\n#\n# " + t.to_csv(index=False)
        for i, (n, t) in enumerate(by_turbine(f).items())
    },
    "file per month": lambda f: {
        f"{13 - month}.csv": with_clock(rows, Date="%d/%m/%Y", Time="%H:%M")
        for month, rows in f.groupby(f.timestamp.dt.month)
    },
    "overlapping files": lambda f: {"a.csv": f[:30], "b.csv": f[20:]},
    "loads apart": lambda f: {
        "scada.csv": f.drop(columns="tower_del"),
        "loads.csv": f[[*KEY, "tower_del"]][::-1],
    },
    "file per statistic": lambda f: {
        "10min_avg.csv": f[KEY].assign(Wind=f.wind_speed_mean, Power=f.power_mean),
        "10min_std.csv": f[KEY].assign(Power=f.power_std),
        "10min_del.csv": f[KEY].assign(tower=f.tower_del),
    },
    "wide, turbine first": lambda f: wide(f, "{1}_{0}"),
    "wide, turbine last": lambda f: wide(f, "{0} ({1})"),
    "wide, columns numbered": lambda f: wide(f, "{1}_{0}").pipe(
        lambda t: t.rename(columns={h: f"{h} ({n})" for n, h in enumerate(t) if n})
    ),
    "loads from a Campbell logger": lambda f: {
        "scada.csv": f.drop(columns="tower_del"),
        "loads.dat": '"TOA5","site","CR1000"\n'
        + f[[*KEY, "tower_del"]]
        .assign(timestamp=f.timestamp + pd.Timedelta("10min"))
        .to_csv(index=False),
    },
    "row per value": lambda f: f.melt(KEY, var_name="Tag", value_name="Value"),
    "calendar columns": lambda f: with_clock(
        f, Year="%Y", Month="%m", Day="%d", Hour="%H", Minute="%M"
    ),
    "zone in the header": lambda f: local(f).rename(columns={"timestamp": "Time (UTC+1)"}),
    "end stamps": lambda f: f.assign(timestamp=f.timestamp + pd.Timedelta("10min")).rename(
        columns={"timestamp": "Period end"}
    ),
    "among other files": lambda f: {
        "scada.csv": f,
        "README.txt": "Our export.",
        "failed.csv": "",
        "curve.csv": "wind,power\n3,0\n12,2000\n",
        "events.csv": "timestamp,turbine,code\n2024-01-31 22:03:17,T01,42\n",
    },
}


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_every_arrangement_gives_the_same_dataset(read, farm, arrangement):
    dataset = read(ARRANGEMENTS[arrangement](farm)).dataset
    assert_is(dataset, farm)
    assert (dataset.schema.kind, dataset.schema.period) == ("scada", 600)
    assert dataset.table.index[0] == "T01/2024-01-31T22:00:00Z"


@settings(max_examples=6)
@given(st.lists(st.integers(0, 2), min_size=12, max_size=12), st.sampled_from([",", ";", "\t"]))
def test_rows_dealt_to_any_files_come_together(tmp_path_factory, hands, separator):
    stamps = pd.date_range("2024-01-01", periods=12, freq="10min", tz="UTC", unit="us")
    farm = pd.DataFrame({"turbine": "A", "timestamp": stamps, "tower_del": np.arange(12) * 1.25})
    folder = tmp_path_factory.mktemp("dealt")
    for hand, rows in farm.groupby(np.array(hands)):
        decimal = "," if separator == ";" else "."
        rows.to_csv(folder / f"{hand}.csv", sep=separator, decimal=decimal, index=False)
    assert_is(read_scada_tables([folder / "*.csv"], "site").dataset, farm)


def test_unusual_turbine_names_come_from_the_files_names(read, farm):
    files = {f"site_R8{name[1:]}_2024.csv": rows for name, rows in by_turbine(farm).items()}
    assert read(files).dataset.turbines == ["R801", "R802"]
    files = dict(zip(["north.csv", "south.csv"], by_turbine(farm).values(), strict=True))
    with pytest.raises(InputError, match=r"reading\.turbine_pattern"):
        read(files)
    assert read(files, turbine_pattern="(.+)th").dataset.turbines == ["nor", "sou"]


def test_a_file_that_names_no_turbine_needs_the_setting(read, farm):
    loads = by_turbine(farm)["T02"][["timestamp", "tower_del"]]
    files = {"scada.csv": farm.drop(columns="tower_del"), "loads.csv": loads}
    with pytest.raises(InputError, match=r"loads\.csv does not say.*reading\.turbine"):
        read(files)
    expected = farm.assign(tower_del=farm.tower_del.where(farm.turbine == "T02"))
    assert_is(read(files, turbine="T02").dataset, expected)


def test_loads_on_another_clock_are_reported(read, farm):
    loads = farm[[*KEY, "tower_del"]].assign(timestamp=farm.timestamp + pd.Timedelta("5min"))
    notes = read({"a.csv": farm.drop(columns="tower_del"), "b.csv": loads}).notes
    assert "Only 0 rows" in " ".join(notes)


def test_a_logger_may_keep_its_own_clock(read, farm):
    loads = local(farm[[*KEY, "tower_del"]]).rename(columns={"timestamp": "Time"})
    loads["Time"] += pd.Timedelta("10min")
    files = {"a.csv": local(farm, "UTC").drop(columns="tower_del"), "b.csv": loads}
    exports = read(files, columns={"Time": {"time_zone": "Europe/Paris", "stamps": "end"}})
    assert_is(exports.dataset, farm)
    assert_is(read(files, **exports.reading.model_dump()).dataset, farm)
    with pytest.raises(InputError, match="not timed by it"):
        read(files, columns={"power_std": {"stamps": "end"}})


def test_what_a_historian_s_export_loses_is_reported(read, farm):
    values = farm.melt(KEY, var_name="Tag", value_name="Value").assign(Quality="Good")
    values.loc[0, "Tag"] = None
    notes = " ".join(read(values).notes)
    assert "Quality is not read" in notes and "1 rows have no 'Tag'" in notes


def test_a_pattern_works_in_a_folder_with_brackets(tmp_path, farm):
    (folder := tmp_path / "Farm [2024]").mkdir()
    farm.to_csv(folder / "a.csv", index=False)
    assert_is(read_scada_tables([folder / "*.csv"], "site").dataset, farm)
    (folder / "b.ods").touch()
    with pytest.warns(InputWarning, match=r"b\.ods not read"):
        read_scada_tables([folder], "site")


def test_conflicting_repeats_are_all_left_out_unless_told(read, farm):
    export = pd.concat([farm, farm[3:4].assign(power_mean=1.5), farm[5:6]])
    exports = read(export)
    assert_is(exports.dataset, farm.drop(3))
    assert "T01 at 2024-01-31 22:30:00" in (notes := " ".join(exports.notes))
    assert "reading.repeats" in notes and "same values" in notes
    assert_is(read(export, repeats="first").dataset, farm)
    assert read(export, repeats="last").dataset.table.power_mean.iloc[3] == 1.5
    with pytest.raises(InputError, match="repeated with different values"):
        read(export, repeats="error")


@pytest.mark.parametrize("night", ["2024-03-30 23:00", "2024-10-26 23:00"])
@pytest.mark.parametrize("step", [1, -1])
def test_local_time_is_followed_through_a_clock_change(read, farm, night, step):
    farm["timestamp"] += pd.Timestamp(night, tz="UTC") - farm.timestamp[0]
    assert_is(read(local(farm)[::step], time_zone="Europe/Paris").dataset, farm)


@pytest.mark.parametrize(
    ("night", "message"), [("2024-03-31", "do not exist"), ("2024-10-27", "has twice")]
)
def test_local_stamps_that_cannot_be_placed_are_reported(read, farm, night, message):
    farm["timestamp"] += pd.Timestamp(night, tz="UTC") - farm.timestamp[0]
    exports = read(local(farm, "UTC"), time_zone="Europe/Paris")
    assert len(exports.dataset) == len(farm) - 12
    assert message in " ".join(exports.notes)


def test_the_period_is_the_usual_step_and_gives_neq(read, farm):
    fast = farm.assign(timestamp=farm.timestamp[0] + (farm.timestamp - farm.timestamp[0]) / 10)
    schema = read(fast).dataset.schema
    assert (schema.period, schema.columns["tower_del"].equivalent_cycles) == (60, 60)
    assert read(farm[::7]).dataset.schema.period == 600
    with pytest.raises(InputError, match="not equally far apart"):
        read({"a.csv": farm, "b.csv": fast})


def test_keep_rows_keeps_order_repeats_and_labels(read, farm):
    export = pd.concat([farm[::-1], farm[:1], farm[:1].assign(timestamp=pd.NaT)])
    export = export.assign(id=range(50), remark="=1+1", seed=7).rename(
        columns={"power_mean": "P_avg"}
    )
    table = read(export, keep_rows=True, only=["power_mean"]).dataset.table
    assert set(table) == {*KEY, "id", "remark", "seed", "power_mean"}
    assert table.power_mean.tolist() == export.P_avg.tolist()
    assert table.index.is_unique and table.index[-2] == "T01/2024-01-31T22:00:00Z#2"


def test_keep_rows_joins_files_with_other_columns(read, farm):
    assert_is(read(ARRANGEMENTS["file per statistic"](farm), keep_rows=True).dataset, farm)


@pytest.mark.parametrize("wanted", ["wind_speed", "wind_speed_mean", "WindSpeed"])
def test_a_header_takes_the_name_that_the_model_knows(read, wanted):
    dataset = read("Wind speed (km/h),other\n36,1\n", keep_rows=True, only=[wanted]).dataset
    assert list(dataset.schema.columns) == [wanted]


def test_plain_tables_are_joined_on_their_cases_or_row_by_row(read):
    files = {"a.csv": "case,shear\nx,0.1\ny,0.2\n", "b.csv": "case,tower_del\ny,2\nx,1\n"}
    assert read(files).dataset.table.tower_del.to_dict() == {"x": 1, "y": 2}
    files = {
        "loads_means.csv": "Power,My\n900,1\n800,2\n",
        "loads_std.csv": "Power,My\n90,3\n80,4\n",
    }
    row = read(files).dataset.table.iloc[1].drop("turbine")
    assert row.to_dict() == {"power_mean": 800, "My_mean": 2, "power_std": 80, "My_std": 4}
    with pytest.raises(InputError, match="different numbers of rows"):
        read(files | {"loads_max.csv": "Power,My\n990,5\n"})


def test_a_rows_id_depends_on_nothing_but_the_row():
    frame = pd.DataFrame({"x": [0.1, 0.2, 0.3, 0.1], "y": [1, 2, 3, 1]})
    with pytest.warns(InputWarning, match="exact copies"):
        ids = dataset_from_frame(frame, "t").table.index
    assert ids.is_unique
    part = frame[["y", "x"]][1:3].astype("float32")
    assert dataset_from_frame(part, "t").table.index.tolist() == ids[1:3].tolist()


def test_a_frame_in_memory_keeps_its_precision_and_is_not_changed(farm):
    frame = farm.astype({"power_mean": "float32"}).set_index(KEY).rename(columns=str.upper)
    before = frame.copy()
    dataset = dataset_from_frame(frame, "site", keep_rows=True, only=["power_mean", "tower_del"])
    assert_is(dataset, farm[[*KEY, "power_mean", "tower_del"]])
    assert dataset.table.power_mean.dtype == np.float32
    pd.testing.assert_frame_equal(frame, before)


def test_the_digest_follows_the_bytes_and_not_the_folder(read, farm):
    assert read(farm).dataset.digest == read(farm).dataset.digest != read(farm[1:]).dataset.digest


def test_degrees_in_a_layout_become_metres(read, farm):
    assets = "Name,Latitude,Longitude,Rated power (MW)\nT01,59.995,10,2\nT02,60.005,10.01,2\n"
    exports = read({"scada.csv": farm, "assets.csv": assets})
    layout = exports.dataset.layout
    # At 60°, WGS 84 has 55,800 m to a degree of longitude and 111,412 m to one of latitude.
    assert layout.diff().loc["T02"].tolist() == pytest.approx([558.0, 1114.12, 0], abs=0.05)
    assert layout.rated_power_kw.tolist() == [2000, 2000]
    assert len(exports.files) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("turbine,height\nA,90\n", "not a layout"),
        ("turbine,x,y\nA,0,0\nA,500,0\n", "A twice"),
        ("turbine,x,y\nA,5.58,48.45\nB,5.59,48.44\n", "within a few metres"),
        ("turbine,lat,lon\nA,5400000,32000\n", "out of range"),
        ("turbine,lat,lon\nA,48°27'N,5\n", "not a number"),
    ],
)
def test_a_faulty_layout_is_refused(tmp_path, text, message):
    (tmp_path / "layout.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_layout(tmp_path / "layout.csv")


def test_a_folder_without_tables_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds or matches no table"):
        read_scada_tables([tmp_path], "site")


def test_la_haute_borne_reads_with_its_layout_and_repeats(shared):
    with pytest.warns(InputWarning, match="48 stamps are repeated with different values"):
        dataset = read_scada_tables([shared / "public/la_haute_borne"], "lhb").dataset
    assert len(dataset) == 420_480 - 2 * 48
    assert dataset.layout.index.tolist() == dataset.turbines
    assert dataset.table.power_mean["R80736/2014-01-01T00:00:00Z"] == 642.78003


@pytest.mark.parametrize(
    ("path", "rows", "inputs"),
    [("wind_up/homer*", 8928, 7), ("wind_up/marge*", 3888, 7), ("mhkit_loads", 331, 8)],
)
def test_public_exports_read_without_settings(shared, path, rows, inputs):
    dataset = read_scada_tables([shared / "public" / path], "public").dataset
    assert (len(dataset), len(usual_signals(dataset))) == (rows, inputs)
