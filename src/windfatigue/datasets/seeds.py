"""Combining the seeds of each condition into one row."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE, Column, Task
from windfatigue.datasets.screening.limits import Values, sound_values
from windfatigue.datasets.splits import condition_names
from windfatigue.errors import InputError
from windfatigue.fatigue.lifetime import power_mean


def combine_seeds(dataset: Dataset, task: Task) -> Dataset:
    """One row for each condition, under its first id. Series do not combine, and are left out.

    DELs combine by the m-th power mean, which keeps their damage, and angles as directions. Every
    other column is averaged, so an extreme becomes the mean of the seeds' extremes. Where one
    seed's value is missing or impossible, the condition's is missing.
    """
    if dataset.schema.history:
        raise InputError(
            f"{dataset.name} holds time histories, which have no seeds to combine. "
            "Leave data.combine_seeds out."
        )
    conditions = condition_names(dataset, list(task.inputs))
    groups = pd.factorize(pd.MultiIndex.from_arrays([dataset.table[TURBINE], conditions]))[0]
    if groups.max() + 1 == len(dataset):
        return dataset
    unused = [name for name in dataset.schema.dels if name not in (*task.inputs, *task.targets)]
    columns = {name: each for name, each in dataset.schema.columns.items() if name not in unused}
    table = dataset.table.iloc[np.unique(groups, return_index=True)[1]].drop(columns=unused)
    for name, column in columns.items():
        table[name] = _combined(sound_values(dataset, name), groups, column)
    schema = dataset.schema.replace(series=None, columns=columns)
    return replace(dataset, table=table, schema=schema, series=None)


def _combined(values: Values, groups: NDArray[np.intp], column: Column) -> Values:
    seeds = pd.Series(values).groupby(groups)
    if m := column.wohler_exponent:
        return seeds.agg(lambda dels: np.nan if dels.hasnans else power_mean(dels, m)).to_numpy()
    if not column.circular:
        return seeds.mean(skipna=False).to_numpy()
    turns = pd.Series((values - seeds.transform("first") + 180) % 360 - 180)
    return (seeds.first() + turns.groupby(groups).mean(skipna=False)).to_numpy()
