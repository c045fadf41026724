"""Reading a farm in parts gives what reading it at once does, however it is stored."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from windfatigue.cluster import Cluster
from windfatigue.errors import InputError, collected_warnings
from windfatigue.formats import scratch
from windfatigue.ingestion.farm import map_parts, open_farm
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables

pytestmark = pytest.mark.usefixtures("on_disk")


@pytest.fixture
def rows():
    """Three turbines over the turn of a month, interleaved, with power in W."""
    stamps = pd.date_range("2024-01-31 20:00", periods=48, freq="10min")
    step = np.arange(144.0)
    return pd.DataFrame(
        {
            "turbine": np.tile(["T02", "T01", "T03"], 48),
            "timestamp": stamps.repeat(3),
            "wind_speed_mean": 7 + step / 32,
            "power_mean": 500_000 + 250 * step,
            "tower_del": 9000.5 + step,
        }
    )


def by_turbine(rows):
    return {f"{name}.csv": own.drop(columns="turbine") for name, own in rows.groupby("turbine")}


def by_month(rows):
    """Only January tells that the day comes first, and it is read last."""
    dated = rows.assign(timestamp=rows["timestamp"].dt.strftime("%d/%m/%Y %H:%M"))
    return {f"{9 - n}.csv": own for n, own in dated.groupby(rows["timestamp"].dt.month)}


def hive(rows):
    groups = rows.drop(columns="turbine").groupby([rows["turbine"], rows["timestamp"].dt.month])
    files = {f"turbine={name}/month={n}/part-0.parquet": own for (name, n), own in groups}
    return files | {"_SUCCESS": "", ".part-0.parquet.crc": "crc", "_temporary/0.parquet": rows}


def wide(rows):
    table = rows.pivot(index="timestamp", columns="turbine")
    return {"a.csv": table.set_axis([f"{t}_{n}" for n, t in table.columns], axis=1).reset_index()}


def faulty(rows):
    again = rows[:21].assign(tower_del=rows["tower_del"][:21].clip(upper=9010))
    rows = rows.assign(timestamp=rows["timestamp"].mask(rows.index % 50 == 4), remark=np.nan)
    again = again.assign(turbine=again["turbine"].mask(again.index == 7), remark="late")
    return {"a.parquet": rows, "b.csv": again}


def loads_apart(rows):
    loads = rows[rows["turbine"] != "T01"][["turbine", "timestamp", "tower_del"]]
    return {"a.csv": rows.drop(columns="tower_del")[6:], "b.csv": loads[::-1]}


def with_log(rows):
    log = "turbine,start,end,status\n" + "".join(
        f"{name},2024-01-31 21:03,2024-01-31 2{n}:47,stop\n" for n, name in ((2, "T01"), (3, "T03"))
    )
    layout = "turbine,east_m,north_m\nT01,0,0\nT02,500,0\nT03,1000,0\n"
    return {"a.parquet": rows, "log.csv": log, "layout.csv": layout}


def fast(rows):
    start = rows["timestamp"][0]
    rows = rows.assign(timestamp=start + (rows["timestamp"] - start) / 10).drop(columns="tower_del")
    return {"a.csv": rows.assign(wind_speed_mean=rows["wind_speed_mean"].mask(rows.index < 2, 99))}


def write(folder, files):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        elif path.suffix == ".csv":
            content.to_csv(path, index=False)
        else:
            content.to_parquet(path, index=False)
    return folder


@pytest.mark.parametrize("keep_rows", [False, True])
@pytest.mark.parametrize(
    "stored", [by_turbine, by_month, hive, wide, faulty, loads_apart, with_log, fast, "zip"]
)
def test_parts_are_the_rows_read_at_once(stored, keep_rows, rows, tmp_path, monkeypatch):
    folder = write(tmp_path / "farm", (by_turbine if stored == "zip" else stored)(rows))
    if stored == "zip":
        with zipfile.ZipFile(tmp_path / "farm.zip", "w") as archive:
            for file in folder.iterdir():
                archive.write(file, file.name)
        folder = tmp_path / "farm.zip"
    only = ["wind_speed_mean", "power_mean", "tower_del", "stopped", "remark"]
    only = only[:-1] if stored is faulty else only
    asked = {"only": only, "keep_rows": keep_rows}
    with collected_warnings() as told, open_farm([folder], "site", ReadOptions(), **asked) as farm:
        assert farm.turbines[-3:] == ["T01", "T02", "T03"]
        assert all(part.file for part in farm.parts.values())
        table = pd.concat(pickle.loads(pickle.dumps(p)).read().table for p in farm.parts.values())
    with collected_warnings() as mapped_told, scratch.Scratch():
        mapped = read_scada_tables([folder], "site", **asked)
    monkeypatch.undo()
    with collected_warnings() as expected:
        whole = read_scada_tables([folder], "site", **asked)
    assert told == mapped_told == expected
    assert farm.empty.schema == mapped.dataset.schema == whole.dataset.schema
    assert (mapped.reading, mapped.notes) == (whole.reading, whole.notes)
    assert farm.empty.positions == whole.dataset.positions
    assert whole.dataset.table["power_mean"].max() < 600
    pd.testing.assert_frame_equal(mapped.dataset.table, whole.dataset.table)
    table = table.sort_index().set_axis(whole.dataset.table.index) if keep_rows else table
    pd.testing.assert_frame_equal(table, whole.dataset.table)


def test_a_part_has_its_neighbours_columns_and_leaves_no_files(rows, tmp_path, on_disk):
    folder = write(tmp_path / "farm", hive(rows))
    with collected_warnings(), open_farm([folder], "site", ReadOptions()) as farm:
        others = (part := farm.part("T01", ["T03", "T09"], ["tower_del"])).read_neighbours().table
    assert list(others) == ["turbine", "timestamp", "tower_del"]
    assert others["tower_del"].tolist() == rows["tower_del"][2::3].tolist()
    assert not list(on_disk.iterdir())
    with pytest.raises(InputError, match=r"Turbine T01 of site: .* Workers must see that folder"):
        list(map_parts(Cluster(1), "Reading", type(part).read, [(part,)]))


def test_repeats_are_judged_over_all_turbines(rows, tmp_path):
    """One turbine whose every stamp comes twice is not most of the data."""
    again = rows[rows["turbine"] == "T01"].assign(tower_del=1.0)
    folder = write(tmp_path / "farm", {"a.csv": rows, "b.csv": again})
    with collected_warnings() as told, open_farm([folder], "site", ReadOptions()) as farm:
        assert farm.turbines == ["T02", "T03"]
    assert any(message.startswith("48 stamps are repeated with different") for message in told)


def test_a_hive_folder_names_its_turbine_under_any_usual_key(rows, tmp_path):
    folder = write(tmp_path, {"wtg_id=North%201/year=2024/a.csv": by_turbine(rows)["T01.csv"]})
    with collected_warnings():
        tables = read_scada_tables([folder / "wtg_id=North%201"], "site")
    assert tables.dataset.turbines == ["North 1"]


@pytest.mark.parametrize(
    ("name", "content"),
    [("T02.parquet", b""), ("T02.parquet", b"not a table"), ("T02.csv", bytes(range(256)))],
)
def test_a_ruined_file_of_a_folder_is_not_passed_over(name, content, tmp_path):
    stamps = pd.date_range("2020-01-01", periods=9, freq="10min")
    pd.DataFrame({"timestamp": stamps, "power": range(9)}).to_parquet(tmp_path / "T01.parquet")
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} is (damaged|a binary)"):
        read_scada_tables([tmp_path], "farm")
