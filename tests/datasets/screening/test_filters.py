import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from windfatigue.charts import png
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema, Task
from windfatigue.datasets.screening.filters import FilterSettings, power_curve, screen
from windfatigue.datasets.screening.states import Mixture, OperatingStates
from windfatigue.errors import InputError, InputWarning

BLADE, TOWER = "blade_flap_del", "tower_fore_aft_del"


def statistics(channel):
    return [f"{channel}_{each}" for each in ("mean", "std", "min", "max")]


def screened(dataset, task, level="none", fitted=None):
    fitted = np.ones(len(dataset), bool) if fitted is None else fitted
    return screen(dataset, task, FilterSettings(method=level), fitted, seed=0)


def without(dataset, *prefixes):
    kept = {n: c for n, c in dataset.schema.columns.items() if not n.startswith(prefixes)}
    table = dataset.table.drop(columns=list(dataset.schema.columns.keys() - kept))
    return replace(dataset, table=table, schema=dataset.schema.replace(columns=kept))


def table_of(**values):
    table = pd.DataFrame(values).assign(turbine="default")
    columns = {n: Column(wohler_exponent=4 if n.endswith("_del") else None) for n in values}
    task = Task(inputs={}, targets=columns)
    return Dataset("table", table, Schema(kind="table", columns=columns).with_roles()), task


@pytest.fixture(scope="module")
def working(turbine):
    """The first of 100 rows in a row at part load."""
    part_load = (turbine.table.power_min > 100) & (turbine.table.power_mean < 4000)
    return int(np.argmax(part_load.rolling(100).sum().to_numpy() == 100)) - 99


def test_a_sound_turbine_keeps_every_row(turbine, task):
    assert screened(turbine, task).keep.all()


@pytest.mark.parametrize(
    ("columns", "count", "change", "rule"),
    [
        (["pitch_mean"], 3, lambda v: np.nan, "missing"),
        (statistics("power"), 3, lambda v: 999, "sentinel"),
        (["power_max"], 1, lambda v: 9999, "sentinel"),
        (["wind_speed_mean"], 1, lambda v: np.float32(-999.9), "sentinel"),
        ([TOWER], 1, lambda v: 3.4e38, "sentinel"),
        ([TOWER], 2, lambda v: 9999, "sentinel"),
        ([TOWER], 1, lambda v: 99999, "sentinel"),
        ([BLADE, TOWER], 1, lambda v: 9999, "sentinel"),
        ([BLADE], 2, lambda v: -v, "out of range"),
        (["wind_speed_min"], 2, lambda v: v + 20, "out of range"),
        ([BLADE], 6, lambda v: v[0], "stuck"),
        ([TOWER], 50, lambda v: 0, "stuck"),
        (statistics("wind_speed"), 20, lambda v: v[0], "stuck"),
        (statistics("wind_speed"), 20, lambda v: 0, "stuck"),
        (statistics("power"), 30, lambda v: v[0], "stuck"),
        (statistics("nacelle_position"), 90, lambda v: v[0], "stuck"),
        ([TOWER], 1, lambda v: v * 15, "spike"),
        ([BLADE], 18, lambda v: v * 15, "spike"),
        ([BLADE], 3, lambda v: 30_000 + v, "spike"),
        (["power_max"], 1, lambda v: 25_000, "spike"),
        (statistics("wind_speed"), 1, lambda v: v + 25, "spike"),
    ],
)
def test_a_planted_fault_costs_its_own_rows_and_no_others(
    turbine, task, plant, working, columns, count, change, rule
):
    rows = np.arange(working, working + count)
    result = screened(plant(turbine, columns, rows, change), task)
    assert np.flatnonzero(~result.keep).tolist() == rows.tolist()
    assert set(result.reasons[rows]) == {rule}
    assert result.counts[rule] == sum(result.counts.values()) == count


def test_an_anemometer_that_sticks_at_one_value_again_and_again_is_flagged(turbine, task, plant):
    rows = np.concatenate([np.arange(start, start + 144) for start in (1000, 4000, 7000)])
    for name, value in zip(statistics("wind_speed"), (7.0001, 0.7001, 5.0001, 9.0001), strict=True):
        turbine = plant(turbine, [name], rows, lambda v, value=value: value)
    result = screened(turbine, task)
    assert np.flatnonzero(~result.keep).tolist() == rows.tolist()
    assert set(result.reasons[rows]) == {"stuck"}


def test_a_gauge_that_drops_out_under_load_is_flagged(turbine, task, plant):
    row = int(turbine.table.power_min.argmax())
    assert screened(plant(turbine, [BLADE], [row], lambda v: 1), task).reasons[row] == "spike"


