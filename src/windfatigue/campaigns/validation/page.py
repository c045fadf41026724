"""A validation as one page."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windfatigue.campaigns.validation.comparison import Validation
from windfatigue.campaigns.validation.curves import Curve
from windfatigue.campaigns.validation.findings import (
    DIVERGENCE,
    GAP,
    acceleration_finding,
    findings,
    verdict,
)
from windfatigue.charts import COLOURS, GREY, axis_label, legend, panels
from windfatigue.datasets.schema import MEAN
from windfatigue.pages import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIND = "Wind speed (m/s)"


def page(validation: Validation) -> str:
    runs, scada = validation.against_runs, validation.against_scada
    correlations = validation.correlations
    beyond = runs.gt(validation.chance, axis=0)
    chance = ["chance stays below", *(f"{value:.2f}" for value in validation.chance)]
    return render(
        "validation.html",
        title=f"{validation.model} against {validation.site}",
        simulated=validation.simulated_site,
        validation=validation,
        verdict=verdict(validation),
        findings=sorted(findings(validation), key=lambda each: each.holds),
        acceleration=acceleration_finding(correlations),
        curves=[(curve, _curve_figure(curve), _curve_rows(curve)) for curve in validation.curves],
        fit=_fit_figure(validation),
        against_runs=(["m/s", *(f"{at:g}" for at in runs.index)], [*_rows(runs, beyond), chance]),
        scada_figure=_scada_figure(scada) if scada.size else None,
        against_scada=(["m/s", *scada], _rows(scada.T, scada.T > DIVERGENCE)),
        correlations=(["DEL", "overall", "within bins"], _rows(correlations.T)),
        limit=DIVERGENCE,
    )


def _rows(table: pd.DataFrame, marked: pd.DataFrame | None = None) -> list[list[str]]:
    """A row for each of the table's columns."""

    def cell(name: Any, at: Any) -> str:
        mark = "▲ " if marked is not None and marked.loc[at, name] else ""
        return "–" if np.isnan(value := table.loc[at, name]) else f"{mark}{value:.2f}"

    return [
        [name if isinstance(name, str) else f"{name:g}", *(cell(name, at) for at in table.index)]
        for name in table
    ]


def _curve_rows(curve: Curve) -> list[list[str]]:
    digits = 0 if curve.bins["measured"].max() > 100 else 2
    return [
        [
            *(f"{at:g}", f"{row.records:,.0f}"),
            *(f"{row.measured:,.{digits}f}", f"{row.simulated:,.{digits}f}", f"{row.gap:+.1%}"),
        ]
        for at, row in curve.bins.dropna().iterrows()
    ]


def _curve_figure(curve: Curve) -> "Figure":
    figure, (levels, gaps) = panels(2, size=(5.2, 2.9))
    bins = curve.bins
    levels.fill_between(
        bins["wind_speed"], bins["lower"], bins["upper"], color="#dddddd", label="SCADA, 5–95 %"
    )
    levels.plot(bins["wind_speed"], bins["measured"], color="black", label="SCADA, median")
    levels.plot(curve.runs.index, curve.runs, ".", markersize=4, label="Runs", color=COLOURS[0])
    levels.set(xlabel=_WIND, ylabel=axis_label(curve.name, curve.unit))
    levels.legend(loc="lower right")
    gaps.bar(bins.index, 100 * bins["gap"])
    gaps.axhline(0, color=GREY, linewidth=0.8)
    reach = 100 * max(GAP, 1.1 * bins["gap"].abs().max())
    gaps.set(xlabel=_WIND, ylabel="Runs less SCADA (% of highest level)", ylim=(-reach, reach))
    return figure


def _fit_figure(validation: Validation) -> "Figure":
    table = validation.compared.sort_values(MEAN)
    figure, axes = panels(len(validation.units), size=(2.7, 2.1))
    for ax, (name, unit) in zip(axes, validation.units.items(), strict=True):
        centre, lower, upper = (table[f"predicted {name}{e}"] for e in ("", "_lower", "_upper"))
        ax.fill_between(table[MEAN], lower, upper, color=COLOURS[5], alpha=0.35, linewidth=0)
        ax.plot(table[MEAN], centre, linewidth=1)
        ax.plot(table[MEAN], table[name], ".", color="black", markersize=2.5)
        ax.set(title=axis_label(name, unit), xlabel=_WIND)
    return figure


def _scada_figure(divergences: pd.DataFrame) -> "Figure":
    figure, (ax,) = panels(size=(10.4, 2.9))
    lines = {str(name): ax.plot(each.dropna(), ".-")[0] for name, each in divergences.items()}
    ax.axhline(DIVERGENCE, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel=_WIND, ylabel="KL divergence (nats)", ylim=(0, None))
    legend(figure, lines)
    return figure
