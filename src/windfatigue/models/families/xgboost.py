"""Gradient-boosted trees, a booster for each target."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from windfatigue.models.family import Family, FitContext, ModelSettings, Rows, State
from windfatigue.models.scaling import Array

if TYPE_CHECKING:
    from xgboost import Booster


class XGBoostSettings(ModelSettings):
    family: str = "xgboost"
    n_estimators: PositiveInt = 200
    learning_rate: float = Field(0.1, gt=0, le=1)
    max_depth: int = Field(5, ge=1, le=16)
    subsample: float = Field(0.8, gt=0, le=1)
    colsample_bytree: float = Field(0.8, gt=0, le=1)
    reg_alpha: NonNegativeFloat = 0.0


@dataclass(frozen=True)
class XGBoost(Family):
    Settings = XGBoostSettings

    boosters: list["Booster"]

    @classmethod
    def fit(cls, settings: Any, train: Rows, validation: Rows, context: FitContext) -> Self:
        return cls.refit(settings, [], train, context)

    @classmethod
    def refit(cls, settings: Any, members: Sequence[Self], rows: Rows, context: FitContext) -> Self:
        import xgboost

        assert rows.targets is not None
        keys = {"learning_rate", "max_depth", "subsample", "colsample_bytree", "reg_alpha"}
        parameters = settings.model_dump(include=keys)
        parameters |= {"seed": context.seed, "nthread": context.threads, "max_bin": 64}
        return cls(
            [
                xgboost.train(parameters, xgboost.DMatrix(rows.table, y), settings.n_estimators)
                for y in rows.targets.T
            ]
        )

    def predict(self, rows: Rows) -> Array:
        return np.column_stack([booster.inplace_predict(rows.table) for booster in self.boosters])

    def state(self) -> State:
        return {"boosters": [booster.save_raw("ubj") for booster in self.boosters]}

    @classmethod
    def restore(cls, settings: Any, state: State) -> Self:
        from xgboost import Booster

        return cls([Booster(model_file=bytearray(raw)) for raw in state["boosters"]])