def test_a_fault_that_fills_a_sixth_of_the_rows_is_still_found(turbine, task, plant):
    rows = np.arange(3000, 5000)
    keep = screened(plant(turbine, [TOWER], rows, lambda v: 1000 * v), task).keep
    assert keep[rows].mean() < 0.01
    assert np.delete(keep, rows).all()


def test_a_lone_del_of_9999_is_a_measurement(turbine, task, plant, working):
    assert screened(plant(turbine, [TOWER], [working], lambda v: 9999), task).keep.all()


@pytest.mark.parametrize(
    ("decimals", "times", "sound"), [(2, 1, True), (2, 3, False), (6, 1, False)]
)
def test_a_code_that_could_be_a_reading_needs_more_than_chance(decimals, times, sound):
    values = np.random.default_rng(0).uniform(500, 1500, 5000).round(decimals)
    values[: 10 * times : 10] = 999.99
    assert screened(*table_of(output=values)).keep.all() == sound


def test_pitch_is_stuck_if_it_rests_at_rated_power_unless_it_always_does(turbine, task, plant):
    end = int((turbine.table.power_mean > 4950).rolling(12).sum().argmax()) + 1
    frozen = plant(turbine, statistics("pitch"), slice(end - 12, end), lambda v: 0)
    assert np.flatnonzero(~screened(frozen, task).keep).tolist() == list(range(end - 12, end))
    stall_regulated = plant(turbine, statistics("pitch"), slice(None), lambda v: 0)
    assert screened(stall_regulated, task).keep.all()


def test_hard_stops_and_storms_are_not_spikes(turbine, task, plant):
    table = turbine.table
    stop = int(np.argmax((table.power_min <= 0) & (table.power_mean > 500)))
    storm = int(table.wind_speed_mean.argmax())
    hard = plant(turbine, [TOWER], [stop, storm], lambda v: 2 * table[TOWER].max())
    assert screened(hard, task).keep.all()


def test_a_long_outage_and_a_steady_set_point_are_not_stuck(turbine, task, plant):
    idle = turbine.table.iloc[int(turbine.table.power_max.argmin())]
    for name in (*statistics("power"), *statistics("pitch"), *statistics("generator_speed")):
        turbine = plant(turbine, [name], slice(8000, 11000), lambda v, name=name: idle[name])
    turbine = plant(turbine, [BLADE, TOWER], slice(8000, 11000), lambda v: v / 10)
    gale = int(turbine.table.wind_speed_mean[:7000].rolling(20).min().argmax()) - 19
    for name, value in zip(statistics("power"), (3217, 4, 3200, 3230), strict=True):
        turbine = plant(turbine, [name], slice(gale, gale + 20), lambda v, value=value: value)
    assert screened(turbine, task).keep.all()


def test_only_required_columns_of_the_task_cost_a_row(turbine, task, plant):
    broken = plant(turbine, ["tower_acceleration_std", "pitch_std"], slice(0, 50), lambda v: -999)
    optional = task.replace(inputs={**task.inputs, "pitch_std": Column(optional=True)})
    assert screened(broken, optional).keep.all()
    assert screened(broken, task).counts["sentinel"] == 50


def test_the_order_of_rows_does_not_matter(farm, task):
    rows = farm.of_turbine("T02")
    shuffle = np.random.default_rng(0).permutation(len(rows))
    assert (
        screened(rows.take(shuffle), task).reasons == screened(rows, task).reasons[shuffle]
    ).all()


