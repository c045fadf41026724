import csv

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from windfatigue.errors import InputError
from windfatigue.formats.tables import read_table, write_table

NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
TEXTS = st.text("ab=+-@',;\"\n é<", min_size=1, max_size=6).filter(lambda t: t == t.strip())


@settings(max_examples=25)
@given(
    st.lists(st.tuples(NUMBERS, TEXTS, NUMBERS, st.booleans()), min_size=1, max_size=5),
    st.sampled_from([".csv", ".tsv", ".csv.gz", ".parquet"]),
)
def test_a_written_table_is_read_back(tmp_path_factory, rows, suffix):
    frame = pd.DataFrame(rows, columns=["x", "case", "=load, total", "in_domain"])
    path = tmp_path_factory.getbasetemp() / f"round-trip{suffix}"
    write_table(frame, path)
    assert read_table(path, as_text="case".__eq__).frame.to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize(
    "name",
    [
        *("=1+1", "+x", "-x", "@x", "'=x", "＝1", "<script>", "<html>", "../x", "${oc.env:HOME}"),
        *("$x$", "a b/é", "007", "# a", "#a", "//a", "% a", "sep=;", 'a"b', "a;b", "a|b", "NA"),
    ],
)
def test_a_user_s_name_is_read_back_as_header_and_as_cell(tmp_path, name):
    frame = pd.DataFrame({name: [name, name], f"{name}_lower": [1.5, 2.5], "x": [3.5, 4.5]})
    write_table(frame, tmp_path / "a.csv")
    back = read_table(tmp_path / "a.csv", as_text=name.__eq__).frame
    assert back.to_dict("list") == frame.to_dict("list")
    cells = csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines())
    assert not any(cell[0] in "=+-@＝" for row in cells for cell in row)


def test_a_gzip_file_unpacks_under_its_own_name(tmp_path):
    write_table(pd.DataFrame({"x": [1]}), tmp_path / "loads.csv.gz")
    assert (tmp_path / "loads.csv.gz").read_bytes()[10:20] == b"loads.csv\0"


def test_text_stays_text_in_a_spreadsheet(capsys):
    write_table(pd.DataFrame({"@name": ["=1+1", "-x"], "load": [-1.5, None]}), None)
    rows = list(csv.reader(capsys.readouterr().out.splitlines()))
    assert rows == [["'@name", "load"], ["'=1+1", "-1.5"], ["'-x", ""]]


def test_stamps_are_written_in_utc(capsys):
    stamps = pd.DatetimeIndex(["2024-01-31 14:50:00", "2024-01-31 14:50:10.25"], tz="Europe/Paris")
    write_table(pd.DataFrame({"t": stamps}), None)
    assert capsys.readouterr().out.split() == [
        "t",
        "2024-01-31T13:50:00Z",
        "2024-01-31T13:50:10.25Z",
    ]


def test_an_unknown_suffix_is_refused_and_nothing_written(tmp_path):
    with pytest.raises(InputError, match=r"\.csv or \.parquet"):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_semicolon_in_every_row_does_not_become_the_separator(tmp_path):
    frame = pd.DataFrame({"status": ["run;grid"] * 9, "power": [1.5] * 9})
    write_table(frame, tmp_path / "a.csv")
    assert read_table(tmp_path / "a.csv").frame.to_dict("list") == frame.to_dict("list")
