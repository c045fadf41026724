"""The power curve, with the rows that each rule removed."""

from typing import TYPE_CHECKING

import numpy as np

from windfatigue import charts
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.filters import Screening
from windfatigue.datasets.screening.limits import POWER, WIND, sound_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 4000


def power_curve(dataset: Dataset, screening: Screening) -> "Figure":
    """For the rows that were screened. Without wind and power it shows the counts alone."""
    wind, power = sound_values(dataset, WIND), sound_values(dataset, POWER)
    drawable = ~np.isnan(wind + power)
    title = f"{dataset.name}, {', '.join(dataset.turbines)}: "
    title += f"{screening.keep.sum():,} of {len(dataset):,} rows kept"
    title += " (simulated data)" if dataset.schema.simulated else ""
    figure, axes = charts.panels(2 if drawable.any() else 1, title=title, size=(4.8, 3.6))
    removed = [rule for rule, count in screening.counts.items() if count]
    palette = charts.COLOURS[:-1]
    colours = {rule: palette[index % len(palette)] for index, rule in enumerate(removed)}

    bars = axes[-1].barh(
        list(screening.counts),
        list(screening.counts.values()),
        color=[colours.get(rule, charts.GREY) for rule in screening.counts],
    )
    axes[-1].bar_label(bars, fmt="{:,.0f}", padding=3)
    axes[-1].set(xlabel="rows removed", xlim=(0, 1.15 * max([1, *screening.counts.values()])))
    axes[-1].invert_yaxis()
    axes[-1].grid(axis="y", visible=False)
    if not drawable.any():
        return figure

    for rule, colour in {"": "#bbbbbb", **colours}.items():
        rows = np.flatnonzero((screening.reasons == rule) & drawable)
        if len(rows):
            rows = rows[:: -(-len(rows) // _MOST_POINTS)]
            axes[0].plot(wind[rows], power[rows], ".", ms=2.5, color=colour, label=rule or "kept")
    columns = dataset.schema.columns
    axes[0].set_xlabel(charts.axis_label("mean wind speed", columns[WIND].unit))
    axes[0].set_ylabel(charts.axis_label("mean power", columns[POWER].unit))
    axes[0].legend(loc="upper left", markerscale=4, handletextpad=0.1)
    return figure
