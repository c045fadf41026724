from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.designs import with_wake_columns
from windfatigue.campaigns.wake import Wake, hub_turbulence, thrust_of
from windfatigue.errors import InputError
from windfatigue.formats.turbsim import WindField, read_bts, write_bts
from windfatigue.signals.turbine import Turbine

# Spacing, thrust coefficient, ambient turbulence and metres from the centre at hub height; then
# the deficit from PyWake 2.6.20 and the added turbulence from FLORIS 2.5.3, called as below.
REFERENCE = [
    (7, 0.78, 0.08, 0, 0.36196152634312095, 0.07254123125757589),
    (7, 0.78, 0.08, 63, 0.1912461885425272, 0.11611671950727821),
    (4, 0.41, 0.2, 30, 0.15183019294960887, 0.057727875813515024),
    (2, 0.85, 0.05, 55, 0.3661990596458627, 0.20026726088575822),
    (12, 0.13, 0.12, 120, 0.005447691408013876, 0.010597901480927551),
    (3, 0.6, 0.1, 90, 0.039033888490890276, 0.10620352408860256),
]
RANDOM = np.random.default_rng(0).uniform([2, 0.05, 0.03, 0], [15, 0.85, 0.4, 150], (200, 4))


@pytest.fixture
def field():
    noise = np.random.default_rng(0).normal(size=(3, 50, 30))
    noise = (noise - noise.mean(1, keepdims=True)) / noise.std(1, keepdims=True)
    noise[0] += 10
    axis = np.linspace(-60, 60, 5)
    grid, tower = noise[:, :, :25].reshape(3, 50, 5, 5), noise[:, :, 25:26]
    return WindField(grid, axis, 90 + axis, 0.5, 90.0, 10.0, tower=tower)


@pytest.mark.parametrize(("spacing", "thrust", "ambient", "y", "deficit", "added"), REFERENCE)
def test_gives_the_values_of_pywake_and_floris(spacing, thrust, ambient, y, deficit, added):
    wake = Wake(126, spacing, 0, thrust, ambient)
    assert wake.deficit(y, 0) == pytest.approx(deficit, rel=1e-10)
    assert wake.added_turbulence(y, 0) == pytest.approx(added, rel=1e-10)


def test_deficit_agrees_with_an_installed_pywake():
    peer = pytest.importorskip("py_wake.deficit_models.gaussian").BlondelSuperGaussianDeficit2020()
    for spacing, thrust, ambient, y in RANDOM:
        expected = peer.calc_deficit(
            ct_ilk=np.full((1, 1, 1), thrust),
            dw_ijlk=np.full((1, 1, 1, 1), 126 * spacing),
            cw_ijlk=np.full((1, 1, 1, 1), y),
            D_src_il=np.full((1, 1), 126.0),
            WS_ilk=np.ones((1, 1, 1)),
            TI_eff_ilk=np.full((1, 1, 1), ambient),
        )
        assert Wake(126, spacing, 0, thrust, ambient).deficit(y, 0) == pytest.approx(
            expected.item()
        )


def test_added_turbulence_agrees_with_an_installed_floris_2():
    module = pytest.importorskip("floris.simulation.wake_turbulence.ishihara_qian")
    # Its default for this exponent is +1.2, where other implementations have −1.2.
    peer = module.IshiharaQian({"ishihara_qian": {"d": {"const": 2.3, "Ct": -1.2, "TI": 0.0}}})
    for spacing, thrust, ambient, y in RANDOM:
        expected = peer.function(
            ambient,
            SimpleNamespace(x1=126 * spacing, x2=y, x3=90),
            SimpleNamespace(x1=0, x2=0, x3=90),
            SimpleNamespace(rotor_diameter=126, hub_height=90, Ct=thrust),
        )
        wake = Wake(126, spacing, 0, thrust, ambient)
        assert wake.added_turbulence(y, 0) == pytest.approx(expected)


@pytest.mark.parametrize("spacing", [2, 7, 20])
def test_deficit_carries_the_momentum_of_the_thrust(spacing):
    radius = np.linspace(0, 6, 6001)
    deficit = Wake(1, spacing, 0, 0.7, 0.1).deficit(radius, 0)
    assert 16 * np.trapezoid(deficit * (1 - deficit) * radius, radius) == pytest.approx(0.7, 1e-4)


