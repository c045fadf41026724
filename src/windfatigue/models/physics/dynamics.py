"""A small time-domain model of a variable-speed, pitch-regulated turbine with three blades.

It has no dimensions: speeds, forces and torques are shares of their rated values, lengths are in
rotor radii, and time is the angle that the rotor turns through at rated speed. The tip-speed ratio,
the least speed and the tower's frequency are the turbine's. The constants below are round values
that change little with size. Its loads are features to learn from, and no estimate by themselves.
"""

from functools import lru_cache

import numpy as np
from numba import njit

from windfatigue.fatigue.kernel import CAN_CACHE
from windfatigue.models.scaling import Array

# The tip-speed ratio that a blade is designed for, over that of rated operation.
_DESIGN_RATIO = 7.5 / 6.9
# The table's axes start at zero and have these steps: wind over tip speed, and pitch in radians.
INFLOW_STEP = 0.005
PITCH_STEP = np.radians(1.0)

_DESIGN_LIFT = 1.0
_DESIGN_INDUCTION = 0.28
_LIFT_SLOPE = 6.5
_STALL_LIFT = 1.45
_LEAST_DRAG = 0.008


@lru_cache(maxsize=16)
def blade_loads(tip_speed_ratio: float) -> Array:
    """[inflow, pitch, load]: forces and root moments out of and in the plane, over tip speed².

    By blade-element momentum theory, for the Betz-optimal blade of a rotor with this rated ratio.
    """
    inflow = np.arange(161)[:, None, None] * INFLOW_STEP + 1e-6
    pitch = np.arange(46)[None, :, None] * PITCH_STEP
    radius = np.linspace(0.25, 0.93, 6)
    design_angle = np.arctan2(1 - _DESIGN_INDUCTION, _DESIGN_RATIO * tip_speed_ratio * radius)
    loading = 4 * _DESIGN_INDUCTION / (1 - _DESIGN_INDUCTION)
    solidity = loading * np.sin(design_angle) * np.tan(design_angle) / _DESIGN_LIFT

    induction = np.zeros((inflow.size, pitch.size, radius.size))
    for _ in range(20):
        through = inflow * (1 - induction)
        angle = np.arctan2(through, radius)
        attached = _DESIGN_LIFT + _LIFT_SLOPE * (angle - design_angle - pitch)
        lift = np.clip(attached, -0.6 * _STALL_LIFT, _STALL_LIFT)
        drag = _LEAST_DRAG + 1.5 * np.sin((attached - lift) / _LIFT_SLOPE) ** 2
        pressure = solidity * (through**2 + radius**2)
        normal = pressure * (lift * np.cos(angle) + drag * np.sin(angle))
        # Momentum theory, continued along its tangent where the wake turns turbulent (a > 0.35).
        thrust = normal / inflow**2
        light = 0.5 * (1 - np.sqrt(1 - np.clip(thrust, -3, 0.91)))
        induction += 0.3 * (np.minimum(light + np.maximum(thrust - 0.91, 0) / 1.2, 0.9) - induction)
    along = pressure * (lift * np.sin(angle) - drag * np.cos(angle))
    loads = [force * radius**power for force in (normal, along) for power in (1, 2)]
    return np.stack(loads, axis=-1).mean(axis=2)


SIGNALS = (
    *("power", "rotor_speed", "pitch", "near_rated"),
    *("blade_flap", "blade_edge", "generator_torque", "shaft_torque", "rotor_tilt"),
    *("tower_fore_aft", "tower_side_side"),
)

_INERTIA = 16.5
_SHAFT_TILT = 0.087
_BLADE_WEIGHT = 2.2  # its moment, in one blade's rated torque
_EDGE_FREQUENCY, _EDGE_DAMPING = 4.5, 0.01
_TOWER_DEFLECTION = 0.0075  # under rated thrust, in rotor radii
_TOWER_DAMPING, _SIDE_DAMPING = 0.01, 0.015
_TILT_ON_TOWER, _SIDE_FORCE_ON_TOWER = 0.3, 10.0
_TILT_ON_SHAFT = 5.0  # the unit of tilt, in rated torques

