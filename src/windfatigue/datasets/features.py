"""From a named set of inputs and a list of targets to the task on one dataset."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from windfatigue.datasets.data import Data
from windfatigue.datasets.data_settings import DataSettings
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, SeriesLayout
from windfatigue.datasets.task import Task
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.settings import Settings

_WIND = "Wind*"


class FeatureSettings(Settings):
    # None takes `data.controls` beside series, and otherwise `data.inputs`.
    columns: tuple[str, ...] | None = None
    # Channels, in which * stands for any text. None takes the wind where series are wanted.
    series: tuple[str, ...] | None = None


def define_task(
    data: Data,
    dataset: Dataset,
    settings: DataSettings,
    features: FeatureSettings,
    takes_series: bool,
) -> Task:
    """`dataset` is the data as `Data.selected` gives it."""
    patterns = features.series
    if patterns is None:
        summarised = settings.summaries and features.columns is None
        has_series = dataset.schema.series is not None
        patterns = (_WIND,) if has_series and (takes_series or summarised) else ()
    series = _matching_series(dataset, patterns) if patterns else None
    if features.columns is not None:
        inputs = data.column_names(features.columns, "features.columns")
    elif series is not None:
        inputs = data.column_names(settings.controls, "data.controls")
    else:
        inputs = data.inputs(settings)
    targets = data.targets(settings)
    if not inputs and series is None:
        raise InputError(
            f"No inputs are named for {dataset.name}. Give data.inputs=[…], from its columns "
            f"{listing(name for name in dataset.schema.columns if name not in targets)}."
        )
    if both := [name for name in inputs if name in data.column_names(targets, "data.targets")]:
        raise InputError(f"'{both[0]}' is both an input and a target. Take it out of one list.")
    return Task(
        inputs=_described(dataset, inputs), series=series, targets=_described(dataset, targets)
    )


def _described(dataset: Dataset, names: Sequence[str]) -> dict[str, Column]:
    return {name: dataset.schema.columns[name] for name in names}


def _matching_series(dataset: Dataset, patterns: Sequence[str]) -> SeriesLayout:
    layout = dataset.schema.series
    if layout is None:
        raise InputError(
            f"The chosen features are time series ({listing(patterns)}), and {dataset.name} is a "
            "table without any. Use features=conditions."
        )
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in layout.names):
            raise InputError(
                f"{dataset.name} has no series '{pattern}'. {suggestion(pattern, layout.names)} "
                "Ingest it again with that channel, or choose other features."
            )
    wanted = (c for c in layout.channels if any(fnmatchcase(c.name, p) for p in patterns))
    return layout.replace(channels=tuple(wanted))
