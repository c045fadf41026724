import numpy as np
import pytest
from scipy import stats

from windfatigue.errors import InputError
from windfatigue.fatigue.counting import rainflow
from windfatigue.fatigue.equivalent_load import (
    SNCurve,
    lifetime_del,
    miner_damage,
    power_mean,
    weibull_weights,
)

SLOPE = {"m": 3, "reference_range": 100, "reference_cycles": 1e6}


def test_seeds_combine_by_the_power_mean():
    assert power_mean([1, 2, 5], 4, weights=[1, 2, 1]) == pytest.approx(
        stats.pmean([1, 2, 5], 4, weights=[1, 2, 1])
    )


def test_uneven_cases_give_the_weibull_integral():
    speeds = np.r_[np.linspace(3, 8, 400), np.repeat(np.linspace(8.1, 25, 80), 3)]
    climate = stats.weibull_min(2, scale=10)
    weights = weibull_weights(speeds, climate.mean(), bounds=(3, 25))
    expected = climate.expect(lambda speed: speed**4, lb=3, ub=25) ** 0.25
    assert lifetime_del(speeds, 4, weights) == pytest.approx(expected, rel=1e-3)
    assert weibull_weights([4, 6], climate.mean()) == pytest.approx(np.diff(climate.cdf([3, 5, 7])))


@pytest.mark.parametrize(
    ("given", "hertz"), [({}, 1), ({"duration": 3600}, 1), ({"duration": 600, "neq": 60}, 0.1)]
)
def test_a_lifetime_del_keeps_the_damage(given, hertz):
    load = lifetime_del([2], 4, [0.5], years=20, lifetime_neq=1e7, **given)
    assert 1e7 * load**4 == pytest.approx(10 * 365.25 * 86400 * hertz * 2**4)


def test_miner_damage_follows_each_slope():
    curve = SNCurve(**SLOPE, knee_cycles=8e6, m2=5)
    assert miner_damage(rainflow([0, 200, 0]), curve) == pytest.approx(8 / 1e6)
    assert miner_damage(rainflow([0, 25, 0]), curve) == pytest.approx(1 / (8e6 * 2**5))
    assert miner_damage(rainflow([0, 25, 0]), SNCurve(**SLOPE)) == pytest.approx(1 / 64e6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: power_mean([1, np.nan], 4),
        lambda: lifetime_del([1, 2], 4, [3000, 5000]),
        lambda: lifetime_del([1, 2], 4, [1]),
        lambda: weibull_weights([8, 8], 8),
        lambda: SNCurve(**SLOPE, m2=5),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(InputError):
        call()
