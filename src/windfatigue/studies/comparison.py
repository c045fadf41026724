"""How accurate each variant is, whether it differs from the baseline, and where its errors are."""

from dataclasses import asdict, astuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from windfatigue import charts
from windfatigue.datasets.screening.limits import sound_values
from windfatigue.prediction.metrics import Array, Metrics
from windfatigue.prediction.plots import predicted_against_true
from windfatigue.studies.paired import (
    FittedVariant,
    IntervalEstimate,
    PairedPredictions,
    Picture,
    Section,
    Table,
    joined,
    mean,
    number,
)

_MOST_NAMED = 3
_MOST_TARGETS_DRAWN = 8
_VERDICTS = {-1: "better", 0: "within chance", 1: "worse"}
_MOST_LINES = 4
_MOST_TARGETS = 16
_FEWEST_IN_BIN = 5
_MANY_ROWS = 1000
_DIRECTIONS = {"wind_direction_mean": "wind direction", "nacelle_position_mean": "nacelle position"}


def analyse(paired: PairedPredictions) -> Section:
    parts: list[str | Table | Picture] = [overview(paired)]
    if len(paired.variants) > 1:
        parts.append(_curve(paired) if paired.study.axis else _changes(paired))
    parts += _by_target(paired)
    if len(paired.turbines) > 1:
        rows = [
            [each.name, *(number(mean(own[paired.judged]).value, ".3f") for own in scores["r2"])]
            for each, scores in zip(paired.variants, paired.scores.values(), strict=True)
        ]
        parts.append(Table("R² of each turbine", ["variant", *paired.turbines], rows))
    numbers = {each.name: _numbers(paired, each) for each in paired.variants}
    return Section("Accuracy on the same test rows", _findings(paired), parts, numbers)


def overview(paired: PairedPredictions) -> Table:
    rows = []
    for each in paired.variants:
        change = paired.rmse_change(each)
        against = [f"{change:+.1%}", _VERDICTS[change.sign]]
        seconds = np.mean([fit.seconds for fit in each.fits.values()])
        cost = [f"{each.fitted_rows:,}", "–" if each.lent_by else f"{seconds:.1f}"]
        verdict = ["", "baseline"] if each is paired.baseline else against
        rows.append([each.name, *cost, f"{paired.r2(each):.3f}", *verdict])
    header = ["variant", "rows fitted", "fit (s)", "R²", "change in RMSE", "verdict"]
    shown = len(header) if len(rows) > 1 else -2
    over = "targets" if len(paired.judged) == len(paired.targets) else "DELs"
    turbines = " and turbines" * (len(paired.turbines) > 1)
    caption = f"Means over the {over}{turbines}, with 90 % intervals"
    return Table(caption, header[:shown], [row[:shown] for row in rows])


def _findings(paired: PairedPredictions) -> list[str]:
    def named(each: FittedVariant) -> str:
        if each.lent_by:
            return f"{each.lent_by}'s model “{each.name}”"
        return f"“{each.name}”" + f" ({each.fitted_rows:,} rows)" * (paired.study.axis == "rows")

    def with_change(each: FittedVariant) -> str:
        chance = "" if changes[each.name].sign else ", which is within chance"
        if changes[each.name] == IntervalEstimate(0, 0, 0):
            return f"nothing with {named(each)}"
        return f"{changes[each.name]:+.1%} with {named(each)}{chance}"

    baseline, r2 = paired.baseline, paired.r2
    others = [each for each in paired.ranked if each is not baseline]
    changes = {each.name: paired.rmse_change(each) for each in others}
    if not others:
        return [f"On rows it was not fitted on, {named(baseline)} has an R² of {r2(baseline):.3f}."]
    if len(paired.common.bootstrap.counts) == 1:
        return ["The test rows are too few to tell any difference between variants from chance."]

    def listed(variants: list[FittedVariant]) -> str:
        """Of many, the nearest and the furthest, and any between that are within chance."""
        between = variants[1:-1] if len(variants) > _MOST_NAMED else []
        cited = [variants[0], variants[-1]] if between else variants
        alike = joined([named(each) for each in between if not changes[each.name].sign])
        start, separator = ("between ", ", and ") if between else ("", "; by ")
        text = f"RMSE changes by {start}{separator.join(map(with_change, cited))}."
        return f"{text} Also within chance: {alike}." if alike else text

    best = next((each for each in others if changes[each.name].sign < 0), None)
    before = number(r2(baseline).value, ".3f")
    if best is None:
        lead = f"No variant beats {named(baseline)}, whose R² is {before}, by more than chance"
        if all(each.sign > 0 for each in changes.values()):
            lead = f"{named(baseline)} is the best by more than chance, with an R² of {before}"
        return [f"{lead}: {listed(others)}"]
    lead = (
        f"{named(best)} beats {named(baseline)} by more than chance: RMSE changes by "
        f"{changes[best.name]:+.1%}, and R² from {before} to {number(r2(best).value, '.3f')}."
    )
    rest = [each for each in others if each is not best]
    return [lead, f"Against {named(baseline)}, {listed(rest)}"] if rest else [lead]


def _numbers(paired: PairedPredictions, variant: FittedVariant) -> dict[str, object]:
    scores = paired.scores[variant.name]
    targets = {
        name: {metric: asdict(mean(drawn[:, place])) for metric, drawn in scores.items()}
        | {"rmse_change": asdict(paired.rmse_change(variant, place))}
        for place, name in enumerate(paired.targets)
    }
    return {
        "fitted_rows": variant.fitted_rows,
        "r2": asdict(paired.r2(variant)),
        "rmse_change": asdict(paired.rmse_change(variant)),
        "targets": targets,
    }


