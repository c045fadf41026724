import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def export(week, tmp_path):
    path = tmp_path / "export.csv"
    week.table.to_csv(path, index=False)
    return path


def test_the_report_joins_other_files_and_has_the_trainings_map(cli, farm_workspace, export):
    folder = export.parent
    design = ("--design-del", "tower_fore_aft_del=13000", "--design-life", 20)
    answer = cli(
        "damage", "scada", export, "-o", folder, "--json", *design, cwd=farm_workspace.root
    )
    names = {path.name for path in folder.iterdir()}
    assert names == {"export.csv", "damage.csv", "drift.csv", "report.html"}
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


def test_a_bare_table_gets_a_page_on_which_names_stay_text(cli, farm_workspace, model, export):
    table = pd.read_csv(export)[list(model.inputs)].head(300)
    names = ["<script>", "=1+1", "../x", "$x$", "${oc.env:HOME}", "007", "_a b/é"]
    table.assign(turbine=(names * 43)[:300]).to_csv(export, index=False)
    answer = cli("damage", "scada.T01", export, cwd=farm_workspace.root)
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
def test_a_wrong_design_writes_nothing(cli, farm_workspace, export, options, message):
    folder = export.parent / "report"
    answer = cli("damage", "scada", export, "-o", folder, *options, code=2, cwd=farm_workspace.root)
    assert message in answer.err
    assert not folder.exists()
