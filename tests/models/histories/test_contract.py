"""What every family of time histories must do, on the sample's tower."""

from dataclasses import replace
from functools import cache
from pkgutil import iter_modules

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets import splits
from windfatigue.datasets.schema import Column, Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError
from windfatigue.ingestion.histories.ingest import usual_inputs
from windfatigue.models import families
from windfatigue.models.family import FitContext, find_family, parse_model_settings
from windfatigue.models.histories import HistoryFamily, HistorySurrogate
from windfatigue.models.kinds import load_surrogate
from windfatigue.prediction.kinds import kind_of
from windfatigue.workspace import SAMPLE

EVERY = sorted(module.name for module in iter_modules(families.__path__))
FAMILIES = [name for name in EVERY if issubclass(find_family(name), HistoryFamily)]
TARGETS = ["TwrBsMyt", "TwrBsMxt"]
TINY = {"folds": 2, "window": 4.0, "max_iterations": 3, "inducing_points": 16}
TOWER = read_dataset(SAMPLE / "tower", "tower")
WHOLE = TOWER.take(TOWER.table["record"].str.startswith("long"))
TRAIN = WHOLE.take(WHOLE.table["time"] < 760)
TEST = WHOLE.take(WHOLE.table["time"].between(760, 1060))


@cache
def fitted(family, **changes):
    return HistorySurrogate.fit(*arguments(family, **changes))


def arguments(family, inputs=None, **changes):
    known = find_family(family).Settings.model_fields
    values = {"family": family, **{key: TINY[key] for key in TINY if key in known}, **changes}
    columns = TRAIN.schema.columns
    task = Task(
        inputs={name: columns[name] for name in inputs or usual_inputs(TRAIN)},
        targets={name: columns[name] for name in TARGETS},
    )
    split = splits.SplitSettings().resolved(TRAIN)
    blocks = splits.blocks_of(TRAIN, split)
    folds = splits.validation_folds(blocks, split, 2)
    return TRAIN, parse_model_settings(values), FitContext(task), folds, blocks.labels


def scores(model):
    return kind_of(TEST.schema).evaluate(TEST, model.predict(TEST), model.task.targets)


@pytest.mark.parametrize("family", FAMILIES)
class TestEveryFamily:
    def test_it_follows_unseen_histories_within_its_bounds(self, family):
        for metrics in scores(fitted(family)).values():
            assert metrics["r2"] > 0.5 and metrics["coverage"] > 0.7
            assert {"trac_idling", "rrmse_below_rated", "del_error_above_rated"} <= metrics.keys()

    def test_it_predicts_the_same_after_saving(self, family, tmp_path):
        fitted(family).save(tmp_path / "model")
        again = load_surrogate(tmp_path / "model")
        pd.testing.assert_frame_equal(again.predict(TEST), fitted(family).predict(TEST))

    def test_a_record_does_not_depend_on_the_one_beside_it(self, family):
        own = (TEST.table["record"] == "long_001").to_numpy()
        together, alone = fitted(family).predict(TEST)[own], fitted(family).predict(TEST.take(own))
        assert np.allclose(together[TARGETS], alone[TARGETS])

    def test_a_gap_gets_no_prediction_and_costs_no_other_row_its_own(self, family):
        gap = np.isin(np.arange(len(TEST)), [100, 101, 103])
        rows = TEST.with_columns({"GenPwr": np.where(gap, np.nan, TEST.table["GenPwr"])}, {})
        found = fitted(family).predict(rows)
        assert (found["TwrBsMyt"].isna() == gap).all() and not found["in_domain"][gap].any()
        assert fitted(family).blame(rows)["GenPwr"] >= 3

    @pytest.mark.parametrize("rows", [0, 1])
    def test_it_takes_one_row_or_none(self, family, rows):
        found = fitted(family).predict(TEST.take(range(rows)))
        assert found["TwrBsMyt"].notna().tolist() == [True] * rows

    def test_a_storm_at_rest_is_outside_the_domain(self, family):
        idle = TEST.take(TEST.table["record"] == "long_002")
        storm = idle.with_columns({"Wind1VelX": idle.table["Wind1VelX"] + 12}, {})
        assert fitted(family).predict(TEST)["in_domain"].mean() > 0.85
        assert not fitted(family).predict(storm)["in_domain"].any()


