"""Fleets beyond the few turbines that stand for all, and workers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from windfatigue import charts, pages
from windfatigue.cluster import Cluster
from windfatigue.datasets.screening.findings import shifts_in
from windfatigue.errors import InputError
from windfatigue.fleet import caveats, estimators, plan, report
from windfatigue.fleet.assessment import assess
from windfatigue.ingestion.farm import Farm
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor

TOWER = "tower_fore_aft_del"


def day_of(rows):
    return (rows.table["timestamp"] - rows.table["timestamp"].min()).dt.days


def towers(assessment):
    return assessment.table.query("target == @TOWER").set_index("turbine").sort_index()


def test_two_dask_workers_give_the_numbers_of_one_process(model, week, monkeypatch):
    monkeypatch.setattr(plan, "MOST_PEERS", 3)
    farm = Farm.of(week.take((day_of(week) != 2) | (week.table["turbine"] != "T04")))
    with Cluster(2) as pool:
        fanned = assess(model, farm, pool=pool)
    alone = assess(model, farm)
    pd.testing.assert_frame_equal(fanned.table, alone.table, check_exact=True)
    pd.testing.assert_frame_equal(fanned.drift.months, alone.drift.months, check_exact=True)
    assert fanned.notes == alone.notes


def test_a_gap_is_filled_from_the_peers_alone(model, week, monkeypatch):
    """T08 is T01 but for its gap, and so T01 tells what that gap held."""
    monkeypatch.setattr(plan, "MOST_PEERS", 1)
    rows = week.of_turbine("T01")
    twin = rows.table[day_of(rows) != 2].assign(turbine="T08")
    one = Model({"scada.T01@1": model.by_turbine["T01"]}, routes=False)
    assessment = assess(one, Farm.of(replace(rows, table=pd.concat([rows.table, twin]))))
    table = towers(assessment)
    assert assessment.fleet.plan.peers == ["T01"]
    assert table.loc["T08", "filled_share"] >= 1 / 7
    assert table.loc["T08", "damage"] == pytest.approx(table.loc["T01", "damage"], rel=2e-3)


@pytest.mark.parametrize("fault", ["absent", "stuck"])
def test_a_gap_of_all_the_peers_is_filled_from_the_others(model, week, monkeypatch, fault):
    """All three are T01, and only T09, which is no peer, tells of its windiest day."""
    monkeypatch.setattr(plan, "_peers", lambda *_: ["T01"])
    rows = week.of_turbine("T01")
    lost = day_of(rows) == rows.table["wind_speed_mean"].groupby(day_of(rows)).mean().idxmax()
    stuck = rows.table.assign(wind_speed_mean=rows.table["wind_speed_mean"].mask(lost, 7.0))
    faulty = stuck if fault == "stuck" else rows.table[~lost]
    tables = [faulty, faulty.assign(turbine="T08"), rows.table.assign(turbine="T09")]
    one = Model({"scada.T01@1": model.by_turbine["T01"]}, routes=False)
    assessment = assess(one, Farm.of(replace(rows, table=pd.concat(tables))))
    damage = towers(assessment)["damage"]
    assert damage.to_list() == pytest.approx([damage["T09"]] * 3, rel=2e-3)
    assert any("from 1 reference turbines of the 3" in note for note in assessment.notes)


def test_the_peers_cover_the_days_between_them(model, week, monkeypatch):
    monkeypatch.setattr(plan, "MOST_PEERS", 2)
    rows = week.take((day_of(week) < 2) == (week.table["turbine"] == "T04"))
    assert "T04" in assess(model, Farm.of(rows)).fleet.plan.peers


def test_only_some_models_are_lent_and_sent_to_every_worker(model, week, monkeypatch):
    monkeypatch.setattr(estimators, "MOST_LENDERS", 2)
    monkeypatch.setattr(caveats, "MOST_LENDERS", 2)
    assessment = assess(model, Farm.of(week))
    lent, rows = assessment.fleet.plan.lent, week.of_turbine("T07")
    sums = [each.predict(rows, rows)[f"{TOWER}_damage"].sum() for each in lent.values()]
    line = towers(assessment).loc["T07"]
    assert len(sums) == 2
    assert any("at most 2 of the 3 models" in note for note in assessment.notes)
    assert line["damage"] * (1 - line["filled_damage_share"]) == pytest.approx(np.mean(sums))


def test_rows_that_are_left_out_are_told_once_with_their_sum(model, week):
    rows = week.take(day_of(week) == 0)
    repeats = rows.table.groupby("turbine").head(3)
    notes = assess(model, Farm.of(replace(rows, table=pd.concat([rows.table, repeats])))).notes
    assert [note[:14] for note in notes if "repeat" in note] == ["12 rows repeat"]


def test_a_turbine_without_rows_in_the_period_is_like_the_others(model, week):
    rows = week.take((day_of(week) < 1) == (week.table["turbine"] == "T04"))
    start = (rows.table["timestamp"].min() + pd.Timedelta(days=5)).date()
    table = towers(assess(model, Farm.of(rows), start=start))
    assert table.loc["T04", "basis"] == "no_data"
    assert table.loc["T04", "damage"] == pytest.approx(table["damage"].drop("T04").mean())


def test_a_failed_turbine_is_named_and_nothing_is_written(
    cli, farm_workspace, week, tmp_path, monkeypatch
):
    def failing(self, own, farm, predict=Predictor.predict):
        if "T06" in own.turbines:
            raise InputError("Its rows are of no use.")
        return predict(self, own, farm)

    monkeypatch.setattr(Predictor, "predict", failing)
    week.table.to_parquet(tmp_path / "scada.parquet", index=False)
    words = ("scada", tmp_path / "scada.parquet", "-o", tmp_path / "report", "--workers", 2)
    answer = cli("damage", *words, code=2, cwd=farm_workspace.root)
    assert "Turbine T06" in answer.err and "of no use" in answer.err
    assert not (tmp_path / "report").exists()


def test_steps_among_many_turbines_are_each_found_once():
    days = pd.date_range("2020-01-01", periods=120)
    gains = np.random.default_rng(0).normal(0, 0.005, (40, 120)) + np.sin(np.arange(120) / 20) / 10
    gains[[3, 17], 50:] += 0.08
    gains[25, 80:] -= 0.06
    fleet = {f"T{at}": {"wind_speed_mean": pd.Series(own, days)} for at, own in enumerate(gains)}
    found = [(each.turbine, each.start, round(each.change, 1)) for each in shifts_in(fleet)]
    assert found == [
        ("T17", "2020-02-20", 0.1),
        ("T25", "2020-03-21", -0.1),
        ("T3", "2020-02-20", 0.1),
    ]


def test_the_page_of_a_large_fleet_folds_away_its_least_damaged(model, week, tmp_path, monkeypatch):
    for module in (report, charts):
        monkeypatch.setattr(module, "IN_VIEW", 2)
    monkeypatch.setattr(pages, "_environment", pages._environment.__wrapped__)
    monkeypatch.setattr("windfatigue.charts.png", lambda figure: b"")
    assessment = assess(model, Farm.of(week.take(day_of(week) == 0)))
    report.write_report(assessment, tmp_path)
    shown, folded, *_ = (tmp_path / "report.html").read_text("utf-8").split("The other 2</summary>")
    assert "<td>2. T" in shown and "<td>3. T" not in shown and "<td>4. T" in folded
