"""One turbine's rows, screened and split: all that a worker needs for a fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.neighbours import choose_neighbours
from windfatigue.datasets.schema import TIMESTAMP
from windfatigue.datasets.screening import Screening, screen
from windfatigue.datasets.splits import (
    Blocks,
    blocks_of,
    held_out,
    subsample,
    validation_folds,
)
from windfatigue.datasets.task import Task
from windfatigue.errors import InputError
from windfatigue.models.histories.family import HistorySettings
from windfatigue.prediction.predictor import Preparation
from windfatigue.training.plans import Plan

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Partition:
    """One division of a turbine's rows. The masks are over `rows`, which holds them all."""

    rows: Dataset
    preparation: Preparation
    screening: Screening
    held: Mask
    fitted: Mask
    # For the fitted rows.
    blocks: Blocks
    folds: NDArray[np.int64]

    @property
    def task(self) -> Task:
        """With the neighbours' inputs."""
        own = self.preparation.task
        return own.replace(inputs={**own.inputs, **self.preparation.neighbours.columns})

    @property
    def tested(self) -> Mask:
        return self.held & self.screening.keep

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each row's id, its side, its fold and, if it was removed, why."""
        folds = np.full(len(self.rows), -1)
        folds[self.fitted] = self.folds
        holds_out = folds.max() == 0  # else each fitted row validates in its turn
        split = np.select(
            [~self.screening.keep, self.held, ~self.fitted, holds_out & (folds == 0)],
            ["removed", "test", "unused", "validation"],
            "train",
        )
        columns = {"split": split, "fold": folds, "reason": self.screening.reasons.astype(str)}
        return pd.DataFrame({"id": self.rows.table.index, **columns})


@dataclass(frozen=True)
class Job:
    turbine: str
    # Gives the model that is kept.
    final: Partition
    # For k-fold, where the final model is fitted on every row, the partitions that test it.
    folds: tuple[Partition, ...] = ()


def make_job(plan: Plan, turbine: str) -> Job:
    config, own = plan.config, plan.dataset.of_turbine(turbine)
    blocks = blocks_of(own, config.split, list(plan.task.inputs))
    masks = held_out(own, config.split, blocks, next(iter(plan.task.targets)))
    partitions = [_partition(plan, turbine, own, blocks, mask) for mask in masks]
    if not any(partition.tested.any() for partition in partitions):
        remedy = "Lower split.block_days" if config.split.block_days else "Raise split.test"
        raise InputError(
            f"None of the {partitions[0].screening.keep.sum():,} usable rows of {turbine} in "
            f"{own.name} falls to the test side. {remedy}, use split=kfold, or give more data."
        )
    if len(partitions) == 1:
        return Job(turbine, partitions[0])
    whole = _partition(plan, turbine, own, blocks, np.zeros(len(own), bool))
    return Job(
        turbine, whole, tuple(partition for partition in partitions if partition.tested.any())
    )


def _partition(plan: Plan, turbine: str, own: Dataset, blocks: Blocks, held: Mask) -> Partition:
    config, task = plan.config, plan.task
    screening = screen(own, task, config.filter, ~held, config.seed)
    fitted = screening.keep & ~held
    if not fitted.any():
        removed = ", ".join(f"{n:,} {rule}" for rule, n in screening.counts.items() if n)
        raise InputError(
            f"No row of {turbine} in {own.name} is left to fit on: of {len(own):,}, "
            f"{held.sum():,} are for testing{f', and removed are {removed}' if removed else ''}. "
            "Give more rows, or see `windfatigue inspect` for what is wrong with them."
        )
    if config.data.size is not None:
        fitted[fitted] = subsample(own.take(fitted), config.data.size)
    times = own.table[TIMESTAMP][fitted] if TIMESTAMP in own.table else None
    neighbours = choose_neighbours(plan.dataset, turbine, task, config.neighbours, times)
    preparation = Preparation(
        dataset=own.name,
        turbine=turbine,
        source=own.schema,
        task=task,
        reading=plan.data.reading,
        neighbours=neighbours,
        positions=plan.dataset.positions,
        filter_level=config.filter.method,
        states=screening.states,
        sequential=isinstance(config.model, HistorySettings),
    )
    rows = replace(neighbours.join(own, plan.dataset), layout=None)
    folds = validation_folds(blocks.take(fitted), config.split, config.model.folds)
    return Partition(rows, preparation, screening, held, fitted, blocks.take(fitted), folds)
