"""Gradient-boosted trees, a booster for each target, which correct a smooth trend."""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt
from threadpoolctl import threadpool_limits

from windfatigue.cluster import side_by_side
from windfatigue.datasets.dataset import Dataset
from windfatigue.models.family import (
    Family,
    FamilySettings,
    FitContext,
    Rows,
    State,
    TargetTransform,
)
from windfatigue.models.linear import Trend
from windfatigue.models.scaling import Array
from windfatigue.models.trainer import TrainerSettings
from windfatigue.models.trees import Singles, Trees

if TYPE_CHECKING:
    from xgboost import Booster, DMatrix

_ROUNDS_BETWEEN_CHECKS = 5
# With fewer rows, threads lose more by waiting than they gain.
_ROWS_FOR_THREADS = 2000
_ROWS_FOR_A_BOOSTERS_THREAD = 10_000
# How long targets grow side by side before the curve is reported, or Ctrl-C is heeded.
_SECONDS_APART = 0.25
# A fall of the validation loss by less than this share does not keep boosting going.
_LEAST_GAIN = 1e-3
# On macOS, PyTorch's wheel has a libomp and XGBoost loads Homebrew's, and two in a process crash
# (xgboost issue 11500). XGBoost takes one that is loaded already (its pull request 10440), so
# PyTorch goes first. That has been reported to fail too, so XGBoost also starts no threads there.
_MACOS = sys.platform == "darwin"
LIBRARIES = ("torch", "xgboost") if _MACOS else ("xgboost",)
_ROWS_FOR_NUMBA = 5000


def _xgboost() -> Any:
    return [import_module(name) for name in LIBRARIES][-1]


def _threads(wanted: int = 0) -> int:
    """0 is all."""
    return 1 if _MACOS else wanted


def _device(trainer: TrainerSettings) -> str:
    """Where a build with CUDA finds no GPU, XGBoost itself falls back to the CPU."""
    wanted = trainer.accelerator in ("auto", "gpu", "cuda")
    return "cuda" if wanted and _xgboost().build_info().get("USE_CUDA") else "cpu"


class XGBoostSettings(FamilySettings):
    """Beside `trend`, the names and meanings are XGBoost's."""

    family: str = "xgboost"
    folds: int | None = Field(None, ge=1, le=20)
    target_transform: TargetTransform = "sqrt"
    # Start from a smooth kernel regression rather than from a constant.
    trend: bool = True
    n_estimators: PositiveInt = 200
    # None grows all the trees.
    early_stopping_rounds: PositiveInt | None = 20
    learning_rate: float = Field(0.12, gt=0, le=1)
    max_depth: int = Field(8, ge=1, le=16)
    min_child_weight: NonNegativeFloat = 5.0
    subsample: float = Field(0.8, gt=0, le=1)
    colsample_bytree: float = Field(0.8, gt=0, le=1)
    reg_alpha: NonNegativeFloat = 0.0
    reg_lambda: NonNegativeFloat = 10.0
    max_bin: int = Field(64, ge=2, le=4096)


