from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets import splits
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema, Task
from windfatigue.datasets.splits import SplitSettings, combine_seeds
from windfatigue.errors import InputError, InputWarning


def masks(dataset, target="GenPwr_mean", **values):
    settings = SplitSettings(**values).resolved(dataset)
    return splits.held_out(dataset, settings, splits.blocks_of(dataset, settings), target)


def with_seeds(dataset):
    twice = dataset.take(np.tile(np.arange(len(dataset)), 2))
    ids = [f"{name}_{at // len(dataset)}" for at, name in enumerate(twice.table.index)]
    return replace(twice, table=twice.table.set_axis(ids))


def test_a_row_keeps_its_side_when_rows_are_added_or_reordered(free):
    (whole,) = masks(free)
    some = np.random.default_rng(0).permutation(len(free))[:100]
    assert (masks(free.take(some))[0] == whole[some]).all()
    assert 0.15 < whole.mean() < 0.25


def test_the_places_of_rows_never_change():
    assert splits.places_of(["6.42"], "condition")[0] == pytest.approx(0.7065840429304, abs=1e-12)


@pytest.mark.parametrize("method", ["hash", "stratified", "kfold"])
def test_the_seeds_of_a_condition_stay_together(free, method):
    for mask in masks(with_seeds(free), method=method):
        assert (mask[: len(free)] == mask[len(free) :]).all()


def test_scada_is_split_in_whole_weeks_alike_for_every_turbine(farm):
    weeks = farm.table["timestamp"].dt.isocalendar().week
    sides = pd.Series(masks(farm)[0]).groupby(weeks.to_numpy()).mean()
    assert set(sides) == {0, 1}
    for turbine in ("T01", "T05"):
        own = (farm.table["turbine"] == turbine).to_numpy()
        assert (masks(farm.take(own))[0] == masks(farm)[0][own]).all()


def test_a_short_record_is_split_in_days_and_says_so(farm):
    short = farm.take(farm.table["timestamp"] < "2014-01-15")
    with pytest.warns(InputWarning, match="whole days"):
        assert 0.1 < masks(short)[0].mean() < 0.3


def test_stratified_takes_its_share_of_each_decile(farm):
    own = farm.of_turbine("T01")
    (mask,) = masks(own, "blade_flap_del", method="stratified", test=0.1)
    deciles = pd.qcut(own.table["blade_flap_del"], 10, labels=False).to_numpy()
    assert pd.Series(mask).groupby(deciles).mean().to_numpy() == pytest.approx(0.1, abs=0.005)


def test_kfold_tests_each_row_once(derate):
    folds = np.array(masks(derate, method="kfold"))
    assert (folds.sum(axis=0) == 1).all()
    assert sorted(set(folds.sum(axis=1))) == [19, 20]


def test_leave_out_tests_a_whole_set_point(derate):
    (mask,) = masks(derate, method="leave_out", column="setpoint", value=0.8)
    assert (mask == (derate.table["setpoint"] == 0.8)).all()
    with pytest.raises(InputError, match=r"one of 0\.7, 0\.8, 0\.9, 1"):
        masks(derate, method="leave_out", column="setpoint", value=0.5)


@pytest.mark.parametrize("method", ["blocked", "temporal", "leave_out"])
def test_a_split_that_the_data_cannot_give_is_refused(free, method):
    with pytest.raises(InputError, match=method):
        masks(free, method=method)


def test_leave_out_tells_close_whole_numbers_apart(derate):
    months = derate.with_columns({"month": 20240101 + np.arange(96) % 3}, {"month": Column()})
    assert masks(months, method="leave_out", column="month", value=20240102)[0].sum() == 32


def test_each_size_holds_the_smaller(free):
    small, large = splits.subsample(free, 32), splits.subsample(free, 0.25)
    assert (small.sum(), large.sum(), (small & large).sum()) == (32, 64, 32)
    with pytest.warns(InputWarning, match="only 256 rows"):
        assert splits.subsample(free, 1000).all()


def test_a_single_validation_share_is_whole_blocks(farm):
    settings = SplitSettings().resolved(farm)
    blocks = splits.blocks_of(farm, settings)
    folds = splits.validation_folds(blocks, settings, 1)
    assert set(pd.Series(folds).groupby(blocks.labels).mean()) == {0, -1}


@pytest.mark.parametrize(
    ("rows", "blocks", "given", "folds"),
    [(50_000, 40, None, 3), (49_999, 40, None, 5), (50_000, 39, None, 5), (50_000, 40, 5, 5)],
)
def test_many_rows_in_many_blocks_take_fewer_folds_unless_told(rows, blocks, given, folds):
    weeks = splits.Blocks.in_time(np.arange(rows) % blocks)
    assert set(splits.validation_folds(weeks, SplitSettings(), given)) == set(range(folds))


def test_seeds_combine_by_the_power_mean(derate):
    twice = with_seeds(derate)
    factor = np.repeat([1.0, 2.0], len(derate))
    names = ["RootMyb1_del", "TwrBsMyt_del", "GenPwr_mean"]
    twice = twice.with_columns({name: twice.table[name] * factor for name in names}, {})
    task = Task(inputs={}, targets={name: derate.schema.columns[name] for name in names})
    ratios = combine_seeds(twice, task).values(names) / derate.values(names)
    assert np.allclose(ratios, [(1025 / 2) ** 0.1, (17 / 2) ** 0.25, 1.5])


def test_seeds_combine_angles_as_directions_and_no_sentinel_into_a_load():
    dels = Column(wohler_exponent=4)
    columns = {"wind": Column(), "yaw": Column(circular=True), "a_del": dels, "b_del": dels}
    rows = [[8, 358, 1, 2], [8, 4, 1, 2], [9, 10, 1, 2], [9, 20, 1, -999]]
    table = pd.DataFrame(rows, columns=list(columns)).assign(turbine="A")
    dataset = Dataset("runs", table, Schema(kind="table", columns=columns, conditions=["wind"]))
    combined = combine_seeds(dataset, Task(inputs={"a_del": dels}, targets={"b_del": dels}))
    np.testing.assert_allclose(combined.values(columns) % 360, [[8, 1, 1, 2], [9, 15, 1, np.nan]])
