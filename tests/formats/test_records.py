import struct
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windfatigue.errors import InputError
from windfatigue.formats.openfast import MOST_HEADER_LINES
from windfatigue.formats.raw import MOST_BINARY_BYTES, MOST_TEXT_BYTES
from windfatigue.formats.record_file import MOST_CHANNELS, MOST_SAMPLES
from windfatigue.formats.records import open_record

TIME, LOAD = np.array([0.5, 1, 1.5]), np.array([1.0, -2, 3])
TEXT = b"\nTime domain run\n\nTime\tLoad\n(s)\t(kN\xb7m)\n0.5\t1.0E+00\n1\t-2.0E+00\n1.5\t3.0E+00\n"


def outb(layout, second="Other", unit="(kN)", slope=2.0):
    width = 12 if layout == 4 else 10
    data = np.column_stack([LOAD, -LOAD])
    labels = ["Time", "Load", second, "(s)", "(kN-m)", unit]
    return b"".join(
        [
            struct.pack("<hh", 4, width) if layout == 4 else struct.pack("<h", layout),
            struct.pack("<2i2d", 2, 3, *((10, 5) if layout == 1 else (0.5, 0.5))),
            b"" if layout == 3 else struct.pack("<4f", 2, slope, 7, 7),
            struct.pack("<i", 2) + b"hi" + "".join(x.ljust(width) for x in labels).encode(),
            (TIME * 10 + 5).astype("<i4").tobytes() if layout == 1 else b"",
            data.tobytes() if layout == 3 else (data * 2 + 7).astype("<i2").tobytes(),
        ]
    )


def sel(kind):
    channels = enumerate([("Time", "s"), ("Load", "kNm"), ("Mx", "kNm"), ("Mx", "kNm")], 1)
    lines = ["   Scans    Channels    Time [sec]      Format", f" 3 4 1.500 {kind}", "", "", ""]
    lines += [f"{n:6}      {name:31}{unit:11}sensor" for n, (name, unit) in channels]
    return "\r\n".join([*lines, "___", "Scale factors:", *["5.0E-01"] * 4]).encode()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    columns = np.array([TIME, LOAD, LOAD, -LOAD])
    files = {f"{layout}.outb": outb(layout) + b"\0" for layout in (1, 2, 3, 4)}
    files |= {"a.out": TEXT, "ascii.sel": sel("ASCII"), "bin.sel": sel("BINARY")}
    files["bin.dat"] = (columns * 2).astype("<i2").tobytes()
    files["a.csv"] = b"Time [ms];Load (kNm)\n500;1,0\n1000;-2,0\n1500;3,0\n"
    for name, content in files.items():
        (folder / name).write_bytes(content)
    np.savetxt(folder / "ascii.dat", columns.T)
    pd.DataFrame({"time": TIME, "Load_[kN-m]": LOAD}).to_parquet(folder / "a.parquet")
    with h5py.File(folder / "a.hdf5", "w") as file:
        file.attrs.update(type="General time series data format", no_blocks=[2])
        file["attribute_names"], file["attribute_units"] = [b"Load"], [b"kNm"]
        for number, rows in enumerate([slice(0, 2), slice(2, 3)]):
            block = file.create_group(f"block{number:04d}")
            block.attrs.update(time_start=TIME[rows][0], time_step=0.5)
            block["data"] = ((LOAD[rows, None] + 2) * 2).astype(np.uint16)
            block["gains"], block["offsets"] = [0.5], [-2.0]
    return folder


OURS = ["1.outb", "2.outb", "3.outb", "4.outb", "a.out", "ascii.sel", "bin.sel"]


@pytest.mark.parametrize("name", [*OURS, "bin.dat", "a.hdf5", "a.csv", "a.parquet"])
def test_each_format_gives_the_same_record(folder, name):
    record = open_record(folder / name).read(["LOAD"])
    assert record.time == pytest.approx(TIME)
    assert record.values("LOAD", "N-m") == pytest.approx(LOAD * 1000)


def test_sensors_of_one_name_are_told_apart_by_number(folder):
    assert list(open_record(folder / "bin.sel").read().channels) == ["Load", "Mx #3", "Mx #4"]
    assert open_record(folder / "bin.sel").read(["4"]).channels["4"] == pytest.approx(-LOAD)


