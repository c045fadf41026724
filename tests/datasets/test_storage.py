import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets.storage import read_dataset, write_dataset
from windfatigue.errors import InputError


@pytest.fixture
def stored(derate, tmp_path):
    write_dataset(derate, tmp_path)
    return tmp_path


def test_a_database_comes_back_as_it_was_written(derate, stored):
    again = read_dataset(stored, "derate")
    pd.testing.assert_frame_equal(again.table, derate.table)
    assert again.schema == derate.schema
    assert (again.series == derate.series).all()


def test_the_digest_follows_the_bytes(derate, stored):
    before = read_dataset(stored, "x").digest
    write_dataset(replace(derate, series=derate.series + np.float16(1)), stored)
    assert read_dataset(stored, "x").digest != before


@pytest.mark.parametrize("name", ["dataset.json", "table.parquet", "series.npy"])
def test_a_truncated_file_is_named_as_damage(stored, name):
    (stored / name).write_bytes((stored / name).read_bytes()[:200])
    with pytest.raises(InputError, match="is damaged"):
        read_dataset(stored, "x")


def test_defaults_are_stored_so_that_a_later_release_may_change_them(stored):
    recipe = json.loads((stored / "dataset.json").read_text())["schema"]["recipe"]
    assert (recipe["duration"], recipe["time_step"]) == (600, 0.1)


def test_a_later_format_is_refused_before_its_schema_is_read(stored):
    (stored / "dataset.json").write_text(json.dumps({"format_version": 99, "schema": "new"}))
    with pytest.raises(InputError, match="Upgrade"):
        read_dataset(stored, "x")


@pytest.mark.parametrize("name", ["free", "wake", "derate"])
def test_the_sample_holds_the_simulations_results(name, shared, request):
    dataset = request.getfixturevalue(name)
    cases = pd.read_csv(shared / "nrel5mw" / name / "cases.csv", index_col="case")
    results = [column for column in cases if column.endswith(("_del", "_mean"))]
    assert np.allclose(dataset.table[results], cases[results], rtol=1e-12)
    assert (dataset.series == np.load(shared / "nrel5mw" / name / "series.npz")["series"]).all()
