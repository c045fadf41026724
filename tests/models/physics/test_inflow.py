import numpy as np
import pytest

from windfatigue.datasets.schema import SeriesChannel, SeriesLayout
from windfatigue.models.physics.inflow import RotorInflow, wind_channels, wind_points


@pytest.fixture(scope="module")
def layout(free):
    return free.schema.series


def test_only_streamwise_wind_counts_as_wind():
    names = ["Wind1VelX", "Wind1VelY", "Wind1VelZ", "wind_speed", "WindDir", "YawBrTAxp"]
    channels = tuple(SeriesChannel(name=name) for name in names)
    layout = SeriesLayout(channels=channels, rate=1, samples=10)
    assert wind_channels(layout) == [0, 3]
    assert wind_points(layout) is None


def test_a_plane_of_wind_gives_its_level_and_slopes_at_the_blade(layout):
    y, z = wind_points(layout).T
    wind = np.tile((10 + 0.02 * (z - 90) + 0.01 * y)[None, :, None], 600)
    mean, upward, rightward, *higher = RotorInflow(layout).steady(wind)[0]
    span = np.linspace(0.25, 0.95, 6)
    radius = 63 * np.average(span, weights=span**1.5)
    assert [mean, upward, rightward] == pytest.approx([10, 0.02 * radius, -0.01 * radius], rel=0.03)
    assert higher == pytest.approx([0] * 6, abs=0.02)


def test_the_turbulence_level_is_the_sigma_of_a_kaimal_spectrum(layout):
    frequency = np.fft.rfftfreq(6000, 0.1)
    density = 2.0**2 * 4 * 34.02 / (1 + 6 * frequency * 34.02) ** (5 / 3) * (frequency > 0)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((1, 9, 3001)))
    wind = 10 + np.fft.irfft(np.sqrt(density / 1200) * phases, norm="forward")
    means = wind.reshape(1, 9, 600, 10).mean(axis=3)
    assert RotorInflow(layout).turbulence(means) == pytest.approx([2.0], rel=0.06)


def test_a_slow_gust_at_every_point_reaches_the_whole_rotor_on_time(layout):
    inflow = RotorInflow(layout)
    wind = np.tile(12 + 3 * np.sin(2 * np.pi * np.arange(600) / 300), (1, 9, 1))
    first, second = inflow.realisations(wind, 2)
    rotor = (first + second)[0, 0, inflow.warm_up_steps :] / 2
    time = np.arange(len(rotor)) * inflow.step
    assert rotor == pytest.approx(12 + 3 * np.sin(2 * np.pi * time / 300), abs=0.25)


def test_one_point_leaves_more_to_chance_than_nine(layout, free):
    def scatter(points):
        inflow = RotorInflow(layout.replace(channels=layout.channels[:points]))
        first, second = inflow.realisations(free.series[:1, :points].astype(float), 2)
        return (first - second)[0, 0].std()

    assert scatter(1) > 1.5 * scatter(9)
