"""How accurate each variant is, and whether it differs from the baseline by more than chance."""

from dataclasses import asdict

import numpy as np

from windfatigue import charts
from windfatigue.studies.paired import (
    Estimate,
    FittedVariant,
    PairedPredictions,
    Picture,
    Section,
    Table,
    Text,
    joined,
    mean,
    number,
)

_MOST_NAMED = 3
_MOST_TARGETS_DRAWN = 8
_VERDICTS = {-1: "better", 0: "within chance", 1: "worse"}


def analyse(paired: PairedPredictions) -> Section:
    parts: list[Text | Table | Picture] = [overview(paired)]
    if len(paired.variants) > 1:
        parts.append(_curve(paired) if paired.study.axis else _changes(paired))
    parts += _by_target(paired)
    if len(paired.turbines) > 1:
        parts.append(_by_turbine(paired))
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
        if changes[each.name] == Estimate(0, 0, 0):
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
        text = f"RMSE changes by {'; by '.join(map(with_change, cited))}."
        if between:
            text = f"RMSE changes by between {', and '.join(map(with_change, cited))}."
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


def _by_turbine(paired: PairedPredictions) -> Table:
    rows = [
        [each.name, *(number(mean(own[paired.judged]).value, ".3f") for own in scores["r2"])]
        for each, scores in zip(paired.variants, paired.scores.values(), strict=True)
    ]
    return Table("R² of each turbine", ["variant", *paired.turbines], rows)


def _changes(paired: PairedPredictions) -> Picture:
    others = [each for each in paired.ranked if each is not paired.baseline]
    targets = list(paired.targets)[:_MOST_TARGETS_DRAWN]
    size = (max(3.0, 9.6 / len(targets)) if len(targets) > 1 else 6.0, 1.0 + 0.3 * len(others))
    figure, panels = charts.panels(len(targets), size=size)
    for place, (axes, target) in enumerate(zip(panels, targets, strict=True)):
        for row, each in enumerate(others):
            change = paired.rmse_change(each, place)
            value, lower, upper = 100 * np.array(list(asdict(change).values()), float)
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
        values, lower, upper = np.array([[e.value, e.lower, e.upper] for e in found], float).T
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
