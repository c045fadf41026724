"""What a family of models implements, and finding a family by its name.

`Family`, `FamilySettings`, `Rows` and `FitContext` are public, as far as docs/extending.md says.
"""

import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from importlib.util import find_spec
from inspect import isabstract
from pkgutil import iter_modules
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Task
from windfatigue.datasets.series import joined_series, series_rows
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.models import families
from windfatigue.models.trainer import TrainerSettings
from windfatigue.settings import Settings
from windfatigue.workspace import Workspace

# Arrays, bytes, and whatever JSON holds, nested in lists and dictionaries. Nothing is pickled.
State = dict[str, Any]
# "auto" takes the logarithm of each DEL that is positive in all the training rows, "sqrt" the root
# of each DEL, and "log" the logarithm of every target.
TargetTransform = Literal["auto", "sqrt", "log", "none"]
# What `Surrogate.cross_validate` reports after each fold but the last, with the count of folds
# done: the mean over targets of RMSE over standard deviation, on the rows held out so far.
HELD_OUT_ERROR = "held_out_error"


class ModelSettings(Settings):
    """The keys under `model` that every family has, also one of time histories."""

    family: str
    # Folds for cross-fitting. With 1, a single share of the rows is held out for validation.
    # None chooses by the number of rows.
    folds: int | None = Field(5, ge=1, le=20)


class FamilySettings(ModelSettings):
    """The keys under `model` of a `Family`. Subclass it to add your own, as typed fields."""

    scaler: Literal["standard", "minmax", "robust", "none"] = "standard"
    target_transform: TargetTransform = "auto"
    # After cross-fitting, fit one model on all the rows if the family can; else average the folds'.
    refit: bool = True


@dataclass(frozen=True)
class Rows:
    """Rows as a family sees them, with nothing missing.

    `table` is [row, feature], scaled: the inputs, the angles' cosines, the summaries of any series,
    the shares of optional inputs that are absent, and in a transfer a mark on the source's rows.
    `series` is [row, channel, time] in the channels' units, for a family that takes series.
    `targets` is [row, target], transformed and standardised, and None when predicting.
    """

    table: NDArray[np.float64]
    series: NDArray[np.float32] | None = None
    targets: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: NDArray[Any]) -> "Rows":
        """The rows at these positions, or where this mask is true."""
        series: Any = series_rows(self.series, rows)
        return Rows(self.table[rows], series, None if self.targets is None else self.targets[rows])

    def joined(self, other: "Rows") -> "Rows":
        """These rows, then the other's."""
        series: Any = joined_series(self.series, other.series)
        known = self.targets is not None and other.targets is not None
        targets = np.r_[self.targets, other.targets] if known else None
        return Rows(np.concatenate([self.table, other.table]), series, targets)


def ignore_report(curve: str, step: int, value: float) -> None:
    """The `FitContext.report` of a fit whose curves nobody wants."""


@dataclass(frozen=True)
class Checkpoints:
    """What an interrupted fit has left, and where this one sends its own. `name` is of one part."""

    name: str
    saved: Mapping[str, bytes]
    send: Callable[[str, bytes], None]

    def of(self, part: str) -> "Checkpoints":
        return replace(self, name=f"{self.name}.{part}")

    def load(self) -> bytes | None:
        return self.saved.get(self.name)

    def save(self, content: bytes) -> None:
        self.send(self.name, content)


@dataclass(frozen=True)
class FitContext:
    """What one fit needs to know beside its rows and settings."""

    task: Task
    seed: int = 0
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    threads: int = 1
    # Takes "train_loss" or "validation_loss", the epoch or round, and the value. It may raise,
    # to prune a trial, and the family lets that pass.
    report: Callable[[str, int, float], None] = ignore_report
    # For a family that fine-tunes: the fitted model to start from, and how much of it to train.
    start: "Family | None" = None
    transfer: Literal["none", "head", "finetune"] = "none"
    # The rows that `start` was fitted on, where they are at hand, for rehearsal.
    source_rows: Rows | None = None
    # Not public. None where the fit is not to be resumed.
    checkpoints: Checkpoints | None = None


class BaseFamily(ABC):
    """What a `Family` and a `HistoryFamily` share: their settings, and how they are stored."""

    Settings: ClassVar[type[ModelSettings]]
    # Takes the series themselves, beside the physical summaries of them that every family gets.
    takes_series: ClassVar[bool] = False
    # Can start from a model fitted on other data. Other families fit on both sets of rows.
    fine_tunes: ClassVar[bool] = False
    # The heavy modules that a fit imports on use, which a worker may import ahead of it.
    libraries: ClassVar[tuple[str, ...]] = ()
    # On many rows, it may multiply matrices that are large enough to gain from BLAS's threads.
    large_products: ClassVar[bool] = True

    @classmethod
    def check_trainer(cls, settings: Any, trainer: TrainerSettings, rows: Dataset) -> set[str]:
        """The keys under `trainer` that a fit on these rows heeds. Raises for a faulty one."""
        return set()

    def state(self) -> State:
        """All that `restore` needs. Unless overridden, the instance's attributes."""
        return dict(vars(self))

    @classmethod
    def restore(cls, settings: Any, state: State) -> Self:
        """The fitted model again. Unless overridden, an instance with `state` as its attributes."""
        model = cls.__new__(cls)
        vars(model).update(state)
        return model

    def parameter_count(self) -> int:
        """How many numbers were fitted. Unless overridden, those of the arrays in `state`."""
        return _numbers_in(self.state())


