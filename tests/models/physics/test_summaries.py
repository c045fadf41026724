import json
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Schema, SeriesChannel, SeriesLayout, Task
from windfatigue.errors import InputError
from windfatigue.models.family import FitContext, parse_model_settings
from windfatigue.models.kinds import load_surrogate
from windfatigue.models.physics.summaries import Summaries
from windfatigue.models.surrogate import Surrogate

NO_INPUTS = np.empty((0, 0))
SEA = ("yaw", "wave_height", "wave_period", "wave_direction")


def task_of(dataset, inputs=(), targets=()):
    columns = dataset.schema.columns
    inputs, targets = ({name: columns[name] for name in names} for names in (inputs, targets))
    return Task(inputs=inputs, series=dataset.schema.series, targets=targets)


def changed(dataset, **schema):
    return replace(dataset, schema=dataset.schema.replace(**schema))


def named(layout, series):
    schema = Schema(kind="simulations", columns={}, series=layout)
    dataset = Dataset("made", pd.DataFrame(index=range(len(series))), schema, series)
    summaries = Summaries.fit(dataset, task_of(dataset))
    return dict(zip(summaries.names, summaries.transform(series, NO_INPUTS).T, strict=True))


def fitted(dataset, inputs=SEA, **context):
    task, blocks = task_of(dataset, inputs, ["TwrBsMyt_del"]), np.arange(len(dataset))
    settings = parse_model_settings({"family": "ridge"})
    return Surrogate.fit(dataset, settings, FitContext(task, **context), blocks % 5, blocks)


@pytest.fixture(scope="module")
def summaries(wake):
    return Summaries.fit(wake, task_of(wake))


@pytest.fixture(scope="module")
def at_sea(offshore):
    """A model of the first 120 runs, and the others."""
    return fitted(offshore.take(np.arange(120))), offshore.take(np.arange(120, 160))


def test_a_row_has_the_same_summaries_alone_and_after_restoring(at_sea, monkeypatch):
    summaries, rows = at_sea[0].encoding.summaries, at_sea[1]
    restored = Summaries.restore(json.loads(json.dumps(summaries.state())))
    monkeypatch.setattr("windfatigue.models.physics.summaries._recent", recent := {})
    together = summaries.transform(rows.series[:20], rows.values(SEA)[:20])
    recent.clear()
    alone = restored.transform(rows.series[18:19], rows.values(SEA)[18:19])
    assert (alone == together[18:19]).all()
    monkeypatch.setattr("windfatigue.models.physics.summaries._RECENT_ROWS", 10)
    assert (summaries.transform(rows.series[:20], rows.values(SEA)[:20]) == together).all()
    assert len(recent) == 9
    assert restored.transform(rows.series[:0], np.empty((0, 4))).shape == (0, len(summaries.names))


def test_the_same_series_under_another_yaw_or_role_are_summarised_anew(at_sea):
    summaries, series = at_sea[0].encoding.summaries, at_sea[1].series[:1]
    straight, askew = (summaries.transform(series, np.full((1, 4), yaw)) for yaw in (0.0, 15.0))
    assert not np.allclose(straight, askew)
    channels = tuple(each.replace(role=None) for each in summaries.layout.channels)
    plain = Summaries.parse(
        summaries.model_dump() | {"layout": summaries.layout.replace(channels=channels)}
    )
    assert plain.transform(series, np.zeros((1, 4))).shape != straight.shape


def test_the_summaries_of_format_1_do_not_change(wake):
    layout = wake.schema.series.model_dump(exclude={"channels": {"__all__": {"role"}}})
    floors = 1e-3 * wake.series[np.linspace(0, 191, 96).astype(int)].std(axis=2).mean(axis=0)
    state = {"format_version": 1, "layout": layout, "rated_wind": 11.5, "floors": floors.tolist()}
    expected = [
        17.906, 0.546, 0.779, 0.833, 1.523, -0.071, -0.125, -0.008, 1.000, 1.001,
        0.251, 0.001, -0.404, -0.393, -2.953, -1.782, -1.323, -1.538, 1.438, 0.000,
        -1.536, -5.771, -4.297, -2.506, -0.000, -2.075, -6.804, -5.573, -2.977,
    ]  # fmt: skip
    old = Summaries.restore(state)
    # A model that is fine-tuned from an old one stores them again.
    for each in (old, Summaries.restore(json.loads(json.dumps(old.state())))):
        assert each.transform(wake.series[:1], NO_INPUTS)[0] == pytest.approx(expected, abs=2e-3)


