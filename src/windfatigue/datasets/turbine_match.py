"""Whether the turbines of some SCADA are of the type that a model was fitted on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.screening.limits import POWER, WIND, Values, sound_values
from windfatigue.datasets.screening.states import OperatingStates, standby_power
from windfatigue.errors import listing
from windfatigue.signals.turbine import Turbine

_FIGURES = {"rated_power": "kW", "rotor_diameter": "m", "hub_height": "m"}
_IN_LAYOUT = {"rated_power_kw": "rated_power", "rotor_diameter_m": "rotor_diameter"}
# Of a stated figure, and of a measured power.
_STATED, _MEASURED = 0.05, 0.07
# How far an anemometer, the air's density and turbulence may move a power curve along the wind.
_WIND_SHARE, _WIND_OFFSET = 0.1, 0.5
# In m/s: below the first the power tells nothing, and at the last any turbine is at its rating.
_LEAST_WIND, _RATED_WIND, _FULL_WIND = 5.0, 11.5, 13.0
# The highest values may be spikes.
_SPIKES, _SPIKE_SHARE = 2, 0.002
# Of the log of the power below rated: how far a curtailed turbine's may be from the usual, and
# how far no anemometer's error takes it.
_CURTAILED, _OTHER_ROTOR = 0.2, 0.6
_LEAST_ROWS = 10


@dataclass(frozen=True)
class Match:
    # Why it is another turbine, or "" if nothing says so.
    difference: str = ""
    # Its rated power was stated or reached, and is the model's.
    confirmed: bool = False


@dataclass(frozen=True)
class Reference:
    """The model's turbine: its stated figures and its power curve, of which either may be empty."""

    turbine: Turbine
    wind: tuple[float, ...] = ()
    power: tuple[float, ...] = ()

    @classmethod
    def of(cls, turbine: Turbine | None, states: OperatingStates | None) -> Self:
        turbine = turbine or Turbine()
        if states and states.curve_wind:
            # The medians of a turbine that was often curtailed fall short of its rating.
            wind, power = states.curve_wind, states.curve_power
            if wind[-1] >= _FULL_WIND:
                wind, power = (*wind, wind[-1] + 0.5), (*power, max(power[-1], states.rated_power))
                turbine = turbine.replace(rated_power=turbine.rated_power or power[-1])
            return cls(turbine, wind, power)
        curve = turbine.power_curve or {}
        if not curve and turbine.rated_power:
            rated = turbine.rated_wind_speed or _RATED_WIND
            curve = {v: turbine.rated_power * (v / rated) ** 3 for v in np.linspace(0, rated, 24)}
        return cls(turbine, tuple(curve), tuple(np.maximum.accumulate(list(curve.values()))))

    def at(self, wind: Values | float) -> Values:
        return np.asarray(np.interp(wind, self.wind, self.power, left=0))


@dataclass(frozen=True)
class Observed:
    """One turbine: what is stated of it, and its producing rows' wind and power."""

    stated: dict[str, float]
    wind: Values
    power: Values
    # The highest of each, without spikes. NaN if it hardly ran.
    top_wind: float
    top_power: float


def observe(rows: Dataset) -> dict[str, Observed]:
    wind, power, found = sound_values(rows, WIND), sound_values(rows, POWER), {}
    standby = standby_power(power)
    described = {name: getattr(rows.schema.turbine, name, None) for name in _FIGURES}
    layout = pd.DataFrame() if rows.layout is None else rows.layout.rename(columns=_IN_LAYOUT)
    for turbine, at in rows.table.groupby(TURBINE, observed=True).indices.items():
        listed = layout.loc[turbine].dropna().to_dict() if turbine in layout.index else {}
        stated = {key: value for key in _FIGURES if (value := listed.get(key) or described[key])}
        at = at[(power[at] > standby) & (wind[at] > 0)]
        skipped = max(_SPIKES, int(_SPIKE_SHARE * len(at)))
        tops = (
            np.sort(v[at])[-1 - skipped] if len(at) > skipped else np.nan for v in (wind, power)
        )
        found[str(turbine)] = Observed(stated, wind[at], power[at], *tops)
    return found


