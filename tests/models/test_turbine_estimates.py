from dataclasses import replace

import numpy as np
import pytest

from windfatigue.datasets.schema import Column
from windfatigue.datasets.turbine_estimates import estimated_turbine
from windfatigue.signals.turbine import Turbine

FIGURES = (
    "rotor_diameter",
    "rated_power",
    "rated_rotor_speed",
    "min_rotor_speed",
    "rated_wind_speed",
)
NREL, IEA = (126, 5000, 12.1, 6.9, 11.4), (242, 15_000, 7.56, 5, 10.6)


def estimated(dataset, given=None):
    dataset = replace(dataset, schema=dataset.schema.replace(turbine=given))
    return estimated_turbine(dataset)


def figures(turbine):
    return [getattr(turbine, name) for name in FIGURES]


@pytest.mark.parametrize(
    ("name", "expected", "tower"),
    [("free", NREL, 0.32), ("wake", NREL, 0.32), ("offshore", IEA, 0.177)],
)
def test_the_reference_turbines_are_found_from_their_runs(request, name, expected, tower):
    turbine = estimated(request.getfixturevalue(name))
    assert figures(turbine) == pytest.approx(expected, rel=0.06)
    assert turbine.tower_frequency == pytest.approx(tower, rel=0.01)


@pytest.mark.parametrize("expected", [(80, 2000, 18, 9, 11.3), (284, 22_000, 7.06, 3.5, 10.8)])
def test_a_small_and_a_large_turbine_are_found_from_columns_in_other_units(as_dataset, expected):
    _, rated, fastest, slowest, rated_wind = expected
    wind = np.arange(3, 25, 0.5)
    described = {
        name: Column(role=role, statistic="mean", unit=unit)
        for name, role, unit in [
            ("u", "wind_speed", "m/s"),
            ("p", "power", "W"),
            ("w", "rotor_speed", "rad/s"),
        ]
    }
    power = 1000 * rated * np.minimum(wind / rated_wind, 1) ** 3
    speed = np.clip(fastest * wind / rated_wind, slowest, fastest) * np.pi / 30
    turbine = estimated(as_dataset(described, u=wind, p=power, w=speed))
    assert figures(turbine) == pytest.approx(expected, rel=0.05)


def test_runs_below_rated_do_not_pass_for_rated_operation(offshore):
    rows = offshore.take(offshore.table["wind_speed"] < 9)
    turbine = estimated(rows)
    assert turbine.rated_power is None and turbine.rated_wind_speed == 11.5
    assert turbine.rotor_diameter == pytest.approx(242, rel=0.05)
    assert rows.table["RotSpeed_mean"].max() - 0.01 < turbine.rated_rotor_speed < 8


@pytest.mark.parametrize("count", [1, 10])
def test_few_runs_give_a_turbine_of_the_right_kind(offshore, count):
    turbine = estimated(offshore.take(np.arange(count)), Turbine(hub_height=150))
    assert turbine.rotor_diameter == pytest.approx(242, rel=0.2)
    assert turbine.tower_frequency == pytest.approx(0.177, rel=0.2)


def test_what_is_given_is_kept(offshore):
    turbine = estimated(offshore, Turbine(rotor_diameter=200, tower_frequency=0.25))
    assert (turbine.rotor_diameter, turbine.tower_frequency) == (200, 0.25)


def test_noise_is_not_taken_for_the_tower(offshore):
    series = offshore.series.copy()
    series[:, -2:] = np.random.default_rng(0).normal(size=series[:, -2:].shape)
    assert estimated(replace(offshore, series=series)).tower_frequency == pytest.approx(
        1.6 * 7.56 / 60, rel=0.01
    )


@pytest.mark.parametrize(("power", "diameter"), [(2000, 80), (22_000, 284)])
def test_scaling_laws_size_a_turbine_from_its_power_alone(as_dataset, power, diameter):
    turbine = estimated(as_dataset(x=[1.0]), Turbine(rated_power=power))
    assert turbine.rotor_diameter == pytest.approx(diameter, rel=0.12)
    assert 70 < turbine.rated_rotor_speed * np.pi / 60 * turbine.rotor_diameter < 100
