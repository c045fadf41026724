from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from windfatigue.datasets.reduction import reduced
from windfatigue.errors import InputError, InputWarning
from windfatigue.fleet import assessment as assessing
from windfatigue.fleet.design import Design
from windfatigue.fleet.estimators import Estimator
from windfatigue.fleet.report import write_report
from windfatigue.fleet.timeline import MOST_SLOTS
from windfatigue.ingestion.farm import Farm
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor
from windfatigue.prediction.uncertainty import BlockErrors
from windfatigue.signals.turbine import Turbine

TOWER = "tower_fore_aft_del"


def assess(model, rows, *arguments, **options):
    return assessing.assess(model, Farm.of(rows), *arguments, **options)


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
    assert holed.loc["T07", "basis"] == "no_data"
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
    with pytest.warns(InputWarning, match="merged|too small"):
        merged = reduced(replace(week, table=table, schema=week.schema.replace(period=60)), 600)
    found = merged.values(["wind_speed_mean", "wind_speed_std", "nacelle_position_mean"])
    np.testing.assert_allclose(found, [[samples.mean(), samples.std(), 5]])


@pytest.mark.parametrize(("rated", "faults"), [(None, 1), (15_000, 0)])
def test_the_models_turbine_tells_a_power_from_a_code_for_no_data(model, week, rated, faults):
    rows = without(week.of_turbine("T01"), "power_min")
    table = rows.table.assign(power_mean=3 * rows.table["power_mean"])
    table.loc[table["power_mean"].idxmax(), "power_mean"] = 9999
    larger = alone(model, turbine=Turbine(rated_power=rated))
    (summary,) = assess(larger, replace(rows, table=table, layout=None)).fleet.summaries
    assert sum(fault[3] for fault in summary.faults if fault[1] == "power_mean") == faults


def test_rows_without_times_each_count_as_one_period(model, week):
    rows = week.of_turbine("T01")
    untimed = replace(rows, table=rows.table.drop(columns="timestamp"))
    assessment = assess(model, untimed)
    assert any("no timestamps" in note for note in assessment.notes)
    assert assessment.table["days"].to_list() == pytest.approx([len(rows) / 144] * 2)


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


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ({"start": date(2030, 1, 1)}, "check the dates"),
        ({"end": date(2400, 1, 1)}, f"the limit is {MOST_SLOTS:,}"),
        ({"start": date(2013, 1, 1), "end": date(2013, 2, 1)}, "no row in the period"),
        ({"design": Design(commissioned=date(2020, 1, 1))}, "after the period's end"),
        ({"design": Design(commissioned={"T1": date(2010, 1, 1)})}, "Did you mean 'T01'"),
        ({"design": Design(life_years=20)}, "needs its DELs"),
    ],
)
def test_a_period_or_design_that_does_not_fit_the_rows_is_refused(model, week, period, message):
    with pytest.raises(InputError, match=message):
        assess(model, week, **period)


def test_a_model_that_never_saw_a_stop_is_refused_for_a_turbine_that_stopped(model, week):
    predictor = model.by_turbine["T01"]
    states = predictor.preparation.states.replace(fitted=("normal", "transient"))
    preparation = predictor.preparation.replace(filter_level="normal", states=states)
    filtered = Model({"scada.T01@1": replace(predictor, preparation=preparation)}, routes=False)
    rows = week.of_turbine("T01")
    with pytest.raises(InputError, match=r"filter=normal, and T01 was .*idle in .*filter=none"):
        assess(filtered, rows)
    notes = assess(filtered, rows.take(~states.unseen(rows))).notes
    assert any("counts as normal operation" in note for note in notes)


@dataclass(frozen=True)
class Extrapolating(Predictor):
    """Finds every `step`-th row outside its domain, and gives it `load`."""

    step: int = 1
    load: float = 0.0

    def predict(self, own, farm):
        predicted = super().predict(own, farm)
        odd = np.arange(len(own)) % self.step == 0
        values = [self.load, self.load, 600 * self.load**4, False]
        predicted.loc[odd, [TOWER, f"{TOWER}_upper", f"{TOWER}_damage", "in_domain"]] = values
        return predicted


def extrapolating(model, step, times_highest):
    sound = model.by_turbine["T01"]
    load = times_highest * sound.surrogate.facts["targets"][TOWER]["max"]
    wild = Extrapolating(sound.preparation, sound.surrogate, step, load)
    return Model(model.predictors | {"scada.T01@1": wild}, routes=True)


def test_a_few_extreme_loads_are_filled_like_gaps_named_and_allowed_for(model, week, whole):
    assessment = assess(extrapolating(model, 500, 30), week)
    table = assessment.table.query("target == @TOWER").set_index("turbine").loc[whole.index]
    assert table["damage"].to_list() == pytest.approx(whole["damage"].to_list(), rel=0.02)
    assert set(table.query("extreme_share > 0").index) == {"T01", "T07"}
    assert table.loc["T01", "damage_upper"] > 1.05 * whole.loc["T01", "damage_upper"]
    assert any("filled like gaps: T0" in note for note in assessment.notes)