@pytest.mark.parametrize("level", ["none", "transient"])
def test_changing_test_rows_changes_nothing_fitted(farm, task, plant, level):
    rows = farm.of_turbine("T03").take(range(6000, 11000))
    fitted = (np.arange(len(rows)) // 700) % 3 > 0
    before = screened(rows, task, level, fitted)
    alone = screened(rows.take(fitted), task, level)
    assert before.states == alone.states
    assert before.reasons[fitted].tolist() == alone.reasons.tolist()
    for change in (lambda v: 30 * v, lambda v: v[0], lambda v: 9999):
        after = screened(plant(rows, rows.schema.columns, ~fitted, change), task, level, fitted)
        assert before.states == after.states
        assert before.reasons[fitted].tolist() == after.reasons[fitted].tolist()
        assert after.keep[~fitted].mean() < 0.2


def test_the_levels_follow_the_thesis(turbine, task):
    table = turbine.table
    normal, transient = screened(turbine, task, "normal"), screened(turbine, task, "transient")
    assert ((normal.reasons == "idle") == (table.power_mean <= 0)).all()
    assert (transient.keep == (normal.keep & (table.power_min > 0))).all()
    capped = (table.wind_speed_mean > 15) & table.power_max.between(3000, 4700)
    assert capped.sum() > 5 and not normal.keep[capped].any()
    assert normal.keep[table.power_min > 0].mean() > 0.95
    assert normal.states.fitted == ("normal", "transient")
    assert transient.states.fitted == ("normal",)


def test_a_stored_model_knows_the_states_that_it_never_saw(turbine, task):
    result = screened(turbine, task, "transient")
    states = OperatingStates.model_validate_json(result.states.model_dump_json())
    assert (states.unseen(turbine) == ~result.keep).all()
    assert (states.classify(turbine)[~result.keep] == result.reasons[~result.keep]).all()
    assert set(states.classify(without(turbine, "power"))) == {"unknown"}
    assert not states.unseen(without(turbine, "power")).any()
    assert len(states.classify(turbine.take([]))) == 0


def test_states_are_told_from_fewer_columns_too(turbine, task):
    states = screened(turbine, task).states
    full = states.classify(turbine)
    assert set(full) == set(states.fitted) == {"idle", "transient", "curtailed", "normal"}
    assert (states.classify(without(turbine, "power_min")) == full).mean() > 0.98
    assert (states.classify(without(turbine, "pitch")) == full).mean() > 0.98


def test_the_mixture_agrees_with_scikit_learn_and_isolates_curtailment():
    from sklearn.mixture import GaussianMixture

    random = np.random.default_rng(0)
    wind = random.uniform(4, 20, 3000)
    curtailed = (wind > 12) & (random.random(3000) < 0.2)
    power = np.where(curtailed, 800, np.minimum(2 * wind**3, 2000)) + random.normal(0, 20, 3000)
    mixture = Mixture.fit(wind, power, curtailed, count=5, seed=0)
    assert (mixture.abnormal(wind, power) == curtailed).mean() > 0.99

    peer = GaussianMixture(5)
    peer.weights_ = np.array([each.weight for each in mixture.clusters])
    peer.means_ = np.array([each.mean for each in mixture.clusters])
    covariances = [
        np.outer(c.deviation, c.deviation) * [[1, c.correlation], [c.correlation, 1]]
        for c in mixture.clusters
    ]
    peer.precisions_cholesky_ = np.linalg.inv(np.linalg.cholesky(covariances)).transpose(0, 2, 1)
    assert (peer.predict(np.column_stack([wind, power])) == mixture.nearest(wind, power)).all()


def test_a_filter_names_the_column_that_it_lacks(turbine, task):
    bare, loads = without(turbine, "power"), task.replace(inputs={})
    assert screened(bare, loads).states is None
    with pytest.raises(InputError, match=r"needs the column 'power_mean'.*filter=none"):
        screened(bare, loads, "normal")


def test_few_rows_no_rows_and_no_gauges_are_screened(farm, turbine, task):
    with pytest.warns(InputWarning, match="too few for a mixture"):
        assert screened(turbine.take(range(50)), task, "normal").keep.any()
    assert len(screened(turbine.take([]), task).keep) == 0
    ungauged = farm.of_turbine("T07")
    assert screened(ungauged, task).counts["missing"] == len(ungauged)


def test_simulations_are_not_screened(free):
    task = Task(inputs={}, targets={"TwrBsMyt_del": free.schema.columns["TwrBsMyt_del"]})
    with pytest.warns(InputWarning, match="not filtered"):
        result = screened(free, task, "normal")
    assert result.keep.all() and result.states is None


def test_long_tails_and_sorted_caps_in_a_table_are_no_faults():
    random = np.random.default_rng(0)
    dataset, task = table_of(
        a_del=random.lognormal(0, 1.5, 3000),
        b_del=np.sort(random.uniform(0, 10, 3000)).clip(1, 8),
        c=random.standard_t(3, 3000),
    )
    assert screened(dataset, task).keep.all()


def test_a_table_s_signed_moment_can_spike_and_hold_a_code():
    values = np.random.default_rng(0).normal(-1000, 200, 2000)
    values[[10, 20]] = -9000, -999
    result = screened(*table_of(flap_moment_mean=values))
    assert dict(zip(np.flatnonzero(~result.keep), result.reasons[~result.keep], strict=True)) == {
        10: "spike",
        20: "sentinel",
    }


def test_the_power_curve_shows_each_rule_and_says_simulated(turbine, task):
    result = screened(turbine, task, "normal")
    figure = power_curve(replace(turbine, schema=turbine.schema.replace(simulated=True)), result)
    assert "simulated" in figure.get_suptitle()
    assert {"kept", "idle", "curtailed"} <= {line.get_label() for line in figure.axes[0].lines}
    assert png(figure).startswith(b"\x89PNG")
    assert len(power_curve(without(turbine, "power"), result).axes) == 1


def test_screening_imports_no_heavy_library():
    code = (
        "import sys, windfatigue.datasets.quality.check, windfatigue.datasets.screening.filters;"
        "print({'sklearn', 'matplotlib', 'great_expectations'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
