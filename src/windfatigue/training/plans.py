"""A configuration, with its data read and checked and nothing left to choose."""

import logging
from dataclasses import dataclass, replace

from windfatigue.atomic import write_text
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.features import define_task
from windfatigue.datasets.loading import Data
from windfatigue.datasets.quality import CheckReport, check_dataset
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.seeds import combine_seeds
from windfatigue.datasets.task import Task
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.models.family import find_family
from windfatigue.models.kinds import surrogate_type
from windfatigue.training.config import Config
from windfatigue.training.sweeps.space import SearchSpace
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

    def of(self, turbines: list[str]) -> "Plan":
        return replace(self, turbines=turbines)


def make_plan(workspace: Workspace, config: Config, data: Data) -> Plan:
    """Find now whatever would stop the run later."""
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
    rows = dataset.of_turbine(turbines[0]) if len(turbines) == 1 else dataset.take(few)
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
    has = dataset.table[list(task.targets)].notna().groupby(dataset.table[TURBINE], observed=True)
    gauged = has.any()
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
