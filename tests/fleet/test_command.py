import json
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from windfatigue import InputError, InputWarning, load_model
from windfatigue.api.fleet import damage


@pytest.fixture
def scada_file(week, tmp_path):
    path = tmp_path / "scada.csv"
    week.table.to_csv(path, index=False)
    return path


def test_the_report_joins_other_files_and_has_the_trainings_map(cli, farm_workspace, scada_file):
    folder = scada_file.parent
    design = ("--design-del", "tower_fore_aft_del=13000", "--design-life", 20)
    answer = cli(
        "damage", "scada", scada_file, "-o", folder, "--json", *design, cwd=farm_workspace.root
    )
    names = {path.name for path in folder.iterdir()}
    assert names == {"scada.csv", "damage.csv", "drift.csv", "report.html"}
    table = pd.read_csv(folder / "damage.csv")
    assert list(table)[:3] == ["turbine", "target", "damage"]
    manual = (Path(__file__).parents[2] / "docs/damage.md").read_text(encoding="utf-8")
    for name in (*table, *pd.read_csv(folder / "drift.csv")):
        assert f"`{name}`" in manual
    summary = json.loads(answer.out)
    assert list(summary) == ["path", "versions", "damage", "drift", "notes"]
    printed = [line["damage"] for line in summary["damage"]]
    assert printed == pytest.approx(table["damage"].to_list())
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert 'alt="The farm,' in page
    assert "Years remaining" in page
    assert "as if new" in answer.err and "design life in this period" in page


def test_a_bare_table_gets_a_page_on_which_names_stay_text(cli, farm_workspace, model, scada_file):
    table = pd.read_csv(scada_file)[list(model.inputs)].head(300)
    names = ["<script>", "=1+1", "../x", "$x$", "${oc.env:HOME}", "007", "_a b/é"]
    table.assign(turbine=(names * 43)[:300]).to_csv(scada_file, index=False)
    answer = cli("damage", "scada.T01", scada_file, cwd=farm_workspace.root)
    folder = farm_workspace.outputs / "damage/scada.T01"
    page = (folder / "report.html").read_text(encoding="utf-8")
    written = pd.read_csv(folder / "damage.csv", dtype=str)
    assert set(written["turbine"]) == set(names) - {"=1+1"} | {"'=1+1"}
    assert written["life_consumed"].isna().all()
    assert "borrowed" in answer.out
    assert "<script>" not in page
    assert "--layout" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--design-del", "tower_del=1", "--design-life", 20), "tower_fore_aft_del"),
        (("--design-del", "tower_fore_aft_del=1"), "--design-life"),
        (("--design-del", "12000"), "TARGET=DEL"),
    ],
)
def test_a_wrong_design_writes_nothing(cli, farm_workspace, scada_file, options, message):
    folder = scada_file.parent / "report"
    answer = cli(
        "damage", "scada", scada_file, "-o", folder, *options, code=2, cwd=farm_workspace.root
    )
    assert message in answer.err
    assert not folder.exists()


def test_python_returns_what_the_command_writes(cli, farm_workspace, scada_file, monkeypatch):
    design = {"dels": {"tower_fore_aft_del": 13000}, "life_years": 20}
    (file := scada_file.with_name("design.yaml")).write_text(json.dumps(design))
    options = (
        "--design",
        file,
        "--end",
        "2014-01-03",
        "-o",
        scada_file.parent / "command",
        "--json",
    )
    printed = json.loads(cli("damage", "scada", scada_file, *options, cwd=farm_workspace.root).out)
    monkeypatch.chdir(farm_workspace.root)
    before = set(Path().glob("outputs/**/*.html"))
    with pytest.warns(InputWarning) as notes:
        table = damage("scada", str(scada_file), design=design, end="2014-01-03")
    assert set(Path().glob("outputs/**/*.html")) == before
    written = pd.read_csv(scada_file.parent / "command/damage.csv")
    pd.testing.assert_frame_equal(table, written, check_dtype=False)
    assert set(table["days"]) == {3}
    assert table.attrs == {key: printed[key] for key in ("versions", "drift", "notes")}
    assert [str(note.message) for note in notes] == printed["notes"]

    with pytest.warns(InputWarning):
        options = {"design": file, "end": date(2014, 1, 3), "output": scada_file.parent / "python"}
        damage(load_model("scada"), scada_file, **options)
    for name in ("damage.csv", "drift.csv"):
        ours, theirs = (scada_file.parent / folder / name for folder in ("python", "command"))
        assert ours.read_bytes() == theirs.read_bytes()


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        ((), {}, "No file was given"),
        ((pd.DataFrame(),), {}, "not a DataFrame"),
        (("absent.csv",), {}, "absent.csv does not exist"),
        (("a.csv",), {"start": "1 May"}, "start cannot be '1 May'"),
        (("a.csv",), {"design": "absent.yaml"}, "absent.yaml"),
        (("a.csv",), {"design": {"life": 20}}, "Did you mean 'design.life_years'"),
        (("a.csv",), {"reading": {"timezone": "UTC"}}, "Did you mean 'reading.time_zone'"),
    ],
)
def test_python_refuses_bad_input(farm_workspace, monkeypatch, paths, options, message):
    monkeypatch.chdir(farm_workspace.root)
    with pytest.raises(InputError, match=message):
        damage("scada", *paths, **options)