def match(reference: Reference, fleet: dict[str, Observed]) -> dict[str, Match]:
    """By what is stated, and by the power in the highest wind and below rated.

    A turbine that stays below the model's rating is taken as curtailed if that rating is stated
    for it or reached by another of the fleet, and below its limit it gives the usual power. One
    that cannot be judged is taken to be like the others.
    """
    shares = {name: _share_of_curve(reference, each) for name, each in fleet.items()}
    measured = {name: _by_power(reference, each, shares[name]) for name, each in fleet.items()}
    rated = [shares[name] for name, each in measured.items() if each.confirmed]
    usual, found = np.nanmedian(rated) if np.isfinite(rated).any() else 1.0, {}
    for name, each in fleet.items():
        stated, seen = by_figures(reference, each), measured[name]
        if seen.difference and (rated or stated.confirmed):
            is_lower = each.top_power * _unit_factor(reference, each) < reference.power[-1]
            is_unusual = abs(np.log(shares[name] / usual)) > _CURTAILED
            seen = Match() if is_lower and not is_unusual else seen
        why = stated.difference or seen.difference
        found[name] = Match(why, not why and (stated.confirmed or seen.confirmed))
    others = [name for name, each in found.items() if each.difference]
    judged = sum(each.top_wind >= _LEAST_WIND for each in fleet.values())
    if others and 2 * len(others) >= judged and not any(each.confirmed for each in found.values()):
        alike = Match(f"the rows do not tell, and it stands with {others[0]}, which differs")
        return {name: found[name] for name in others} | {n: alike for n in fleet if n not in others}
    return found


def differences(others: dict[str, str]) -> str:
    """A sentence on these turbines, from each one's `Match.difference`."""
    first, why = next(iter(others.items()))
    return f"The model is of another turbine than {listing(others)}. For {first}, {why}."


def by_figures(reference: Reference, observed: Observed) -> Match:
    ours = {name: value for name in observed.stated if (value := getattr(reference.turbine, name))}
    for name, value in ours.items():
        if abs(observed.stated[name] / value - 1) > _STATED:
            label, unit = name.replace("_", " "), _FIGURES[name]
            return Match(
                f"the {label} is {observed.stated[name]:,.0f} {unit}, and that of the model's "
                f"turbine {value:,.0f} {unit}"
            )
    return Match(confirmed="rated_power" in ours)


def _unit_factor(reference: Reference, observed: Observed) -> float:
    """Power in W or MW that was read as kW is a wrong unit, and no other turbine."""
    ratio = observed.top_power / max(float(reference.at(observed.top_wind)), 1e-9)
    return next((factor for factor in (1e3, 1e-3) if 0.1 < ratio * factor < 10), 1.0)


def _by_power(reference: Reference, observed: Observed, share: float) -> Match:
    if not reference.wind or not (wind := observed.top_wind) >= _LEAST_WIND:
        return Match()
    power = observed.top_power * _unit_factor(reference, observed)
    rated = reference.turbine.rated_power
    slack = _WIND_SHARE * wind + _WIND_OFFSET
    least, usual, most = reference.at(np.array([wind - slack, wind, wind + 2 * slack]))
    # Beyond a curve that ends short of its rating, any power is possible.
    if wind + 2 * slack > reference.wind[-1]:
        most = max(most, rated or np.inf)
    if (1 - _MEASURED) * least <= power <= (1 + _MEASURED) * most:
        confirmed = bool(rated and abs(power / rated - 1) <= _MEASURED)
        if not confirmed and abs(np.log(share)) > _OTHER_ROTOR:
            return Match(
                f"the power is {share:.2f} times that of the model's turbine at equal wind"
            )
        return Match(confirmed=confirmed)
    return Match(
        f"the power reaches {power:,.0f} kW in up to {wind:.0f} m/s, where the model's turbine "
        f"gives {usual:,.0f} kW, {usual / power:.2f} times as much"
    )


def _share_of_curve(reference: Reference, observed: Observed) -> float:
    """Its power over the model's turbine's, in winds where neither is at its limit; or NaN."""
    if not reference.wind:
        return np.nan
    power, usual = observed.power * _unit_factor(reference, observed), reference.at(observed.wind)
    within = (observed.wind >= _LEAST_WIND) & (observed.wind <= reference.wind[-1])
    free = within & (usual > 0) & (usual < 0.9 * reference.power[-1])
    free &= observed.power < 0.9 * observed.top_power
    return float(np.median(power[free] / usual[free])) if free.sum() >= _LEAST_ROWS else np.nan
