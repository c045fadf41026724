"""A turbine's response to a record of wind and of waves. The Turbine is an `estimated_turbine`."""

import numpy as np

from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.models.physics.inflow import RotorInflow
from windfatigue.models.scaling import Array
from windfatigue.signals.turbine import RPM, Turbine

_REALISATIONS = 2
# The simulated signals whose means are kept. The others are loads, and the blade is a composite.
_STATES = ("power", "rotor_speed", "pitch", "near_rated")
_WOHLER_EXPONENTS, _STEEL = {"blade_flap": 10, "blade_edge": 10}, 4
# Of the tower's mode along the shaft, where the rotor damps it, and across.
_FORE_AFT_DAMPING, _SIDE_SIDE_DAMPING = 0.06, 0.005
# The waves that drive the mode lie within about this share of its frequency.
_BANDWIDTH = 0.06


def to_wind(
    turbine: Turbine, ratio: float, inflow: RotorInflow, wind: Array, yaw: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each row's mean states and its DELs, averaged over realisations of [row, point, time].

    `ratio` is the rated tip speed over the rated wind, and `yaw` is in radians.
    """
    from windfatigue.models.physics.dynamics import SIGNALS, blade_loads, simulate

    speed, least = turbine.rated_rotor_speed, turbine.min_rotor_speed
    assert speed and least and turbine.rated_wind_speed and turbine.tower_frequency
    # The limits leave the torque law its ramps, and keep the tower's time steps stable.
    rotor = ratio, min(least / speed, 0.75), min(60 * turbine.tower_frequency / speed, 5.0)
    blade, step = blade_loads(ratio), speed / RPM * inflow.step
    means: dict[str, Array] = {}
    loads: dict[str, Array] = {}
    for draw, possible in enumerate(inflow.realisations(wind, _REALISATIONS)):
        relative = np.ascontiguousarray(possible / (ratio * turbine.rated_wind_speed))
        simulated = simulate(relative, yaw, blade, rotor, step, 2.4 * draw)
        signals = simulated[..., inflow.warm_up_steps :].transpose(1, 0, 2)
        for name, signal in zip(SIGNALS, signals, strict=True):
            if name in _STATES:
                means[name] = means.get(name, 0) + signal.mean(axis=1) / _REALISATIONS
            else:
                load = dels(signal, _WOHLER_EXPONENTS.get(name, _STEEL), inflow.step)
                loads[name] = loads.get(name, 0) + load / _REALISATIONS
    return means, loads


def to_waves(
    elevation: Array, rate: float, frequency: float, yaw: Array, direction: Array | None
) -> tuple[Array, Array, Array]:
    """The sea's level at the tower's `frequency`, and that mode's sway along and across the wind.

    In deep water the inertia load on a pile is in proportion to the elevation, [row, time], at
    any frequency. So the sway is in metres of elevation that would bend the tower as far if steady.
    Without a `direction` from the wind, the waves are taken to act fully both ways.
    """
    samples, turn = elevation.shape[1], 2 * np.pi * frequency / rate
    elevation = elevation - elevation.mean(axis=1, keepdims=True)
    distances = ((np.fft.rfftfreq(samples, 1 / rate) / frequency - 1) / _BANDWIDTH) ** 2
    weights = np.exp((distances.min() - distances) / 2)
    density = np.abs(np.fft.rfft(elevation)) ** 2 @ weights / (weights.sum() * samples)

    def sway(damping: float) -> Array:
        """The fourth-power mean of the mode's envelope, as in a DEL of steel."""
        impulse = np.exp(turn * (1j - damping) * np.arange(samples))
        driven = np.fft.ifft(np.fft.fft(elevation, 2 * samples) * np.fft.fft(impulse, 2 * samples))
        # What the same sea left in the mode before the record began, on average.
        earlier = np.outer(density / (2 * damping * turn), np.abs(impulse) ** 2)
        return turn * np.mean((np.abs(driven[:, :samples]) ** 2 + earlier) ** 2, axis=1) ** 0.25

    along, across = sway(_FORE_AFT_DAMPING), sway(_SIDE_SIDE_DAMPING)
    if direction is not None:
        along, across = along * np.cos(direction - yaw), across * np.sin(direction - yaw)
    cos, sin = np.cos(yaw), np.sin(yaw)
    level = np.sqrt(density / rate)
    return level, np.hypot(along * cos, across * sin), np.hypot(across * cos, along * sin)


def dels(signals: Array, exponent: float, step: float) -> Array:
    """The 1 Hz DEL of each row of [row, time], sampled every `step` seconds."""
    cycles = signals.shape[1] * step
    return np.array([damage_equivalent_load(signal, exponent, cycles) for signal in signals])