def test_one_models_extrapolation_shows_in_a_turbine_that_takes_the_mean(model, week, whole):
    assessment = assess(extrapolating(model, 2, 1.2), week)
    line = assessment.table.query("target == @TOWER").set_index("turbine").loc["T07"]
    assert line["damage"] > 3 * whole.loc["T07", "damage"]
    assert line["outside_share"] < 0.15 < 0.66 < line["outside_damage_share"]
    assert "T07 (" in assessment.notes[0] and "Do not act" in assessment.notes[0]


def test_gaps_do_not_dilute_the_share_of_damage_from_outside_the_domain(model, week):
    rows = week.of_turbine("T01")
    line = towers(extrapolating(model, 1, 1.0), rows.take(np.arange(0, len(rows), 3))).loc["T01"]
    assert line["filled_damage_share"] > 0.6
    assert line["outside_damage_share"] == pytest.approx(1)


@pytest.mark.parametrize(("days", "told"), [(2, True), (6, False)])
def test_a_training_period_that_is_short_beside_the_assessed_one_is_told(
    model, week, monkeypatch, days, told
):
    monkeypatch.setattr(Estimator, "measured_rows", 144 * days)
    assessment = assess(model, week.of_turbine("T01"))
    assert set(assessment.table["training_days"]) == {days}
    assert any("days of training rows" in note for note in assessment.notes) == told


def test_planted_changes_are_found_on_their_turbines_and_days(model, scada, tmp_path):
    table = scada.table.copy()
    day = pd.Timestamp("2014-02-20")
    late = table["timestamp"] >= day.tz_localize("UTC")
    table.loc[late & (table["turbine"] == "T07"), "wind_speed_mean"] *= 0.92
    table.loc[late & (table["turbine"] == "T06"), TOWER] *= 1.2
    assessment = assess(model, replace(scada, table=table))
    drift = assessment.drift
    found = {(alarm.turbine, alarm.signal): alarm for alarm in drift.alarms}
    assert found.keys() == {("T07", "wind_speed_mean"), ("T06", TOWER)}
    assert found["T07", "wind_speed_mean"].change == pytest.approx(-0.08, abs=0.02)
    assert all(abs((alarm.start - day).days) <= 4 for alarm in drift.alarms)
    assert set(drift.months.query("alarm")["turbine"]) == {"T06", "T07"}
    assert found["T06", TOWER].summary()["end"] is None
    widened = assessment.table["turbine"][assessment.margins["anemometer"] > 0]
    assert set(widened) == {"T07"}
    write_report(assessment, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(str(alarm) in page for alarm in drift.alarms)
    assert "Months in alarm" in page and "monthly change" in page


def test_a_turned_compass_and_lost_power_are_told_from_an_anemometer(model, scada):
    rows = without(scada, *scada.schema.dels)
    table = rows.table.copy()
    late = table["timestamp"] >= "2014-02-20"
    table.loc[late & (table["turbine"] == "T04"), "power_mean"] *= 0.8
    turned = late & (table["turbine"] == "T01")
    table.loc[turned, "nacelle_position_mean"] = (table["nacelle_position_mean"] + 20) % 360
    compass = {"nacelle_position_mean": rows.schema.columns["nacelle_position_mean"]}
    watching = alone(model)
    # The model passes over an input that it was not fitted on.
    task = watching.task.replace(inputs=watching.task.inputs | compass)
    watching.task, watching.preparation = task, watching.preparation.replace(task=task)
    alarms = assess(watching, replace(rows, table=table)).drift.alarms
    found = {(alarm.turbine, alarm.signal): alarm for alarm in alarms}
    assert found["T01", "nacelle_position_mean"].change == pytest.approx(20, abs=2)
    assert "power_mean is as if the wind were" in str(found["T04", "power_mean"])
    assert not any(alarm.is_anemometer for alarm in found.values())


@pytest.mark.parametrize(("weeks", "trials"), [(10, 5000), (40, 500)])
def test_intervals_hold_sums_whose_errors_are_correlated_in_time(weeks, trials):
    """Without the correction of the correlation's bias, ten weeks would hold 83 %."""
    noise = np.random.default_rng(0).normal(0, 0.05, (trials, weeks + 80))
    held = []
    for errors in 1 + lfilter([1], [1, -0.3], noise):
        fitted, new = errors[20 : 20 + weeks], errors[-40:]
        blocks = BlockErrors.of(np.ones(weeks), np.full(weeks, fitted.mean()), fitted)
        held.append(abs(np.log(new.mean() / fitted.mean())) < blocks.margin(np.ones(40)))
    assert 0.845 < np.mean(held) < 0.97
