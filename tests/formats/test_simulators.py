"""Bladed, FLEX, BHawC, QBlade, TDMS and users' readers, on files that are written here."""

import io
import struct
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

import windfatigue
from windfatigue.errors import InputError, InputWarning
from windfatigue.formats import records
from windfatigue.formats.record_file import MOST_CHANNELS, MOST_SAMPLES
from windfatigue.formats.records import open_record
from windfatigue.ingestion.inspection import describe_file
from windfatigue.ingestion.sources import expand, identify

TIME = np.arange(13) * 0.5
WIND = 8.0 + np.arange(13) % 3
# kN-m: six cycles of range 10 in six seconds, so the DEL is 10.
LOAD = np.arange(13) % 2 * 10.0


def bladed(text=False, steps=13):
    def group(number, dimensions, labels, values, axis="Time"):
        header = (
            f"FILE\tx.${number}\nACCESS\t{'S' if text else 'D'}\nFORM\tF\nFORMAT\tR*4\n"
            f"NDIMENS\t{len(dimensions.split())}\nDIMENS\t{dimensions}\n{labels}\n"
            f"AXISLAB\t'{axis}'\nAXIUNIT\tT\nAXIMETH\t2\nMIN \t0.0\nSTEP\t5.0000001E-001\n"
            "NVARS\t0\nULOADS 1 2\n 3 4\n"
        )
        lines = io.BytesIO()
        np.savetxt(lines, values.reshape(-1, values.shape[-1]), "%.7e")
        data = lines.getvalue() if text else values.astype("<f4").tobytes()
        return {f"run.%{number}": header.replace("\n", "\r\n").encode(), f"run.${number}": data}

    wind = "GENLAB 'Environmental information'\nVARIAB 'Hub wind speed magnitude'\nVARUNIT L/T"
    tower = (
        "GENLAB 'Tower loads GL coordinates'\nVARIAB MXT\n'Tower My'\nVARUNIT FL FL\n"
        "AXISLAB 'Tower station height'\nAXIUNIT L\nAXIMETH 3\nAXIVAL 0.000\n40.500"
    )
    loads = 1000 * LOAD[:, None, None] * np.array([[2, 1], [4, 3]])
    steps_taken = "GENLAB 'Step sizes'\nVARIAB Size\nVARUNIT T"
    return (
        group("14", f"1 {steps}", wind, WIND[:, None])
        | group("25", f"2 2 {steps}", tower, loads)
        | group("37", "1 99", steps_taken, np.ones((99, 1)), "Step number")
    )


def flex(version=0):
    packed = np.array([WIND * 1000, LOAD * 100]).astype("<i2")
    head = struct.pack("<76x5i4f", 2, 7, 2, 0, version, 0, 0.5, 1e-3, 1e-2)
    sensors = (
        "Sensor list\n No forst offset korr. c Volt Unit Navn Beskrivelse\n"
        "  1 1.0 0.0 0.00 1.0 kW  P Electrical power\n"
        "  2 1.0 0.0 0.00 1.0 kNm Myt0 Tower bottom fore-aft moment\n"
        "  7 1.0 0.0 0.00 1.0 m/s Vhub Wind speed at hub\n"
    )
    data = (packed if version == 3 else packed.T).tobytes()
    return {"run.res" if version else "run.int": head + data, "sensor": sensors.encode()}


def rows(separator):
    return "".join(
        separator.join(map(str, row)) + "\n" for row in zip(TIME, WIND, LOAD, strict=True)
    )


def bhawc(line="{:<8}{:40}{:20}{}\n"):
    labels = [
        ("Channel", "Variable description", "Label", "Unit"),
        (1, "Time", "t", "[s]"),
        (2, "Horizontal wind speed", "V_hor", "[m/s]"),
        (3, "Mom  Tower  base fore-aft", "Mt_y  e.1n1", "[kNm]"),
    ]
    sel = "BHawC channel reference file (sel):\n Scans Channels Time [sec]\n 13 3 006.000\n\n"
    sel += "".join(line.format(*cells) for cells in labels)
    return {"run.sel": sel.encode(), "run.dat": rows(" ").encode()}


def qblade(space="~"):
    header = "Time [s]\tAbs Inflow Vel. at Hub [m/s]\tY_tb Mom. TWR Bot. Const. [kNm]\n"
    text = (
        "Results Output File created with QBlade\nrun\n" + header.replace(" ", space) + rows("\t")
    )
    return {"run.txt": text.encode(), "notes.txt": b"Ran at night.\nIt took some time, 1 h.\n"}


