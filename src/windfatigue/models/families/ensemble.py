"""A weighted mean of other families, with weights learnt from their out-of-fold errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator

from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError
from windfatigue.models.checkpoints import fit_once
from windfatigue.models.families.xgboost import LIBRARIES
from windfatigue.models.family import (
    Family,
    FamilySettings,
    FitContext,
    Rows,
    State,
    TargetTransform,
    find_family,
    ignore_report,
    parse_model_settings,
)
from windfatigue.models.scaling import Array
from windfatigue.models.trainer import TrainerSettings

Member = str | dict[str, Any]

_ROWS_FOR_EXACT_GP = 1500
# The pull towards equal weights, worth about this many rows.
_PRIOR_ROWS = 5.0


class EnsembleSettings(FamilySettings):
    family: str = "ensemble"
    target_transform: TargetTransform = "sqrt"
    # Each a family's name, or its settings. None chooses them to suit the data.
    members: tuple[Member, ...] | None = Field(None, min_length=1, max_length=12)

    @field_validator("members")
    @classmethod
    def _members_are_valid(cls, members: tuple[Member, ...] | None) -> tuple[Member, ...] | None:
        for member in members or ():
            if _parsed(member).family == "ensemble":
                raise ValueError("an ensemble cannot be a member of another. List its members.")
            keys = set(member) if isinstance(member, dict) else set()
            if common := sorted(keys & set(FamilySettings.model_fields) - {"family"}):
                raise ValueError(f"all members share '{common[0]}'. Set model.{common[0]}.")
        return members

    def chosen(self, rows: int, has_series: bool) -> list[FamilySettings]:
        few = rows <= _ROWS_FOR_EXACT_GP
        suited = ["xgboost", "gp" if few else "sparse_gp"]
        if not has_series:
            suited.append("mlp")
        elif not few:  # on hundreds of runs, convolutions add nothing to the summaries but time
            suited.append("tcn")
        return [_parsed(member) for member in self.members or suited]


def _parsed(member: Member) -> FamilySettings:
    settings = parse_model_settings({"family": member} if isinstance(member, str) else member)
    if not isinstance(settings, FamilySettings):
        raise InputError(f"{settings.family} predicts time histories, and cannot be a member.")
    return settings


@dataclass(frozen=True)
class Ensemble(Family):
    Settings = EnsembleSettings
    takes_series = True
    takes_tables = True
    # Those of the default members.
    libraries = (*LIBRARIES, "windfatigue.models.gaussian.search")

    members: list[FamilySettings]
    # For each member, its one model, or those of the folds if its family averages them.
    models: list[list[Family]]
    weights: Array  # [member, target]
    # Sums over held-out rows of the products of members' errors, as [target, member, member].
    products: Array
    held_rows: int

    @classmethod
    def check(cls, settings: EnsembleSettings, rows: int, features: int) -> None:
        for member in map(_parsed, settings.members or ()):
            find_family(member.family).check(member, rows, features)

    @classmethod
    def takes_views(cls, settings: EnsembleSettings) -> bool:
        members = map(_parsed, settings.members or ())
        return all(find_family(each.family).takes_views(each) for each in members)

    @classmethod
    def check_trainer(cls, settings: Any, trainer: TrainerSettings, rows: Dataset) -> set[str]:
        members = settings.chosen(len(rows), rows.series is not None)
        keys = (find_family(each.family).check_trainer(each, trainer, rows) for each in members)
        return set().union(*keys)

    @classmethod
    def fit(
        cls, settings: EnsembleSettings, train: Rows, validation: Rows, context: FitContext
    ) -> Self:
        members = settings.chosen(len(train) + len(validation), train.series is not None)
        families = [find_family(member.family) for member in members]
        for member, family in zip(members, families, strict=True):
            if family.takes_series and not family.takes_tables and train.series is None:
                raise InputError(
                    f"model.members has {member.family}, which learns from time series, and the "
                    "inputs are a table. Take it out, or choose features with series."
                )
        # The losses of several members would not make one curve.
        quiet = replace(context, report=ignore_report)
        models = [
            fit_once(
                f"member{place}",
                quiet if place else context,
                partial(family.fit, member, train, validation),
                partial(family.restore, member),
            )
            for place, (member, family) in enumerate(zip(members, families, strict=True))
        ]
        assert validation.targets is not None
        errors = np.array([model.predict(validation) for model in models]) - validation.targets
        equal = np.full(errors.shape[::2], 1 / len(models))
        products = np.einsum("art,brt->tab", errors, errors)
        return cls(members, [[model] for model in models], equal, products, len(validation))

    @classmethod
    def pooled(cls, members: list[Self]) -> list[Self]:
        """Each fold takes its weights from the others, so that its own errors stay honest."""
        if len(members) == 1:
            return members
        return [
            replace(fold, weights=_stacked([other for other in members if other is not fold]))
            for fold in members
        ]

    @classmethod
    def refit(
        cls, settings: EnsembleSettings, members: Sequence[Self], rows: Rows, context: FitContext
    ) -> Self:
        models = []
        for place, member in enumerate(members[0].members):
            folds = [fold.models[place][0] for fold in members]
            whole = find_family(member.family).refit(member, folds, rows, context)
            models.append(folds if whole is None else [whole])
        return replace(members[0], models=models, weights=_stacked(members))

    def predict(self, rows: Rows) -> Array:
        means = [np.mean([model.predict(rows) for model in own], axis=0) for own in self.models]
        return np.einsum("mrt,mt->rt", means, self.weights)

    def parameter_count(self) -> int:
        return sum(model.parameter_count() for own in self.models for model in own)

    def state(self) -> State:
        return {
            **vars(self),
            "members": [member.model_dump(mode="json") for member in self.members],
            "models": [[model.state() for model in own] for own in self.models],
        }

    @classmethod
    def restore(cls, settings: EnsembleSettings, state: State) -> Self:
        members = [_parsed(member) for member in state["members"]]
        models = [
            [find_family(member.family).restore(member, model) for model in own]
            for member, own in zip(members, state["models"], strict=True)
        ]
        return cls(**{**state, "members": members, "models": models})


def _stacked(folds: Sequence[Ensemble]) -> Array:
    """For each target, the weights of least squared error that are positive and sum to one."""
    from scipy.optimize import nnls

    rows = sum(fold.held_rows for fold in folds)
    weights = np.full_like(folds[0].weights, np.nan)
    for target, products in enumerate(np.sum([fold.products for fold in folds], axis=0)):
        # A member that diverged leaves NaN, which the Surrogate reports.
        if np.isfinite(products).all():
            own = np.diag(products) + 1e-12
            root = np.linalg.cholesky((products + np.diag(own * _PRIOR_ROWS / rows)) / own.min()).T
            # Any positive multiple of the solution is that of the constrained problem.
            found = nnls(np.vstack([root, np.ones(len(own))]), np.eye(len(own) + 1)[-1])[0]
            weights[:, target] = found / found.sum()
    return weights
