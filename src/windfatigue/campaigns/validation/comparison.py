"""All that is compared between a model, its runs and a site."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from windfatigue.campaigns.trained import Trained
from windfatigue.campaigns.validation import distributions
from windfatigue.campaigns.validation.curves import Curve, curve_of
from windfatigue.campaigns.validation.records import centres_of, producing, scada_name
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN
from windfatigue.datasets.screening.limits import POWER
from windfatigue.ingestion.loading import with_scada_wind
from windfatigue.models.surrogate import Surrogate
from windfatigue.registry.registration import fitted_ids

_ACCELERATION = "tower_acceleration_mean"
_SPEEDS = ("rotor_speed_mean", "generator_speed_mean")
# Bins are widened until they hold so many runs on average.
_RUNS_PER_BIN = 8
_WIDTHS = (1, 2, 4)


@dataclass(frozen=True)
class Validation:
    """Tables of divergences are [bin centre, target], with NaN where a bin is too thin."""

    model: str
    site: str
    simulated_site: bool
    runs: int
    records: int
    curves: list[Curve]
    # The runs that the model is compared with: wind speed, each target, and its prediction.
    compared: pd.DataFrame
    held_out: bool
    width: int
    against_runs: pd.DataFrame
    # What chance alone stays below in 95 % of bins with so many runs.
    chance: pd.Series
    against_scada: pd.DataFrame
    # By target, the factor on its measured values that gives them the model's overall mean.
    factors: dict[str, float]
    # [DEL, "overall" and "within_bins"].
    correlations: pd.DataFrame
    units: dict[str, str | None]
    notes: list[str]

    @classmethod
    def of(cls, trained: Trained, scada: Dataset) -> Self:
        surrogate = trained.predictor.surrogate
        assert isinstance(surrogate, Surrogate)  # `Trained` takes only models of simulations
        data = trained.data(trained.settings)
        runs = data.selected(trained.settings).of_turbine(trained.predictor.preparation.turbine)
        runs, notes = with_scada_wind(runs), list(data.notes)
        scada = producing(scada, runs, notes)
        simulated = {scada_name(name): name for name in runs.schema.columns}
        curves = _curves(runs, simulated, scada, notes)
        compared, held_out, width = _runs_to_compare(trained, runs)
        predicted = surrogate.predict(compared)
        against_runs, chance = distributions.against_runs(surrogate, compared, predicted, width)
        against_scada, factors = distributions.against_scada(surrogate, scada, notes)
        targets = surrogate.task.targets
        shown = compared.table[list(dict.fromkeys([MEAN, *targets]))]
        dels = [name for name, column in targets.items() if column.is_del]
        return cls(
            model=str(trained.version),
            site=scada.name,
            simulated_site=scada.schema.simulated,
            runs=len(runs),
            records=len(scada),
            curves=curves,
            compared=shown.join(predicted.add_prefix("predicted ")),
            held_out=held_out,
            width=width,
            against_runs=against_runs,
            chance=chance,
            against_scada=against_scada,
            factors=factors,
            correlations=_correlations(runs, simulated.get(_ACCELERATION), dels),
            units={name: column.unit for name, column in targets.items()},
            notes=list(dict.fromkeys(notes)),
        )


def _curves(
    runs: Dataset, simulated: dict[str, str], scada: Dataset, notes: list[str]
) -> list[Curve]:
    """Of power and of one speed. `simulated` gives the runs' name for each of the SCADA's."""
    shared = (name for name in _SPEEDS if name in simulated and name in scada.table)
    curves = []
    for name in (POWER, next(shared, _SPEEDS[0])):
        if name in simulated and (curve := curve_of(runs, simulated[name], scada, name)):
            curves.append(curve)
        else:
            notes.append(f"{name} is not compared: the runs or the SCADA have too little of it.")
    return curves


def _runs_to_compare(trained: Trained, runs: Dataset) -> tuple[Dataset, bool, int]:
    """The held-out runs if they fill the bins, or else all; which of those; the bins' width."""
    with trained.store.explained():
        unseen = runs.take(~runs.table.index.isin(fitted_ids(trained.store, trained.version)))
    needed = _RUNS_PER_BIN * float(np.ptp(runs.values([MEAN])))
    held_out = len(unseen) * _WIDTHS[1] >= needed
    compared = unseen if held_out else runs
    width = next((each for each in _WIDTHS if len(compared) * each >= needed), _WIDTHS[-1])
    return compared, held_out, width


def _correlations(runs: Dataset, acceleration: str | None, dels: list[str]) -> pd.DataFrame:
    """Both rise with the wind, so what is left within_bins says more about a single turbine."""
    if acceleration is None or not dels:
        return pd.DataFrame()
    table = runs.table[[acceleration, *dels]]
    within = table - table.groupby(centres_of(runs.table[MEAN])).transform("mean")
    parts = {"overall": table, "within_bins": within}
    return pd.DataFrame({key: part.corr()[acceleration][dels] for key, part in parts.items()})
