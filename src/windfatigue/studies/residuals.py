"""Where the errors are: against the truth, as a histogram, by wind speed and by direction."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from windfatigue import charts
from windfatigue.datasets.screening.limits import sound_values
from windfatigue.prediction.metrics import Array, Metrics
from windfatigue.prediction.plots import predicted_against_true
from windfatigue.studies.paired import FittedVariant, PairedPredictions, Picture, Section, mean

_MOST_LINES = 4
_MOST_TARGETS = 16
_FEWEST_IN_BIN = 5
_MANY_ROWS = 1000
_DIRECTIONS = {"wind_direction_mean": "wind direction", "nacelle_position_mean": "nacelle position"}


def analyse(paired: PairedPredictions) -> Section:
    rows, ranked = paired.common.rows, paired.ranked
    others = [each for each in ranked if each is not paired.baseline]
    if len(others) >= _MOST_LINES:
        others = [*others[: _MOST_LINES - 2], others[-1]]
    shown = [paired.baseline, *others]
    contrast = others[-1:] if ranked[0] is paired.baseline else others[:1]
    parts = [_scatter(paired, each) for each in (paired.baseline, *contrast)]
    parts.append(_histogram(paired, shown))
    many = len(rows) >= _MANY_ROWS
    if rows.wind_speed:
        speeds = sound_values(rows, rows.wind_speed)
        parts.append(_binned(paired, shown, speeds, 1 if many else 4, "wind speed", "m/s"))
    if name := next((name for name in _DIRECTIONS if name in rows.schema.columns), None):
        angles = sound_values(rows, name) % 360
        parts.append(_binned(paired, shown, angles, 10 if many else 30, _DIRECTIONS[name], "°"))
    return Section("Where the errors are", [], parts)


def _targets(paired: PairedPredictions) -> list[str]:
    return list(paired.targets)[:_MOST_TARGETS]


def _errors(paired: PairedPredictions, variant: FittedVariant, target: str) -> Array:
    rows = paired.common.rows
    predicted = variant.predictions.loc[rows.table.index, target].to_numpy(np.float64)
    return predicted - rows.values([target])[:, 0]


def _panels(paired: PairedPredictions) -> tuple[Figure, list[Axes]]:
    count = len(_targets(paired))
    return charts.panels(count, size=(5.2, 3.2) if count <= 2 else (3.6, 3.0))


def _legend(figure: Figure, shown: list[FittedVariant]) -> None:
    if len(shown) > 1:
        lines = figure.axes[0].get_legend_handles_labels()[0]
        charts.legend(figure, dict(zip((each.name for each in shown), lines, strict=True)))


def _scatter(paired: PairedPredictions, variant: FittedVariant) -> Picture:
    rows, r2 = paired.common.rows, paired.scores[variant.name]["r2"]
    targets = {name: paired.targets[name] for name in _targets(paired)}
    metrics: Metrics = {name: {"r2": mean(r2[:, at]).value} for at, name in enumerate(targets)}
    predictions = variant.predictions.loc[rows.table.index]
    figure = predicted_against_true(rows, predictions, targets, metrics, variant.name)
    return Picture(figure, f"Predicted against true for “{variant.name}”.")


def _histogram(paired: PairedPredictions, shown: list[FittedVariant]) -> Picture:
    figure, panels = _panels(paired)
    bins = int(np.clip(np.sqrt(len(paired.common.rows)), 4, 30)) * 2 + 1
    for axes, target in zip(panels, _targets(paired), strict=True):
        errors = [_errors(paired, each, target) for each in shown]
        reach = float(np.quantile(np.abs(errors), 0.99)) or 1.0
        edges = np.linspace(-reach, reach, bins + 1).tolist()
        for values in errors:
            axes.hist(values.clip(-reach, reach), edges, histtype="step", linewidth=1.3, label=" ")
        axes.axvline(0, color=charts.GREY, linewidth=0.8)
        label = charts.axis_label("predicted − true", paired.targets[target].unit)
        axes.set(title=target, xlabel=label, ylabel="rows")
        axes.locator_params(nbins=5)
    _legend(figure, shown)
    return Picture(figure, "Histogram of the errors. The outermost bins hold all beyond them.")


def _binned(
    paired: PairedPredictions,
    shown: list[FittedVariant],
    across: Array,
    width: float,
    name: str,
    unit: str,
) -> Picture:
    figure, panels = _panels(paired)
    centres = (np.floor(across / width) + 0.5) * width
    for axes, target in zip(panels, _targets(paired), strict=True):
        for each, colour in zip(shown, charts.COLOURS, strict=False):
            errors = _errors(paired, each, target)
            bins = pd.DataFrame({"bias": errors, "square": errors**2}).groupby(centres)
            means = bins.mean().where(bins.count() >= _FEWEST_IN_BIN)
            if len(means):  # so that no line is drawn across an empty bin
                means = means.reindex(np.arange(means.index[0], means.index[-1] + 1, width))
            axes.plot(np.sqrt(means["square"]), "o-", markersize=3, color=colour, label=" ")
            axes.plot(means["bias"], "--", linewidth=1, color=colour)
        axes.axhline(0, color=charts.GREY, linewidth=0.8)
        label = charts.axis_label("RMSE and mean error", paired.targets[target].unit)
        axes.set(title=target, xlabel=f"{name} ({unit})", ylabel=label)
        if unit == "°":
            axes.set_xticks(range(0, 361, 90))
    _legend(figure, shown)
    caption = (
        f"Error by {name}, in bins of {width:g} {unit} with at least {_FEWEST_IN_BIN} rows. Solid "
        "is RMSE, and dashed the mean of predicted − true."
    )
    return Picture(figure, caption.replace(" °", "°"))
