"""A configuration with its data read and checked, and each turbine's rows screened and split."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.atomic import write_text
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.neighbours import choose_neighbours
from windfatigue.datasets.quality.check import CheckReport, check_dataset
from windfatigue.datasets.schema import SHEAR, TIMESTAMP, Task
from windfatigue.datasets.screening.filters import Screening, screen
from windfatigue.datasets.screening.states import STATE_INPUTS
from windfatigue.datasets.splits import (
    Blocks,
    blocks_of,
    combine_seeds,
    held_out,
    subsample,
    validation_folds,
)
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.ingestion.selection import Data, define_task
from windfatigue.models.family import find_family
from windfatigue.models.kinds import surrogate_type
from windfatigue.prediction.inputs import Preparation
from windfatigue.training.config import Config, SearchSpace
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    config: Config
    data: Data
    # The rows of `data` to learn from: all turbines', as some may be neighbours.
    dataset: Dataset
    task: Task
    turbines: list[str]
    check: CheckReport


def make_plan(
    workspace: Workspace, config: Config, data: Data, imports: Sequence[str] = ()
) -> Plan:
    """Find now whatever would stop the run later. `imports` may be imported during the check."""
    dataset = data.selected(config.data)
    takes_series = find_family(config.model.family).takes_series
    task = define_task(data, dataset, config.data, config.features, takes_series)
    _check_sweep(config, task)
    turbines = _turbines(dataset, task, config)
    check = check_dataset(
        dataset,
        task=task,
        cache=workspace.cache / "checks",
        user_expectations=workspace.expectations(dataset.name),
        imports=imports,
    )
    if check.errors:
        page = workspace.outputs / "checks" / f"{dataset.name}.html"
        write_text(page, check.html)
        logger.info("The check's report is in %s", page)
        check.raise_errors()
    if config.data.combine_seeds and task.series is None:
        dataset = combine_seeds(dataset, task)
    # Of several turbines only a few rows, as one's size must not cost the others their models.
    few = range(min(len(dataset), 1000))
    whole = len(turbines) == 1 and config.data.size is None
    rows = dataset.of_turbine(turbines[0]) if whole else dataset.take(few)
    surrogate_type(config.model).check(rows, task, config.model)
    config = config.replace(split=config.split.resolved(dataset))
    return Plan(config, data, dataset, task, turbines, check)


def _check_sweep(config: Config, task: Task) -> None:
    if config.sweep.method == "none":
        return
    SearchSpace(config.sweep.space, config.model)
    objective = config.sweep.objective
    if objective != "accuracy" and not any(column.is_del for column in task.targets.values()):
        raise InputError(
            f"sweep.objective={objective} needs a DEL among the targets. Give data.wohler, or use "
            "sweep.objective=accuracy."
        )
    if config.split.method == "kfold":
        raise InputError(
            "A sweep under split=kfold would tune on the rows that it is tested on. Sweep with "
            "another split, then give its best.yaml to experiment=."
        )


def _turbines(dataset: Dataset, task: Task, config: Config) -> list[str]:
    """Those asked for, or else all that have values of every target."""
    gauged = dataset.has_values(list(task.targets))
    for name in config.data.turbines or ():
        if name not in gauged.index:
            hint = suggestion(name, dataset.turbines)
            raise InputError(f"{dataset.name} has no turbine '{name}'. {hint}")
        if not gauged.loc[name].any():
            raise InputError(
                f"Turbine {name} of {dataset.name} has no values of {listing(task.targets)}, so "
                "nothing can be learnt from it. Take it out of data.turbines."
            )
    if config.data.turbines:
        return list(dict.fromkeys(config.data.turbines))
    found = sorted(map(str, gauged.index[gauged.any(axis=1)]))
    if not found:
        raise InputError(f"No row of {dataset.name} has a value of {listing(task.targets)}.")
    if without := [name for name in dataset.turbines if name not in found]:
        logger.info("No model is trained for %s, for lack of loads.", listing(without))
    return found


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
        """With the inputs that are found from each row or assumed, and the neighbours'."""
        own, state = self.preparation.task, STATE_INPUTS if self.preparation.takes_state else ()
        inputs = own.inputs | {
            name: self.rows.schema.columns[name] for name in (*state, *self.preparation.assumed)
        }
        return own.replace(inputs=inputs | self.preparation.neighbours.columns)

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
    return Job(turbine, whole, tuple(each for each in partitions if each.tested.any()))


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
    shear = config.data.shear if SHEAR in own.schema.columns.keys() - task.inputs.keys() else None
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
        takes_state=config.data.events is not None,
        assumed={} if shear is None or task.series else {SHEAR: shear},
    )
    own = preparation.completed(own)
    rows = replace(neighbours.join(own, plan.dataset), layout=None)
    folds = validation_folds(blocks.take(fitted), config.split, config.model.folds)
    return Partition(rows, preparation, screening, held, fitted, blocks.take(fitted), folds)
