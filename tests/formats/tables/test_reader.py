import datetime as dt
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from windfatigue.errors import InputError, InputWarning
from windfatigue.formats.tables import delimited, encoding
from windfatigue.formats.tables import table as limits
from windfatigue.formats.tables.reader import read_table, read_tables
from windfatigue.formats.tables.table import Dialect

pytestmark = pytest.mark.filterwarnings("error::windfatigue.errors.InputWarning")

CLEAN = "case,wind,load\na,7.5,1234.5\nb,12.25,-80.0\nc,3.0,15.5\n"
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"
EXPECTED = {"case": ["a", "b", "c"], "wind": [7.5, 12.25, 3.0], "load": [1234.5, -80.0, 15.5]}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SHEET = [list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]
SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": CLEAN.replace("1234", "1\xa0234"),
    "typographic minus": CLEAN.replace("-", "−"),
    "accountant's minus": CLEAN.replace("-80.0", "(80.0)"),
    "trailing minus": CLEAN.replace("-80.0", "80.0-"),
    "fortran exponent": CLEAN.replace("15.5", "1.55D+01"),
    "aligned by spaces": "# " + CLEAN.replace(",", "   "),
    "spaces after separators": CLEAN.replace(",", ", ").replace("7.5", '"7.5"'),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Loads, as exported\n\n" + CLEAN,
    "padded details": "Site,North,\nExported,2024-01-31,\n,,\n" + CLEAN,
    "comments and a commented header": '# By "us", for you\n#\n# ' + CLEAN,
    "groups above the names": "Run,Inputs,Inputs\n" + CLEAN,
    "dashes for units": f"{HEADER}\n,-,-\n{BODY}",
    "empty rows": CLEAN.replace("\nb", "\n\n  \n,,\nb") + ",,\n\n",
    "comments among the rows": CLEAN.replace("\nb", "\n# checked\n# again,,\nb"),
    "separator after each line": CLEAN.replace("\n", ",\n"),
    "separator after each row": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "two files end to end": CLEAN.replace("\nb", f"\n{HEADER}\nb"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(a_csv=CLEAN, README_txt="Read me."),
    "gzip in zip": zipped(a_csv_gz=gzip.compress(CLEAN.encode())),
    "excel": workbook(Notes=[["See the next sheet"]], Data=[["Title"], [], *SHEET]),
    "parquet with an index": pd.DataFrame(EXPECTED).set_index("case").to_parquet(),
    "parquet of text": pd.DataFrame(EXPECTED).astype(str).astype({"case": "category"}).to_parquet(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, dialect=None, **selection):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, dialect, **selection)

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(encoding, "FIRST_BLOCK", 200)
    monkeypatch.setattr(encoding, "BLOCK", 300)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_way_of_saving_gives_the_same_table(read, spelling):
    assert read(SPELLINGS[spelling]).frame.to_dict("list") == EXPECTED


def test_units_come_from_brackets_and_from_a_row(read):
    table = read(
        "# Turbine: A\nt,Wind (m/s),Pitch,Load (mean)\n,,°,[kN·m]\na,1,2,3\n".encode("cp1252")
    )
    assert table.units == {"Wind (m/s)": "m/s", "Pitch": "°", "Load (mean)": "kN·m"}
    assert table.comments == ("Turbine: A",)


