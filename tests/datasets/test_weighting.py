import numpy as np
import pandas as pd
import pytest
from scipy import stats

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema
from windfatigue.datasets.weighting import weigh
from windfatigue.errors import InputError, collected_warnings
from windfatigue.fatigue.equivalent_load import effective_count
from windfatigue.ingestion.loading import load_data, with_scada_wind
from windfatigue.ingestion.selection import Data, DataSettings

TURBULENCE = stats.lognorm(0.25, scale=0.12)


def records(count=20_000, turbulence=TURBULENCE, speeds=(4, 16), **columns):
    random = np.random.default_rng(1)
    speed = random.uniform(*speeds, count)
    std = speed * turbulence.rvs(count, random)
    return pd.DataFrame({"wind_speed_mean": speed, "wind_speed_std": std, **columns})


def runs(count=2048, turbulence=stats.uniform(0.04, 0.26)):  # noqa: B008
    points = stats.qmc.Sobol(3, seed=0).random(count)
    table = pd.DataFrame(
        {
            "wind_speed": 4 + 12 * points[:, 0],
            "turbulence_intensity": turbulence.ppf(points[:, 1]),
            "shear": points[:, 2] - 0.3,
        }
    )
    schema = Schema(kind="simulations", columns=dict.fromkeys(table, Column())).with_roles()
    return with_scada_wind(Dataset("runs", table.assign(turbine="T"), schema))


def test_kept_runs_have_the_sites_turbulence_and_damage():
    generic = runs()
    weighting = weigh(generic, records(), "farm")
    turbulence = generic.table.turbulence_intensity
    assert stats.kstest(turbulence[weighting.kept], TURBULENCE.cdf).statistic < 0.08
    # A load in proportion to turbulence does damage as its fourth moment; unweighted, 6 times this.
    expected = pytest.approx(TURBULENCE.moment(4), rel=0.12)
    assert np.average(turbulence**4, weights=weighting.weights) == expected
    assert np.mean(turbulence[weighting.kept] ** 4) == expected


def test_effective_runs_are_those_of_the_true_density_ratio():
    generic = runs()
    weighting = weigh(generic, records(), "farm")
    density = TURBULENCE.pdf(generic.table.turbulence_intensity)
    count = effective_count(weighting.weights)
    assert count == pytest.approx(density.sum() ** 2 / np.sum(density**2), rel=0.1)
    assert f"{count:,.0f} effective runs" in weighting.notes[0]


def test_runs_that_match_already_are_nearly_all_kept():
    assert weigh(runs(turbulence=TURBULENCE), records(), "farm").kept.mean() > 0.9


def test_shear_is_matched_where_the_site_has_it_and_named_where_not():
    generic = runs()
    shear = np.random.default_rng(2).normal(0.15, 0.1, 20_000)
    kept = generic.table.shear[weigh(generic, records(shear=shear), "farm").kept]
    assert (kept.mean(), kept.std()) == pytest.approx((0.15, 0.1), abs=0.02)
    assert "no column 'shear'" in weigh(generic, records(), "farm").notes[-1]


def test_says_where_runs_are_thin_unlike_the_site_or_beyond_its_winds():
    assert "Fewer than 5 effective runs" in weigh(runs(32), records(), "farm").notes[1]
    one_level = runs(turbulence=stats.uniform(0.12, 1e-6))
    assert "No weights make the runs match" in weigh(one_level, records(), "farm").notes[1]
    assert "only from 4 to 9 m/s" in weigh(runs(), records(speeds=(4, 9)), "farm").notes[1]
    with pytest.raises(InputError, match="no wind-speed bin has 30 records"):
        weigh(runs(), records(40), "farm")


def test_the_site_is_part_of_the_digest_and_survives_saving(workspace, tmp_path):
    plain = DataSettings(name="free", path="data/free")
    settings = DataSettings(name="free", path="data/free", site="site.csv")
    assert settings.name == DataSettings.parse(settings.model_dump()).name == "free_hybrid"
    digests = {load_data(workspace, plain).dataset.digest}
    for count in (2000, 2001):
        records(count).to_csv("site.csv", index=False)
        with collected_warnings():
            data = load_data(workspace, settings)
        digests.add(data.dataset.digest)
    assert len(digests) == 3
    data.save(tmp_path)
    selected = data.selected(settings).table.index
    assert len(selected) < 200 and selected.is_unique
    assert Data.load(tmp_path).selected(settings).table.index.equals(selected)
    with pytest.raises(InputError, match="read for another"):
        data.selected(settings.replace(site="other.csv"))


@pytest.mark.parametrize(
    ("path", "site", "message"),
    [
        ("data/free", "scda", "Did you mean 'scada'"),
        ("data/free", "wake", "has no column 'wind_speed_mean'"),
        ("data/scada", "scada", "weights simulations"),
    ],
)
def test_refuses_what_is_no_site_or_no_database(workspace, path, site, message):
    with collected_warnings(), pytest.raises(InputError, match=message):
        load_data(workspace, DataSettings(name="runs", path=path, site=site))
