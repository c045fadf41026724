from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from windfatigue.errors import InputError, InputWarning
from windfatigue.prediction.model import Model
from windfatigue.reports.fleet import Design, assess, damage_table
from windfatigue.reports.fleet.reading import coarsened
from windfatigue.reports.fleet.uncertainty import BlockErrors

TOWER = "tower_fore_aft_del"


def towers(model, rows, *arguments):
    table = assess(model, rows, *arguments).table
    return table[table["target"] == TOWER].set_index("turbine")


def alone(model, **source):
    predictor = model.by_turbine["T01"]
    preparation = predictor.preparation.replace(source=model.preparation.source.replace(**source))
    return Model({"scada.T01@1": replace(predictor, preparation=preparation)}, routes=False)


def without(rows, *names):
    columns = {name: each for name, each in rows.schema.columns.items() if name not in names}
    table = rows.table.drop(columns=list(names))
    return replace(rows, table=table, schema=rows.schema.replace(columns=columns))


@pytest.fixture(scope="module")
def whole(model, week):
    return towers(model, week)


def test_damage_is_the_sum_of_predictions_and_of_the_filled_share(model, week, whole):
    predicted = model.predict_rows(week.of_turbine("T01")).predictions[f"{TOWER}_damage"].sum()
    line = whole.loc["T01"]
    assert line["damage"] * (1 - line["filled_damage_share"]) == pytest.approx(predicted)
    assert 600 * 7 * 144 * line["equivalent_del"] ** 4 == pytest.approx(line["damage"])


def test_a_turbine_without_gauges_gets_the_others_mean_and_a_wider_interval(model, week, whole):
    rows, line = week.of_turbine("T07"), whole.loc["T07"]
    each = [p.predict(rows, rows)[f"{TOWER}_damage"].sum() for p in model.predictors.values()]
    assert line["damage"] * (1 - line["filled_damage_share"]) == pytest.approx(np.mean(each))
    assert (whole["damage_upper"] / whole["damage"]).idxmax() == "T07"


def test_measured_loads_do_not_change_the_estimate(model, week, whole):
    blind = towers(model, without(week, *week.schema.dels))
    assert blind["damage"].to_dict() == whole["damage"].to_dict()
    assert blind["measured_damage"].isna().all()
    assert whole.loc["T01", "measured_share"] > 0.9


def test_gaps_late_starts_codes_and_repeats_are_filled_and_not_zero(model, week, whole):
    table = week.table.copy()
    day = (table["timestamp"] - table["timestamp"].min()).dt.days
    table.loc[(table["turbine"] == "T04") & (day == 3), "power_mean"] = -999
    table.loc[table["turbine"] == "T07", "wind_speed_mean"] = np.nan
    table = table[(table["turbine"] != "T01") | (day >= 3)]
    stray = table.iloc[:1].assign(timestamp=pd.Timestamp("1970-01-01", tz="UTC"))
    holed = towers(model, replace(week, table=pd.concat([table, table.iloc[-200:], stray])))
    assert holed.loc["T01", "filled_share"] == pytest.approx(3 / 7, abs=0.03)
    assert holed.loc["T04", "filled_share"] == pytest.approx(1 / 7, abs=0.03)
    assert holed.loc["T07", "basis"] == "no data"
    assert holed.loc["T07", "damage"] == pytest.approx(holed["damage"].drop("T07").mean())
    for turbine in ("T01", "T04", "T06"):
        assert holed.loc[turbine, "damage"] == pytest.approx(whole.loc[turbine, "damage"], rel=0.15)


def test_longer_rows_are_scaled_to_the_time_that_they_cover(model, week):
    rows = week.of_turbine("T01")
    rows = rows.take(rows.table["timestamp"].dt.minute == 0)
    line = towers(model, replace(rows, schema=rows.schema.replace(period=3600))).loc["T01"]
    predicted = model.predict_rows(rows).predictions[f"{TOWER}_damage"].sum()
    assert line["damage"] * (1 - line["filled_damage_share"]) == pytest.approx(6 * predicted)