_CUT_IN_RAMP, _OPTIMAL_GAIN, _TORQUE_SLOPE = 0.17, 0.82, 11.0
_SPEED_FILTER = 1.1
# A PI loop of natural frequency 0.47 and damping 0.5, whose gains halve at the given pitch.
_PROPORTIONAL, _INTEGRAL, _HALVING_PITCH = 1.6, 0.76, 0.11
_PITCH_RATE, _MOST_PITCH, _FULL_LOAD_PITCH = 0.11, 0.75, 0.0175


@njit(cache=CAN_CACHE, nogil=True)
def simulate(
    wind: Array,
    yaw: Array,
    blade: Array,
    rotor: tuple[float, float, float],
    step: float,
    azimuth: float,
) -> Array:
    """`SIGNALS` as [row, signal, step].

    `wind` is [row, harmonic, step] over the rated tip speed, and `blade` is `blade_loads`.
    `yaw` turns the nacelle anticlockwise from the wind, seen from above. `rotor` holds the
    tip-speed ratio, the least speed and the tower's frequency. `azimuth` is the rotor's at first.
    """
    ratio, least, tower = rotor
    signals = np.empty((len(wind), len(SIGNALS), wind.shape[2]))
    rated_thrust, rated_flap, rated_drive, rated_torque = _loads(blade, 1 / ratio, 1.0, 0.0)
    for row in range(len(wind)):
        facing, askew = np.cos(yaw[row]), np.sin(yaw[row])
        first = facing * wind[row, 0, :25].mean()
        speed = filtered = min(max(1.05 * ratio * first, least + 0.05), 1.0)
        pitch = 0.0
        while _loads(blade, first, speed, pitch)[3] > rated_torque and pitch < _MOST_PITCH:
            pitch += 0.002
        integral, angle, generator = pitch, azimuth, _generator_torque(speed, pitch, least)
        fore = fore_rate = side = side_rate = edge = edge_rate = ringing = last_torque = 0.0
        for now in range(wind.shape[2]):
            thrust = torque = tilt = sideways = flap_load = edge_load = 0.0
            cos, sin = np.cos(angle), np.sin(angle)
            for _ in range(3):
                cos, sin = -0.5 * cos - 0.75**0.5 * sin, -0.5 * sin + 0.75**0.5 * cos
                local = facing * _blade_wind(wind, row, now, cos, sin)
                local -= _TOWER_DEFLECTION * fore_rate
                # The shaft's tilt and yaw put a part of the wind in the rotor's plane.
                in_plane = (_SHAFT_TILT * sin - askew * cos) * local / 0.7
                loads = _loads(blade, local, speed + in_plane, pitch)
                thrust += loads[0] / (3 * rated_thrust)
                flap_load = loads[1] / rated_flap
                tilt += flap_load * cos
                sideways += loads[2] * cos / (3 * rated_drive)
                torque += loads[3] / (3 * rated_torque)
                edge_load = (loads[3] + _BLADE_WEIGHT * rated_torque * sin) / rated_flap
            cos, sin = np.cos(pitch), np.sin(pitch)
            flap, edge_load = flap_load * cos + edge_load * sin, edge_load * cos - flap_load * sin

            filtered += (speed - filtered) * _SPEED_FILTER * step
            jump = _generator_torque(filtered, pitch, least) - generator
            generator += jump
            pitch, integral = _pitch_control(filtered - 1, pitch, integral, step)
            speed = min(max(speed + step * (torque - generator) / _INERTIA, 0.1), 2.0)
            angle += speed * step

            fore_load = thrust + _TILT_ON_TOWER * tilt
            side_load = generator + _SIDE_FORCE_ON_TOWER * sideways
            if now == 0:
                fore, side, edge, last_torque = fore_load, side_load, edge_load, torque
            fore, fore_rate = _mode(fore_load, fore, fore_rate, tower, _TOWER_DAMPING, step)
            side, side_rate = _mode(side_load, side, side_rate, tower, _SIDE_DAMPING, step)
            edge, edge_rate = _mode(
                edge_load, edge, edge_rate, _EDGE_FREQUENCY, _EDGE_DAMPING, step
            )
            near_rated = _ramp(filtered, 0.92, 0.97) * (1 - _ramp(pitch, 0.0, 2 * _FULL_LOAD_PITCH))
            ringing = _ringing(ringing, jump, torque - last_torque, near_rated, pitch)
            last_torque = torque
            shaft = generator + 0.1 * (torque - generator) + (1 - now % 2 * 2) * np.sqrt(ringing)
            # About the wind's direction, in which a yaw bearing's loads are given.
            shaft = facing * shaft - askew * _TILT_ON_SHAFT * tilt
            state = (generator * speed, speed, pitch, near_rated)
            for place, value in enumerate((*state, flap, edge, generator, shaft, tilt, fore, side)):
                signals[row, place, now] = value
    return signals


