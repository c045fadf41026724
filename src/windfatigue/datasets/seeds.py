"""Combining the seeds of each condition into one row."""

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TURBINE
from windfatigue.datasets.splits import condition_names
from windfatigue.datasets.task import Task
from windfatigue.fatigue.lifetime import power_mean


def combine_seeds(dataset: Dataset, task: Task) -> Dataset:
    """One row for each condition, under its first id. Series do not combine, and are left out.

    DELs combine by the m-th power mean, which keeps their damage. Every other column is averaged,
    so an extreme becomes the mean of the seeds' extremes.
    """
    conditions = condition_names(dataset, list(task.inputs))
    groups = pd.factorize(pd.MultiIndex.from_arrays([dataset.table[TURBINE], conditions]))[0]
    if groups.max() + 1 == len(dataset):
        return dataset
    table = dataset.table.iloc[np.unique(groups, return_index=True)[1]].copy()
    for name, column in dataset.schema.columns.items():
        seeds = dataset.table[name].groupby(groups)
        if name in task.targets and column.wohler_exponent is not None:
            combined = seeds.agg(lambda dels, m=column.wohler_exponent: power_mean(dels, m))
        else:
            combined = seeds.mean(skipna=False)
        table[name] = combined.to_numpy()
    unused_dels = [name for name in dataset.schema.dels if name not in task.targets]
    columns = {n: c for n, c in dataset.schema.columns.items() if n not in unused_dels}
    schema = dataset.schema.replace(series=None, columns=columns)
    return Dataset(dataset.name, table.drop(columns=unused_dels), schema, digest=dataset.digest)
