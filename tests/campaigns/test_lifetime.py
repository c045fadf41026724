from copy import copy

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from windfatigue.campaigns.lifetime import Climate, LifetimeProcess, Weibull
from windfatigue.datasets.schema import Column
from windfatigue.errors import InputError
from windfatigue.models.families.gp import ExactGP
from windfatigue.models.gaussian.posterior import ExactPosterior

CLIMATE = Climate.of_weibull(Weibull(mean_wind_speed=8), (3, 25))
LIFE = CLIMATE.conditions, CLIMATE.shares
CANDIDATES = pd.DataFrame({"wind_speed": np.linspace(3, 25, 23)})
NOISE = 0.15


def median_load(speed):
    return 100 * np.exp(0.4 * np.sin(speed / 4))


@pytest.fixture(scope="module")
def runs():
    speed = np.linspace(3, 25, 400)
    scatter = np.exp(NOISE * np.random.default_rng(0).standard_normal(len(speed)))
    return pd.DataFrame({"wind_speed": speed, "load": median_load(speed) * scatter})


@pytest.fixture(scope="module")
def process(runs):
    return LifetimeProcess(runs, ["wind_speed"], {"load": Column(wohler_exponent=4)})


def test_lifetime_del_is_the_integral_of_expected_damage(process):
    density = stats.rayleigh(scale=8 / np.sqrt(np.pi / 2)).pdf
    damage = integrate.quad(lambda speed: density(speed) * median_load(speed) ** 4, 3, 25)[0]
    expected = (damage * np.exp((4 * NOISE) ** 2 / 2)) ** 0.25
    assert process.lifetime_dels(*LIFE)[0] == pytest.approx(expected, rel=0.025)


def test_the_batch_is_greedy_for_the_variance_that_refitting_gives(process, runs):
    (posterior,) = process.process.processes
    life = CLIMATE.conditions[["wind_speed"]].to_numpy()
    scale = process.scaling.scale[0]
    logs = 4 * scale * posterior.mean(life) + (4 * scale) ** 2 * posterior.noise(life) / 2
    shares = special.softmax(logs + np.log(CLIMATE.shares))

    def deviation(chosen):
        table = np.r_[runs.wind_speed, CANDIDATES.wind_speed[chosen]][:, None]
        again = ExactPosterior.given(posterior.prior, table, np.zeros(len(table)))
        return scale * np.sqrt(shares @ again.covariance(life, life) @ shares)

    batch = process.choose(*LIFE, CANDIDATES, 3)
    assert len(set(batch.chosen)) == 3
    assert batch.before[0] == pytest.approx(deviation([]), rel=1e-6)
    assert batch.after[0] == pytest.approx(deviation(batch.chosen), rel=1e-6)
    first = batch.chosen[0]
    assert deviation([first]) < min(deviation([other]) for other in (first - 1, first + 1, 22))


def test_planned_cases_count_as_run(process, runs):
    (posterior,) = process.process.processes
    few = runs[["wind_speed"]].to_numpy()[::80]
    sparse = copy(process)
    sparse.process = ExactGP([ExactPosterior.given(posterior.prior, few, few[:, 0] * 0)])
    alone = sparse.choose(*LIFE, CANDIDATES, 4, repeats=True)
    options = pd.concat([CANDIDATES.iloc[alone.chosen[:2]], CANDIDATES])
    after = sparse.choose(*LIFE, options, 2, planned=2, repeats=True)
    assert [place - 2 for place in after.chosen] == alone.chosen[2:]
    assert alone.after < after.before < alone.before


def test_a_weibull_climate_has_the_standards_turbulence():
    speed, turbulence, _ = CLIMATE.conditions.to_numpy().T
    excess = speed * turbulence - 0.14 * (0.75 * speed + 3.8)
    assert (excess.mean(), excess.std()) == pytest.approx((0, 1.4 * 0.14), abs=0.005)


def test_a_sites_climate_keeps_its_share_of_time_and_its_rare_winds():
    random = np.random.default_rng(0)
    speed = 9 * random.weibull(2, 50_000)
    std = speed * random.uniform(0.05, 0.2, len(speed))
    records = pd.DataFrame({"wind_speed_mean": speed, "wind_speed_std": std})
    climate = Climate.of_records(records, 0.2, (3, 25))
    inside = (speed >= 3) & (speed <= 25)
    own = climate.conditions.wind_speed * climate.conditions.turbulence_intensity
    assert climate.shares.sum() == pytest.approx(inside.mean())
    assert climate.shares @ own**6 == pytest.approx(np.mean(inside * std**6), rel=0.02)
    with pytest.raises(InputError, match="no wind from 60 to 70"):
        Climate.of_records(records, 0.2, (60, 70))