def test_two_levels_of_names_are_joined(read):
    columns = pd.MultiIndex.from_product([["T01", "T02"], ["wind", "power"]])
    frame = pd.DataFrame([[1.5, 2.5, 3.5, 4.5]], pd.Index(["a"], name="case"), columns)
    expected = {"case": "a", "T01 wind": 1.5, "T01 power": 2.5, "T02 wind": 3.5, "T02 power": 4.5}
    merged = ",T01,,T02,\ncase,wind,power,wind,power\na,1.5,2.5,3.5,4.5\n"
    for content in (frame.to_csv(), frame.to_parquet(), merged):
        assert read(content).frame.iloc[0].to_dict() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        (BODY, "no row of column names"),
        (CLEAN + "d,4.", "line 5 has 2 cells"),
        (CLEAN + "d,4,5,1\n", "line 5 has 4 cells"),
        (HEADER + "\n" + BODY.replace(".", ","), "header has 3 columns and the rows have 5"),
        (CLEAN + 'd,1,"2\ne,3,4\n', "line 5: a quote"),
        ("a;b\n1.234;5\n", "data row 1.*reading.decimal"),
        ('a,b\n5,"1,234"\n', "column 'b'.*reading.decimal"),
        ("<html><body>\n<table><tr><td>5,5</td></tr>", "is HTML or XML"),
        ('[\n {"wind": 5, "load": 2}\n]', "is JSON"),
        (gzip.compress(gzip.compress(zipped(a_csv_gz=gzip.compress(b"a")))), "inside several"),
        (bytes(range(256)), "binary file"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (zipped(a_csv=CLEAN)[:-9], "cut short"),
        (pd.DataFrame(EXPECTED).to_parquet()[:-9], "cut short"),
        (zipped(a_csv=CLEAN, b_csv=CLEAN), "several tables"),
        (zipped(a_png="x"), "holds no CSV"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be opened as a workbook"),
        (workbook(A=SHEET, B=SHEET), "A, B. Set reading.sheet"),
        (CLEAN.encode("utf-16")[:-1], "reading.encoding"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.csv does not exist"):
        read_table(tmp_path / "none.csv")


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), ("comma", 1234)])
def test_the_decimal_setting_decides(read, decimal, value):
    assert read("a;b\n1.234;5\n", Dialect(decimal=decimal)).frame.a[0] == value


@pytest.mark.parametrize("settings", [{"encoding": "hex"}, {"separator": "ab"}])
def test_an_impossible_dialect_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Dialect.parse(settings)


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 12", "inf", "1e999"])
def test_a_cell_that_is_no_number_is_reported(read, cell):
    with pytest.warns(InputWarning, match="column 'wind', data row 2"):
        wind = read(CLEAN.replace("12.25", cell)).frame.wind
    np.testing.assert_array_equal(wind, [7.5, np.nan, 3])


@pytest.mark.parametrize("footer", ["Total,22.75,1170", "End of report", "End of report,,"])
def test_a_footer_is_left_out_with_a_warning(read, footer):
    with pytest.warns(InputWarning, match=footer[:5]):
        assert read(CLEAN + footer).frame.to_dict("list") == EXPECTED


def test_failed_runs_at_the_top_are_not_taken_for_the_header(read):
    with pytest.warns(InputWarning, match="'failed' is not a number"):
        frame = read(f"{HEADER}\nx,,\ny,failed,failed\n{BODY}").frame
    assert frame.case.tolist() == ["x", "y", "a", "b", "c"]


@pytest.mark.parametrize(("name", "code_page"), [("Süd", "cp1252"), ("Северная башня", "cp1251")])
def test_a_code_page_is_guessed_aloud_or_set(read, name, code_page):
    content = CLEAN.replace("\na", f"\n{name}").encode(code_page)
    with pytest.warns(InputWarning, match="reading.encoding"):
        assert read(content).frame.case[0] == name
    assert read(content, Dialect(encoding=code_page)).frame.case[0] == name


def test_columns_can_stay_text_or_be_skipped(tmp_path):
    (path := tmp_path / "a.csv").write_text("case,seed,load,note\n007,1,2.5,x\n")
    (table,) = read_tables(path, as_text="case".__eq__, skip={"load", "note"}.__contains__)
    frame = table.frame
    assert frame.to_dict("list") == {"case": ["007"], "seed": [1], "note": ["x"]}
    assert frame.seed.dtype == np.int64


def test_what_turns_up_late_in_a_long_file_is_read_as_at_its_start(read, small_blocks):
    rows = [f"{i},5;;" for i in range(300)]
    rows[100], rows[150] = "1.000,5;;", "NaN;NaN;NaN"
    rows[200], rows[250] = '200,5;7,25;"two\nlines"', "x;y;note\n250,5;;"
    frame = read("x;y;note\n" + "\n".join(rows)).frame
    expected = np.arange(300) + 0.5
    expected[[100, 150]] = 1000.5, np.nan
    np.testing.assert_array_equal(frame.x, expected)
    assert frame.y.dropna().to_dict() == {200: 7.25}
    assert frame.note[200] == "two\nlines"


def test_a_late_fault_is_named_by_its_line(read, small_blocks):
    with pytest.raises(InputError, match="line 302 has"):
        read("x,y\n" + "1.5,2.5\n" * 300 + "1.5\n")


