"""Steady loads on a generic blade, by blade-element momentum theory.

Lengths are in rotor radii. The blade is the Betz optimum for its design tip-speed ratio, so it
stands for any modern rotor rather than for one product.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

DESIGN_TIP_SPEED_RATIO = 7.5
# The table's axes start at zero and have these steps: wind over tip speed, and pitch in radians.
INFLOW_STEP = 0.005
PITCH_STEP = np.radians(1.0)

_DESIGN_LIFT = 1.0
_DESIGN_INDUCTION = 0.28
_LIFT_SLOPE = 6.5
_STALL_LIFT = 1.45
_LEAST_DRAG = 0.008


@cache
def blade_loads() -> NDArray[np.float64]:
    """[inflow, pitch, load]: forces and root moments out of and in the plane, over tip speed²."""
    inflow = np.arange(161)[:, None, None] * INFLOW_STEP + 1e-6
    pitch = np.arange(46)[None, :, None] * PITCH_STEP
    radius = np.linspace(0.25, 0.93, 6)
    design_angle = np.arctan2(1 - _DESIGN_INDUCTION, DESIGN_TIP_SPEED_RATIO * radius)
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
        induction += 0.3 * (_induction(normal / inflow**2) - induction)
    along = pressure * (lift * np.sin(angle) - drag * np.cos(angle))
    loads = [force * radius**power for force in (normal, along) for power in (1, 2)]
    return np.stack(loads, axis=-1).mean(axis=2)


def _induction(thrust_coefficient: NDArray[np.float64]) -> NDArray[np.float64]:
    """Momentum theory, continued along its tangent where the wake turns turbulent (a > 0.35)."""
    light = 0.5 * (1 - np.sqrt(1 - np.clip(thrust_coefficient, -3, 0.91)))
    return np.minimum(light + np.maximum(thrust_coefficient - 0.91, 0) / 1.2, 0.9)