@pytest.mark.parametrize("name", ["wake", "derate"])
def test_gives_the_waked_columns_of_the_sample(name, request):
    table = request.getfixturevalue(name).table
    derived = ["upstream_ct", "waked_wind_speed", "waked_turbulence_intensity"]
    given = ["wind_speed", "turbulence_intensity", "spacing", "wake_y", "upstream_setpoint"]
    ours = with_wake_columns(table[given], Campaign().turbine)
    # The sample averages over the points of its grid, and the plan over the whole disc.
    np.testing.assert_allclose(ours[derived], table[derived], rtol=0.006)


def test_gives_the_mean_and_turbulence_of_the_samples_waked_field(shared):
    waked = read_bts(shared / "nrel5mw/wake/raw/wake_000.bts")
    mean = np.zeros_like(waked.velocity)
    mean[0] = 18.688 * (waked.z / 90) ** 0.1621
    turbulence = waked.velocity - waked.velocity.mean(axis=1, keepdims=True)
    turbulence *= 0.1196 * 18.688 / turbulence[0, :, 7, 7].std()
    ours = Wake(126, 7, 0, 0.1313, 0.1196).apply(replace(waked, velocity=mean + turbulence))
    np.testing.assert_allclose(ours.velocity, waked.velocity, atol=0.005)


def test_slows_the_side_that_it_is_offset_to_and_raises_all_fluctuations(field):
    wake = Wake(126, 5, 30, 0.8, 0.1)
    waked = wake.apply(field)
    mean = waked.velocity.mean(axis=1)
    assert np.unravel_index(mean[0].argmin(), (5, 5)) == (3, 2)
    assert mean[0].min() == pytest.approx(10 * (1 - wake.deficit(30, 0)))
    np.testing.assert_allclose(mean[1:], 0, atol=1e-12)
    np.testing.assert_allclose(waked.velocity.std(axis=1), wake.std_ratio)
    assert wake.std_ratio > 1.5
    assert waked.tower[0].mean() == pytest.approx(mean[0, 2, 0])


def test_a_wake_that_passes_far_to_the_side_changes_nothing(field):
    np.testing.assert_allclose(Wake(126, 5, 900, 0.8, 0.1).apply(field).velocity, field.velocity)


@pytest.mark.parametrize(
    "values", [(126, 0, 0, 0.8, 0.1), (126, 5, 0, 1, 0.1), (126, 5, 0, 0.8, 14), (np.nan,) * 5]
)
def test_refuses_impossible_values(values):
    with pytest.raises(InputError, match="A wake's"):
        Wake(*values)


def test_refuses_a_wake_in_air_so_calm_that_the_model_has_no_solution():
    with pytest.raises(InputError, match="no solution"):
        Wake(126, 4, 0, 0.8, 0.001).deficit(0, 0)


def test_command_takes_the_ambient_turbulence_from_the_field(field, tmp_path, campaign_command):
    ambient, waked = tmp_path / "ambient.bts", tmp_path / "waked.bts"
    write_bts(ambient, field)
    options = "--rotor-diameter 126 --spacing 3.5 --thrust-coefficient 0.7 --wake-y -20"
    campaign_command("wake", ambient, "-o", waked, *options.split())
    assert hub_turbulence(field) == pytest.approx(0.1)
    expected = Wake(126, 3.5, -20, 0.7, 0.1).apply(field)
    np.testing.assert_allclose(read_bts(waked).velocity, expected.velocity, atol=1e-3)


def test_derating_follows_the_actuator_disc():
    turbine = Turbine(rated_wind_speed=10, thrust_coefficient=0.75)  # a = 1/4, C_P = 9/16
    assert thrust_of(turbine, 8, 0.6) == thrust_of(turbine, 10) == 0.75
    assert thrust_of(turbine, 10, 0.324 / 0.5625) == pytest.approx(0.36)  # a = 1/10, C_P = 0.324
    curve = Turbine(rated_wind_speed=10, thrust_coefficient={20: 0.25, 10: 0.85, 15: 0.75})
    assert thrust_of(curve, 17.5) == pytest.approx(0.5)
    assert thrust_of(curve, 15, 0.324 / 0.5625) == pytest.approx(0.36)
