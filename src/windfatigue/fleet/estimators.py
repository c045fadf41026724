"""Which models speak for a turbine, and each row's damage by them."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, Column
from windfatigue.datasets.screening.limits import Values, sound_values
from windfatigue.datasets.turbine_match import Match, Observed, match
from windfatigue.errors import InputError
from windfatigue.fleet.reading import is_virtual_sensor
from windfatigue.models.base import IN_DOMAIN
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.metrics import damage_of
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor
from windfatigue.prediction.uncertainty import BlockErrors

Basis = Literal["own", "fleet", "borrowed", "simulations", "given"]

# The basis that is reported for a turbine without any estimate.
NO_DATA = "no_data"
OUTSIDE, UNFITTED = "outside", "unfitted"
# Outside the domain, a load above this multiple of the highest one fitted on is not believed.
EXTREME_LOAD, _WILD_LOAD = 1.25, 10
# The share of a turbine's rows that may be in states which a model's filter removed.
_FILTERED_SHARE = 0.01
_SHARE_IN_DOMAIN = "share_in_domain"
# Rows on which the models are compared with each other.
_TRANSFER_ROWS = 3000
_TELL_THE_STATE = ("power", "pitch", "generator_speed", "rotor_speed")
# How many models' mean a turbine without its own takes, and among how many they are sought.
MOST_LENDERS, _MOST_TRIED = 12, 100


@dataclass(frozen=True)
class Choice:
    basis: Basis
    # The turbines whose models speak for this one.
    models: list[str]
    # Whether it is of their type.
    match: Match


def scattered(names: Sequence[str]) -> list[str]:
    """In an order whose first few, however many, come from all over the list."""
    return [names[at] for at in np.argsort(np.arange(len(names)) * 0.6180339887 % 1)]


def choose_models(model: Model, fleet: dict[str, Observed], peers: list[str]) -> dict[str, Choice]:
    """A turbine's own model or else the others', and of those the ones of its type if any is."""
    if is_virtual_sensor(model):
        return dict.fromkeys(fleet, Choice("given", [], Match()))

    def judged(name: str, turbines: list[str]) -> dict[str, Match]:
        among = {turbine: fleet[turbine] for turbine in sorted({*peers, *turbines})}
        return match(model.by_turbine[name].reference, among)

    alike: dict[str, dict[str, Match]] = {turbine: {} for turbine in fleet}
    unlike: dict[str, dict[str, Match]] = {turbine: {} for turbine in fleet}
    for turbine in fleet.keys() & model.by_turbine.keys():
        if not (own := judged(turbine, [turbine])[turbine]).difference:
            alike[turbine][turbine] = own
    short = [turbine for turbine in fleet if not alike[turbine]]
    for name in scattered(list(model.by_turbine))[:_MOST_TRIED]:
        if short := [turbine for turbine in short if len(alike[turbine]) < MOST_LENDERS]:
            matches = judged(name, short)
            for turbine in short:
                (unlike if matches[turbine].difference else alike)[turbine][name] = matches[turbine]
    source, choices = model.preparation.source, {}
    places = {name: at for at, name in enumerate(model.by_turbine)}
    for turbine in fleet:
        found = alike[turbine] or unlike[turbine]
        names = sorted(list(found)[:MOST_LENDERS], key=places.__getitem__)
        basis: Basis = "fleet" if len(names) > 1 else "borrowed"
        if source.kind == "simulations" or source.recipe:
            basis = "simulations"
        elif alike[turbine] and (
            turbine in alike[turbine] or (turbine == DEFAULT_TURBINE and len(places) == 1)
        ):
            basis = "own"
        best = max((found[name] for name in names), key=lambda each: each.confirmed)
        choices[turbine] = Choice(basis, names, best)
    return choices


@dataclass(frozen=True)
class Estimator:
    """The models that speak for one turbine. For `given`, the rows' own DELs do."""

    basis: Basis
    predictors: Sequence[Predictor]
    targets: dict[str, Column]

    @property
    def sees_state(self) -> bool:
        return all(
            each.preparation.takes_state
            or any(column.role in _TELL_THE_STATE for column in each.task.inputs.values())
            for each in self.predictors
        )

    def estimate(self, own: Dataset, farm: Dataset) -> pd.DataFrame:
        """The flags OUTSIDE and UNFITTED, which most of the models raise, and for each DEL `T`:

        - `T_damage`: the models' mean, or NaN if one has none or finds an extreme load;
        - `T_extreme`: for such a load the damage at EXTREME_LOAD, and otherwise 0;
        - `T_outside`: the share of `T_damage` from models whose domain the row is outside;
        - `T_margin`: how far those models' own bounds would move the log of `T_damage`.
        """
        if self.basis == "given":
            return self._given(own)
        # Another turbine's model has other neighbours, and does without.
        farm = farm if self.basis == "own" else farm.take([])
        parts = (self.estimate_by(each, own, farm) for each in self.predictors)
        mean = reduce(operator.add, parts) / len(self.predictors)
        for name in self.targets:
            for share in (f"{name}_outside", f"{name}_margin"):
                mean[share] = (mean[share] / mean[f"{name}_damage"]).fillna(0)
        return mean.assign(**{flag: mean[flag] > 0.5 for flag in (OUTSIDE, UNFITTED)})

    def estimate_by(self, predictor: Predictor, own: Dataset, farm: Dataset) -> pd.DataFrame:
        """As `estimate`, with `T_outside` and `T_margin` times the damage, so that they add up."""
        predicted, states = predictor.predict(own, farm), predictor.preparation.states
        outside = ~predicted[IN_DOMAIN].to_numpy()
        columns = {OUTSIDE: outside, UNFITTED: states.unseen(own) if states else np.zeros(len(own))}
        for name, column in self.targets.items():
            load, upper, damage = predicted[[name, f"{name}_upper", f"{name}_damage"]].to_numpy().T
            highest = predictor.surrogate.facts["targets"][name]["max"]
            ceiling = damage_of(np.array(EXTREME_LOAD * highest), column)
            # The model's own ceiling can hide a wild load in its damage.
            extreme = outside & ((damage > ceiling) | (load > _WILD_LOAD * highest))
            damage, charged = np.where(extreme, np.nan, damage), np.minimum(load, highest)
            width = np.divide(upper, charged, out=np.ones(len(own)), where=charged > 0)
            margin = (column.wohler_exponent or 1) * np.log(width.clip(1, 2))
            columns |= {
                name: load,
                f"{name}_damage": damage,
                f"{name}_extreme": extreme * ceiling,
                f"{name}_outside": outside * damage,
                f"{name}_margin": outside * damage * margin,
            }
        return pd.DataFrame(columns, dtype=np.float64)

    def margin(self, target: str, damage: Values) -> float:
        """What the models' held-out rows say of the sum of `damage`, given for each slot."""
        if self.basis == "given":
            return np.nan
        surrogates = (each.surrogate for each in self.predictors)
        blocks = [each.validation[target] for each in surrogates if isinstance(each, Surrogate)]
        errors = [BlockErrors.of(b["rows"], b["predicted"], b["actual"]) for b in blocks]
        return float(np.mean([each.margin(damage) for each in errors]))

    @property
    def measured_rows(self) -> float:
        """How many measured periods a model was fitted on, on average; NaN for simulations."""
        if self.basis in ("given", "simulations"):
            return np.nan
        return float(np.mean([each.surrogate.facts["rows"] for each in self.predictors]))

    def require_states(self, own: Dataset, turbine: str) -> None:
        """Refuse a model whose filter removed states in which the turbine spent its time.

        Nothing can stand in for their loads: an idling tower has no aerodynamic damping, and a
        stop is a large cycle.
        """
        for predictor in self.predictors:
            level, states = predictor.preparation.filter_level, predictor.preparation.states
            if level == "none" or states is None:
                continue
            if (unseen := states.unseen(own)).mean() > _FILTERED_SHARE:
                names = " or ".join(sorted(set(states.classify(own)[unseen])))
                raise InputError(
                    f"{predictor.name} was trained with filter={level}, and {turbine} was {names} "
                    f"in {unseen.mean():.0%} of its rows. The model does not know those loads, so "
                    "their sum would be wrong. Train with filter=none. If the champion then stays, "
                    "promote the new version, or train under another data.name."
                )

    def transfer_errors(self, rows: Dataset) -> pd.DataFrame | None:
        """[model's turbine, target]: log of its damage on the rows over the others' mean."""
        if len(self.predictors) < 2 or not len(rows):
            return None
        sample = rows.take(np.arange(0, len(rows), 1 + len(rows) // _TRANSFER_ROWS))
        names = [f"{name}_damage" for name in self.targets]
        parts = (self.estimate_by(each, sample, sample.take([])) for each in self.predictors)
        damage = np.array([part[names].to_numpy() for part in parts])
        totals = damage[:, ~np.isnan(damage).any(axis=(0, 2))].sum(axis=1)
        if not (totals > 0).all():
            return None
        others = [np.delete(totals, at, axis=0).mean(axis=0) for at in range(len(totals))]
        turbines = [each.preparation.turbine for each in self.predictors]
        return pd.DataFrame(np.log(totals / others), turbines, list(self.targets))

    def _given(self, own: Dataset) -> pd.DataFrame:
        outside = sound_values(own, _SHARE_IN_DOMAIN) < 0.5
        columns: dict[str, object] = {OUTSIDE: outside, UNFITTED: False}
        for name, column in self.targets.items():
            loads = sound_values(own, name)
            columns |= {
                name: loads,
                f"{name}_damage": damage_of(loads, column),
                f"{name}_extreme": 0.0,
                f"{name}_outside": outside.astype(float),
                f"{name}_margin": 0.0,
            }
        return pd.DataFrame(columns)
