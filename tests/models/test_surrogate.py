from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets.schema import Column
from windfatigue.errors import InputError
from windfatigue.models.base import Source
from windfatigue.models.families.ridge import Ridge
from windfatigue.models.family import HELD_OUT_ERROR, parse_model_settings
from windfatigue.models.kinds import load_surrogate
from windfatigue.models.surrogate import Surrogate


def test_cross_validation_predicts_each_row_from_the_other_folds(turbine, fit_arguments):
    rows, reports = turbine(100), []
    context = {"report": lambda *point: reports.append(point)}
    arguments = fit_arguments(rows, alpha=0, target_transform="none", folds=2, context=context)
    found = Surrogate.cross_validate(*arguments)
    table, load = np.column_stack([rows.table.iloc[:, :3], np.ones(100)]), rows.table["load_del"]
    expected = (table[::2] @ np.linalg.lstsq(table[1::2], load[1::2])[0]).clip(0)
    assert list(found) == ["load_del", "load_del_damage"]
    np.testing.assert_allclose(found["load_del"][::2], expected)
    error = np.sqrt(np.mean((expected - load[::2]) ** 2) / load.var(ddof=0))
    assert reports == [(HELD_OUT_ERROR, 1, pytest.approx(error))]


def test_a_single_hold_out_without_refit_never_fits_on_it(turbine, fit_surrogate, fit_arguments):
    rows = turbine(100)
    spoilt = rows.with_columns(
        {"load_del": rows.table["load_del"] * np.tile([9, 1, 1, 1, 1], 20)}, {}
    )
    first, second = (fit_surrogate(each, folds=1, refit=False) for each in (rows, spoilt))
    np.testing.assert_allclose(first.predict(rows)["load_del"], second.predict(rows)["load_del"])
    held_out = Surrogate.cross_validate(*fit_arguments(rows, folds=1))
    assert held_out.index.equals(rows.table.index[::5])


def test_source_rows_are_fitted_on_but_not_calibrated_on(as_dataset, fit_surrogate):
    x = np.linspace(-1, 1, 200)
    source, near = as_dataset(x=x, y=x**2), as_dataset(x=x[90:110], y=x[90:110] ** 2)
    surrogate = fit_surrogate(near, "polynomial", source=Source(source))
    assert surrogate.predict(source)["y"].iloc[0] == pytest.approx(1, abs=0.02)
    assert surrogate.describe()["calibration_rows"] == 20
    assert surrogate.describe()["source_rows"] == 200


def test_a_family_that_cannot_fine_tune_needs_the_sources_rows(turbine, fit_surrogate):
    start = fit_surrogate(turbine(50))
    assert not Surrogate.can_start_from(start, start.settings, start.task)
    with pytest.raises(InputError, match="source's rows"):
        fit_surrogate(turbine(50), source=Source(None, start))


def test_fine_tuning_keeps_the_sources_scaling_and_passes_its_rows(
    turbine, fit_surrogate, monkeypatch
):
    start, seen, fit = fit_surrogate(turbine(50)), [], Ridge.fit

    def recording(settings, train, validation, context):
        seen.append((len(train), context.start, len(context.source_rows), context.transfer))
        return fit(settings, train, validation, context)

    monkeypatch.setattr(Ridge, "fine_tunes", True)
    monkeypatch.setattr(Ridge, "architecture", ("alpha",))
    monkeypatch.setattr(Ridge, "fit", recording)
    source = Source(turbine(50), start, "head")
    tuned = fit_surrogate(turbine(30, 1), folds=2, source=source)
    assert seen == [(15, start.members[0], 50, "head")] * 2
    assert tuned.encoding is start.encoding and tuned.scaling is start.scaling
    with pytest.raises(InputError, match="other inputs, targets or layers"):
        fit_surrogate(turbine(30), alpha=2, source=source)
    with pytest.raises(InputError, match="logarithm of 'load_del'"):
        fit_surrogate(turbine(30).with_columns({"load_del": 0.0}, {}), source=source)


def test_long_tables_are_predicted_in_pieces_like_short_ones(turbine, fit_surrogate):
    surrogate, rows = fit_surrogate(turbine(200)), turbine(20_000, 1)
    rows.table.iloc[[0, 16_383, 16_384, 19_999], 0] = np.nan
    some = [0, 1, 16_383, 16_384, 16_385, 19_998, 19_999]
    found = surrogate.predict(rows)
    pd.testing.assert_frame_equal(found.iloc[some], surrogate.predict(rows.take(some)))
    assert found["load_del"].isna().sum() == 4


