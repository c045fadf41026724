"""The steady wake of one upstream turbine, in the rotor plane of the turbine behind it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windfatigue.campaigns.conditions import interpolate
from windfatigue.campaigns.config import figure_of
from windfatigue.errors import InputError
from windfatigue.formats.turbsim import WindField
from windfatigue.signals.turbine import Turbine

# Points of equal area over a rotor, in diameters from its hub.
_RADII = 0.5 * np.sqrt((np.arange(40)[:, None] + 0.5) / 40)
_ANGLES = (np.arange(48) + 0.5) * 2 * np.pi / 48
_ROTOR = np.array([_RADII * np.cos(_ANGLES), _RADII * np.sin(_ANGLES)])


@dataclass(frozen=True)
class Wake:
    """The wake `spacing` diameters behind a rotor, centred at hub height and `wake_y` metres to
    the left looking downwind. `turbulence_intensity` is the ambient one, as a fraction.

    Positions are in metres from the downstream hub: `y` to the left and `z` upwards.
    """

    rotor_diameter: float
    spacing: float
    wake_y: float
    thrust_coefficient: float
    turbulence_intensity: float

    def __post_init__(self) -> None:
        limits = {
            "rotor_diameter": (0, math.inf),
            "spacing": (0, math.inf),
            "wake_y": (-math.inf, math.inf),
            "thrust_coefficient": (0, 1),
            "turbulence_intensity": (0, 2),
        }
        for name, (low, high) in limits.items():
            if not low < (value := getattr(self, name)) < high:
                raise InputError(
                    f"A wake's {name} cannot be {value:g}. Give one above {low} and below {high}."
                )

    def deficit(self, y: ArrayLike, z: ArrayLike) -> NDArray[np.float64]:
        """The loss of speed, as a fraction of the ambient speed at hub height.

        Blondel and Cathelain, Wind Energ. Sci. 5, 1225 (2020), with their analytical order.
        """
        thrust, distance = self.thrust_coefficient, self.spacing
        expansion = (1 + math.sqrt(1 - thrust)) / (2 * math.sqrt(1 - thrust))
        width = (0.17 * self.turbulence_intensity + 0.005) * distance + 0.2 * math.sqrt(expansion)
        order = 3.11 * math.exp(-0.68 * distance) + 2.41
        half = 2 ** (2 / order - 1)
        momentum = order * thrust / (16 * math.gamma(2 / order) * width ** (4 / order))
        if momentum > half**2:
            raise InputError(
                f"The wake model has no solution {distance:g} diameters behind a rotor with a "
                f"thrust coefficient of {thrust:g}, in a turbulence intensity of "
                f"{self.turbulence_intensity:g}. Raise the turbulence or the spacing."
            )
        centre = half - math.sqrt(half**2 - momentum)
        return centre * np.exp(-(self._radius(y, z) ** order) / (2 * width**2))

    def added_turbulence(self, y: ArrayLike, z: ArrayLike) -> NDArray[np.float64]:
        """The added standard deviation, as a fraction of the ambient speed at hub height.

        Ishihara and Qian, J. Wind Eng. Ind. Aerodyn. 177, 275 (2018). Their reduction below hub
        height is left out, which errs towards higher loads.
        """
        thrust, ambient, distance = self.thrust_coefficient, self.turbulence_intensity, self.spacing
        width = 0.11 * thrust**1.07 * ambient**0.2 * distance + 0.23 * thrust**-0.25 * ambient**0.17
        near_wake = 0.7 * thrust**-3.2 * ambient**-0.45 / (1 + distance) ** 2
        peak = 1 / (2.3 * thrust**-1.2 + ambient**0.1 * distance + near_wake)
        radius = self._radius(y, z)
        near_share = np.cos(np.pi / 2 * np.minimum(radius - 0.5, 0)) ** 2
        near_tip, far_tip = (np.exp(-((radius - tip) ** 2) / (2 * width**2)) for tip in (0.5, -0.5))
        return peak * (near_share * near_tip + (1 - near_share) * far_tip)

    @property
    def speed_ratio(self) -> float:
        """The mean speed over the downstream rotor, over the ambient one."""
        return 1 - float(self.deficit(*(self.rotor_diameter * _ROTOR)).mean())

    @property
    def std_ratio(self) -> float:
        """The standard deviation of the wind at the downstream rotor, over the ambient one."""
        added = float(self.added_turbulence(*(self.rotor_diameter * _ROTOR)).mean())
        return math.hypot(1, added / self.turbulence_intensity)

    def apply(self, field: WindField) -> WindField:
        """An ambient field with the deficit subtracted and all fluctuations raised by `std_ratio`.

        Its `hub_speed` stays the ambient one, which is what carries the turbulence downwind.
        """
        gain = self.std_ratio

        def waked(velocity: NDArray, y: ArrayLike, z: NDArray) -> NDArray:
            mean = velocity.mean(axis=1, keepdims=True)
            result = mean + gain * (velocity - mean)
            result[0] -= field.hub_speed * self.deficit(y, z - field.hub_height)
            return result

        tower = field.tower
        if tower is not None:
            heights = field.z[0] - (field.z[1] - field.z[0]) * np.arange(tower.shape[2])
            tower = waked(tower, 0.0, heights)
        velocity = waked(field.velocity, field.y[:, None], field.z)
        return replace(field, velocity=velocity, tower=tower)

    def _radius(self, y: ArrayLike, z: ArrayLike) -> NDArray[np.float64]:
        return np.hypot(np.asarray(y) - self.wake_y, z) / self.rotor_diameter


def thrust_of(turbine: Turbine, wind_speed: float, setpoint: float = 1.0) -> float:
    """The thrust coefficient when power is capped at `setpoint` times rated.

    The rotor is an actuator disc, with C_T = 4a(1 − a) and C_P = 4a(1 − a)², which gives up
    induction until it meets the cap.
    """
    available = (wind_speed / figure_of(turbine, "rated_wind_speed")) ** 3
    if isinstance(turbine.thrust_coefficient, dict):
        thrust = float(interpolate(turbine.thrust_coefficient, wind_speed))
        available = min(available, 1)
    else:
        thrust = figure_of(turbine, "thrust_coefficient")
    if setpoint >= available:
        return thrust
    power = thrust * (1 + np.sqrt(1 - thrust)) / 2 * setpoint / available
    induction = np.roots([4, -8, 4, -power]).real.min()
    return float(4 * induction * (1 - induction))


def hub_turbulence(field: WindField) -> float:
    """The turbulence intensity at the grid point nearest to the hub."""
    column, row = np.abs(field.y).argmin(), np.abs(field.z - field.hub_height).argmin()
    return float(field.velocity[0, :, column, row].std()) / field.hub_speed
