"""Each row's damage, from its turbine's own model or from the other turbines' together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, Column
from windfatigue.datasets.screening.limits import Values, sound_values
from windfatigue.models.surrogate import IN_DOMAIN, Surrogate
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor
from windfatigue.reports.fleet.reading import is_virtual_sensor
from windfatigue.reports.fleet.uncertainty import BlockErrors, transfer_margin

Basis = Literal["own", "fleet", "borrowed", "simulations", "given"]

OUTSIDE, UNFITTED = "outside", "unfitted"
_SHARE_IN_DOMAIN = "share_in_domain"
# Rows on which the models are compared with each other.
_TRANSFER_ROWS = 3000


@dataclass(frozen=True)
class Estimator:
    """The models that speak for one turbine. For `given`, the rows' own DELs do."""

    basis: Basis
    predictors: Sequence[Predictor]
    targets: dict[str, Column]

    def estimate(self, own: Dataset, farm: Dataset) -> pd.DataFrame:
        """`T`, `T_damage` and `T_margin` for each DEL, and the flags OUTSIDE and UNFITTED."""
        if self.basis == "given":
            return self._given(own)
        # Another turbine's model has other neighbours, and does without.
        farm = farm if self.basis == "own" else farm.take([])
        parts = (self._of_one(each, own, farm) for each in self.predictors)
        mean = sum(parts, start=0) / len(self.predictors)
        assert isinstance(mean, pd.DataFrame)
        return mean.assign(**{flag: mean[flag] > 0.5 for flag in (OUTSIDE, UNFITTED)})

    def margin(self, target: str, damage: Values) -> float:
        """What the models' held-out rows say of the sum of `damage`, given for each slot."""
        if self.basis == "given":
            return np.nan
        surrogates = (each.surrogate for each in self.predictors)
        blocks = [each.validation[target] for each in surrogates if isinstance(each, Surrogate)]
        errors = [BlockErrors.of(b["rows"], b["predicted"], b["actual"]) for b in blocks]
        return float(np.mean([each.margin(damage) for each in errors]))

    def _of_one(self, predictor: Predictor, own: Dataset, farm: Dataset) -> pd.DataFrame:
        predicted, states = predictor.predict(own, farm), predictor.preparation.states
        columns = {
            OUTSIDE: ~predicted[IN_DOMAIN].to_numpy(),
            UNFITTED: states.unseen(own) if states else np.zeros(len(own)),
        }
        for name, column in self.targets.items():
            load, upper = predicted[name].to_numpy(), predicted[f"{name}_upper"].to_numpy()
            width = np.divide(upper, load, out=np.ones(len(own)), where=load > 0)
            columns[name] = load
            columns[f"{name}_damage"] = predicted[f"{name}_damage"].to_numpy()
            columns[f"{name}_margin"] = (column.wohler_exponent or 1) * np.log(width.clip(1, 2))
        return pd.DataFrame(columns, dtype=np.float64)

    def _given(self, own: Dataset) -> pd.DataFrame:
        columns: dict[str, object] = {
            OUTSIDE: sound_values(own, _SHARE_IN_DOMAIN) < 0.5,
            UNFITTED: False,
        }
        for name, column in self.targets.items():
            loads = sound_values(own, name)
            columns |= {name: loads, f"{name}_damage": damage_of(loads, column)}
            columns[f"{name}_margin"] = 0.0
        return pd.DataFrame(columns)


def damage_of(dels: Values, column: Column) -> Values:
    """Neq·DEL^m."""
    return (column.equivalent_cycles or 1.0) * dels ** (column.wohler_exponent or 1.0)


def damage_targets(model: Model, rows: Dataset) -> dict[str, Column]:
    columns = rows.schema.columns if is_virtual_sensor(model) else model.task.targets
    return {name: column for name, column in columns.items() if column.is_del}


def estimator_for(model: Model, turbine: str, targets: dict[str, Column]) -> Estimator:
    predictors, source = list(model.by_turbine.values()), model.preparation.source
    if is_virtual_sensor(model):
        return Estimator("given", [], targets)
    if source.kind == "simulations" or source.recipe:
        own = model.by_turbine.get(turbine)
        return Estimator("simulations", [own] if own else predictors, targets)
    if turbine in model.by_turbine:
        return Estimator("own", [model.by_turbine[turbine]], targets)
    if len(predictors) > 1:
        return Estimator("fleet", predictors, targets)
    return Estimator("own" if turbine == DEFAULT_TURBINE else "borrowed", predictors, targets)


def transfer_errors(estimator: Estimator, rows: Dataset) -> pd.DataFrame | None:
    """[model's turbine, target]: log of its damage on these rows over the other models' mean."""
    sample = rows.take(np.arange(0, len(rows), 1 + len(rows) // _TRANSFER_ROWS))
    names = [f"{name}_damage" for name in estimator.targets]
    damage = np.array(
        [each.predict(sample, sample.take([]))[names].to_numpy() for each in estimator.predictors]
    )
    totals = damage[:, ~np.isnan(damage).any(axis=(0, 2))].sum(axis=1)
    if not (totals > 0).all():
        return None
    others = [np.delete(totals, at, axis=0).mean(axis=0) for at in range(len(totals))]
    turbines = [each.preparation.turbine for each in estimator.predictors]
    return pd.DataFrame(np.log(totals / others), turbines, list(estimator.targets))


def transfer_among(estimator: Estimator, farm: Dataset) -> pd.DataFrame:
    """As `transfer_errors`, each on its own turbine's rows, for those that have rows."""
    found = {}
    for predictor in estimator.predictors:
        turbine = predictor.preparation.turbine
        own = farm.of_turbine(turbine)
        if len(own) and (errors := transfer_errors(estimator, own)) is not None:
            found[turbine] = errors.loc[turbine]
    return pd.DataFrame(list(found.values()), list(found), list(estimator.targets), dtype=float)


def transfer_margins(estimator: Estimator, own: Dataset, among: pd.DataFrame) -> dict[str, float]:
    """The larger of what the models miss on each other's turbines, and differ by on this one."""
    here = transfer_errors(estimator, own) if len(own) else None
    if here is None:
        return dict.fromkeys(estimator.targets, np.nan)
    at_home = among.reindex(here.index).fillna(here)
    return {
        name: max(transfer_margin(errors[name].to_numpy()) for errors in (here, at_home))
        for name in estimator.targets
    }