class _Boosting:
    """One target's booster as it grows."""

    def __init__(
        self,
        settings: XGBoostSettings,
        rows: Sequence[Rows],
        index: int,
        context: FitContext,
        stretch: Array | None = None,
    ) -> None:
        """`rows` are the training rows, then any validation rows. `index` is the target's."""
        xgboost = _xgboost()
        parts = [(part.table, part.targets[:, index]) for part in rows if part.targets is not None]
        self.trend = trend = Trend.fit(*parts[0], context.seed, stretch) if settings.trend else None
        self.matrices = [
            xgboost.DMatrix(table, target - (trend(table) if trend else 0), nthread=1)
            for table, target in parts
        ]
        ours = {*FamilySettings.model_fields, "trend", "n_estimators", "early_stopping_rounds"}
        parameters = settings.model_dump(exclude=ours)
        # XGBoost has one random generator for each thread. Seeded anew for each tree, it draws the
        # same whichever thread grows the tree, and whatever that thread grew before.
        parameters |= {"seed": context.seed, "seed_per_iteration": True, "base_score": 0.0}
        parameters |= {"device": _device(context.trainer), "nthread": 1}
        self.booster = xgboost.Booster(parameters, self.matrices)
        self.threads, self.most_rounds = 1, settings.n_estimators
        self.patience = settings.early_stopping_rounds if len(rows) > 1 else None
        # On the validation rows, by the number of trees.
        self.losses: dict[int, float] = {}
        self.rounds = self.best_rounds = self.gained_at = 0
        self.best_loss = self.loss_at_gain = np.inf

    @property
    def is_growing(self) -> bool:
        return self.rounds < min(self.most_rounds, self.gained_at + (self.patience or np.inf))

    def grow(self, threads: int, until: float) -> None:
        """A few trees at a time, and at least once, until the clock shows `until`."""
        if threads != self.threads:
            self.booster.set_param("nthread", threads)
            self.threads = threads
        while self.is_growing:
            rounds = min(self.rounds + _ROUNDS_BETWEEN_CHECKS, self.most_rounds)
            for index in range(self.rounds, rounds):
                self.booster.update(self.matrices[0], index)
            self.rounds = rounds
            if len(self.matrices) > 1:
                self._validate(self.matrices[1])
            if time.monotonic() >= until:
                break

    def _validate(self, rows: "DMatrix") -> None:
        loss = float(np.square(self.booster.predict(rows) - rows.get_label()).mean())
        self.losses[self.rounds] = loss
        if loss < self.best_loss or not self.best_rounds:
            self.best_loss, self.best_rounds = loss, self.rounds
        if loss < (1 - _LEAST_GAIN) * self.loss_at_gain:
            self.loss_at_gain, self.gained_at = loss, self.rounds

    def first(self, rounds: int, threads: int) -> "Booster":
        """Those trees alone, which hold on to no rows and predict on the CPU."""
        booster = self.booster[:rounds]
        booster.set_param({"device": "cpu", "nthread": _threads(threads)})
        return booster