@njit(inline="always")
def _blade_wind(wind: Array, row: int, now: int, cos: float, sin: float) -> float:
    local, cos_n, sin_n = wind[row, 0, now], cos, sin
    for harmonic in range(1, wind.shape[1], 2):
        local += wind[row, harmonic, now] * cos_n + wind[row, harmonic + 1, now] * sin_n
        cos_n, sin_n = cos_n * cos - sin_n * sin, sin_n * cos + cos_n * sin
    return local


@njit
def _loads(blade: Array, wind: float, speed: float, pitch: float) -> tuple[float, ...]:
    """Bilinear in the table, and level beyond it."""
    # In this order of arguments, even a NaN gives a place inside the table.
    x = min(blade.shape[0] - 1.001, max(0.0, wind / max(speed, 0.01) / INFLOW_STEP))
    y = min(blade.shape[1] - 1.001, max(0.0, pitch / PITCH_STEP))
    i, j = int(x), int(y)
    x, y, pressure = x - i, y - j, min(speed**2, 9.0)

    def load(k: int) -> float:
        low = blade[i, j, k] + x * (blade[i + 1, j, k] - blade[i, j, k])
        high = blade[i, j + 1, k] + x * (blade[i + 1, j + 1, k] - blade[i, j + 1, k])
        return pressure * (low + y * (high - low))

    return load(0), load(1), load(2), load(3)


@njit
def _generator_torque(speed: float, pitch: float, least: float) -> float:
    """A ramp from cut-in, k·ω², a ramp to rated, and constant power there or once blades pitch."""
    end = least + _CUT_IN_RAMP
    optimal = _OPTIMAL_GAIN * max(speed, end) ** 2 * _ramp(speed, least, end)
    partial = min(max(optimal, 1.01 - (0.99 - speed) * _TORQUE_SLOPE), 1 / speed)
    full_load = _ramp(pitch, 0.5 * _FULL_LOAD_PITCH, 1.5 * _FULL_LOAD_PITCH)
    return partial + full_load * (min(1 / speed, 1.15) - partial)


@njit
def _pitch_control(error: float, pitch: float, integral: float, step: float) -> tuple[float, float]:
    gain = 1 / (1 + pitch / _HALVING_PITCH)
    integral = min(max(integral + gain * _INTEGRAL * error * step, 0.0), _MOST_PITCH)
    change = min(max(integral + gain * _PROPORTIONAL * error, 0.0), _MOST_PITCH) - pitch
    return pitch + min(max(change, -_PITCH_RATE * step), _PITCH_RATE * step), integral


@njit
def _mode(
    load: float, place: float, rate: float, frequency: float, damping: float, step: float
) -> tuple[float, float]:
    """A semi-implicit Euler step of an oscillator whose static deflection is its load."""
    rate += step * frequency * (frequency * (load - place) - 2 * damping * rate)
    return place + step * rate, rate


@njit
def _ringing(energy: float, jump: float, gust: float, near_rated: float, pitch: float) -> float:
    """The energy of the drivetrain's mode, which is too fast to follow step by step.

    Changes of generator and rotor torque feed it, as does the steep torque law just below rated.
    Pitched blades damp it.
    """
    fed = 0.05 * jump**2 + 0.0125 * gust**2 + 6e-6 * near_rated
    return energy * (1 - 0.006 * (1 + 12 * pitch)) + fed


@njit
def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)
