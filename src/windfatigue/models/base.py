"""What training, the registry and prediction ask of any fitted model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Task
from windfatigue.models.family import FitContext, ModelSettings, State
from windfatigue.models.scaling import Array
from windfatigue.models.storage import write_state
from windfatigue.signals.turbine import Turbine

IN_DOMAIN = "in_domain"

# A number for each row, such as its fold or its block.
Labels = NDArray[np.integer]


@dataclass(frozen=True)
class Source:
    """What to transfer from: a model to fine-tune, rows to fit beside the target's, or both."""

    dataset: Dataset | None = None
    surrogate: "BaseSurrogate | None" = None
    mode: Literal["head", "finetune"] = "finetune"


@dataclass(frozen=True)
class BaseSurrogate(ABC):
    """Made by `fit`, or by `kinds.load_surrogate`. `facts` tells of the rows it was fitted on.

    The `settings` that its methods take are those for which `kinds.surrogate_type` gave the class.
    """

    task: Task
    settings: ModelSettings
    facts: dict[str, Any]

    @staticmethod
    @abstractmethod
    def check(dataset: Dataset, task: Task, settings: ModelSettings) -> None:
        """Raise an InputError if these rows cannot be fitted so. It takes no time."""

    @classmethod
    @abstractmethod
    def fit(
        cls,
        dataset: Dataset,
        settings: ModelSettings,
        context: FitContext,
        folds: Labels,
        blocks: Labels,
        source: Source | None = None,
    ) -> Self:
        """Row i is held out in fold `folds[i]`, or never if that is −1.

        Rows with the same label in `blocks` belong together, as a week of SCADA does.
        """

    @classmethod
    @abstractmethod
    def cross_validate(
        cls,
        dataset: Dataset,
        settings: ModelSettings,
        context: FitContext,
        folds: Labels,
        blocks: Labels,
        source: Source | None = None,
    ) -> pd.DataFrame:
        """The held-out rows' predictions, without bounds, for comparing settings."""

    @abstractmethod
    def predict(self, dataset: Dataset) -> pd.DataFrame:
        """`T`, `T_lower` and `T_upper` for each target, and `in_domain`, for each row in order.

        A row that lacks a required input gets NaN, and is outside the domain.
        """

    @abstractmethod
    def blame(self, dataset: Dataset, predictions: pd.DataFrame | None = None) -> dict[str, int]:
        """How many rows each input, or summary of the series, puts outside the domain.

        The rows' `predictions`, if they are at hand, may save predicting them again.
        """

    def describe(self) -> dict[str, Any]:
        """What a model card says of the model itself, as JSON holds it."""
        return {
            "family": self.settings.family,
            "settings": self.settings.model_dump(mode="json"),
            "series": self.task.series.model_dump(mode="json") if self.task.series else None,
            "turbine": None,
            "turbine_estimated": [],
            **self.facts,
        }

    def save(self, folder: Path) -> None:
        write_state(self.stored(), folder)

    def stored(self) -> State:
        shared = {
            "task": self.task.model_dump(mode="json"),
            "settings": self.settings.model_dump(mode="json"),
            "facts": self.facts,
        }
        return shared | self.state()

    @abstractmethod
    def state(self) -> State:
        """What is stored beside the task, the settings and the facts."""

    @classmethod
    @abstractmethod
    def restore(cls, task: Task, settings: ModelSettings, state: State) -> Self:
        """The model again, from all that `save` stored."""


def turbine_facts(given: Turbine | None, used: Turbine | None) -> dict[str, Any]:
    """The turbine that a fit used, and which of its figures the dataset did not give."""
    values = used.model_dump(mode="json", exclude_none=True) if used else None
    estimated = [name for name in values or () if getattr(given, name, None) is None]
    return {"turbine": values, "turbine_estimated": estimated}


def ranges_of(columns: dict[str, Column], values: Array) -> dict[str, dict[str, Any]]:
    """Each column's description, with its least and greatest value in [row, column]."""
    ends = zip(columns.items(), np.fmin.reduce(values), np.fmax.reduce(values), strict=True)
    return {
        name: column.model_dump(mode="json", exclude_defaults=True)
        | ({} if np.isnan(low) else {"min": float(low), "max": float(high)})
        for (name, column), low, high in ends
    }