def tdms(*channels):
    def waveform(name, values, unit, step=0.5):
        about = {"unit_string": unit, "wf_increment": step, "wf_start_offset": 0.0}
        return ChannelObject("Loads", name, values, about)

    channels = channels or [("Wind speed", WIND, "m/s"), ("Tower fore-aft moment", LOAD, "kNm")]
    with TdmsWriter(stream := io.BytesIO()) as writer:
        for part in (slice(4), slice(4, None)):
            writer.write_segment(
                [waveform(n, values[part], *rest) for n, values, *rest in channels]
            )
    return {"run.tdms": stream.getvalue()}


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder / next(iter(files))


RUNS = {
    "Bladed": (bladed(), "Tower My at 0 m"),
    "Bladed text": (bladed(text=True), "Tower My at 0 m"),
    "FLEX": (flex(), "Myt0"),
    "FLEX by channel": (flex(3), "Myt0"),
    "BHawC": (bhawc(), "Mt_y e.1n1"),
    "BHawC tabs": (bhawc("{}\t{}\t{}\t{}\n"), "Mt_y e.1n1"),
    "QBlade": (qblade(), "Y_tb Mom. TWR Bot. Const."),
    "QBlade underscores": (qblade("_"), "Y_tb_Mom._TWR_Bot._Const."),
    "TDMS": (tdms(), "Tower fore-aft moment"),
}


@pytest.mark.parametrize("kind", RUNS)
def test_a_folder_holds_one_run_with_its_wind_and_its_load(tmp_path, kind):
    files, load = RUNS[kind]
    path = write(tmp_path, files)
    assert identify([tmp_path]) == identify([path]) == "records"
    assert expand([tmp_path]) == [path]
    about, record = describe_file(path), open_record(path).read()
    assert record.time == pytest.approx(TIME, rel=2e-7)
    assert record.values(about.hub_wind, "m/s") == pytest.approx(WIND)
    assert record.values(load, "kN-m") == pytest.approx(LOAD)
    assert next(each.role for each in about.channels if each.name == load).endswith("fore_aft")


def test_folders_of_each_format_are_ingested(workspace, tmp_path):
    for number, (files, load) in enumerate(RUNS.values()):
        write(folder := tmp_path / str(number), files)
        with pytest.warns(InputWarning, match="start-up"):
            made = windfatigue.ingest(folder, name=f"runs{number}", duration=6)
        assert f"{load}_del" in made.targets
        table = windfatigue.load_dataset(f"runs{number}")
        assert table[f"{load}_del"].tolist() == pytest.approx([10])


def test_any_file_of_a_bladed_run_stands_for_the_run(tmp_path):
    write(tmp_path, bladed() | {"run.$PJ": b"<xml/>", "run.$TE": b"", "template.$PJ": b""})
    assert expand([tmp_path]) == expand([tmp_path / "run.[%$][0-9P]*"]) == [tmp_path / "run.$PJ"]
    frame = windfatigue.read(tmp_path / "run.$25")
    assert frame.iloc[1, 2:].to_dict() == {
        "MXT at 0 m": 20_000,
        "Tower My at 0 m": 10_000,
        "MXT at 40.5 m": 40_000,
        "Tower My at 40.5 m": 30_000,
    }


def test_a_run_without_its_length_or_its_sensors_is_read_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="aborted"):
        assert len(windfatigue.read(write(tmp_path, bladed(steps=0)))) == 13
    with pytest.warns(InputWarning, match="no file named sensor"):
        frame = windfatigue.read(write(tmp_path, {"run.int": flex()["run.int"]}))
    assert list(frame) == ["Time", "sensor 7", "sensor 2"]


def test_a_slower_channel_holds_its_samples(tmp_path):
    path = write(tmp_path, tdms(("Slow", np.arange(7.0), "m/s", 1.0), ("Load", LOAD, "kNm")))
    with pytest.warns(InputWarning, match="Slow"):
        assert windfatigue.read(path)["Slow"].tolist() == np.floor(TIME).tolist()


