import numpy as np
import pytest

from windfatigue.datasets.schema import Ring
from windfatigue.datasets.screening.limits import without_faults
from windfatigue.datasets.storage import read_dataset
from windfatigue.datasets.time_histories import Regions, Segments, resample, upsampled
from windfatigue.ingestion.histories.ingest import find_roles
from windfatigue.ingestion.histories.records import ring_moments, turned
from windfatigue.signals.catalogue import packaged_catalogue, role_of

GRID = np.arange(500) / 2.5
INNER = slice(15, -15)


def wave(time, frequency):
    return np.sin(2 * np.pi * frequency * time + 1)


@pytest.mark.parametrize(("rate", "start"), [(10, 0), (25, 0), (8, -0.03), (4, -0.1), (160, 0)])
def test_a_tower_mode_is_kept_in_phase_and_what_would_alias_is_removed(rate, start):
    time = start + np.arange(201 * rate) / rate
    found = resample(time, wave(time, 0.32) + wave(time, 1.6), GRID, 2.5, False)
    assert np.abs(found - wave(GRID, 0.32))[INNER].max() < (0.06 if rate == 4 else 0.01)


def test_nothing_crosses_a_gap():
    time = np.arange(2001) / 10
    values = np.where(time < 100, 0.0, 1000.0) + wave(time, 0.01)
    values[(time > 99) & (time < 101)] = np.nan
    for kept in (slice(None), ~np.isnan(values)):
        found = resample(time[kept], values[kept], GRID, 2.5, False)
        assert (np.isnan(found) == ((GRID > 99) & (GRID < 101))).all()
        assert np.nanmax(np.abs(found - wave(GRID, 0.01) - 1000 * (GRID > 100))) < 1e-3


def test_a_slow_angle_is_interpolated_the_short_way_round():
    found = resample(np.array([0.0, 2, 4]), np.array([350.0, 10, 30]), GRID[:6], 2.5, True)
    assert found == pytest.approx([350, 354, 358, 2, 6, 10])


def test_upsampling_finds_the_peaks_between_samples():
    fine = upsampled(wave(GRID, 0.625))
    assert np.abs(wave(GRID, 0.625)).max() < 0.9
    assert np.abs(fine - wave(np.arange(len(fine)) / 10, 0.625))[60:-60].max() < 0.01


def test_a_ring_gives_the_moment_of_beam_theory_whatever_the_axial_strain():
    ring = Ring(gauges={"a": 20, "b": 140, "c": 260}, outer_diameter=6, wall_thickness=0.035)
    section_modulus = np.pi * (6**4 - 5.93**4) / 64 / (5.93 / 2)
    north, east = 30_000.0, -10_000.0
    bearings = np.radians([20, 140, 260])
    stress = -(north * np.cos(bearings) + east * np.sin(bearings)) * 1e3 / section_modulus
    found = ring_moments((stress / 210e9 - 4e-5)[None], ring)
    assert np.ravel(found) == pytest.approx([north, east])


@pytest.mark.parametrize(
    ("yaw", "expected"), [(180, (1, 0)), (0, (-1, 0)), (270, (0, -1)), (90, (0, 1))]
)
def test_bending_north_is_downwind_in_a_south_wind_and_leftward_in_a_west_wind(yaw, expected):
    assert turned(1.0, 0.0, yaw) == pytest.approx(expected, abs=1e-12)


def test_channels_are_known_by_their_usual_names():
    expected = {
        "wind_speed": "Wind speed",
        "power": "ActivePower",
        "rotor_speed": "rotor_rpm",
        "pitch": "Pitch angle",
        "yaw": "Nacelle position",
        "fore_aft_acceleration": "AccFA",
        "side_side_acceleration": "acc_side_side",
    }
    units = {"Reactive power": None, "Power factor": "-", "Pitch motor": "degC"}
    units |= {"Pitch moment": "kN-m", **dict.fromkeys(expected.values())}
    known = packaged_catalogue().channel
    signals = {name: signal for name, unit in units.items() if (signal := known(name, unit))}
    assert find_roles(units, signals, {}) == expected
    roles = [
        role_of(known(name, "kN-m").role).history for name in ("M_SS", "TwHt2MLyt", "LSSGagMya")
    ]
    assert roles == ["side_side_moment", "fore_aft_moment", None]


def test_regions_follow_power_and_pitch_and_change_smoothly():
    signals = {"power": np.repeat([0, 2000, 5000.0], 200), "pitch": np.repeat([90, 0, 12.0], 200)}
    for present in (signals, {"power": signals["power"]}):
        shares = Regions.fit(present).shares(present, Segments(np.array([0, 600]), 2.5), False)
        assert shares[[100, 300, 500]] == pytest.approx(np.eye(3))
        assert shares.sum(axis=1) == pytest.approx(1, abs=1e-5)
        assert np.abs(np.diff(shares, axis=0)).max() < 0.06


def test_a_lull_that_reverses_the_wind_is_no_fault_in_a_history(sample):
    rows = read_dataset(sample / "tower", "tower").take(range(3))
    lull = rows.with_columns({"Wind1VelX": [-0.5, 3, -999]}, {})
    assert without_faults(lull, ["Wind1VelX"])[1] == {"Wind1VelX": 1}
