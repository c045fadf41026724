"""The two kinds of surrogate: of rows that stand alone, and of time histories."""

from pathlib import Path

from windfatigue.datasets.schema import Task
from windfatigue.models.base import BaseSurrogate
from windfatigue.models.family import ModelSettings, parse_model_settings
from windfatigue.models.histories import HistorySettings, HistorySurrogate
from windfatigue.models.storage import read_state
from windfatigue.models.surrogate import Surrogate


def surrogate_type(settings: ModelSettings) -> type[BaseSurrogate]:
    """The class that fits a model with these settings."""
    return HistorySurrogate if isinstance(settings, HistorySettings) else Surrogate


def load_surrogate(folder: Path) -> BaseSurrogate:
    """The model that `save` wrote there."""
    state = read_state(folder)
    settings = parse_model_settings(state["settings"])
    task = Task.parse(state["task"], source=folder)
    return surrogate_type(settings).restore(task, settings, state)
