import numpy as np
import pytest
from scipy.signal import lsim

from windfatigue.models.physics import summaries
from windfatigue.models.physics.dynamics import INFLOW_STEP, blade_loads
from windfatigue.models.physics.inflow import RotorInflow
from windfatigue.signals.turbine import Turbine

NREL = Turbine(
    rotor_diameter=126,
    rated_rotor_speed=12.1,
    min_rotor_speed=6.9,
    rated_wind_speed=11.4,
    tower_frequency=0.32,
)


def responses(turbine, ratio, dataset, wind, yaw=0.0):
    points = [
        (c.y, c.z - dataset.schema.series.channels[0].z) for c in dataset.schema.series.channels[:9]
    ]
    inflow = RotorInflow(dataset.schema.series, turbine, points)
    yaw = np.zeros(len(wind)) + yaw
    means, loads = summaries.to_wind(turbine, ratio, inflow, wind.astype(float), yaw)
    return means | loads


@pytest.fixture(scope="module")
def simulated(free):
    return responses(NREL, 7.0, free, free.series[:48, :9])


@pytest.mark.parametrize("ratio", [6.9, 9.0])
def test_the_blade_is_most_efficient_near_its_design_point_and_below_the_betz_limit(ratio):
    inflow = np.arange(10, 80) * INFLOW_STEP
    # The table's torque is a mean over the stations of 2·r·dCp/dr·inflow³, with dr = 0.136.
    power = 2 * 6 * 0.136 * blade_loads(ratio)[10:80, 0, 3] / inflow**3
    assert 0.42 < power.max() < 16 / 27
    assert 0.87 < 1 / inflow[power.argmax()] / ratio < 1.3


@pytest.mark.parametrize(
    ("signal", "column", "rated", "tolerance"),
    [
        ("power", "GenPwr_mean", 5000, 100),
        ("rotor_speed", "RotSpeed_mean", 12.1, 0.15),
        ("pitch", "BldPitch1_mean", 180 / np.pi, 0.4),
    ],
)
def test_operation_follows_openfast(simulated, free, signal, column, rated, tolerance):
    errors = rated * simulated[signal] - free.table[column][:48]
    assert np.sqrt(np.mean(errors**2)) < tolerance


@pytest.mark.parametrize(
    ("signal", "column"),
    [
        ("blade_flap", "RootMyb1_del"),
        ("shaft_torque", "YawBrMxp_del"),
        ("rotor_tilt", "YawBrMyp_del"),
        ("tower_fore_aft", "TwrBsMyt_del"),
        ("tower_side_side", "TwrBsMxt_del"),
    ],
)
def test_loads_follow_openfast(simulated, free, signal, column):
    assert np.corrcoef(simulated[signal], free.table[column][:48])[0, 1] > 0.9


def test_the_iea_15_mw_turbine_runs_and_is_loaded_as_in_openfast(offshore):
    rows = offshore.take(np.arange(40))
    yaw = np.radians(rows.table["yaw"].to_numpy())
    found = responses(rows.schema.turbine, 9.0, rows, rows.series[:, :9], yaw)
    assert np.std(15_000 * found["power"] - rows.table["GenPwr_mean"]) < 300
    assert np.abs(7.56 * found["rotor_speed"] - rows.table["RotSpeed_mean"]).mean() < 0.2
    assert np.corrcoef(found["blade_flap"], rows.table["RootMyb1_del"])[0, 1] > 0.95
    assert np.corrcoef(found["shaft_torque"], rows.table["YawBrMxp_del"])[0, 1] > 0.85


def test_yaw_costs_the_cube_of_its_cosine_below_rated(free):
    found = responses(NREL, 7.0, free, np.full((2, 9, 600), 9.0), np.radians([0, 20]))
    assert found["power"][1] / found["power"][0] == pytest.approx(0.83, abs=0.02)


def test_a_stiff_tower_under_a_rotor_of_fixed_speed_stays_stable(free):
    turbine = NREL.replace(tower_frequency=3.0, min_rotor_speed=12.1)
    assert responses(turbine, 7.0, free, free.series[:2, :9])["tower_side_side"].max() < 10


def test_waves_sway_the_tower_as_an_oscillator_does():
    random, time = np.random.default_rng(0), np.arange(0, 6000, 0.25)
    frequencies, phases = random.uniform(0.1, 0.25, 300), random.uniform(0, 7, 300)
    sea = 0.05 * np.cos(2 * np.pi * np.outer(time, frequencies) + phases).sum(axis=1)
    turn = 2 * np.pi * 0.18
    moved = lsim(([turn**2], [1, 2 * 0.06 * turn, turn**2]), sea, time)[1]
    level, along, _ = summaries.to_waves(sea[None, ::4], 1, 0.18, np.zeros(1), None)
    # A sine's fourth power has a mean of 3/8.
    assert along == pytest.approx((np.mean(moved**4) * 8 / 3) ** 0.25, rel=0.1)
    # The two-sided density of a variance spread over 0.15 Hz.
    assert level**2 == pytest.approx(sea.var() / 0.3, rel=0.3)


def test_the_direction_of_the_waves_parts_the_sway():
    sea = np.tile(np.random.default_rng(0).normal(size=600), (3, 1))
    _, along, across = summaries.to_waves(sea, 1, 0.18, np.zeros(3), np.radians([0, 30, 90]))
    assert along / along[0] == pytest.approx([1, 0.75**0.5, 0], abs=1e-9)
    assert across / across[2] == pytest.approx([0, 0.5, 1], abs=1e-9)
    assert across[2] > 2 * along[0]