class Family(BaseFamily):
    """One fitted model of a family, for all of a task's targets. Implement `fit` and `predict`."""

    Settings: ClassVar[type[FamilySettings]] = FamilySettings

    @classmethod
    @abstractmethod
    def fit(cls, settings: Any, train: Rows, validation: Rows, context: FitContext) -> Self:
        """Fit on `train`. `validation` is only for deciding when to stop: it sizes the bounds."""

    @abstractmethod
    def predict(self, rows: Rows) -> NDArray[np.float64]:
        """The targets as [row, target], on the scale of `Rows.targets`."""

    def spread(self, rows: Rows) -> NDArray[np.float64] | None:
        """The predictive standard deviation as [row, target], if the family has its own."""
        return None

    # What follows serves the package's own families, and is not public.

    # For a family that takes series: it can also do without.
    takes_tables: ClassVar[bool] = False
    # The settings that a model to start from must share, because they shape the weights.
    architecture: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def check(cls, settings: Any, rows: int, features: int) -> None:
        """Raise an InputError, before any work, if this family cannot take on so much."""

    @classmethod
    def takes_views(cls, settings: Any) -> bool:
        """Whether `Rows.series` may be a `SeriesView`, which spares each fold its copy."""
        return not cls.takes_series

    @classmethod
    def pooled(cls, members: list[Self]) -> list[Self]:
        """The folds' models, once each has learnt what it can from the others' held-out rows."""
        return members

    @classmethod
    def refit(
        cls, settings: Any, members: Sequence[Self], rows: Rows, context: FitContext
    ) -> Self | None:
        """One model of all the rows, using what the folds' models learnt; None to average those."""
        return None

    def contributions(self, rows: Rows) -> NDArray[np.float64] | None:
        """Shapley values as [row, target, feature], if the family can compute them."""
        return None


class DirectFit(Family):
    """A family that has no use for validation rows: its fit is a `refit` without members."""

    @classmethod
    def fit(cls, settings: Any, train: Rows, validation: Rows, context: FitContext) -> Self:
        return cast(Self, cls.refit(settings, [], train, context))


def _numbers_in(state: Any) -> int:
    if isinstance(state, dict | list | tuple):
        return sum(map(_numbers_in, state.values() if isinstance(state, dict) else state))
    return state.size if isinstance(state, np.ndarray) else 0


def find_family(name: str) -> type[Any]:
    """The `BaseFamily` in `families/<name>.py`, or a user's `Family` given as `module.Class`.

    Only a user's name has a dot, so no family of a later release can take its place.
    """
    if "." in name:
        return _users_family(name)
    own = sorted(module.name for module in iter_modules(families.__path__))
    if name not in own:
        raise InputError(
            f"Unknown model family '{name}'. {suggestion(name, own)} "
            "A family of your own is named as module.Class."
        )
    module = import_module(f"{families.__name__}.{name}")
    (family,) = (
        value
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, BaseFamily)
        if value.__module__ == module.__name__
    )
    return family


def _users_family(path: str) -> type[Family]:
    """The class that `path`, such as "mypackage.forest.Forest", names."""
    if not all(part.isidentifier() for part in path.split(".")):
        raise InputError(f"'{path}' cannot name a model family. Name your own as module.Class.")
    module_name, _, class_name = path.rpartition(".")
    reach_workspace(module_name.partition(".")[0])
    try:
        module = import_module(module_name)
    except Exception as error:
        raise InputError(_why_not_imported(path, error)) from error
    if not hasattr(module, class_name):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        place = getattr(module, "__file__", None) or module_name
        raise InputError(
            f"The model family '{path}' is not in {place}. "
            + suggestion(path, (f"{module_name}.{name}" for name in classes))
        )
    family = getattr(module, class_name)
    if not isinstance(family, type) or not issubclass(family, Family):
        raise InputError(f"'{path}' is not a model family. Name a subclass of windfatigue.Family.")
    if isabstract(family):
        lacking = listing(sorted(family.__abstractmethods__))
        raise InputError(f"The model family '{path}' lacks the method {lacking}. Define it.")
    if not issubclass(family.Settings, FamilySettings):
        raise InputError(f"Make {path}.Settings a subclass of windfatigue.FamilySettings.")
    return family


def parse_model_settings(values: dict[str, Any]) -> ModelSettings:
    """The typed settings of whichever family `values` names."""
    if "family" not in values:
        raise InputError("'model.family' has no value. Name the family in the model's YAML.")
    return find_family(str(values["family"])).Settings.parse(values, prefix="model")


def reach_workspace(top: str) -> None:
    """Put the workspace on the search path if it alone holds this module or package.

    It goes last, so that none of its files hides an installed module. Worker processes inherit
    the path, which they need in order to unpickle the family's settings.
    """
    if top in sys.modules or (workspace := Workspace.search()) is None:
        return
    invalidate_caches()
    root = str(workspace.root)
    if root not in sys.path and find_spec(top) is None and PathFinder.find_spec(top, [root]):
        sys.path.append(root)


def _why_not_imported(path: str, error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        if path.startswith(f"{error.name}."):
            return (
                f"The model family '{path}' is not installed: there is no module '{error.name}'. "
                "Install its package, or put its file in the workspace beside train.py."
            )
        return f"The model family '{path}' needs the module '{error.name}'. Install its package."
    # A syntax error names its own place, and has no frame in the file.
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "" if isinstance(error, SyntaxError) else f" ({frame.filename}, line {frame.lineno})"
    return (
        f"The model family '{path}' cannot be imported: {type(error).__name__}: {error}{place}. "
        "Correct its code."
    )
