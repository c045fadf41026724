"""The gate: whether a new version takes `champion` from the one that holds it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column
from windfatigue.errors import InputError, collected_warnings, listing
from windfatigue.prediction.kinds import kind_of
from windfatigue.prediction.metrics import Array
from windfatigue.prediction.predictor import Predictor
from windfatigue.settings import Settings


class GateSettings(Settings):
    """The `gate` keys, which conf/config.yaml explains."""

    confidence: float = Field(0.95, ge=0.5, lt=1)
    min_improvement: float = Field(0.02, ge=0, lt=1)
    damage_tolerance: NonNegativeFloat = 0.05
    min_rows: int = Field(10, ge=2)


@dataclass(frozen=True)
class Verdict:
    wins: bool
    reason: str
    # False where no fair comparison exists, and a person must decide.
    compared: bool = True


@dataclass(frozen=True)
class Candidate:
    name: str
    predictor: Predictor
    fitted_ids: pd.Index


def judge(
    challenger: Candidate,
    champion: Candidate,
    test_rows: Callable[[bool], Dataset],
    farm: Dataset,
    settings: GateSettings,
) -> Verdict:
    """`test_rows(filtered)` gives the challenger's, with or without its filter of states."""
    targets = challenger.predictor.task.targets
    if difference := _other_definition(targets, champion.predictor.task.targets):
        return Verdict(False, f"{champion.name} has {difference}.", compared=False)
    # A model of normal operation alone must not win by being tested on nothing else.
    levels = {each.predictor.preparation.filter_level for each in (challenger, champion)}
    rows = test_rows(len(levels) == 1)
    seen = challenger.fitted_ids.union(champion.fitted_ids, sort=False)
    rows = rows.take(~rows.table.index.isin(seen))
    try:
        with collected_warnings():
            new, old = (each.predictor.predict(rows, farm) for each in (challenger, champion))
    except InputError as error:
        return Verdict(False, f"{champion.name} cannot take these rows: {error}", compared=False)
    both = (new[list(targets)].notna() & old[list(targets)].notna()).all(axis=1).to_numpy()
    if both.sum() < settings.min_rows:
        reason = (
            f"Only {both.sum()} test rows are unseen by both it and {champion.name}, and a "
            f"comparison needs {settings.min_rows}."
        )
        return Verdict(False, reason, compared=False)
    return compare(rows.take(both), new[both], old[both], targets, champion.name, settings)


def compare(
    rows: Dataset,
    new: pd.DataFrame,
    old: pd.DataFrame,
    targets: Mapping[str, Column],
    champion: str,
    settings: GateSettings,
) -> Verdict:
    """A paired bootstrap of the error, which is the mean over the targets of 1 − R²."""
    kind = kind_of(rows.schema)
    bootstrap = kind.bootstrap(rows)
    ours, theirs = (
        {
            t: kind.resampled(rows, kind.as_compared(rows, frame, t), t, targets[t], bootstrap)
            for t in targets
        }
        for frame in (new, old)
    )

    def error(metrics: dict[str, dict[str, Array]]) -> Array:
        # Scaled by the variance of all the rows, which is the same in each draw.
        variances = (theirs[t]["rmse"][0] ** 2 / (1 - theirs[t]["r2"][0]) for t in targets)
        scales = [variance if 0 < variance < np.inf else 1.0 for variance in variances]
        return np.mean([metrics[t]["rmse"] ** 2 for t in targets] / np.c_[scales], axis=0)

    # Element 0 is of the rows themselves, and the rest of the draws. Two perfect models tie.
    gain = 1 - (error(ours) + 1e-300) / (error(theirs) + 1e-300)
    surely = float(np.quantile(gain[1:], 1 - settings.confidence))
    change = f"{gain[0]:.1%} lower" if gain[0] >= 0 else f"{-gain[0]:.1%} higher"
    finding = (
        f"On {len(rows):,} rows unseen by both, its squared error is {change} than {champion}'s"
    )
    if gain[0] == 0:
        return Verdict(False, f"It predicts the {len(rows):,} test rows just as {champion} does.")
    if gain[0] < 0:
        return Verdict(False, f"{finding}.")
    if surely <= 0:
        return Verdict(False, f"{finding}, which chance could explain.")
    if gain[0] < settings.min_improvement:
        return Verdict(False, f"{finding}, and {settings.min_improvement:.1%} is needed.")
    name = kind.fatigue_error
    for target in (target for target in targets if name in ours[target]):
        mine, other = (metrics[target][name] for metrics in (ours, theirs))
        excess = np.nan_to_num(np.abs(mine) - np.abs(other))
        if min(excess[0], np.median(excess)) > settings.damage_tolerance:
            return Verdict(
                False,
                f"{finding}, but its {name} for {target} is {mine[0]:+.1%} against "
                f"{other[0]:+.1%}, worse by more than {settings.damage_tolerance:.1%}.",
            )
    return Verdict(
        True, f"{finding} (at least {surely:.1%}, at {settings.confidence:.0%} confidence)."
    )


def _other_definition(new: Mapping[str, Column], old: Mapping[str, Column]) -> str | None:
    if new.keys() != old.keys():
        return f"other targets ({listing(old)})"
    for name, column in new.items():
        if column != old[name]:
            return f"another definition of {name} ({old[name].definition}, not {column.definition})"
    return None
