"""Linear regression with a penalty on the weights: the quickest baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import NonNegativeFloat

from windfatigue.models.family import DirectFit, FamilySettings, FitContext, Rows
from windfatigue.models.linear import fit_ridge
from windfatigue.models.scaling import Array


class RidgeSettings(FamilySettings):
    family: str = "ridge"
    # The penalty, as scikit-learn defines it. None chooses it by marginal likelihood.
    alpha: NonNegativeFloat | None = 1.0


@dataclass(frozen=True)
class Ridge(DirectFit):
    Settings = RidgeSettings

    weights: Array

    @classmethod
    def refit(
        cls, settings: RidgeSettings, members: Sequence[Self], rows: Rows, context: FitContext
    ) -> Self:
        assert rows.targets is not None
        return cls(fit_ridge(rows.table, rows.targets, settings.alpha)[0])

    def predict(self, rows: Rows) -> Array:
        return rows.table @ self.weights[:-1] + self.weights[-1]
