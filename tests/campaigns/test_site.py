import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from windfatigue.campaigns.config import Site
from windfatigue.campaigns.designs import conditions_of, wind_bins
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema
from windfatigue.datasets.storage import write_dataset
from windfatigue.errors import InputError, InputWarning
from windfatigue.ingestion.loading import read_scada
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.workspace import Workspace

TRUTH = {8: stats.weibull_min(1.8, 0.3, 0.7), 9: stats.weibull_min(4, 0, 1.5)}
SITE = Site(wind_speed=(8, 9))


def as_dataset(table):
    columns = {name: Column(unit="m/s") for name in table if name.startswith("wind")}
    return Dataset("farm", table, Schema(kind="scada", columns=columns).with_roles())


@pytest.fixture
def table():
    random = np.random.default_rng(0)
    centre = np.repeat([8, 9, 10], [3000, 3000, 7])
    return pd.DataFrame(
        {
            "turbine": "T1",
            "timestamp": pd.date_range("2020-01-01", periods=len(centre), freq="10min", tz="UTC"),
            "wind_speed_mean": centre + random.uniform(-0.5, 0.5, len(centre)),
            "wind_speed_std": np.r_[*(each.rvs(3000, random) for each in TRUTH.values()), [1] * 7],
        }
    )


def planned_std(cases):
    std = cases.wind_speed * cases.turbulence_intensity
    return dict(list(std.groupby(np.floor(cases.wind_speed + 0.5))))


def test_recovers_each_bins_weibull(table, preset):
    cases = conditions_of(preset("site", count=256), wind_bins(as_dataset(table), SITE))
    planned = planned_std(cases)
    assert list(planned) == [8, 9]
    for centre, truth in TRUTH.items():
        assert stats.kstest(planned[centre], truth.cdf).statistic < 0.025


def test_uniform_spans_the_measured_range(table, preset):
    bins = wind_bins(as_dataset(table), SITE.replace(distribution="uniform"))
    measured = table.wind_speed_std[:3000]
    uniform = stats.uniform(measured.min(), np.ptp(measured))
    planned = planned_std(conditions_of(preset("site", count=256), bins))
    assert stats.kstest(planned[8], uniform.cdf).statistic < 0.01


def test_a_larger_count_begins_with_the_same_cases(table, preset):
    bins = wind_bins(as_dataset(table), SITE)
    small, large = (conditions_of(preset("site", count=count), bins) for count in (3, 20))
    pd.testing.assert_frame_equal(small, large[:6])


def test_leaves_out_faulty_records_and_says_so(table):
    table.loc[:2, "wind_speed_std"] = [9999, np.nan, 0]
    with pytest.warns(InputWarning, match="3 of 6,007 records are left out"):
        assert wind_bins(as_dataset(table), SITE)[0].measured_std.max() < 4


def test_takes_the_chosen_turbines(table):
    table.loc[::2, "turbine"] = "T2"
    assert len(wind_bins(as_dataset(table), SITE.replace(turbines=("T2",)))[0].measured_std) == 1500
    with pytest.raises(InputError, match="no turbine 'T3'"):
        wind_bins(as_dataset(table), SITE.replace(turbines=("T3",)))


def test_refuses_scada_that_fits_no_bin(table):
    with pytest.raises(InputError, match="no column 'wind_speed_std'"):
        wind_bins(as_dataset(table.drop(columns="wind_speed_std")), SITE)
    with pytest.raises(InputError, match="no wind-speed bin has 30 records"):
        wind_bins(as_dataset(table[:20]), SITE)


@pytest.mark.parametrize("source", ["export.csv", "dataset"])
def test_command_names_the_thin_bins(source, table, tmp_path, campaign_command, capsys):
    path = tmp_path / source
    if path.suffix:
        table.to_csv(path, index=False)
    else:
        path.mkdir()
        write_dataset(as_dataset(table), path)
    words = ("--scada", path, "--count", 4, "--set", "site.wind_speed=[8,11]")
    with pytest.warns(InputWarning, match=r"too thin to fit.*: 10 \(7\), 11 \(0\)\."):
        campaign_command("plan", "site", "-o", tmp_path / "out", *words)
    assert "8 cases" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::windfatigue.errors.InputWarning")
def test_reads_a_datasets_folder_with_the_corrections_of_its_ingestion(table, tmp_path):
    (tmp_path / "data/farm").mkdir(parents=True)
    (tmp_path / "conf/data").mkdir(parents=True)
    (tmp_path / "conf/data/farm.yaml").write_text("reading: {columns: {K7: wind_speed_std}}")
    table.rename(columns={"wind_speed_std": "K7"}).to_parquet(tmp_path / "data/farm/a.parquet")
    scada = read_scada([tmp_path / "data/farm"], ReadOptions(), Workspace(tmp_path))
    np.testing.assert_allclose(scada.table.wind_speed_std, table.wind_speed_std, rtol=1e-6)


@pytest.mark.parametrize(
    ("file", "thin"),
    [("homer_july_2023", [15, 16, *range(19, 26)]), ("marge_january_2023", [3, *range(15, 26)])],
)
@pytest.mark.filterwarnings("ignore::windfatigue.errors.InputWarning")
def test_reproduces_measured_scada(file, thin, shared, tmp_path, campaign_command, capsys):
    path = shared / "public" / "wind_up" / f"{file}.parquet"
    campaign_command("plan", "site", "-o", tmp_path, "--scada", path, "--count", 128, "--json")
    bins = json.loads(capsys.readouterr().out)["bins"]
    assert [each["wind_speed"] for each in bins if each["misfit"] is None] == thin
    scada = pd.read_parquet(path).query("WindSpeedSD > 0")
    for centre, planned in planned_std(pd.read_csv(tmp_path / "cases.csv")).items():
        measured = scada.WindSpeedSD[np.floor(scada.WindSpeedMean + 0.5) == centre]
        if len(measured) >= 100:
            assert planned.mean() == pytest.approx(measured.mean(), rel=0.02)
            assert planned.std() == pytest.approx(measured.std(), rel=0.08)
            # One farm rounds its std to 0.1 m/s, which alone is 5 % in its calmest bins.
            assert stats.wasserstein_distance(planned, measured) < 0.08 * measured.mean()