def _by_target(paired: PairedPredictions) -> list[Table]:
    """A table of the variants for each target, or of the targets for a single variant."""
    styles = {"rmse": "load", "mae": "load", "mape": ".1%", "nrmse_mean": ".1%", "coverage": ".0%"}
    header = ["R²", "RMSE", "MAE", "MAPE", "RMSE/mean", "in 90 % bounds"]
    labels = [charts.axis_label(name, column.unit) for name, column in paired.targets.items()]

    def cells(each: FittedVariant, place: int) -> list[str]:
        found = {key: mean(drawn[:, place]) for key, drawn in paired.scores[each.name].items()}
        return [f"{found['r2']:.3f}", *(number(found[key].value, styles[key]) for key in styles)]

    def row(each: FittedVariant, place: int) -> list[str]:
        change = f"{paired.rmse_change(each, place):+.1%}"
        return [each.name, "baseline" if each is paired.baseline else change, *cells(each, place)]

    if len(paired.variants) == 1:
        rows = [[label, *cells(paired.baseline, place)] for place, label in enumerate(labels)]
        return [Table("Each target", ["target", *header], rows)]
    header = ["variant", "change in RMSE", *header]
    return [
        Table(label, header, [row(each, place) for each in paired.variants])
        for place, label in enumerate(labels)
    ]


def _changes(paired: PairedPredictions) -> Picture:
    others = [each for each in paired.ranked if each is not paired.baseline]
    targets = list(paired.targets)[:_MOST_TARGETS_DRAWN]
    size = (max(3.0, 9.6 / len(targets)) if len(targets) > 1 else 6.0, 1.0 + 0.3 * len(others))
    figure, panels = charts.panels(len(targets), size=size)
    for place, (axes, target) in enumerate(zip(panels, targets, strict=True)):
        for row, each in enumerate(others):
            change = paired.rmse_change(each, place)
            value, lower, upper = 100 * np.array(astuple(change), float)
            colour = {-1: charts.COLOURS[2], 0: charts.GREY, 1: charts.COLOURS[1]}[change.sign]
            axes.plot([lower, upper], [row, row], color=colour, linewidth=2)
            axes.plot(value, row, "o", color=colour)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(others)), [each.name * (place % 4 == 0) for each in others])
        axes.set(title=target, xlabel="change in RMSE (%)", ylim=(len(others) - 0.5, -0.5))
    caption = (
        f"Error against “{paired.baseline.name}”, with 90 % intervals. Green is better, orange "
        "worse and grey within chance."
    )
    return Picture(figure, caption)


def _curve(paired: PairedPredictions) -> Picture:
    def step(each: FittedVariant) -> float:
        if paired.study.axis == "rows":
            return each.fitted_rows
        series = each.plan.task.series
        return series.samples / series.rate if series else np.nan

    ordered = sorted((each for each in paired.variants if step(each) > 0), key=step)
    steps = [step(each) for each in ordered]
    label = "rows fitted" if paired.study.axis == "rows" else "seconds of series given"
    figure, panels = charts.panels(len(paired.targets))
    for place, (axes, target) in enumerate(zip(panels, paired.targets, strict=True)):
        found = [mean(paired.scores[each.name]["r2"][:, place]) for each in ordered]
        values, lower, upper = np.array([astuple(each) for each in found], float).T
        axes.fill_between(steps, lower, upper, alpha=0.2, linewidth=0)
        axes.plot(steps, values, "o-")
        axes.set(title=target, xlabel=label, ylabel="R²", xscale="log")
        axes.set_xticks(steps, [f"{each:,.0f}" for each in steps])
        axes.minorticks_off()
    caption = (
        "R² with its 90 % interval. The band mostly shows which rows fell to the test side, and "
        "moves all the points together; the paired changes in the tables tell them apart."
    )
    return Picture(figure, caption)


def residuals(paired: PairedPredictions) -> Section:
    """Errors against the truth, as a histogram, by wind speed and by direction."""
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


def _errors(paired: PairedPredictions, variant: FittedVariant, target: str) -> Array:
    rows = paired.common.rows
    predicted = variant.predictions.loc[rows.table.index, target].to_numpy(np.float64)
    return predicted - rows.values([target])[:, 0]


def _panels(paired: PairedPredictions) -> tuple[Figure, list[tuple[Axes, str]]]:
    targets = list(paired.targets)[:_MOST_TARGETS]
    figure, axes = charts.panels(len(targets), size=(5.2, 3.2) if len(targets) <= 2 else (3.6, 3.0))
    return figure, list(zip(axes, targets, strict=True))


def _legend(figure: Figure, shown: list[FittedVariant]) -> None:
    if len(shown) > 1:
        lines = figure.axes[0].get_legend_handles_labels()[0]
        charts.legend(figure, dict(zip((each.name for each in shown), lines, strict=True)))


def _scatter(paired: PairedPredictions, variant: FittedVariant) -> Picture:
    rows, r2 = paired.common.rows, paired.scores[variant.name]["r2"]
    targets = dict(list(paired.targets.items())[:_MOST_TARGETS])
    metrics: Metrics = {name: {"r2": mean(r2[:, at]).value} for at, name in enumerate(targets)}
    predictions = variant.predictions.loc[rows.table.index]
    figure = predicted_against_true(rows, predictions, targets, metrics, variant.name)
    return Picture(figure, f"Predicted against true for “{variant.name}”.")


def _histogram(paired: PairedPredictions, shown: list[FittedVariant]) -> Picture:
    figure, panels = _panels(paired)
    bins = int(np.clip(np.sqrt(len(paired.common.rows)), 4, 30)) * 2 + 1
    for axes, target in panels:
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
    for axes, target in panels:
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
