"""The virtual sensor on whole records that it never saw: splits, errors, bounds and domain."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets import splits
from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError
from windfatigue.ingestion.histories.ingest import usual_inputs
from windfatigue.models.family import FitContext, parse_model_settings
from windfatigue.models.histories import HistorySurrogate
from windfatigue.prediction.kinds import kind_of
from windfatigue.prediction.metrics import failure_note
from windfatigue.registry.card import record_errors
from windfatigue.registry.gate import GateSettings, compare
from windfatigue.workspace import SAMPLE

TOWER = read_dataset(SAMPLE / "tower", "tower")
NAMES = TOWER.table["record"].unique().tolist()
LOAD = "TwrBsMyt"
TARGETS = {name: TOWER.schema.columns[name] for name in (LOAD, "TwrBsMxt")}


def records(*names):
    return TOWER.take(TOWER.table["record"].isin(names))


def divided(rows, **settings):
    split = splits.SplitSettings(**settings).resolved(rows)
    blocks = splits.blocks_of(rows, split)
    held = splits.held_out(rows, split, blocks, LOAD)[0]
    return split.method, held, blocks, splits.validation_folds(blocks.take(~held), split, 3)


def fit(rows, **changes):
    _, held, blocks, folds = divided(rows)
    inputs = {name: rows.schema.columns[name] for name in usual_inputs(rows)}
    settings = parse_model_settings({"family": "virtual_sensor", "window": 3.0, **changes})
    context = FitContext(Task(inputs=inputs, targets=TARGETS))
    return HistorySurrogate.fit(rows.take(~held), settings, context, folds, blocks.labels[~held])


@cache
def sensor():
    return fit(TOWER)


def test_many_records_are_tested_and_validated_whole():
    method, held, _, folds = divided(TOWER)
    names = TOWER.table["record"]
    assert method == "records" and names[held].nunique() == 5
    assert not set(names[held]) & set(names[~held])
    assert (pd.Series(folds).groupby(names[~held].array).nunique() == 1).all()


def test_few_records_are_tested_on_their_ends_and_still_validated_whole():
    rows = records(*NAMES[3:8])
    method, held, _, folds = divided(rows)
    assert method == "temporal" and rows.table["record"][held].nunique() == 5
    assert (pd.Series(folds).groupby(rows.table["record"][~held].array).nunique() == 1).all()
    with pytest.raises(InputError, match="needs 3 records"):
        divided(records(*NAMES[:2]), method="records")


def test_scraps_beside_one_long_record_are_not_many_records():
    rows = TOWER.take((TOWER.table["record"] == "long_000") | (TOWER.table["time"] < 64))
    assert divided(rows)[0] == "temporal"


def test_the_dels_of_unseen_records_are_right_and_the_bounds_hold():
    rows = TOWER.take(divided(TOWER)[1])
    found = sensor().predict(rows)
    assert found["in_domain"].mean() > 0.7
    for metrics in kind_of(rows.schema).evaluate(rows, found, TARGETS).values():
        assert metrics["record_del_error_median"] < 0.05 and metrics["coverage"] > 0.85


def test_the_del_error_is_told_record_by_record():
    rows = records("free_000", "free_001", "free_002")
    gains = rows.table["record"].map({"free_000": 0.7, "free_001": 0.9, "free_002": 1.2})
    found = pd.DataFrame({LOAD: rows.table[LOAD] * gains})
    metrics = kind_of(rows.schema).evaluate(rows, found, {LOAD: TARGETS[LOAD]})[LOAD]
    assert metrics["del_error"] > 0.1
    assert record_errors(metrics) == "median 20.0%, from -30.0% to +20.0%"


def test_a_wrong_mean_alone_does_not_make_a_sensor_useless():
    rows, targets = records("free_000", "free_001"), {LOAD: TARGETS[LOAD]}
    truth = rows.table[[LOAD]].astype(float)
    shifted = kind_of(rows.schema).evaluate(rows, truth + 1e5, targets)
    assert shifted[LOAD]["r2"] < 0 and failure_note(shifted) is None
    assert "useless" in failure_note(kind_of(rows.schema).evaluate(rows, -truth, targets))


def test_the_gate_prefers_the_right_cycles_to_a_closer_mean():
    rows = records(*NAMES[3:9])
    truth, by_record = rows.table[LOAD], rows.table.groupby("record")[LOAD]
    shifted = pd.DataFrame({LOAD: truth + 0.6 * by_record.transform("std")})
    damped = pd.DataFrame({LOAD: (truth + by_record.transform("mean")) / 2})
    rest = {LOAD: TARGETS[LOAD]}, "the champion", GateSettings()
    assert compare(rows, shifted, damped, *rest).wins
    assert not compare(rows, damped, shifted, *rest).wins


def test_the_penalty_rises_with_the_gauges_noise_and_a_number_is_kept():
    rows = records(*NAMES[3:9])
    noise = np.random.default_rng(0).normal(0, 3 * rows.table[LOAD].std(), len(rows))
    noisy = rows.with_columns({LOAD: rows.table[LOAD] + noise}, {})
    clean, rough = (fit(each).describe()["chosen"]["alpha"][0] for each in (rows, noisy))
    assert rough >= 10 * clean
    given = fit(rows, alpha=0.03, regional_alpha=0.2).describe()["chosen"]
    assert given == {"alpha": [0.03] * 2, "regional_alpha": [0.2] * 2}


def spoilt(name, change):
    """A record below rated, and the same with that input changed in samples 700 to 730."""
    rows = records("long_000").take(range(1500))
    values = rows.values([name])[:, 0].copy()
    values[700:730] = change(values[700:730])
    return rows, rows.with_columns({name: values}, {})


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("RotSpeed", lambda values: values + 1),
        *((name, lambda values: values[0]) for name in ("Wind1VelX", "GenPwr", "YawBrTAxp")),
    ],
)
def test_a_step_or_a_frozen_signal_is_outside_wherever_the_window_holds_it(name, change):
    clean, rows = spoilt(name, change)
    inside = sensor().predict(rows)["in_domain"]
    assert sensor().predict(clean)["in_domain"][600:900].all()
    assert not inside[695:706].any() and inside[820:900].all()
    assert sensor().blame(rows)[name] >= 11


def test_an_unusual_window_widens_the_bounds_and_leaves_the_domain():
    clean, rows = spoilt("RotSpeed", lambda values: values + 0.1 * (-1) ** np.arange(30))
    model = fit(TOWER, alpha=1e-6, regional_alpha=1.0)
    usual, found = (model.predict(each)[710:720] for each in (clean, rows))
    widths = [each[f"{LOAD}_upper"] - each[LOAD] for each in (usual, found)]
    assert (widths[1] > 3 * widths[0]).all() and not found["in_domain"].any()
    assert "the inputs' course over the window" in model.blame(rows)


def test_a_load_beyond_those_fitted_on_is_outside_the_domain():
    rows, model = records("long_000"), sensor()
    narrow = replace(model, limits=replace(model.limits, high=np.array([0.3, np.inf])))
    found = narrow.predict(rows)
    beyond = found[LOAD] > model.centre[0] + 0.3 * model.scale[0]
    assert beyond.any() and not found["in_domain"][beyond].any() and found["in_domain"].any()
