"""The plots of a virtual sensor's test rows: histories with their bands, and spectra."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windfatigue import charts
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIME, Task
from windfatigue.datasets.time_histories import Segments
from windfatigue.prediction.history_metrics import record_regions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_SECONDS = 90
_SPECTRUM_SECONDS = 100
_MOST_TARGETS = 8


def history_figures(
    rows: Dataset, predictions: pd.DataFrame, task: Task, title: str
) -> dict[str, "Figure"]:
    """A column for each region, from its longest unbroken stretch, and a row for each target."""
    from scipy.signal import welch

    segments, regions = Segments.of(rows), record_regions(rows, predictions)
    by_length = sorted(segments.slices, key=lambda part: part.stop - part.start)
    longest = {regions[part.start]: part for part in by_length}
    stretches = {name: longest[name] for name in regions.categories if name in longest}
    targets = list(task.targets)[:_MOST_TARGETS]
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
        axes.fill_between(
            time,
            lower[shown],
            upper[shown],
            label="band",
            color=charts.COLOURS[1],
            alpha=0.25,
            lw=0,
        )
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
