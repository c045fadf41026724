"""The three constants that fit the generic turbine to a real one, and how they are found."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from pydantic import PositiveFloat

from windfatigue.models.series.aerodynamics import blade_loads
from windfatigue.models.series.inflow import Array, RotorInflow
from windfatigue.settings import Settings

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

_USUAL_RATED_WIND = 11.5
_USUAL_TIP_SPEED = 80.0
# Soft-stiff: between the rotor's frequency and the blades' passing at cut-in.
_USUAL_TOWER_RATIO = 1.6

_LEAST_ROWS = 60
# Factors to try, in turn, on the best so far. Their products keep the time step stable.
_SEARCH = (
    (("rated_wind_speed",), (0.73, 0.81, 0.9, 1.1, 1.21)),
    (("rotor_frequency", "tower_frequency"), (0.65, 0.8, 1.25)),
    (("tower_frequency",), (0.7, 0.8, 0.9, 1.1, 1.25, 1.5)),
    (("rated_wind_speed",), (0.94, 0.97, 1.03, 1.06)),
    (("tower_frequency",), (0.96, 1.04)),
)
# A change must cut the unexplained variance by about this share, which chance seldom does.
_LEAST_GAIN = 0.03


class Turbine(Settings):
    rated_wind_speed: PositiveFloat  # m/s
    rotor_frequency: PositiveFloat  # Hz, at rated speed
    tower_frequency: PositiveFloat  # Hz

    @classmethod
    def usual(cls, radius: float) -> Self:
        rotor = _USUAL_TIP_SPEED / (2 * np.pi * radius)
        return cls(
            rated_wind_speed=_USUAL_RATED_WIND,
            rotor_frequency=rotor,
            tower_frequency=_USUAL_TOWER_RATIO * rotor,
        )

    def response(self, inflow: RotorInflow, winds: Iterable[Array]) -> Array:
        """The `MEANS`, then the DELs, as [row, statistic], averaged over realisations."""
        from windfatigue.models.series.dynamics import RATED_TIP_SPEED_RATIO, SIGNALS, simulate

        step = 2 * np.pi * self.rotor_frequency * inflow.step
        tower = self.tower_frequency / self.rotor_frequency
        results = []
        for draw, wind in enumerate(winds):
            relative = wind / (RATED_TIP_SPEED_RATIO * self.rated_wind_speed)
            simulated = simulate(
                np.ascontiguousarray(relative), blade_loads(), step, tower, 2.4 * draw
            )
            kept = simulated[..., inflow.warm_up_steps :].transpose(1, 0, 2)
            signals = dict(zip(SIGNALS, kept, strict=True))
            means = [signals[name].mean(axis=1) for name in MEANS]
            loads = [dels(signals[name], m, inflow.step) for name, m in WOHLER_EXPONENTS.items()]
            results.append(np.column_stack(means + loads))
        return np.mean(results, axis=0)

    def calibrated(self, inflow: RotorInflow, wind: Array, targets: Array) -> Self:
        """The nearby turbine whose response best explains the targets by linear regression."""
        targets = targets[:, np.ptp(targets, axis=0) > 0]
        if len(targets) < _LEAST_ROWS or not targets.size:
            return self
        targets = (targets - targets.mean(axis=0)) / targets.std(axis=0)
        winds = list(inflow.realisations(wind, 1))

        def misfit(turbine: Turbine) -> float:
            design = np.column_stack([turbine.response(inflow, winds), np.ones(len(wind))])
            errors = targets - design @ np.linalg.lstsq(design, targets)[0]
            return float(np.log(np.mean(errors**2, axis=0) + 1e-3).mean())

        best, least = self, misfit(self)
        for names, factors in _SEARCH:
            trials = [
                best.replace(**{name: getattr(best, name) * factor for name in names})
                for factor in factors
            ]
            misfits = [misfit(trial) for trial in trials]
            if min(misfits) < least - _LEAST_GAIN:
                best, least = trials[np.argmin(misfits)], min(misfits)
        return best


def dels(signals: Array, exponent: float, step: float) -> Array:
    """The 1 Hz DEL of each row of [row, time], sampled every `step` seconds."""
    from windfatigue.fatigue.equivalent_load import damage_equivalent_load

    cycles = signals.shape[1] * step
    return np.array([damage_equivalent_load(signal, exponent, cycles) for signal in signals])