def test_shorter_rows_merge_into_the_statistics_of_the_whole_period(week):
    samples = np.random.default_rng(0).normal(8, 1, (10, 60)) + np.arange(10)[:, None] / 5
    table = week.table.iloc[:10].assign(
        timestamp=pd.date_range("2020-01-01", periods=10, freq="min", tz="UTC"),
        nacelle_position_mean=[350.0, 20.0] * 5,
        wind_speed_mean=samples.mean(axis=1),
        wind_speed_std=samples.std(axis=1),
    )
    with pytest.warns(InputWarning, match="merged"):
        merged = coarsened(replace(week, table=table, schema=week.schema.replace(period=60)), 600)
    found = merged.values(["wind_speed_mean", "wind_speed_std", "nacelle_position_mean"])
    np.testing.assert_allclose(found, [[samples.mean(), samples.std(), 5]])


def test_rows_without_times_each_count_as_one_period(model, week):
    rows = week.of_turbine("T01")
    untimed = replace(rows, table=rows.table.drop(columns="timestamp"))
    with pytest.warns(InputWarning, match="no timestamps"):
        table = damage_table(model, untimed)
    assert table["days"].to_list() == pytest.approx([len(rows) / 144] * 2)


@pytest.mark.parametrize(("kind", "basis"), [("scada", "borrowed"), ("simulations", "simulations")])
def test_one_model_for_all_says_what_its_interval_cannot_cover(model, week, kind, basis):
    assessment = assess(alone(model, kind=kind), week)
    assert set(assessment.table.query("turbine != 'T01'")["basis"]) == {basis}
    assert any("cannot cover" in note for note in assessment.notes)


def test_a_virtual_sensors_dels_are_summed_as_they_are(model, week):
    rows = week.of_turbine("T01")
    line = towers(alone(model, kind="histories"), rows).loc["T01"]
    expected = 600 * (rows.table[TOWER].astype(float) ** 4).sum()
    assert line["damage"] * (1 - line["filled_damage_share"]) == pytest.approx(expected)
    assert np.isnan(line["damage_upper"])


def test_at_its_design_del_a_turbine_uses_its_life_at_the_pace_of_time(model, week, whole):
    rows = week.of_turbine("T01")
    load = towers(model, rows).loc["T01", "equivalent_del"]
    since = rows.table["timestamp"].max().date().replace(year=2009)
    design = Design(dels={TOWER: load}, life_years=20, commissioned=since)
    line = towers(model, rows, design).loc["T01"]
    assert (line["life_consumed"], line["remaining_years"]) == pytest.approx((0.25, 15), rel=2e-3)
    counted = Design(dels={TOWER: load}, life_years=20, equivalent_cycles=1e7)
    line = towers(model, rows, counted).loc["T01"]
    assert line["life_consumed"] == pytest.approx(line["damage"] / (1e7 * load**4))


def test_a_period_without_rows_is_refused(model, week):
    with pytest.raises(InputError, match="check the dates"):
        assess(model, week, start=date(2030, 1, 1))


def test_planted_changes_are_found_on_their_turbines_and_days(model, scada):
    assert assess(model, scada).drift.alarms == []
    table = scada.table.copy()
    day = pd.Timestamp("2014-02-20")
    late = table["timestamp"] >= day.tz_localize("UTC")
    table.loc[late & (table["turbine"] == "T07"), "wind_speed_mean"] *= 0.92
    table.loc[late & (table["turbine"] == "T06"), TOWER] *= 1.2
    drift = assess(model, replace(scada, table=table)).drift
    found = {(alarm.turbine, alarm.signal): alarm for alarm in drift.alarms}
    assert found.keys() == {("T07", "wind_speed_mean"), ("T06", TOWER)}
    assert found["T07", "wind_speed_mean"].change == pytest.approx(-0.08, abs=0.02)
    assert all(abs((alarm.start - day).days) <= 4 for alarm in drift.alarms)
    assert set(drift.months.query("alarm")["turbine"]) == {"T06", "T07"}


def test_intervals_hold_sums_whose_errors_are_correlated_in_time():
    random, held = np.random.default_rng(0), []
    for _ in range(400):
        errors = np.convolve(random.normal(0, 0.05, 82), np.ones(3), "valid")
        fitted, new = 1 + errors[:40], 1 + errors[40:]
        blocks = BlockErrors.of(np.ones(40), np.full(40, fitted.mean()), fitted)
        held.append(abs(np.log(new.mean() / fitted.mean())) < blocks.margin(np.ones(40)))
    assert 0.85 < np.mean(held) < 0.97