def test_the_virtual_sensor_beats_the_papers_process():
    ours, theirs = scores(fitted("virtual_sensor")), scores(fitted("periodic_gp"))
    assert all(ours[target]["rmse"] < 0.8 * theirs[target]["rmse"] for target in TARGETS)


def test_a_turbine_at_rest_has_a_say_in_the_penalties():
    assert scores(fitted("virtual_sensor"))["TwrBsMyt"]["r2_idling"] > 0.8


def test_a_causal_sensor_does_not_see_the_future():
    rows, model = TEST.take(range(600)), fitted("virtual_sensor", causal=True)
    assert np.allclose(
        model.predict(rows)[TARGETS][:300], model.predict(rows.take(range(300)))[TARGETS]
    )


def test_a_turbine_without_an_accelerometer_still_gets_its_slow_moment():
    model = fitted("virtual_sensor", inputs=("Wind1VelX", "GenPwr", "RotSpeed", "BldPitch1"))
    assert scores(model)["TwrBsMyt"]["r2_below_rated"] > 0.7


def test_a_slow_change_of_region_makes_no_jump():
    """From below rated to above it in ten minutes, with no shaking: the moment has no cycle."""
    rows = WHOLE.take(range(1500))
    share = np.linspace(0, 1, len(rows))
    rated, pitched = np.minimum(2 * share, 1), np.maximum(2 * share - 1, 0)
    steady = {
        "Wind1VelX": 8 + 8 * share,
        "GenPwr": 1800 + 3200 * rated,
        "RotSpeed": 9.2 + 2.9 * rated,
        "BldPitch1": 12 * pitched,
        "YawBrTAxp": 0.0,
        "YawBrTAyp": 0.0,
    }
    found = fitted("virtual_sensor").predict(replace(rows, table=rows.table.assign(**steady)))
    assert set(found["region"]) == {"below_rated", "above_rated"}
    moment = found["TwrBsMyt"].to_numpy()[20:-20]
    assert np.abs(np.diff(moment)).max() < 0.01 * np.ptp(moment)


def test_a_window_with_too_many_weights_is_refused():
    with pytest.raises(InputError, match=r"Shorten model\.window"):
        fitted("virtual_sensor", window=120.0)


def test_moynihans_baseline_takes_only_the_acceleration_of_the_targets_direction():
    model = fitted("periodic_gp", variant="baseline", max_iterations=1, inducing_points=8)
    for region in model.member.processes:
        assert [each.roles for each in region] == [
            ["fore_aft_acceleration"],
            ["side_side_acceleration"],
        ]


def test_cross_validation_predicts_a_stretch_without_its_own_moments():
    rows, *rest = arguments("virtual_sensor", window=1.0, alpha=1e-5, regional_alpha=1e-3)
    first = rest[2] == 0
    spoilt = rows.with_columns({"TwrBsMyt": rows.table["TwrBsMyt"] + 5000 * first}, {})
    clean, found = (HistorySurrogate.cross_validate(each, *rest) for each in (rows, spoilt))
    assert clean["TwrBsMyt"].corr(rows.table["TwrBsMyt"]) > 0.99
    assert np.allclose(found["TwrBsMyt"][first], clean["TwrBsMyt"][first], atol=50)


def test_what_cannot_be_fitted_is_refused_with_the_reason():
    rows, settings, context, folds, blocks = arguments("virtual_sensor")
    task, broken = context.task, rows.with_columns({"TwrBsMxt": np.nan}, {})
    with pytest.raises(InputError, match="needs 120 s"):
        HistorySurrogate.check(rows.take(range(299)), task, settings)
    with pytest.raises(InputError, match="their own 'region'"):
        HistorySurrogate.check(rows, task.replace(targets={"region": Column()}), settings)
    with pytest.raises(InputError, match="'TwrBsMxt' is missing"):
        HistorySurrogate.fit(broken, settings, context, folds, blocks)
    with pytest.raises(InputError, match="cannot be divided"):
        HistorySurrogate.fit(rows, settings, context, 0 * folds, blocks)
    with pytest.raises(InputError, match=r"Unknown key 'model\.scaler'"):
        arguments("virtual_sensor", scaler="robust")
