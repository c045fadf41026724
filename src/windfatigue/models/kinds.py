"""The two kinds of surrogate: of rows that stand alone, and of time histories."""

from pathlib import Path

from windfatigue.datasets.schema import Task
from windfatigue.models.base import BaseSurrogate
from windfatigue.models.family import ModelSettings, State, parse_model_settings
from windfatigue.models.histories import HistorySettings, HistorySurrogate
from windfatigue.models.storage import read_state
from windfatigue.models.surrogate import Surrogate


def surrogate_type(settings: ModelSettings) -> type[BaseSurrogate]:
    """The class that fits a model with these settings."""
    return HistorySurrogate if isinstance(settings, HistorySettings) else Surrogate


def load_surrogate(folder: Path) -> BaseSurrogate:
    """The model that `save` wrote there."""
    return restore_surrogate(read_state(folder), folder)


def restore_surrogate(state: State, folder: Path | None = None) -> BaseSurrogate:
    settings = parse_model_settings(state["settings"])
    task = Task.parse(state["task"], source=folder)
    return surrogate_type(settings).restore(task, settings, state)
