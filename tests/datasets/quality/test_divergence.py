from dataclasses import replace

import pandas as pd
import pytest

from windfatigue.cluster import Cluster
from windfatigue.datasets.quality.check import check_dataset
from windfatigue.datasets.quality.divergence import diverged_runs
from windfatigue.datasets.storage import read_dataset
from windfatigue.ingestion.simulations.ingest import ingest_simulations
from windfatigue.ingestion.simulations.options import SimulationOptions


def scaled(dataset, case, **factors):
    table = dataset.table.copy()
    for name, factor in factors.items():
        table.loc[case, name] *= factor
    return replace(dataset, table=table)


@pytest.mark.parametrize("rows", [[211], [0, 1, 211], range(256)])
def test_an_unstable_drivetrain_is_found_among_any_number_of_runs(free, rows):
    assert list(diverged_runs(scaled(free, "free_211", RotTorq_del=100).take(rows))) == ["free_211"]


def test_a_run_unlike_its_peers_is_found(free):
    worst = free.table.TwrBsMxt_del.idxmax()
    assert list(diverged_runs(scaled(free, worst, TwrBsMxt_del=20))) == [worst]
    assert diverged_runs(scaled(free, worst, TwrBsMxt_del=2, TwrBsMyt_del=2)) == {}


def test_a_blow_up_is_found_alone(free):
    assert "e+" in diverged_runs(scaled(free, "free_000", TwrBsMyt_del=1e9).take([0]))["free_000"]


def test_a_storm_among_calms_has_not_diverged(free):
    order = free.table.TwrBsMxt_del.to_numpy().argsort()
    assert diverged_runs(free.take([*order[:30], order[-1]])) == {}


def test_the_real_diverged_run_is_refused_and_the_sound_ones_are_not(shared, free, tmp_path):
    folder = shared / "nrel5mw"
    with Cluster(1) as cluster:
        ingest_simulations(
            [folder / "diverged"],
            tmp_path / "db",
            SimulationOptions(),
            cluster,
            cache=tmp_path / "c",
        )
    (error,) = check_dataset(read_dataset(tmp_path / "db", "x"), task=None, cache=tmp_path).errors
    assert "diverged" in error and "data.exclude=[free_211]" in error

    sets = [
        pd.read_csv(folder / name / "cases.csv", index_col="case").assign(turbine="A")
        for name in ("free", "wake", "derate", "event")
    ]
    for table in (*sets, pd.concat(sets)):
        assert diverged_runs(replace(free, table=table, series=None)) == {}
