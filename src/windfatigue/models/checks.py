"""What is asked of the rows before a fit, and of a family's first fitted model."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Task
from windfatigue.errors import InputError
from windfatigue.models.base import IN_DOMAIN
from windfatigue.models.calibration import output_columns
from windfatigue.models.encoding import Inputs
from windfatigue.models.family import Family, FamilySettings, ModelSettings, Rows, find_family
from windfatigue.models.scaling import Array, TargetScaling
from windfatigue.models.storage import as_stored

# Fewer held-out residuals than this cannot give a 90 % bound.
LEAST_ROWS = 10

_PROBE_ROWS = 16


def check_task(dataset: Dataset, task: Task, settings: ModelSettings) -> None:
    """Raise an InputError if the family cannot learn this task from so many rows."""
    family = find_family(settings.family)
    if family.takes_series and not family.takes_tables and task.series is None:
        remedy = "Choose features with series" if dataset.schema.series else "Use simulations"
        raise InputError(
            f"model={settings.family} learns from time series, and is given only a table of "
            f"{dataset.name}. {remedy}, or a model for tables such as xgboost."
        )
    if not task.targets or not (task.inputs or task.series):
        raise InputError(f"A model of {dataset.name} needs an input and a target. Name them.")
    require_distinct([*output_columns(task), IN_DOMAIN])
    if len(dataset) < LEAST_ROWS:
        raise InputError(
            f"{dataset.name} has {len(dataset)} rows to fit on, and a model with intervals "
            f"needs at least {LEAST_ROWS}. Give more rows, or filter fewer out."
        )
    first = dataset.take([0])
    Inputs.of(first, task)
    first.values(list(task.targets))
    angles = sum(column.circular for column in task.inputs.values())
    family.check(settings, len(dataset), len(task.inputs) + angles)


def require_distinct(outputs: Iterable[str]) -> None:
    """Refuse a target whose name is that of another column of the predictions."""
    if clashes := [name for name, count in Counter(outputs).items() if count > 1]:
        raise InputError(f"Predictions have their own '{clashes[0]}'. Rename that target.")


def training_values(dataset: Dataset, task: Task) -> tuple[Inputs, Array]:
    """The inputs, and the targets as [row, target], if no row lacks what it needs."""
    inputs, actual = Inputs.of(dataset, task, view=True), dataset.values(list(task.targets))
    faults = {f"'{name}' is missing": rows for name, rows in inputs.missing(task).items()}
    for values, (name, column) in zip(actual.T, task.targets.items(), strict=True):
        faults[f"'{name}' is missing"] = ~np.isfinite(values)
        faults[f"the DEL '{name}' is negative"] = (values < 0) & column.is_del
        if column.circular and np.ptp(values) > 180:
            raise InputError(
                f"The target '{name}' of {dataset.name} is an angle that goes round the circle, "
                "and a model would take 359° to be far from 1°. Predict its sine and cosine."
            )
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(
                f"In {dataset.name}, {fault} in {rows.sum():,} of the rows to fit on, first in "
                f"{dataset.table.index[rows.argmax()]}. Correct or remove those rows."
            )
    return inputs, actual


def check_logarithms(name: str, task: Task, scaling: TargetScaling, actual: Array) -> None:
    unfit = scaling.logged & (actual <= 0).any(axis=0)
    if unfit.any():
        raise InputError(
            f"The source model predicts the logarithm of '{list(task.targets)[unfit.argmax()]}', "
            f"which is zero or less in {name}. Use transfer=none or model.target_transform=none."
        )


def check_model(model: Family, settings: FamilySettings, rows: Rows, targets: int) -> None:
    """Raise an InputError unless the model predicts as a family must, also after being stored.

    A user's family that breaks these rules would give wrong numbers, or fail after a long fit.
    """
    name, probe = settings.family, rows.take(np.arange(min(len(rows), _PROBE_ROWS)))
    if not isinstance(model, Family):
        raise InputError(f"{name}.fit returned {type(model).__name__}. Return the fitted model.")
    predicted, shape = model.predict(probe), (len(probe), targets)
    answers = {"predict": predicted}
    if (spread := model.spread(probe)) is not None:
        answers["spread"] = spread
    for method, values in answers.items():
        if np.shape(values) != shape:
            raise InputError(
                f"{name}.{method} returned the shape {np.shape(values)} for {len(probe)} rows. "
                f"Return [row, target], here {shape}."
            )
    again = model.restore(settings, as_stored(model.state())).predict(probe)
    if not np.allclose(again, predicted, rtol=1e-4, atol=1e-4, equal_nan=True):
        raise InputError(
            f"A model of {name} predicts otherwise once it is stored and restored. Put all that "
            "`predict` needs in its state, and draw no random numbers in `predict`."
        )
