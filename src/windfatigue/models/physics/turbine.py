"""The generic turbine's response to a record, and the rated wind speed that suits the data."""

from collections.abc import Iterable

import numpy as np

from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.models.physics.dynamics import blade_loads
from windfatigue.models.physics.inflow import Array, RotorInflow

MEANS = ("power", "rotor_speed", "pitch", "near_rated")
WOHLER_EXPONENTS = {
    "blade_flap": 10,
    "blade_edge": 10,
    "generator_torque": 4,
    "shaft_torque": 4,
    "rotor_tilt": 4,
    "tower_fore_aft": 4,
    "tower_side_side": 4,
}

# In m/s. Noise and erosion hold the tip speed near this value, whatever the rotor's size.
USUAL_RATED_WIND = 11.5
_TIP_SPEED = 80.0

_LEAST_ROWS = 30
# Factors to try, in turn, on the best rated wind so far.
_SEARCH = ((0.73, 0.81, 0.9, 1.1, 1.21), (0.94, 0.97, 1.03, 1.06))
# A change must cut the unexplained variance by about this share, which chance seldom does.
_LEAST_GAIN = 0.03


def response(inflow: RotorInflow, winds: Iterable[Array], rated_wind: float) -> Array:
    """The `MEANS`, then the DELs, as [row, statistic], averaged over realisations of the wind."""
    from windfatigue.models.physics.dynamics import RATED_TIP_SPEED_RATIO, SIGNALS, simulate

    step = _TIP_SPEED / inflow.radius * inflow.step
    results = []
    for draw, wind in enumerate(winds):
        relative = np.ascontiguousarray(wind / (RATED_TIP_SPEED_RATIO * rated_wind))
        simulated = simulate(relative, blade_loads(), step, 2.4 * draw)[..., inflow.warm_up_steps :]
        signals = dict(zip(SIGNALS, simulated.transpose(1, 0, 2), strict=True))
        means = [signals[name].mean(axis=1) for name in MEANS]
        loads = [dels(signals[name], m, inflow.step) for name, m in WOHLER_EXPONENTS.items()]
        results.append(np.column_stack(means + loads))
    return np.mean(results, axis=0)


def calibrated_rated_wind(inflow: RotorInflow, wind: Array, targets: Array) -> float:
    """The rated wind speed at which each target has the closest counterpart in the response.

    A regression on the whole response would make up for a wrong value, and so hide it.
    """
    targets = _standardised(targets[:, np.ptp(targets, axis=0) > 0])
    if len(targets) < _LEAST_ROWS or not targets.size:
        return USUAL_RATED_WIND
    winds = list(inflow.realisations(wind, 1))

    def misfit(rated_wind: float) -> float:
        correlations = targets.T @ _standardised(response(inflow, winds, rated_wind)) / len(wind)
        return float(np.log(1.001 - np.max(correlations**2, axis=1)).mean())

    least, best = misfit(USUAL_RATED_WIND), USUAL_RATED_WIND
    for factors in _SEARCH:
        found, trial = min((misfit(best * factor), best * factor) for factor in factors)
        if found < least - _LEAST_GAIN:
            least, best = found, trial
    return best


def dels(signals: Array, exponent: float, step: float) -> Array:
    """The 1 Hz DEL of each row of [row, time], sampled every `step` seconds."""
    cycles = signals.shape[1] * step
    return np.array([damage_equivalent_load(signal, exponent, cycles) for signal in signals])


def _standardised(values: Array) -> Array:
    deviations = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(deviations > 0, deviations, 1)