def test_validation_sums_the_held_out_damage_of_each_block(turbine, fit_arguments):
    rows = turbine(600)
    weeks = 2000 + np.arange(600) // 100
    found = Surrogate.fit(*fit_arguments(rows)[:3], weeks % 3, weeks).validation["load_del"]
    damage = 600 * rows.table["load_del"].to_numpy() ** 4
    assert found["rows"] == [100] * 6
    np.testing.assert_allclose(found["actual"], damage.reshape(6, 100).sum(axis=1))
    assert sum(found["predicted"]) == pytest.approx(damage.sum())
    assert Surrogate.fit(*fit_arguments(rows)).validation["load_del"]["rows"] == [3] * 200


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("wind", np.inf, "'wind' is missing in 1 of the rows to fit on, first in row3"),
        ("load_del", np.nan, "'load_del' is missing"),
        ("load_del", -1.0, "the DEL 'load_del' is negative"),
    ],
)
def test_faulty_training_rows_are_named(turbine, fit_surrogate, column, value, message):
    rows = turbine(30)
    rows.table.loc["row3", column] = value
    with pytest.raises(InputError, match=message):
        fit_surrogate(rows)


def test_what_cannot_be_fitted_is_refused_with_the_reason(turbine, fit_surrogate, fit_arguments):
    rows = turbine(30)
    with pytest.raises(InputError, match="learns from time series"):
        fit_surrogate(rows, "tcn")
    with pytest.raises(InputError, match=r"has 9 rows.*at least 10"):
        fit_surrogate(turbine(9))
    with pytest.raises(InputError, match="needs an input"):
        fit_surrogate(rows, targets=list(rows.table))
    with pytest.raises(InputError, match="their own 'wind_upper'"):
        clashing = rows.with_columns({"wind_upper": 1.0}, {"wind_upper": Column()})
        fit_surrogate(clashing, targets=["wind", "wind_upper"])
    with pytest.raises(InputError, match="'yaw' of made is an angle"):
        fit_surrogate(rows.with_columns({"yaw": range(0, 360, 12)}, {"yaw": Column(circular=True)}))
    for fold in (0, -1):
        with pytest.raises(InputError, match="cannot be divided"):
            Surrogate.fit(*fit_arguments(rows)[:3], np.full(30, fold), np.zeros(30, int))


def test_a_fit_that_diverges_says_so(turbine, fit_surrogate, monkeypatch):
    monkeypatch.setattr(Ridge, "predict", lambda _, rows: np.full((len(rows), 1), np.nan))
    with pytest.raises(InputError, match="model=ridge diverged"):
        fit_surrogate(turbine(30))


def test_a_table_family_learns_from_summaries_of_series(free, fit_surrogate):
    columns = {"GenPwr_mean": free.schema.columns["GenPwr_mean"]}
    rows = replace(free.take(range(80)), schema=free.schema.replace(columns=columns))
    surrogate, new = fit_surrogate(rows.take(range(60))), rows.take(range(60, 80))
    new = replace(new, series=np.array(new.series))
    new.series[0, 0, 5] = np.nan
    found = surrogate.predict(new)["GenPwr_mean"]
    assert found.isna().tolist() == [True] + [False] * 19
    assert found.corr(new.table["GenPwr_mean"]) > 0.95
    assert surrogate.blame(new.take([0])) == {"Wind1VelX": 1}
    faster = new.schema.replace(series=new.schema.series.replace(rate=2))
    with pytest.raises(InputError, match="at 2 Hz"):
        surrogate.predict(replace(new, schema=faster))


def test_a_family_must_be_named_and_known():
    with pytest.raises(InputError, match="Did you mean 'ridge'"):
        parse_model_settings({"family": "rige"})
    with pytest.raises(InputError, match=r"'model\.family' has no value"):
        parse_model_settings({})


def test_an_optional_input_that_training_never_saw_is_ignored(turbine, fit_surrogate):
    def beside(rows, neighbour):
        return rows.with_columns({"neighbour": neighbour}, {"neighbour": Column(optional=True)})

    options = {"targets": ["load_del"], "folds": 2, "max_iterations": 3}
    surrogate, new = fit_surrogate(beside(turbine(60), np.nan), "gp", **options), turbine(20, 1)
    with_values, without = (surrogate.predict(beside(new, value)) for value in (2000.0, np.nan))
    pd.testing.assert_frame_equal(with_values, without)


def test_a_source_whose_loads_are_higher_does_not_bias_the_model(as_dataset, fit_surrogate):
    x = np.linspace(-1, 1, 200)
    source, own = as_dataset(x=x, y=x + 3), as_dataset(x=x[::10], y=x[::10])
    found = fit_surrogate(own, "ridge", source=Source(source)).predict(source)["y"]
    np.testing.assert_allclose(found, x, atol=0.2)


def test_odd_names_stay_as_they_are_through_storage(as_dataset, fit_surrogate, tmp_path):
    x, names = np.linspace(1, 2, 30), ["../x", "$array", "${oc.env:HOME}", "=1+1 <é>_del"]
    rows = as_dataset(**{name: x**power for power, name in enumerate(names, 1)})
    fit_surrogate(rows, targets=names[2:]).save(tmp_path / "model")
    surrogate = load_surrogate(tmp_path / "model")
    assert {*names[2:], "=1+1 <é>_del_damage"} <= set(surrogate.predict(rows))
    assert surrogate.blame(rows.with_columns({"$array": 99.0}, {})) == {"$array": 30}
