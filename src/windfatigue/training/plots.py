"""The plots of a run's test rows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from windfatigue import charts
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column
from windfatigue.datasets.screening import power_curve
from windfatigue.prediction.metrics import Metrics
from windfatigue.training.history_plots import history_figures
from windfatigue.training.plans import Partition

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 5000
_MOST_WITH_BARS = 150
_MOST_TARGETS = 24


def run_plots(
    partition: Partition, rows: Dataset, predictions: pd.DataFrame, metrics: Metrics
) -> dict[str, bytes]:
    targets = dict(list(partition.task.targets.items())[:_MOST_TARGETS])
    simulated = "simulated " if rows.schema.simulated else ""
    title = f"{partition.preparation.dataset}.{partition.preparation.turbine}, "
    title += f"{len(rows):,} {simulated}test rows"
    figures = {
        "predicted_against_true": predicted_against_true(
            rows, predictions, targets, metrics, title
        ),
        "errors": errors(rows, predictions, targets, title),
    }
    if rows.schema.history:
        figures |= history_figures(rows, predictions, partition.task, title)
    elif partition.screening.counts:
        figures["power_curve"] = power_curve(partition.rows, partition.screening)
    return {f"{name}.png": charts.png(figure) for name, figure in figures.items()}


def predicted_against_true(
    rows: Dataset,
    predictions: pd.DataFrame,
    targets: Mapping[str, Column],
    metrics: Metrics,
    title: str,
) -> "Figure":
    bars = len(rows) <= _MOST_WITH_BARS
    figure, panels = charts.panels(len(targets), title=title + (", with 90 % intervals" * bars))
    for axes, (name, column) in zip(panels, targets.items(), strict=True):
        truth = rows.values([name])[:, 0]
        if bars:
            ends = predictions[f"{name}_lower"], predictions[f"{name}_upper"]
            axes.vlines(truth, *ends, color=charts.COLOURS[5], linewidth=1)
        scatter(axes, truth, predictions[name].to_numpy())
        axes.axline((truth.mean(), truth.mean()), slope=1, color=charts.GREY, linewidth=0.8)
        r2 = metrics[name]["r2"]
        axes.set_title(name if r2 is None else f"{name}, R² {r2:.3f}")
        axes.set_xlabel(charts.axis_label("true", column.unit))
        axes.set_ylabel(charts.axis_label("predicted", column.unit))
        axes.locator_params(nbins=5)
    return figure


def errors(
    rows: Dataset, predictions: pd.DataFrame, targets: Mapping[str, Column], title: str
) -> "Figure":
    """Against wind speed where it is known, and otherwise against the prediction."""
    figure, panels = charts.panels(len(targets), title=title)
    for axes, (name, column) in zip(panels, targets.items(), strict=True):
        predicted = predictions[name].to_numpy()
        across, label = predicted, charts.axis_label("predicted", column.unit)
        if rows.wind_speed:
            across, label = rows.values([rows.wind_speed])[:, 0], "wind speed (m/s)"
        scatter(axes, across, predicted - rows.values([name])[:, 0])
        axes.axhline(0, color=charts.GREY, linewidth=0.8)
        axes.set(
            title=name, xlabel=label, ylabel=charts.axis_label("predicted − true", column.unit)
        )
        axes.locator_params(nbins=5)
    return figure


def scatter(axes: "Axes", x: np.ndarray, y: np.ndarray) -> None:
    """Of many points, an even sample and those furthest out, fainter the more there are."""
    if len(x) > _MOST_POINTS:
        extremes = [np.argsort(values)[end] for values in (x, y) for end in np.s_[:20, -20:]]
        even = np.linspace(0, len(x) - 1, _MOST_POINTS).astype(int)
        shown = np.unique(np.concatenate([even, *extremes]))
        x, y = x[shown], y[shown]
    size, alpha = (2.5, 0.3) if len(x) > 500 else (4, 0.9)
    axes.plot(x, y, "o", markeredgewidth=0, color=charts.COLOURS[0], markersize=size, alpha=alpha)