def test_the_summaries_that_stored_models_rely_on_do_not_change(at_sea):
    """If this fails, raise FORMAT_VERSION and keep the old features for old models."""
    model, rows = at_sea
    expected = [
        13.564, -0.039, 0.337, 0.531, 23.054, 0.912, -0.048, -0.120, -0.002, 1.000, 1.000, 0.134,
        0.000, -0.841, -0.738, -4.100, -1.801, -1.733, -2.023, 0.840, 1.834, -0.219, 1.360, 0.661,
        2.273, 1.870, -1.778, -3.108, -2.876, -1.735, -1.402, -2.037, -4.183, -1.511,
    ]  # fmt: skip
    found = model.encoding.summaries.transform(rows.series[:1], rows.values(SEA)[:1])
    assert found[0] == pytest.approx(expected, abs=2e-3)


def test_wind_is_known_by_its_role_whatever_its_name(wake):
    hub, series = wake.schema.series.channels[0], wake.series[:2, :1]
    usual, odd, other = (
        named(wake.schema.series.replace(channels=(channel,)), series)
        for channel in (hub, hub.replace(name="wsp"), hub.replace(role=None))
    )
    np.testing.assert_equal(odd, usual)
    assert "rotor_wind_mean" in odd and "rotor_wind_mean" not in other


def test_a_model_tells_its_turbine_and_what_was_estimated(offshore, tmp_path, caplog):
    rows = offshore.take(np.arange(40))
    given = rows.schema.turbine.replace(tower_frequency=None, rotor_diameter=250)
    with caplog.at_level(logging.INFO, "windfatigue"):
        fitted(changed(rows, turbine=given), report=lambda *_: None).save(tmp_path)
    described = load_surrogate(tmp_path).describe()
    assert described["turbine_estimated"] == ["tower_frequency"]
    assert described["turbine"]["rotor_diameter"] == 250
    assert described["turbine"]["tower_frequency"] == pytest.approx(0.177, abs=0.001)
    assert caplog.text.count("tower_frequency") == 1 and "diameter" not in caplog.text


def test_ordinary_seas_are_in_the_domain_and_waves_of_14_m_are_not(at_sea):
    model, rows = at_sea
    assert model.predict(rows)["in_domain"].mean() >= 0.95
    series, place = np.array(rows.series), rows.schema.series.names.index("Wave1Elev")
    series[:, place] *= 14 / rows.values(["wave_height"])
    said = replace(rows, table=rows.table.assign(wave_height=14.0))
    for stormy, culprit in (
        (said, "wave_height"),
        (replace(rows, series=series), "Wave1Elev_height"),
    ):
        assert not model.predict(stormy)["in_domain"].any()
        assert model.blame(stormy)[culprit] == len(rows)


def test_acceleration_gives_the_del_of_the_displacement_despite_an_offset():
    channel = SeriesChannel(name="a", role="fore_aft_acceleration")
    turn = 2 * np.pi * 0.05
    acceleration = 0.3 - 2 * turn**2 * np.cos(turn * np.arange(600) + 1)
    found = named(SeriesLayout(channels=(channel,), rate=1, samples=600), acceleration[None, None])
    assert np.exp(found["a_log_displacement_del"]) == pytest.approx(4 * 0.05**0.25, rel=0.03)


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


def test_points_without_positions_still_show_their_differences():
    channels = tuple(SeriesChannel(name=f"Wind{i}VelX", role="wind_point") for i in (1, 2))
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
    channels = [
        SeriesChannel(name=f"u{i}", role="wind_point", y=y, z=z) for i, (y, z) in enumerate(points)
    ]
    roles = ("wave_elevation", "side_side_acceleration", None)
    channels += [SeriesChannel(name=str(role), role=role) for role in roles]
    noise = np.random.default_rng(0).normal(size=(len(channels), samples))
    series = np.stack([10 + noise, 0 * noise, 0 * noise + 15, noise - 5, 1e4 * (10 + noise)])
    found = named(SeriesLayout(channels=tuple(channels), rate=rate, samples=samples), series)
    assert np.isfinite(list(found.values())).all()
    assert found["simulated_power_mean"][2] == pytest.approx(1, abs=0.02)
