import os
import pickle
import tracemalloc

import numpy as np
import pytest

from windfatigue.cluster import Cluster
from windfatigue.datasets import series
from windfatigue.datasets.schema import Task
from windfatigue.datasets.series import SeriesView
from windfatigue.datasets.storage import SERIES, read_dataset, write_dataset
from windfatigue.errors import InputError
from windfatigue.models.checks import training_values

VALUES = np.arange(6 * 3 * 4, dtype=np.float16).reshape(6, 3, 4)
maps = pytest.mark.skipif(os.name == "nt", reason="Windows reads the file")


@pytest.fixture
def mapped(free, tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MAPPED_BYTES", 0)
    write_dataset(free, tmp_path)
    return read_dataset(tmp_path, "free")


@pytest.mark.parametrize(
    "key",
    [
        *(2, -1, [3, 0, 3], np.s_[1:4], np.s_[:0], np.s_[::2, 1], np.s_[0, 1, 2], np.s_[..., :2]),
        *(np.s_[:, [2, 0]], np.s_[[1, 2], [2, 0]], np.s_[1, :, [0, 1]], np.arange(5) > 2),
    ],
    ids=str,
)
def test_a_view_is_indexed_as_its_array(key):
    rows = [5, 1, 4, 2, 2]
    found = SeriesView.of(VALUES).take(rows)[key]
    np.testing.assert_array_equal(found, VALUES[rows][key], strict=True)


def test_views_of_other_layouts_and_precisions_join():
    other = np.asfortranarray(VALUES[:, ::-1].astype(">f8") + 0.001)
    first = SeriesView.of(VALUES).take([4, 1]).channels([0, 2], np.float32)
    second = SeriesView.of(other).take([3, 0]).channels([2, 0], np.float32)
    expected = np.concatenate([VALUES[[4, 1]][:, [0, 2]], other[[3, 0]][:, [2, 0]]], dtype="f4")
    for rows in ([3, 0, 2, 1], [0, 1], [2], []):
        view = first.joined(second).take(rows)
        for found in (view, pickle.loads(pickle.dumps(view)), np.concatenate([*view.chunks()])):
            np.testing.assert_array_equal(np.asarray(found), expected[rows], strict=True)


def test_the_rows_of_a_fit_are_no_copy(mapped, free):
    task = Task(inputs={}, series=free.schema.series, targets={})
    tracemalloc.start()
    inputs = training_values(mapped.take(np.arange(256)), task)[0]
    both = inputs.joined(inputs).take(np.arange(512) > 0)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < free.series.nbytes / 10
    assert (both.series[255] == free.series[0]).all()
    assert (mapped.checksums() == free.checksums()).all()


@maps
def test_only_other_machines_are_sent_the_rows(mapped, free, monkeypatch):
    view = mapped.series.take(np.arange(100, 200))
    here = pickle.dumps(view)
    monkeypatch.setattr(Cluster, "remote", [Cluster(address="elsewhere")])
    there = pickle.dumps(view)
    assert len(here) < 5000 and 1 < len(there) / free.series[100:200].nbytes < 1.01
    for sent in (here, there):
        np.testing.assert_array_equal(pickle.loads(sent), free.series[100:200])


@maps
def test_a_mapped_dataset_outlives_its_file(mapped, free, tmp_path):
    early = pickle.dumps(mapped.series)
    write_dataset(mapped.take([2, 1]), tmp_path)
    assert (read_dataset(tmp_path, "x").series[:] == free.series[[2, 1]]).all()
    for view in (mapped.series, pickle.loads(pickle.dumps(mapped.series))):
        np.testing.assert_array_equal(view, free.series)
    late = pickle.loads(early)
    with pytest.raises(InputError, match="changed while it was in use"):
        late[0]


@maps
def test_a_file_that_is_written_over_is_refused(mapped, tmp_path):
    np.save(tmp_path / SERIES, VALUES)
    with pytest.raises(InputError, match="changed while it was in use"):
        mapped.series[200]


@maps
def test_a_link_to_a_read_only_file_is_read_and_never_written_through(mapped, free, tmp_path):
    cached = (tmp_path / SERIES).rename(tmp_path / "cached")
    cached.chmod(0o444)
    (tmp_path / SERIES).symlink_to(cached)
    write_dataset(read_dataset(tmp_path, "x").take([0]), tmp_path)
    np.testing.assert_array_equal(np.load(cached), free.series)


def test_a_short_file_is_damaged_before_it_is_mapped(mapped, tmp_path):
    os.truncate(tmp_path / SERIES, 100_000)
    with pytest.raises(InputError, match="is damaged"):
        read_dataset(tmp_path, "x")
