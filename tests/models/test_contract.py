"""What every family must do. A new module in families/ is picked up by itself."""

import json
import subprocess
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from pkgutil import iter_modules

import numpy as np
import pandas as pd
import pytest
import yaml
from safetensors.numpy import load_file

from windfatigue.datasets.schema import Column, SeriesChannel, SeriesLayout
from windfatigue.datasets.storage import write_dataset
from windfatigue.models import families
from windfatigue.models.base import Source
from windfatigue.models.family import Checkpoints, find_family, parse_model_settings
from windfatigue.models.histories import HistoryFamily

# Families of time histories take other rows, and have their contract in histories/.
EVERY = sorted(module.name for module in iter_modules(families.__path__))
FAMILIES = [name for name in EVERY if not issubclass(find_family(name), HistoryFamily)]
CONF = Path(__file__).parents[2] / "conf" / "model"
PRESETS = sorted(p for p in CONF.parent.glob("experiment/*.yaml") if "moynihan" not in p.stem)
TARGETS = ["load_del", "idle_del", "signed", "level"]
# Each family takes those of these keys that it has.
TINY = {
    "folds": 2,
    "n_estimators": 10,
    "max_epochs": 12,
    "batch_size": 32,
    "copies": 2,
    "max_iterations": 4,
    "inducing_points": 24,
    "search_points": 12,
    "variance_points": 8,
    "members": ["ridge", {"family": "tcn", "max_epochs": 2, "copies": 1}],
}
# The libraries that a stored model predicts without.
WITHOUT = {
    "ridge": {"torch", "sklearn", "xgboost", "scipy", "numba"},
    "gp": {"torch"},
    "sparse_gp": {"torch"},
    "hetero_gp": {"torch"},
    "tcn": {"pytorch_lightning"},
}
RELOAD = """
import json, sys
from pathlib import Path
from unittest.mock import patch
from windfatigue.datasets.storage import read_dataset
from windfatigue.models.kinds import load_surrogate

for folder in map(Path, sys.argv[1:]):
    with patch("pickle.load", None), patch("pickle.loads", None):
        surrogate = load_surrogate(folder / "model")
    found = surrogate.predict(read_dataset(folder / "rows", "rows"))
    found.to_parquet(folder / "predictions.parquet")
    (folder / "modules.json").write_text(json.dumps(list(sys.modules)))
"""

each_family = pytest.mark.parametrize("family", FAMILIES)


def tiny(family):
    values = {k: v for k, v in TINY.items() if k in find_family(family).Settings.model_fields}
    return values | ({"max_steps": 4} if family == "hetero_gp" else {})


@pytest.fixture(scope="module")
def awkward(as_dataset):
    """Whole numbers, a constant, an angle, gaps; targets that are zero, negative or constant."""

    def awkward(family, rows, seed):
        random = np.random.default_rng(seed)
        wind = random.integers(3, 26, rows)
        load = 100 * wind * np.exp(random.normal(0, 0.05, rows))
        dataset = as_dataset(
            {"yaw": Column(circular=True), "neighbour": Column(optional=True)},
            wind=wind,
            constant=np.full(rows, 1.225),
            yaw=random.uniform(0, 360, rows),
            neighbour=np.where(
                random.random(rows) < 0.1, np.nan, load + random.normal(0, 99, rows)
            ),
            load_del=load,
            idle_del=np.maximum(load - 900, 0),
            signed=14.0 - wind + random.normal(0, 0.3, rows),
            level=np.zeros(rows),
        )
        dataset = replace(dataset, table=dataset.table.assign(turbine="T").rename_axis("id"))
        if not find_family(family).takes_series:
            return dataset
        layout = SeriesLayout(channels=[SeriesChannel(name="Wind1VelX")], rate=1, samples=64)
        series = (wind[:, None, None] + random.normal(0, 1, (rows, 1, 64))).astype(np.float16)
        return replace(dataset, series=series, schema=dataset.schema.replace(series=layout))

    return awkward


@pytest.fixture(scope="module")
def case(awkward, fit_surrogate):
    """A family's surrogate, new rows, and its predictions of them."""

    @cache
    def case(family):
        surrogate = fit_surrogate(awkward(family, 160, 0), family, targets=TARGETS, **tiny(family))
        rows = awkward(family, 100, 1)
        return surrogate, rows, surrogate.predict(rows)

    return case


@pytest.fixture(scope="module")
def saved(case, tmp_path_factory):
    """A folder for each family, with its model and what one new process predicted from it."""
    root = tmp_path_factory.mktemp("saved")
    for family in FAMILIES:
        surrogate, rows, _ = case(family)
        surrogate.save(root / family / "model")
        (root / family / "rows").mkdir()
        write_dataset(rows, root / family / "rows")
    lightest_first = dict.fromkeys([*WITHOUT, *FAMILIES])
    subprocess.run([sys.executable, "-c", RELOAD, *lightest_first], cwd=root, check=True)
    return root


def assert_close(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4, atol=1e-3)


@each_family
def test_predictions_have_the_named_columns_and_the_rows_index(case, family):
    _, rows, predicted = case(family)
    assert list(predicted) == [
        *("load_del", "load_del_lower", "load_del_upper", "load_del_damage"),
        *("idle_del", "idle_del_lower", "idle_del_upper", "idle_del_damage"),
        *("signed", "signed_lower", "signed_upper", "level", "level_lower", "level_upper"),
        "in_domain",
    ]
    assert predicted.index.equals(rows.table.index)
    assert predicted["in_domain"].dtype == bool
    assert np.isfinite(predicted.to_numpy(float)).all()


