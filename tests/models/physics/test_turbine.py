import numpy as np
import pytest

from windfatigue.models.physics import turbine
from windfatigue.models.physics.dynamics import INFLOW_STEP, blade_loads
from windfatigue.models.physics.inflow import RotorInflow


@pytest.fixture(scope="module")
def inflow(free):
    return RotorInflow(free.schema.series)


@pytest.fixture(scope="module")
def wind(free):
    return free.series[:48, :9].astype(float)


@pytest.fixture(scope="module")
def simulated(inflow, wind):
    response = turbine.response(inflow, inflow.realisations(wind, 2), 11.4)
    return dict(zip([*turbine.MEANS, *turbine.WOHLER_EXPONENTS], response.T, strict=True))


def test_the_blade_is_most_efficient_near_its_design_point_and_below_the_betz_limit():
    inflow = np.arange(10, 80) * INFLOW_STEP
    # The table's torque is a mean over the stations of 2·r·dCp/dr·inflow³, with dr = 0.136.
    power = 2 * 6 * 0.136 * blade_loads()[10:80, 0, 3] / inflow**3
    assert 0.42 < power.max() < 16 / 27
    assert 6 < 1 / inflow[power.argmax()] < 9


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


@pytest.mark.parametrize("factor", [0.8, 1.15])
def test_calibration_finds_the_rated_wind_of_another_turbine(inflow, wind, free, factor):
    power = free.values(["GenPwr_mean"])[:48]
    found = turbine.calibrated_rated_wind(inflow, factor * wind, power)
    assert found == pytest.approx(11.4 * factor, rel=0.05)


def test_targets_that_say_nothing_leave_the_usual_rated_wind(inflow, wind):
    noise = np.random.default_rng(0).normal(size=(48, 3))
    for targets in (noise, np.ones((48, 1))):
        assert turbine.calibrated_rated_wind(inflow, wind, targets) == turbine.USUAL_RATED_WIND
