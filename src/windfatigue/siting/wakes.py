"""The wind that each rotor meets, from PyWake."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from windfatigue.datasets.screening.limits import Values
from windfatigue.errors import InputError, listing
from windfatigue.prediction.inputs import Preparation
from windfatigue.signals.turbine import Turbine, find_turbine
from windfatigue.siting.climate import Climate
from windfatigue.siting.layout import Layout
from windfatigue.siting.options import SiteOptions
from windfatigue.workspace import Workspace

_NEEDED = ("rotor_diameter", "hub_height", "power_curve", "thrust_coefficient")
# Pairs of turbines times flow cases in one call of PyWake, whose memory grows with them.
_PAIRS_AT_ONCE = 1.4e7
# The axial induction, up to that of the most power.
_INDUCTION = np.linspace(0, 1 / 3, 200)


@dataclass(frozen=True)
class Flow:
    """Each is [turbine, direction, speed]."""

    wind_speed: Values
    # The variance that wakes add, over the square of the free wind's speed.
    added: Values
    power: Values  # kW


class Rotor:
    """A turbine as a wake model needs it."""

    def __init__(self, turbine: Turbine) -> None:
        if missing := [name for name in _NEEDED if getattr(turbine, name) is None]:
            raise InputError(
                f"The wake model needs the turbine's {listing(missing)}, which neither the model "
                "nor the layout has. Name the turbine with --turbine: one of conf/turbine/, such "
                "as nrel5mw, or a YAML or windIO file with its curves."
            )
        self.turbine = turbine
        curve = {speed: kw for speed, kw in (turbine.power_curve or {}).items() if kw}
        self._power = np.array(sorted(curve.items())).T
        low, high = self._power[0, [0, -1]]
        if high < 15:
            raise InputError(
                f"The turbine's power_curve ends at {high:g} m/s, and all wind above would be left "
                "out. Continue it to the cut-out speed, and give the file with --turbine."
            )
        # About 1 m/s apart, from cut-in to cut-out.
        self.speeds = np.linspace(low, high, round(high - low) + 1)
        self.rated_speed = turbine.rated_wind_speed or self._power[0, self._power[1].argmax()]
        thrust, rated = turbine.thrust_coefficient, self.rated_speed
        if not isinstance(thrust, dict):
            # One value holds below rated wind speed. Above, it falls as the power's share does.
            speeds = np.arange(rated, high + 0.25, 0.25)
            falling = _derated(np.full(len(speeds), thrust), (rated / speeds) ** 3)
            thrust = dict(zip(speeds, falling, strict=True))
        self._thrust = np.array(sorted(thrust.items())).T

    def power(self, speed: Values, setpoint: Values | float = 1.0) -> Values:
        """In kW. A set-point caps it at that share of the highest power."""
        full = np.interp(speed, self._power[0], self._power[1], left=0, right=0)
        return np.minimum(full, setpoint * self._power[1].max())

    def thrust(self, speed: Values, setpoint: Values | float = 1.0) -> Values:
        """The coefficient, which is 0 for a rotor that stands still."""
        full, thrust = self.power(speed), np.interp(speed, self._thrust[0], self._thrust[1])
        return _derated(thrust, self.power(speed, setpoint) / np.maximum(full, 1e-9))


def rotor_of(
    preparation: Preparation, layouts: Sequence[Layout], named: str | None
) -> tuple[Rotor, list[str]]:
    """The `named` turbine, else the model's, with what it lacks from a layout. And notes."""
    own = preparation.source.turbine or Turbine()
    sources = {"the model": own} | {each.name: each.turbine for each in layouts if each.turbine}
    if named:
        sources = {named: (given := find_turbine(named, Workspace.find()))} | sources
        for name in ("rotor_diameter", "rated_power"):
            ours, theirs = getattr(own, name), getattr(given, name)
            if ours and theirs and abs(theirs / ours - 1) > 0.05:
                raise InputError(
                    f"{named} has the {name} {theirs:g}, and the model's turbine {ours:g}. A model "
                    "holds for its own turbine only. Name that, or train one for this turbine."
                )
    figures = {
        name: (value, source)
        for source, turbine in reversed(sources.items())
        for name, value in turbine
        if value is not None
    }
    rotor = Rotor(Turbine(**{name: value for name, (value, _) in figures.items()}))
    notes = [
        f"The turbine's {name} is that of {figures[name][1]}."
        for name in _NEEDED
        if figures[name][1] != "the model"
    ]
    if not isinstance(rotor.turbine.thrust_coefficient, dict):
        notes.append("Thrust has one value, and falls above rated wind as an actuator disc's does.")
    return rotor, notes


