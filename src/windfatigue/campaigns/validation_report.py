"""What a validation's numbers amount to: which checks hold, in sentences and on one page."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from windfatigue.campaigns.validation import Curve, Validation
from windfatigue.charts import COLOURS, GREY, axis_label, legend, panels
from windfatigue.datasets.schema import MEAN
from windfatigue.datasets.turbine_match import differences
from windfatigue.errors import listing
from windfatigue.pages import render

# Of the highest level: a mean gap, or a difference between the levels, that counts.
GAP = 0.05
# The share of bins beyond chance that counts; 5 % are expected.
_BEYOND_CHANCE = 0.2
# Nats. Equally wide normal distributions a standard deviation apart diverge by this much.
DIVERGENCE = 0.5
_CORRELATION = 0.7
_WIND = "Wind speed (m/s)"


@dataclass(frozen=True)
class Agreement:
    subject: str
    holds: bool
    message: str


def findings(validation: Validation) -> list[Agreement]:
    found = [_of_curve(curve) for curve in validation.curves]
    if validation.others:
        text = f"{differences(validation.others)} Its loads can at most rank those turbines."
        found.append(Agreement("the turbine", False, text))
    if (divergences := validation.against_runs).size:
        beyond = divergences.gt(validation.chance, axis=0)
        runs = "held-out runs" if validation.held_out else "runs, most of which it was fitted on,"
        text = (
            f"The model departs from the {runs} by more than chance in {beyond.sum().sum()} of "
            f"{beyond.size} pairs of target and bin; a perfect one would in about "
            f"{0.05 * beyond.size:.0f}."
        )
        if (often := beyond.mean()[lambda share: share > _BEYOND_CHANCE]).size:
            text += f" It does so often for {listing(often.index)}."
        holds = bool(beyond.mean().mean() <= _BEYOND_CHANCE)
        found.append(Agreement("the model's fit to the runs", holds, text))
    for name, divergence in validation.against_scada.median().dropna().items():
        holds = bool(divergence <= DIVERGENCE)
        text = (
            f"The model's distribution of {name} is {'near' if holds else 'unlike'} the measured "
            f"one: its divergence is {divergence:.2f} in the median bin."
        )
        found.append(Agreement(f"the distribution of {name}", holds, text))
    return found


def verdict(validation: Validation) -> str:
    if not validation.curves and not validation.against_scada.size:
        return "Nothing could be compared with the SCADA, so the simulations are not validated."
    found = findings(validation)
    if failed := [each.subject for each in found if not each.holds]:
        return f"{len(failed)} of {len(found)} checks failed: {listing(failed)}."
    return "The simulations agree with the site in all that could be compared."


def summary(validation: Validation) -> dict[str, object]:
    """What `--json` prints. Bins go by their centres."""

    def plain(table: pd.DataFrame) -> dict[str, dict[str, float]]:
        finite = {name: column[np.isfinite(column)] for name, column in table.items()}
        return {str(n): {_label(at): float(x) for at, x in c.items()} for n, c in finite.items()}

    return {
        "versions": [validation.model],
        "verdict": verdict(validation),
        "findings": [vars(each) for each in findings(validation)],
        "curves": {curve.name: plain(curve.bins) for curve in validation.curves},
        "kl_simulations": plain(validation.against_runs),
        "kl_scada": plain(validation.against_scada),
        "correlations": plain(validation.correlations),
        "notes": validation.notes,
    }


def _of_curve(curve: Curve) -> Agreement:
    label, gaps = curve.role.replace("_", " "), curve.bins["gap"].dropna()
    worst = gaps.abs().idxmax()
    text = (
        f"Simulated {label} is on average {curve.mean_gap:.1%} of its highest level from the "
        f"measured curve, and furthest at {worst:g} m/s ({gaps[worst]:+.1%})."
    )
    if abs(curve.ratio - 1) > GAP:
        text += f" That level is {curve.ratio:.2f} times the measured one."
    return Agreement(label, curve.mean_gap <= GAP and abs(curve.ratio - 1) <= GAP, text)


def acceleration_finding(correlations: pd.DataFrame) -> str:
    if not correlations.size:
        return "The runs have no tower-top acceleration, or the model has no DEL."
    close = correlations["within_bins"] >= _CORRELATION
    parts = [
        f"{words} {listing(correlations.index[own], most=20)}"
        for words, own in (("closely follows", close), ("says less of", ~close))
        if own.any()
    ]
    return f"At one wind speed, tower-top acceleration {', and '.join(parts)}."


def page(validation: Validation) -> str:
    runs, scada = validation.against_runs, validation.against_scada
    correlations = validation.correlations
    beyond = runs.gt(validation.chance, axis=0)
    chance = ["chance stays below", *(f"{value:.2f}" for value in validation.chance)]
    return render(
        "validation.html",
        title=f"{validation.model} against {validation.scada.name}",
        simulated=validation.scada.schema.simulated,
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

    def cell(name: str | float, at: str | float) -> str:
        mark = "▲ " if marked is not None and marked.loc[at, name] else ""
        return "–" if np.isnan(value := table.loc[at, name]) else f"{mark}{value:.2f}"

    return [[_label(name), *(cell(name, at) for at in table.index)] for name in table]


def _label(key: Hashable) -> str:
    """A name, or the centre of a bin."""
    return key if isinstance(key, str) else f"{key:g}"


def _curve_rows(curve: Curve) -> list[list[str]]:
    level = ",.0f" if curve.bins["measured"].max() > 100 else ",.2f"
    styles = {"records": ",.0f", "measured": level, "simulated": level, "gap": "+.1%"}
    rows = curve.bins.dropna().iterrows()
    return [[_label(at), *(format(row[key], styles[key]) for key in styles)] for at, row in rows]


def _curve_figure(curve: Curve) -> Figure:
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


def _fit_figure(validation: Validation) -> Figure:
    table = validation.compared.table.sort_values(MEAN)
    predicted = validation.predicted.loc[table.index]
    figure, axes = panels(len(validation.targets), size=(2.7, 2.1))
    for ax, (name, column) in zip(axes, validation.targets.items(), strict=True):
        centre, lower, upper = (predicted[name + end] for end in ("", "_lower", "_upper"))
        ax.fill_between(table[MEAN], lower, upper, color=COLOURS[5], alpha=0.35, linewidth=0)
        ax.plot(table[MEAN], centre, linewidth=1)
        ax.plot(table[MEAN], table[name], ".", color="black", markersize=2.5)
        ax.set(title=axis_label(name, column.unit), xlabel=_WIND)
    return figure


def _scada_figure(divergences: pd.DataFrame) -> Figure:
    figure, (ax,) = panels(size=(10.4, 2.9))
    lines = {str(name): ax.plot(each.dropna(), ".-")[0] for name, each in divergences.items()}
    ax.axhline(DIVERGENCE, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel=_WIND, ylabel="KL divergence (nats)", ylim=(0, None))
    legend(figure, lines)
    return figure
