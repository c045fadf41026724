"""The plots of a run's test rows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windfatigue import charts
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIME, Column, Task
from windfatigue.datasets.time_histories import Segments
from windfatigue.prediction.metrics import Metrics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 5000
_MOST_WITH_BARS = 150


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
        axes.set(title=name, xlabel=label)
        axes.set_ylabel(charts.axis_label("predicted − true", column.unit))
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


_SHOWN_SECONDS = 90
_SPECTRUM_SECONDS = 100
_MOST_HISTORIES = 8


def history_figures(
    rows: Dataset, predictions: pd.DataFrame, task: Task, regions: pd.Categorical, title: str
) -> dict[str, "Figure"]:
    """A column for each region, from its longest unbroken stretch, and a row for each target."""
    from scipy.signal import welch

    segments = Segments.of(rows)
    by_length = sorted(segments.slices, key=lambda part: part.stop - part.start)
    longest = {regions[part.start]: part for part in by_length}
    stretches = {name: longest[name] for name in regions.categories if name in longest}
    targets = list(task.targets)[:_MOST_HISTORIES]
    layout: dict[str, Any] = {"title": title, "columns": len(stretches), "size": (4.6, 2.0)}
    histories, in_time = charts.panels(len(targets) * len(stretches), **layout)
    spectra, in_frequency = charts.panels(len(targets) * len(stretches), **layout)
    cells = ((name, region) for name in targets for region in stretches)
    for (name, region), axes, other in zip(cells, in_time, in_frequency, strict=True):
        part, unit = stretches[region], task.targets[name].unit
        true, predicted = rows.values([name])[part, 0], predictions[name].to_numpy()[part]
        shown = slice(0, round(_SHOWN_SECONDS * segments.rate))
        time = rows.table[TIME].to_numpy()[part][shown]
        lower, upper = (predictions[f"{name}_{end}"].to_numpy()[part] for end in ("lower", "upper"))
        band = lower[shown], upper[shown]
        axes.fill_between(time, *band, label="band", color=charts.COLOURS[1], alpha=0.25, lw=0)
        length = min(len(true), round(_SPECTRUM_SECONDS * segments.rate))
        for values, label in ((true, "true"), (predicted, "predicted")):
            colour = charts.COLOURS[label == "predicted"]
            axes.plot(time, values[shown], color=colour, linewidth=0.8, label=label)
            frequency, density = welch(values, segments.rate, nperseg=length)
            density = np.maximum(density, 1e-12)
            other.semilogy(frequency[1:], density[1:], color=colour, linewidth=0.9, label=label)
        heading = f"{name}, {region.replace('_', ' ')}"
        axes.set(title=heading, xlabel="time (s)", ylabel=unit or "")
        other.set(title=heading, xlabel="frequency (Hz)", ylabel=f"({unit or '1'})²/Hz")
    for figure, axes in ((histories, in_time[0]), (spectra, in_frequency[0])):
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return {"histories": histories, "spectra": spectra}
