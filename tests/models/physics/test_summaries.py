import json

import numpy as np
import pytest

from windfatigue.datasets.schema import SeriesChannel, SeriesLayout
from windfatigue.errors import InputError
from windfatigue.models.physics.summaries import Summaries


@pytest.fixture(scope="module")
def summaries(wake):
    return Summaries.fit(wake.schema.series, wake.series)


def named(layout, series):
    summaries = Summaries.fit(layout, series)
    return dict(zip(summaries.names, summaries.transform(series).T, strict=True))


def test_a_row_has_the_same_summaries_alone_and_after_restoring(summaries, wake):
    restored = Summaries.restore(json.loads(json.dumps(summaries.state())))
    together = summaries.transform(wake.series[:20])
    assert restored.transform(wake.series[18:19]) == pytest.approx(together[18:19], abs=1e-9)
    assert restored.transform(wake.series[:0]).shape == (0, len(summaries.names))


def test_the_summaries_that_stored_models_rely_on_do_not_change(summaries, wake):
    """If this fails, raise FORMAT_VERSION and keep the old features for old models."""
    expected = [
        17.906, 0.546, 0.779, 0.833, 1.523, -0.071, -0.125, -0.008, 1.000, 1.001,
        0.251, 0.001, -0.404, -0.393, -2.953, -1.782, -1.323, -1.538, 1.438, 0.000,
        -1.536, -5.771, -4.297, -2.506, -0.000, -2.075, -6.804, -5.573, -2.977,
    ]  # fmt: skip
    assert summaries.transform(wake.series[:1])[0] == pytest.approx(expected, abs=2e-3)


def test_summaries_of_a_later_release_are_refused(summaries):
    with pytest.raises(InputError, match="Upgrade"):
        Summaries.restore(summaries.state() | {"format_version": 99})


def test_gradients_tell_the_shear_and_the_side_of_the_wake(wake):
    table = wake.table[:40]
    found = named(wake.schema.series, wake.series[:40])
    shear = found["wind_shear"] / found["rotor_wind_mean"]
    assert np.corrcoef(shear, table["shear"])[0, 1] > 0.98
    aside = table["wake_y"] != 0
    assert (np.sign(found["wind_lateral_gradient"]) == np.sign(table["wake_y"]))[aside].all()


def test_a_vibration_has_its_del_and_band_though_sampled_slowly():
    layout = SeriesLayout(channels=(SeriesChannel(name="YawBrTAyp"),), rate=1, samples=600)
    found = named(layout, 5 + 2 * np.sin(2 * np.pi * 0.32 * np.arange(600))[None, None])
    assert found["YawBrTAyp_mean"] == pytest.approx(5)
    assert np.exp(found["YawBrTAyp_log_del"]) == pytest.approx(4 * 0.32**0.25, rel=0.03)
    assert np.exp(found["YawBrTAyp_log_fast_rms"]) == pytest.approx(2**0.5, rel=0.01)
    assert np.exp(found["YawBrTAyp_log_slow_rms"]) < 0.05


def test_targets_calibrate_the_rated_wind(wake):
    power = wake.values(["GenPwr_mean"])[:32]
    summaries = Summaries.fit(wake.schema.series, 0.85 * wake.series[:32], power)
    assert summaries.rated_wind == pytest.approx(0.85 * 11.4, rel=0.05)


def test_points_without_positions_still_show_their_differences():
    channels = (SeriesChannel(name="Wind1VelX"), SeriesChannel(name="Wind2VelX"))
    series = np.array([[[8.0] * 60, [10.0] * 60]])
    found = named(SeriesLayout(channels=channels, rate=1, samples=60), series)
    assert [found["rotor_wind_mean"][0], found["Wind2VelX_excess"][0]] == pytest.approx(
        [9, 1], abs=0.01
    )


@pytest.mark.parametrize(
    ("points", "rate", "samples"),
    [
        ([(None, None)], 1, 1),
        ([(0, 150)], 0.1, 60),
        ([(0, 10), (0, 30), (0, 30)], 20, 400),
        ([(y, z) for y in range(-80, 81, 40) for z in range(60, 221, 40)], 2, 77),
    ],
)
def test_any_layout_gives_finite_summaries_even_of_calm_steady_or_absurd_wind(
    points, rate, samples
):
    channels = [SeriesChannel(name=f"Wind{i}VelX", y=y, z=z) for i, (y, z) in enumerate(points)]
    channels.append(SeriesChannel(name="YawBrTAxp"))
    noise = np.random.default_rng(0).normal(size=(len(channels), samples))
    series = np.stack([10 + noise, 0 * noise, 0 * noise + 15, noise - 5, 1e4 * (10 + noise)])
    found = named(SeriesLayout(channels=tuple(channels), rate=rate, samples=samples), series)
    assert np.isfinite(list(found.values())).all()
    assert found["simulated_power_mean"][2] == pytest.approx(1, abs=0.02)