def _derated(thrust: Values, share: Values) -> Values:
    """An actuator disc's thrust coefficient, when it takes only this share of its power."""
    if (slowed := (share > 0) & (share < 1)).any():
        induction = (1 - np.sqrt(1 - thrust)) / 2
        wanted = share * induction * (1 - induction) ** 2
        less = np.interp(wanted, _INDUCTION * (1 - _INDUCTION) ** 2, _INDUCTION)
        thrust = np.where(slowed, 4 * less * (1 - less), thrust)
    return np.where(share > 0, thrust, 0)


def require_pywake() -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            import py_wake  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"A site's wakes come from PyWake, which cannot be imported ({error}). "
            "Run: pip install 'windfatigue[site]'"
        ) from None


def _farm_model(rotor: Rotor, options: SiteOptions) -> Any:
    """PyWake's. docs/site.md names each class, so that a user can build the same."""
    from py_wake import deficit_models as deficits
    from py_wake import turbulence_models as added
    from py_wake.site import UniformSite
    from py_wake.superposition_models import LinearSum, SqrMaxSum, SquaredSum
    from py_wake.turbulence_models.stf import IECWeight
    from py_wake.wind_farm_models import PropagateDownwind
    from py_wake.wind_turbines import WindTurbine
    from py_wake.wind_turbines.power_ct_functions import PowerCtFunction

    def curves(ws: Values, run_only: int, setpoint: Values) -> Values:
        return (rotor.power, rotor.thrust)[run_only](ws, setpoint)

    wakes = {
        "bastankhah": (deficits.BastankhahGaussianDeficit(), SquaredSum()),
        "niayifar": (deficits.NiayifarGaussianDeficit(use_effective_ws=True), LinearSum()),
        "jensen": (deficits.NOJDeficit(), SquaredSum()),
    }
    turbulence = {
        "frandsen": added.STF2017TurbulenceModel(
            addedTurbulenceSuperpositionModel=SqrMaxSum(), weight_function=IECWeight()
        ),
        "frandsen-bell": added.STF2017TurbulenceModel(),
        "crespo-hernandez": added.CrespoHernandez(),
        "larsen": added.GCLTurbulence(),
    }[options.turbulence]
    function = PowerCtFunction(["ws", "setpoint"], curves, "kW", additional_models=[])
    turbine = WindTurbine("", rotor.turbine.rotor_diameter, rotor.turbine.hub_height, function)
    return PropagateDownwind(
        UniformSite(), turbine, *wakes[options.wake], turbulenceModel=turbulence
    )


def flow(
    rotor: Rotor,
    options: SiteOptions,
    layout: Layout,
    climate: Climate,
    setpoints: Values,
    advance: Callable[..., None],
) -> Flow:
    """At the mean ambient turbulence. `setpoints` are [turbine, direction, speed]."""
    farm, parts = _farm_model(rotor, options), []
    east, north = layout.east - layout.east.mean(), layout.north - layout.north.mean()
    ambient, count = np.broadcast_to(climate.turbulence, setpoints.shape), len(climate.directions)
    pieces = min(math.ceil(len(east) * setpoints.size / _PAIRS_AT_ONCE), count)
    for at in np.array_split(np.arange(count), pieces):
        given = {"TI": ambient[:, at], "setpoint": setpoints[:, at], "ws": climate.speeds}
        found = farm(east, north, wd=climate.directions[at], return_simulationResult=False, **given)
        parts.append(found[:3])
        advance(len(at))
    speed, turbulence, watts = np.concatenate(parts, axis=2)
    if not np.isfinite(speed + turbulence).all():
        raise InputError(f"PyWake finds no flow for {layout.name}. Choose another --wake.")
    return Flow(np.maximum(speed, 0), np.maximum(turbulence**2 - ambient**2, 0), watts / 1000)