def test_timestamps_become_seconds(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("timestamp,Load\n2024-01-31 12:00:00.00,1\n2024-01-31 12:00:00.05,2\n")
    assert open_record(path).read().time == pytest.approx([0, 0.05])


def test_a_temperature_is_not_taken_for_time(tmp_path):
    (tmp_path / "a.csv").write_text("T,Time,Load\n10,0,1\n30,0.5,2\n")
    assert open_record(tmp_path / "a.csv").read().time.tolist() == [0, 0.5]


def packed(path, rows, ticks=None, timing=(0, 0.1)):
    """Sixteen-bit rows as they are, in the layout with times if `ticks` are given."""
    steps, count = rows.shape
    labels = ["Time", *(f"C{index}" for index in range(count)), "(s)", *["(kN)"] * count]
    path.write_bytes(
        struct.pack("<h2i2d", 2 if ticks is None else 1, count, steps, *timing)
        + struct.pack(f"<{2 * count}fi", *[1] * count, *[0] * count, 0)
        + "".join(label.ljust(10) for label in labels).encode()
        + np.array([] if ticks is None else ticks, "<i4").tobytes()
        + rows.astype("<i2").tobytes()
    )
    return open_record(path).read()


def test_coarsely_packed_times_are_even_again(tmp_path):
    time, slope = np.arange(9601) * 0.0625, 131071 / 600
    ticks = np.rint(time * slope - 65536)
    record = packed(tmp_path / "a.outb", np.zeros((9601, 1)), ticks, (slope, -65536))
    np.testing.assert_allclose(record.time, time, atol=1e-9)


def test_nans_that_the_writer_packed_as_extremes_are_missing(tmp_path):
    rows = np.random.default_rng(0).integers(-20_000, 20_000, (100, 6))
    rows[60:, 0] = 32767
    assert np.isfinite(packed(tmp_path / "brake.outb", rows).channels["C0"]).all()
    rows[61:, 1:4] = 32767
    channels = packed(tmp_path / "nan.outb", rows).channels
    assert [np.isnan(values).sum() for values in channels.values()] == [40, 39, 39, 39, 0, 0]
    settling = np.rint(32767 - 65535 * np.exp(-np.arange(100) / 5))[:, None].repeat(6, axis=1)
    assert np.isfinite(packed(tmp_path / "steady.outb", settling).channels["C0"]).all()


@pytest.mark.parametrize(
    ("name", "limit"), [("1.outb", MOST_BINARY_BYTES), ("a.out", MOST_TEXT_BYTES)]
)
def test_a_file_past_the_limit_is_refused_by_its_size(folder, monkeypatch, name, limit):
    with monkeypatch.context() as patch, pytest.raises(InputError, match="the limit"):
        patch.setattr(type(folder), "stat", lambda _: SimpleNamespace(st_size=limit + 1))
        open_record(folder / name).read()


def test_fortrans_odd_numbers_are_read(tmp_path):
    text = TEXT.replace(b"1.0E+00", b"1.2-100").replace(b"-2.0E+00", b"*******")
    (tmp_path / "a.out").write_bytes(text + b"\nThis output file was closed on Monday.\n")
    assert open_record(tmp_path / "a.out").read().channels["Load"].tolist() == [1.2e-100, np.inf, 3]


@pytest.mark.parametrize(
    ("name", "content", "channel", "message"),
    [
        ("a.outb", outb(2)[:-1], "Load", "truncated"),
        ("a.outb", struct.pack("<h2i2d", 2, 10**5, 10**8, 0, 1), "Load", "truncated"),
        ("a.outb", struct.pack("<h2i2d", 2, MOST_CHANNELS + 1, 3, 0, 1), "Load", "limits"),
        ("a.outb", struct.pack("<h2i2d", 2, 1, MOST_SAMPLES + 1, 0, 1), "Load", "limits"),
        ("a.out", b"\n" * MOST_HEADER_LINES + TEXT, "Load", "no row of names"),
        ("a.out", TEXT.replace(b"(s)", b"(s) (m)"), "Load", "3 units for 2"),
        ("a.csv", b"time,Load\n1700000000000,2\n1700000000050,4\n", "Load", "cannot be seconds"),
        ("a.csv", b"time [kW],Load\n1,2\n2,4\n", "Load", "cannot be converted"),
        ("a.outb", b"", "Load", "empty"),
        ("a.outb", outb(2), "Lod", "Did you mean 'Load'"),
        ("a.outb", outb(2, unit="INVALID"), "Other", "not computed"),
        ("a.outb", outb(2, slope=np.nan), "Other", "no valid scale"),
        ("a.outb", outb(2, "Load", "(kN-m)"), "Load", "twice"),
        ("a.out", TEXT[:-2], "Load", "truncated"),
        ("a.out", TEXT[:-9], "Load", "line 8"),
        ("a.out", TEXT.replace(b"-2.0", b"x"), "Load", "line 7"),
        ("a.out", TEXT.replace(b"1.5", b"0.7"), "Load", "does not rise"),
        ("a.sel", sel("ASCII"), "Load", "no a.dat"),
        ("a.hdf5", b"text", "Load", "gtsdf"),
        ("a.csv", b"x,Load\n1,2\n3,4\n", "Load", "no column of time"),
        ("a.png", b"", "Load", "not a record"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, name, content, channel, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_record(tmp_path / name).read([channel])


@pytest.mark.parametrize("name", OURS)
@given(at=st.floats(0, 1), noise=st.binary(max_size=4), cut=st.booleans())
def test_damage_raises_nothing_but_an_input_error(folder, name, at, noise, cut):
    path = folder / name
    whole = path.read_bytes()
    at = int(at * len(whole))
    path.write_bytes(whole[:at] + noise + (b"" if cut else whole[at + len(noise) :]))
    try:
        record = open_record(path).read()
        assert all(len(values) == len(record.time) for values in record.channels.values())
    except InputError as error:
        assert str(folder) in str(error)
    finally:
        path.write_bytes(whole)


def test_text_and_binary_of_one_run_agree(shared):
    text, binary = (
        open_record(shared / f"public/openfast_files/AOC_WSt.{end}").read()
        for end in ("out", "outb")
    )
    assert text.units == binary.units
    for name, values in text.channels.items():
        assert binary.channels[name] == pytest.approx(values, rel=1e-3, abs=1e-9)