def test_a_tdms_group_may_have_a_channel_of_timestamps(tmp_path):
    stamps = np.datetime64("2024-01-31T23:59:58", "us") + (TIME * 1e6).astype("timedelta64[us]")
    with TdmsWriter(str(tmp_path / "a.tdms")) as writer:
        writer.write_segment([ChannelObject("g", "M", LOAD), ChannelObject("g", "Zeit", stamps)])
    frame = windfatigue.read(tmp_path / "a.tdms")
    assert str(frame["Time"].iloc[-1]) == "2024-02-01 00:00:04+00:00"


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r"windfatigue\[tdms\]"):
        open_record(write(tmp_path, RUNS["TDMS"][0]))


@pytest.mark.parametrize(
    ("kind", "name", "change", "message"),
    [
        ("Bladed", "run.$25", lambda data: data[:-16], "truncated"),
        ("Bladed", "run.$25", lambda data: data * 2, "too long"),
        ("Bladed", "run.$25", None, "Copy both"),
        ("Bladed", "run.%25", None, "Copy both"),
        ("Bladed", "run.%25", lambda data: data.replace(b"FL FL", b"FL"), "not a whole"),
        ("Bladed", "run.%25", lambda data: data.replace(b"2 2", b"2 %d" % MOST_CHANNELS), "limits"),
        ("Bladed", "run.%25", lambda data: data.replace(b"13", b"%d0" % MOST_SAMPLES), "limits"),
        ("Bladed text", "run.$25", lambda data: data[:-28], "truncated"),
        ("FLEX", "run.int", lambda data: data[:-2], "truncated"),
        ("FLEX", "run.int", lambda data: data[:76] + b"\xff" * 3 + data[79:], "limits"),
        ("FLEX", "sensor", lambda data: data.replace(b"  7 ", b"  8 "), "does not list"),
        ("BHawC", "run.sel", lambda data: data[:-20], "not a whole BHawC"),
        ("BHawC", "run.dat", lambda data: data[:-12], "promises 13"),
        ("TDMS", "run.tdms", lambda data: data[:-8], "truncated"),
        ("TDMS", "run.tdms", lambda data: data[:12] + b"\xff" * 8 + data[20:], "not closed"),
    ],
)
def test_a_cut_or_damaged_run_is_refused(tmp_path, kind, name, change, message):
    files = dict(RUNS[kind][0])
    content = files.pop(name)
    write(tmp_path, files | ({name: change(content)} if change else {}))
    with pytest.raises(InputError, match=message):
        open_record(tmp_path / next(iter(RUNS[kind][0]))).read()


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.mark.parametrize("kind", [kind for kind in RUNS if "QBlade" not in kind])
@given(st.integers(0, 3), st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_damage_raises_nothing_but_an_input_error(scratch, kind, which, at, noise, cut):
    files = RUNS[kind][0]
    name, whole = list(files.items())[which % len(files)]
    at = int(at * len(whole))
    damaged = whole[:at] + noise + (b"" if cut else whole[at + len(noise) :])
    try:
        record = open_record(write(scratch / kind, files | {name: damaged})).read()
        assert all(len(values) == len(record.time) for values in record.channels.values())
    except InputError as error:
        assert str(scratch) in str(error)


def test_a_package_adds_a_reader(tmp_path, monkeypatch, cli):
    write(tmp_path / "mylogger-1.dist-info", {"METADATA": b"Name: mylogger\nVersion: 1\n"})
    points = "[windfatigue.readers]\nnpz = mylogger:read\n"
    (tmp_path / "mylogger-1.dist-info" / "entry_points.txt").write_text(points)
    (tmp_path / "mylogger.py").write_text(
        "import numpy as np, pandas as pd\n"
        "def read(path):\n"
        "    with np.load(path) as file:\n"
        "        frame = pd.DataFrame({'Time': file['t'], 'M': file['m']})\n"
        "    frame.attrs['units'] = {'M': 'kNm'}\n"
        "    return frame\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(records, "installed_plugins", records.installed_plugins.__wrapped__)
    bad = write(tmp_path / "runs", {"bad.npz": b"no archive"})
    np.savez(tmp_path / "runs" / "a.npz", t=TIME, m=LOAD)
    answer = cli("del", bad.parent, "-c", "M:4", "--skip-bad")
    assert float(answer.out.split(",")[-1]) == pytest.approx(10)
    assert "mylogger:read failed" in answer.err
    assert windfatigue.read(bad.with_name("a.npz")).attrs["units"] == {"Time": "s", "M": "kN-m"}
