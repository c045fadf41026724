"""The gate: whether a new version takes `champion` from the one that holds it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column
from windfatigue.errors import InputError, collected_warnings, listing
from windfatigue.prediction.kinds import kind_of
from windfatigue.prediction.metrics import USELESS_FACTOR, Array
from windfatigue.prediction.predictor import Predictor
from windfatigue.settings import Settings

# Keeping a much worse champion costs more than a needless change. So the doubt that
# `confidence` allows is for gains up to this one, and grows in proportion to larger ones.
_SMALL_GAIN = 0.05
# The share of the draws in which the summed error must be lower, whatever the targets share.
_LIKELY = 0.6
# How often chance may show a difference in damage, each way, in any of the targets.
_DAMAGE_CHANCE = 0.1
# The gain in log damage that alone takes the title. Another seed often gives less.
_LARGE_DAMAGE = 0.15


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
    # After split=kfold: the fitted rows' predictions by models that did not see them, and `T_true`.
    out_of_fold: pd.DataFrame | None = None

    def can_be_tested(self, rows: Dataset) -> NDArray[np.bool_]:
        """Not fitted on, or else predicted out of fold when the row had the same loads."""
        fair, targets = ~rows.table.index.isin(self.fitted_ids), list(self.predictor.task.targets)
        if self.out_of_fold is None:
            return fair
        then = self.out_of_fold.reindex(rows.table.index)[[f"{name}_true" for name in targets]]
        return fair | np.isclose(then.to_numpy(np.float64), rows.values(targets)).all(axis=1)

    def predict(self, rows: Dataset, farm: Dataset) -> pd.DataFrame:
        predicted = self.predictor.predict(rows, farm).select_dtypes(float)
        if self.out_of_fold is not None:
            fitted = rows.table.index.isin(self.fitted_ids)
            stored = self.out_of_fold.reindex(rows.table.index[fitted])
            predicted.loc[fitted] = stored[predicted.columns].to_numpy(np.float64)
        return predicted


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
    rows = rows.take(challenger.can_be_tested(rows) & champion.can_be_tested(rows))
    try:
        with collected_warnings():
            new, old = (each.predict(rows, farm) for each in (challenger, champion))
    except InputError as error:
        return Verdict(False, f"{champion.name} cannot take these rows: {error}", compared=False)
    both = (new[list(targets)].notna() & old[list(targets)].notna()).all(axis=1).to_numpy()
    if both.sum() < settings.min_rows:
        reason = (
            f"Only {both.sum()} test rows are unseen by both it and {champion.name}, and a "
            f"comparison needs {settings.min_rows}. With split=kfold, every row is tested."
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
    """A paired bootstrap of the error, the mean over the targets of 1 − R², and of the damage."""
    kind = kind_of(rows.schema)
    bootstrap = kind.bootstrap(rows)
    ours, theirs = (
        {
            t: kind.resampled(rows, kind.as_compared(rows, frame, t), t, targets[t], bootstrap)
            for t in targets
        }
        for frame in (new, old)
    )

    # Scaled by the variance of all the rows, which is the same in each draw.
    variances = (theirs[t]["rmse"][0] ** 2 / (1 - theirs[t]["r2"][0]) for t in targets)
    scales = np.c_[[variance if 0 < variance < np.inf else 1.0 for variance in variances]]
    # [target, draw]. Draw 0 is the rows themselves. Two perfect models tie.
    new_error, old_error = (
        [each[t]["rmse"] ** 2 for t in targets] / scales + 1e-300 for each in (ours, theirs)
    )
    gain = 1 - new_error.sum(axis=0) / old_error.sum(axis=0)
    # The hardest target rules that sum. A gain that all the targets share is evidence too.
    shared = np.log(old_error / new_error).mean(axis=0)
    agreed = np.mean(gain[1:] > 0)
    if agreed >= _LIKELY:
        agreed = max(agreed, np.mean(shared[1:] > 0))
    change = f"{gain[0]:.1%} lower" if gain[0] >= 0 else f"{-gain[0]:.1%} higher"
    finding = (
        f"On {len(rows):,} rows unseen by both, its squared error is {change} than {champion}'s"
    )
    name = kind.fatigue_error
    errors = {t: (ours[t][name], theirs[t][name]) for t in targets if name in ours[t]}
    changes = _damage_changes(errors, settings.damage_tolerance)
    net = sum(changes.values())

    def of_damage(target: str) -> str:
        mine, other = errors[target]
        return f"its {name} for {target} is {mine[0]:+.1%} against {other[0]:+.1%}"

    sure = 1 - agreed <= min((1 - settings.confidence) * max(1, gain[0] / _SMALL_GAIN), 0.5)
    if gain[0] > 0 and gain[0] >= settings.min_improvement and sure:
        if net > settings.damage_tolerance:
            worst = of_damage(max(changes, key=changes.__getitem__))
            return Verdict(False, f"{finding}, but {worst}, which is worse beyond chance.")
        return Verdict(True, f"{finding}, at {min(agreed, 0.999):.1%} confidence.")
    no_worse = gain[0] > -settings.min_improvement or gain[0] == 0
    if no_worse and net < -max(_LARGE_DAMAGE, settings.damage_tolerance):
        best = of_damage(min(changes, key=changes.__getitem__))
        return Verdict(True, f"{finding}, and {best}, which is better beyond chance.")
    if gain[0] == 0:
        return Verdict(False, f"It predicts the {len(rows):,} test rows just as {champion} does.")
    if gain[0] < 0:
        return Verdict(False, f"{finding}.")
    if not sure:
        return Verdict(False, f"{finding}, which chance could explain.")
    return Verdict(False, f"{finding}, and {settings.min_improvement:.1%} is needed.")


def _damage_changes(
    errors: Mapping[str, tuple[Array, Array]], tolerance: float
) -> dict[str, float]:
    """How much further from the truth the first sum is than the second, in its logarithm.

    Only changes beyond chance and the tolerance are given. Rare large loads can leave any
    difference uncertain, so one that would make a right model useless is given too.
    """
    changes, chance = {}, _DAMAGE_CHANCE / max(len(errors), 1)
    for target, pair in errors.items():
        mine, other = (np.abs(np.log1p(np.maximum(each, -1 + 1e-9))) for each in pair)
        with np.errstate(invalid="ignore"):
            excess = np.nan_to_num(mine - other)
        draws = excess[1:] if len(excess) > 1 else excess
        sure = np.mean(np.sign(draws) != np.sign(excess[0])) < chance
        if abs(excess[0]) > (tolerance if sure else max(tolerance, np.log(USELESS_FACTOR))):
            changes[target] = float(excess[0])
    return changes


def _other_definition(new: Mapping[str, Column], old: Mapping[str, Column]) -> str | None:
    if new.keys() != old.keys():
        return f"other targets ({listing(old)})"
    for name, column in new.items():
        if column != old[name]:
            return f"another definition of {name} ({old[name].definition}, not {column.definition})"
    return None