def _boost(start: Callable[[int], _Boosting], rows: Rows, context: FitContext) -> list[_Boosting]:
    """Grow the targets side by side, as one booster's threads meet at every level of a tree.

    One curve tells a sweep how the whole fit is doing. Neither it nor a tree depends on the clock.
    """
    assert rows.targets is not None
    alone = len(rows) < _ROWS_FOR_THREADS or _device(context.trainer) != "cpu"
    threads, targets = 1 if alone else _threads(context.threads), rows.targets.shape[1]
    with side_by_side(min(threads, targets)) as each, threadpool_limits(1, "blas"):
        growing = runs = each(start, range(targets))
        reported = 0
        while growing:
            own = min(threads // len(growing), len(rows) // _ROWS_FOR_A_BOOSTERS_THREAD)
            until = time.monotonic() + _SECONDS_APART * (1 < len(growing) <= threads)
            each(methodcaller("grow", max(1, own), until), growing)
            growing = [run for run in growing if run.is_growing]
            reached = min((run.rounds for run in growing), default=np.inf)
            for step in sorted(
                {at for run in runs for at in run.losses if reported < at <= reached}
            ):
                losses = [run.losses[min(step, run.rounds)] for run in runs]
                context.report("validation_loss", reported := step, float(np.mean(losses)))
    return runs


@dataclass(frozen=True)
class _Stored(Sequence["Booster"]):
    """Boosters as they were saved. XGBoost is imported only when one is asked for."""

    saved: Sequence[bytes]

    def __len__(self) -> int:
        return len(self.saved)

    def __getitem__(self, index: Any) -> Any:
        return self._boosters[index]

    @cached_property
    def _boosters(self) -> list["Booster"]:
        xgboost, threads = _xgboost(), {"nthread": _threads()}
        # Reading a model starts threads too, before the booster's own limit holds.
        with xgboost.config_context(**threads):
            return [xgboost.Booster(threads, model_file=bytearray(raw)) for raw in self.saved]

    @cached_property
    def trees(self) -> list[Trees | None]:
        return [Trees.read(raw) for raw in self.saved]


@dataclass(frozen=True)
class XGBoost(Family):
    Settings = XGBoostSettings
    libraries = LIBRARIES
    large_products = False

    trends: Sequence[Trend | None]
    boosters: Sequence["Booster"]

    @classmethod
    def check_trainer(cls, settings: Any, trainer: TrainerSettings, rows: Dataset) -> set[str]:
        asked = trainer.accelerator in ("gpu", "cuda")
        return {"accelerator"} if asked and _device(trainer) == "cuda" else set()

    @classmethod
    def fit(
        cls, settings: XGBoostSettings, train: Rows, validation: Rows, context: FitContext
    ) -> Self:
        def start(index: int) -> _Boosting:
            return _Boosting(settings, [train, validation], index, context)

        patience = settings.early_stopping_rounds
        runs = _boost(start, train, context)
        boosters = [
            run.first(run.best_rounds if patience else run.rounds, context.threads) for run in runs
        ]
        return cls([run.trend for run in runs], boosters)

    @classmethod
    def refit(
        cls, settings: XGBoostSettings, members: Sequence[Self], rows: Rows, context: FitContext
    ) -> Self:
        def start(index: int) -> _Boosting:
            stretches = [own.stretch for member in members if (own := member.trends[index])]
            stretch = np.mean(stretches, axis=0) if stretches else None
            rounds = np.mean([member.boosters[index].num_boosted_rounds() for member in members])
            run = _Boosting(settings, [rows], index, context, stretch)
            run.most_rounds = round(rounds)
            return run

        runs = _boost(start, rows, context)
        boosters = [run.first(run.rounds, context.threads) for run in runs]
        return cls([run.trend for run in runs], boosters)

    def predict(self, rows: Rows) -> Array:
        single = rows.table.clip(-1e30, 1e30, out=np.empty(rows.table.shape, np.float32))
        predicted = np.empty((len(rows), len(self.trends)), order="F")
        for index, trend in enumerate(self.trends):
            predicted[:, index] = self._leaves(index, single) + (trend(rows.table) if trend else 0)
        return predicted

    def _leaves(self, index: int, table: Singles) -> Singles:
        """The same numbers either way. A few rows do not repay starting a second library."""
        repays = len(table) >= _ROWS_FOR_NUMBA or "xgboost" not in sys.modules
        trees = repays and isinstance(self.boosters, _Stored) and self.boosters.trees[index]
        if trees and not np.isnan(table).any():
            return trees(table)
        return self.boosters[index].inplace_predict(table, validate_features=False)

    def contributions(self, rows: Rows) -> Array:
        """TreeSHAP of the boosters, plus the trends' own Shapley values."""
        matrix = _xgboost().DMatrix(rows.table, nthread=_threads())
        parts = [
            booster.predict(matrix, pred_contribs=True)[:, :-1]
            + (trend.contributions(rows.table) if trend else np.zeros_like(rows.table))
            for trend, booster in zip(self.trends, self.boosters, strict=True)
        ]
        return np.stack(parts, axis=1)

    def parameter_count(self) -> int:
        leaves = sum(tree.count("leaf") for booster in self.boosters for tree in booster.get_dump())
        return leaves + sum(trend.weights.size for trend in self.trends if trend)

    def saved(self) -> Sequence[bytes]:
        """Each booster as UBJSON."""
        if isinstance(self.boosters, _Stored):
            return self.boosters.saved
        return [bytes(booster.save_raw("ubj")) for booster in self.boosters]

    def state(self) -> State:
        return {
            "trends": [vars(trend) if trend else None for trend in self.trends],
            "boosters": self.saved(),
        }

    @classmethod
    def restore(cls, settings: XGBoostSettings, state: State) -> Self:
        trends = [Trend(**trend) if trend else None for trend in state["trends"]]
        return cls(trends, _Stored(state["boosters"]))