def test_a_workbook_keeps_dates_and_three_decimals(read, tmp_path):
    drifted = dt.datetime(2024, 1, 31, 13, 49, 59, 998_000)
    content = workbook(A=[["t", "x", "y"], [drifted, 1.234, "5,5"]], B=SHEET)
    row = read(content, Dialect(sheet="A")).frame.iloc[0]
    assert row.tolist() == ["2024-01-31 13:50:00", 1.234, 5.5]
    tables = read_tables(tmp_path / "table.csv", Dialect(sheet="*"))
    assert [table.name[-2:] for table in tables] == ["/A", "/B"]
    with pytest.raises(InputError, match="no sheet 'C'"):
        read(content, Dialect(sheet="C"))


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda text: zipped(a_csv=text),
        lambda text: zipped(**{f"{n}_zip": zipped(a_csv=text[:60_000]) for n in range(30)}),
    ],
)
def test_a_bomb_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "EXPANSION_FLOOR", 100_000)
    with pytest.raises(InputError, match="unpacks to more than 200 times"):
        read(pack(b"a,b\n" + b"1,2\n" * 100_000))


@pytest.mark.parametrize("limit", ["MOST_ROWS", "MOST_COLUMNS", "MOST_CELLS", "MOST_BYTES"])
@pytest.mark.parametrize("spelling", ["clean", "excel", "parquet with an index"])
def test_a_table_past_a_limit_is_refused(read, monkeypatch, limit, spelling):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read(SPELLINGS[spelling])


def test_an_endless_line_is_refused(read):
    with pytest.raises(InputError, match="a line of more than"):
        read("x" * 2**21)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_too_many_rows_are_counted_and_not_parsed(read, monkeypatch, small_blocks, pack):
    content = pack(b"a,b\n" + b"1,2\n\n" * 1000)
    monkeypatch.setattr(limits, "MOST_ROWS", 1000)
    assert len(read(content).frame) == 1000
    monkeypatch.setattr(limits, "MOST_ROWS", 900)
    blocks, add = [], delimited._Parser.add
    monkeypatch.setattr(delimited._Parser, "add", lambda *call: blocks.append(add(*call)))
    with pytest.raises(InputError, match="more than 900 rows"):
        read(content)
    assert len(blocks) == 1


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("MOST_MEMBERS", 1, zipped(a_csv=CLEAN, b_csv=CLEAN), "over 1 files"),
        ("MOST_WORKBOOK_BYTES", 100, workbook(A=SHEET), "GiB"),
        ("MOST_SHEET_ROWS", 3, workbook(A=SHEET), "more than 3 rows"),
        ("MOST_HEADER_LINES", 3, "#\n" * 3 + "Title\n" + CLEAN, "first 3 lines"),
        ("EXPANSION_FLOOR", 0, workbook(A=[[*[None] * 9000, 1], *[[1]] * 300]), "unpacks to"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_parquet_file_s_repeated_text_counts_in_full(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 100_000)
    pq.write_table(pa.table({"note": ["x" * 1000] * 200}), buffer := io.BytesIO())
    with pytest.raises(InputError, match="limit"):
        read(buffer.getvalue())


def test_parquet_of_any_types_is_read(read):
    columns = {
        "list": [["a"], []],
        "bytes": [b"a", None],
        "decimal": pa.array([1, 2]).cast(pa.decimal128(22, 2)),
        "day": [dt.date(2024, 1, 31)] * 2,
        "nothing": pa.array([None, None], pa.string()),
    }
    pq.write_table(pa.table(columns), buffer := io.BytesIO())
    frame = read(buffer.getvalue()).frame
    assert list(frame) == list(columns) and frame.decimal.tolist() == [1, 2]
    assert frame.day[0] == pd.Timestamp("2024-01-31")


def test_an_old_workbook_keeps_dates_errors_and_booleans():
    with pytest.warns(InputWarning, match="'#DIV/0!' is not a number"):
        frame = read_table(Path(__file__).with_name("legacy.xls")).frame
    assert frame.iloc[0].tolist() == ["2024-01-31 13:00:00", 1.234, True]
    np.testing.assert_array_equal(frame.load, [1.234, np.nan, 7])


def test_words_that_begin_like_infinity_are_text(read):
    assert read("status,code\nInformation,1\nStop,2\n").frame.status[0] == "Information"


def test_what_an_archive_holds_besides_tables_is_named(read):
    with pytest.warns(InputWarning) as caught:
        assert len(read(zipped(a_csv=CLEAN, b_ods="x", c_txt="")).frame) == 3
    assert "b.ods not read" in str(caught[0].message) and "c.txt is empty" in str(caught[1].message)
