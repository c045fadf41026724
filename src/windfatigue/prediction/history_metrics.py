"""What is measured of a predicted time history, beside the metrics of any prediction."""

from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import RECORD, Column
from windfatigue.datasets.time_histories import Segments
from windfatigue.models.histories import REGION
from windfatigue.models.scaling import Array


def record_means(rows: Dataset, values: Array) -> Array:
    return pd.Series(values).groupby(rows.table[RECORD].array).transform("mean").to_numpy()


def record_regions(rows: Dataset, predictions: pd.DataFrame) -> pd.Categorical:
    """For each row, the region in which its record spends most of its time."""
    if REGION not in predictions:
        return pd.Categorical(["all"] * len(rows))
    regions = predictions[REGION].array
    usual = pd.Series(regions.codes).groupby(rows.table[RECORD].array)
    codes = usual.transform(lambda own: own.mode().iloc[0])
    return pd.Categorical.from_codes(codes, regions.categories)


def history_metrics(
    rows: Dataset, truth: Array, predicted: Array, column: Column
) -> dict[str, float]:
    """RRMSE and TRAC as Moynihan et al. (2024) define them, and the error of the counted DEL."""
    with np.errstate(divide="ignore", invalid="ignore"):
        metrics: dict[str, Any] = {
            "rrmse": np.sqrt(np.sum((predicted - truth) ** 2) / (truth @ truth)),
            "trac": (truth @ predicted) ** 2 / ((truth @ truth) * (predicted @ predicted)),
        }
        if exponent := column.counting_exponent:
            segments = Segments.of(rows)
            ours, true = (segments.equivalent_load(each, exponent) for each in (predicted, truth))
            ratio = np.float64(ours) / true
            metrics |= {"del_error": ratio - 1, "damage_error": ratio**exponent - 1}
    return metrics
