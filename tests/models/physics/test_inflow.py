import numpy as np
import pytest

from windfatigue.models.physics.inflow import RotorInflow, located_points
from windfatigue.signals.turbine import Turbine

NREL = Turbine(rotor_diameter=126, rated_rotor_speed=12.1)


@pytest.fixture(scope="module")
def layout(free):
    return free.schema.series


@pytest.fixture(scope="module")
def points(layout):
    return np.array([(channel.y, channel.z - 90) for channel in layout.channels[:9]])


@pytest.fixture(scope="module")
def inflow(layout, points):
    return RotorInflow(layout, NREL, points)


def placed_only(layout, places):
    channels = enumerate(layout.channels)
    kept = (each if at in places else each.replace(y=None, z=None) for at, each in channels)
    return layout.replace(channels=tuple(kept))


def test_points_without_positions_are_left_out_where_others_have_them(layout, free):
    found = located_points(placed_only(layout, [0, 7]), free.series[:1], None)
    assert found == ([0, 7], [[0, 0], [0, pytest.approx(31.07)]], 90)


def test_positions_are_found_from_the_wind_itself(layout, points, free):
    wind, found, _ = located_points(placed_only(layout, [0]), free.series[:96].astype(float), None)
    assert wind == list(range(9))
    assert min(np.abs(found * np.array([side, 1]) - points).max() for side in (1, -1)) < 6


def test_a_mast_is_found_to_have_no_width(layout, free):
    mast = [0, 2, 7]
    channels = tuple(placed_only(layout, []).channels[place] for place in mast)
    _, found, _ = located_points(
        layout.replace(channels=channels), free.series[:96, mast].astype(float), None
    )
    y, z = np.transpose(found)
    assert not y.any() and z == pytest.approx([0, -31, 31], abs=6)


def test_one_gust_everywhere_tells_no_positions(layout, free):
    series = free.series[:20, :1] + np.arange(11)[:, None]
    assert located_points(placed_only(layout, []), series, None)[1] is None


def test_a_plane_of_wind_gives_its_level_and_slopes_at_the_blade(inflow, points):
    y, z = points.T
    wind = np.tile((10 + 0.02 * z + 0.01 * y)[None, :, None], 600)
    mean, upward, rightward, *higher = inflow.steady(wind)[0]
    span = np.linspace(0.25, 0.95, 6)
    radius = 63 * np.average(span, weights=span**1.5)
    assert [mean, upward, rightward] == pytest.approx([10, 0.02 * radius, -0.01 * radius], rel=0.03)
    assert higher == pytest.approx([0] * 6, abs=0.02)


def test_the_turbulence_level_is_the_sigma_of_a_kaimal_spectrum(inflow):
    frequency = np.fft.rfftfreq(6000, 0.1)
    density = 2.0**2 * 4 * 34.02 / (1 + 6 * frequency * 34.02) ** (5 / 3) * (frequency > 0)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((1, 9, 3001)))
    wind = 10 + np.fft.irfft(np.sqrt(density / 1200) * phases, norm="forward")
    means = wind.reshape(1, 9, 600, 10).mean(axis=3)
    assert inflow.turbulence(means) == pytest.approx([2.0], rel=0.06)


def test_a_slow_gust_at_every_point_reaches_the_whole_rotor_on_time(inflow):
    wind = np.tile(12 + 3 * np.sin(2 * np.pi * np.arange(600) / 300), (1, 9, 1))
    first, second = inflow.realisations(wind, 2)
    rotor = (first + second)[0, 0, inflow.warm_up_steps :] / 2
    time = np.arange(len(rotor)) * inflow.step
    assert rotor == pytest.approx(12 + 3 * np.sin(2 * np.pi * time / 300), abs=0.25)


def test_one_point_leaves_more_to_chance_than_nine(layout, points, free):
    def scatter(count):
        inflow = RotorInflow(layout, NREL, points[:count])
        first, second = inflow.realisations(free.series[:1, :count].astype(float), 2)
        return (first - second)[0, 0].std()

    assert scatter(1) > 1.5 * scatter(9)