@each_family
def test_it_learns_targets_that_are_zero_negative_or_constant(case, family):
    _, rows, predicted = case(family)
    for name in TARGETS[:3]:
        assert np.mean((predicted[name] - rows.table[name]) ** 2) < 0.4 * rows.table[name].var()
    assert predicted["signed"].min() < -3
    assert predicted["level"].abs().max() < 0.5


@each_family
def test_bounds_enclose_the_prediction_and_most_rows_and_dels_are_not_negative(case, family):
    _, rows, predicted = case(family)
    for name in TARGETS:
        lower, upper = predicted[f"{name}_lower"], predicted[f"{name}_upper"]
        assert predicted[name].between(lower, upper).all()
        assert rows.table[name].between(lower, upper).mean() >= 0.75
    assert (predicted.filter(like="_del") >= 0).all(axis=None)


@each_family
def test_a_new_process_predicts_the_same_without_pickle(case, saved, family):
    found = pd.read_parquet(saved / family / "predictions.parquet")
    pd.testing.assert_frame_equal(found, case(family)[2], rtol=1e-9)


@pytest.mark.parametrize("family", WITHOUT)
def test_predicting_imports_no_library_that_only_fitting_needs(saved, family):
    modules = json.loads((saved / family / "modules.json").read_text())
    assert "numpy" in modules and not WITHOUT[family] & set(modules)


@each_family
def test_the_files_are_json_and_safetensors(saved, family):
    arrays, description = sorted((saved / family / "model").iterdir())
    assert json.loads(description.read_text())["format_version"] == 2
    assert load_file(arrays)


@each_family
@pytest.mark.parametrize("places", [np.arange(99, -1, -3), [7], [7, 7], []], ids=len)
def test_a_row_is_predicted_alike_in_any_order_or_company(case, family, places):
    surrogate, rows, predicted = case(family)
    assert_close(surrogate.predict(rows.take(places)), predicted.iloc[places])


@each_family
def test_the_types_and_order_of_columns_do_not_matter(case, family):
    surrogate, rows, predicted = case(family)
    table = rows.table.astype({"wind": float, "neighbour": "Float64"}).iloc[:, ::-1]
    assert_close(surrogate.predict(replace(rows, table=table)), predicted)


@each_family
def test_a_broken_row_gets_nan_and_a_wild_one_is_outside_the_domain(case, family):
    surrogate, rows, predicted = case(family)
    wind = np.concatenate([[np.nan, np.inf, 9999, -999], rows.table["wind"][4:]])
    found = surrogate.predict(rows.with_columns({"wind": wind}, {}))
    assert found.iloc[:2, :-1].isna().all(axis=None)
    assert np.isfinite(found.iloc[2:].to_numpy(float)).all()
    assert not found["in_domain"][:4].any()
    assert_close(found[4:], predicted[4:])


@each_family
def test_its_description_is_json(case, family):
    description = json.loads(json.dumps(case(family)[0].describe(), allow_nan=False))
    assert description["family"] == family
    assert description["parameters"] > 0
    assert description["inputs"]["wind"] == {"min": 3, "max": 25}


@each_family
def test_it_transfers_with_one_hold_out_and_a_seed_repeats_it(case, awkward, fit_surrogate, family):
    start, rows, before = case(family)
    source, few = Source(awkward(family, 40, 2), start), awkward(family, 40, 3)
    options = tiny(family) | {"folds": 1, "refit": False, "targets": TARGETS, "source": source}
    first, second = (fit_surrogate(few, family, **options) for _ in range(2))
    assert_close(first.predict(rows), second.predict(rows))
    assert first.describe()["calibration_rows"] == 8
    assert_close(start.predict(rows), before)


@pytest.mark.parametrize("family", EVERY)
def test_its_yaml_states_the_defaults_inside_the_search_space(family):
    values = yaml.safe_load((CONF / f"{family}.yaml").read_text(encoding="utf-8"))
    search = values.pop("search")
    values.pop("features", None)
    settings = parse_model_settings(values)
    assert settings == parse_model_settings({"family": family})
    defaults = settings.model_dump(mode="json")
    for key, space in search.items():
        if "choices" in space:
            assert defaults[key] in space["choices"]
        else:
            assert space["low"] <= defaults[key] <= space["high"]


@pytest.mark.parametrize("path", PRESETS, ids=lambda path: path.stem)
def test_a_presets_model_fits_when_cut_down(path, awkward, fit_surrogate):
    preset = yaml.safe_load(path.read_bytes())
    family = next(filter(None, (choice.get("override /model") for choice in preset["defaults"])))
    values = {key: value for key, value in preset["model"].items() if key != "search"}
    short = {key: 2 for key in ("max_epochs", "max_iterations") if key in tiny(family)}
    values |= tiny(family) | short | {"folds": 1}
    rows = awkward(family, 40, 0)
    predicted = fit_surrogate(rows, family, targets=["load_del"], **values).predict(rows)
    assert np.isfinite(predicted.to_numpy(float)).all()


@each_family
def test_folds_that_were_kept_give_the_same_model(family, awkward, fit_surrogate):
    rows, kept, again = awkward(family, 60, 0), {}, {}
    fit = partial(fit_surrogate, rows, family, targets=TARGETS[:1], **tiny(family))
    whole = fit(context={"checkpoints": Checkpoints("fit", {}, kept.__setitem__)})
    first = {name: content for name, content in kept.items() if name != "fit.fold1"}
    resumed = fit(context={"checkpoints": Checkpoints("fit", first, again.__setitem__)})
    assert "fit.fold1" in again and not any("fold0" in name or "target" in name for name in again)
    pd.testing.assert_frame_equal(resumed.predict(rows), whole.predict(rows), check_exact=True)
