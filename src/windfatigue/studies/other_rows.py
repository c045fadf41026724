"""Models on test rows other than their own: another filter's, or another turbine's."""

from dataclasses import asdict
from itertools import permutations

import numpy as np
import pandas as pd

from windfatigue import charts
from windfatigue.errors import InputError
from windfatigue.prediction.metrics import Array, damage_of
from windfatigue.studies.paired import (
    FittedVariant,
    HeldOutRows,
    IntervalEstimate,
    PairedPredictions,
    Picture,
    Section,
    Table,
    applied,
    joined,
    mean,
    number,
)
from windfatigue.training.plans import Plan

_MOST_WITH_NUMBERS = 10


def filtering(paired: PairedPredictions) -> Section:
    """What a filter does to the test set, as against what it does to the model."""
    own = {
        each.name: HeldOutRows(each.tested(paired.turbines), paired.targets)
        for each in paired.variants
    }
    by_size = sorted(paired.variants, key=lambda each: len(own[each.name].rows))
    strictest, loosest = by_size[0], by_size[-1]
    widest = own[loosest.name]
    r2 = {
        each.name: {
            "own": mean(own[each.name].scores(each.predictions)["r2"][:, paired.judged]),
            "common": paired.r2(each),
            "widest": _on_widest(each, loosest, widest, paired.judged),
        }
        for each in paired.variants
    }
    damage = {t: damage_of(widest.rows.values([t])[:, 0], paired.targets[t]) for t in paired.dels}
    lost: dict[str, dict[str, float | None]] = {}
    scores, removed = [], []
    for name, each in own.items():
        scores.append([name, f"{len(each.rows):,}", *(f"{x:.3f}" for x in r2[name].values())])
        kept = widest.rows.table.index.isin(each.rows.table.index)
        lost[name] = {
            target: float(values[~kept].sum() / values.sum()) if values.any() else None
            for target, values in damage.items()
        }
        removed.append([name, *(number(x, ".1%") for x in (1 - kept.mean(), *lost[name].values()))])
    caption = (
        "R² of the same models on different test rows. Compare down a column only if its rows are "
        "the same"
    )
    sets = ["on its own rows", "on the common rows", "on the widest set"]
    header = ["variant", "rows", *(f"damage of {name}" for name in damage)]
    tables = [Table(caption, ["variant", "own test rows", *sets], scores)]
    tables.append(Table("What each variant leaves out of the widest set", header, removed))
    text = (
        "A filter removes test rows as well as training rows, so a score on a variant's own rows "
        f"mixes the model with the test. The widest set is the test rows of “{loosest.name}”: "
        "what a model meets when it is run on all the data, as summing a turbine's damage needs."
    )
    findings = []
    if len(own[strictest.name].rows) < len(widest.rows):
        before, after = (number(r2[loosest.name][key].value, ".3f") for key in ("own", "common"))
        findings.append(
            f"A score depends on its test rows: the one model “{loosest.name}” has "
            f"an R² of {before} on its own {len(widest.rows):,} test rows, and of {after} on the "
            f"{len(paired.common.rows):,} that every filter keeps. So only scores on the same "
            "rows say which model is better."
        )
        shares = [f"{number(v, '.1%')} for {name}" for name, v in lost[strictest.name].items()]
        if shares and (wide := r2[strictest.name]["widest"]).value is not None:
            findings.append(
                f"Run on all {len(widest.rows):,} rows, “{strictest.name}” has an R² of "
                f"{wide:.3f}. The share of the damage in the rows it removes is {joined(shares)}."
            )
    numbers = {
        name: {
            "test_rows": len(own[name].rows),
            "r2": {key: asdict(value) for key, value in r2[name].items()},
            "damage_left_out": lost[name],
        }
        for name in own
    }
    return Section("The same models on other test rows", findings, [text, *tables], numbers)


def _on_widest(
    variant: FittedVariant, loosest: FittedVariant, widest: HeldOutRows, judged: list[int]
) -> IntervalEstimate:
    """Undefined if the model may have been fitted on some of those rows, or lacks their inputs."""
    predictions, split = loosest.predictions, variant.plan.config.split
    if variant is not loosest:
        if split.method == "kfold" or split != loosest.plan.config.split:
            return IntervalEstimate(None)
        predictions = pd.concat(
            applied(variant.fits[t].predictor, variant.plan, loosest.fits[t].tested.table.index)
            for t in widest.rows.turbines
        )
    if not widest.rows.table.index.isin(predictions.index).all():
        return IntervalEstimate(None)
    return mean(widest.scores(predictions)["r2"][:, judged])


def check_generalisation(plan: Plan) -> None:
    if len(plan.turbines) < 2:
        raise InputError(
            "Trying one turbine's model on another needs two turbines with loads, and there is "
            f"only {plan.turbines[0]}. Name more in data.turbines, or use data of a farm."
        )
    if plan.config.neighbours.method != "none":
        raise InputError(
            "A model that takes its neighbours' values cannot move to another turbine, which may "
            "be one of them. Use neighbours=none."
        )


def generalisation(paired: PairedPredictions) -> Section:
    """Each turbine's model on every other turbine, unchanged (Tsaklis 2025, section 4.7)."""
    fits, plan = paired.baseline.fits, paired.baseline.plan
    turbines = list(fits)
    if len(turbines) < 2:
        raise InputError(f"Only {turbines[0]} has a model, so there is no other to try it on.")
    scores: dict[tuple[str, str], dict[str, Array]] = {}
    for tested, fit in fits.items():
        held_out = HeldOutRows(fit.tested, paired.targets)
        for source in turbines:
            predictions = fit.predictions
            if source != tested:
                predictions = applied(fits[source].predictor, plan, fit.tested.table.index)
            scores[source, tested] = held_out.scores(predictions)

    def estimate(pair: tuple[str, str], metric: str, place: int) -> IntervalEstimate:
        return mean(scores[pair][metric][:, place])

    pairs = list(permutations(turbines, 2))
    findings, pictures = [], []
    names = list(paired.targets)
    dels = [names.index(name) for name in paired.dels]
    for place in dels[:3]:
        errors = {pair: estimate(pair, "damage_error", place) for pair in pairs}
        source, tested = max(pairs, key=lambda pair: abs(np.log1p(errors[pair].value or 0.0)))
        findings.append(
            f"For {names[place]}, the worst move is {source}'s model to {tested}: it misses the "
            f"damage by {errors[source, tested]:+.0%}, where {tested}'s own misses it by "
            f"{estimate((tested, tested), 'damage_error', place):+.0%}."
        )
    for metric, places, caption in (
        ("r2", list(range(len(names))), "R²"),
        ("damage_error", dels, "Error of the summed damage"),
    ):
        grids = {
            names[at]: [[estimate((s, t), metric, at).value for t in turbines] for s in turbines]
            for at in places
        }
        if grids:
            pictures.append(_grids(grids, turbines, metric, caption))
    text = f"The models are those of “{paired.baseline.name}”; the diagonal is each on its own."
    if plan.config.split.method != "blocked":
        text += (
            f" Under split={plan.config.split.method} a model may have been fitted on the very "
            "weather that it is tested on at another turbine, which flatters it."
        )
    numbers: dict[str, dict[str, object]] = {source: {} for source in turbines}
    for (source, tested), drawn in scores.items():
        metrics = [metric for metric in ("r2", "damage_error") if metric in drawn]
        numbers[source][tested] = {
            name: {metric: asdict(mean(drawn[metric][:, place])) for metric in metrics}
            for place, name in enumerate(names)
        }
    return Section("Every model on every turbine", findings, [text, *pictures], numbers)


def _grids(
    grids: dict[str, list[list[float | None]]], turbines: list[str], metric: str, caption: str
) -> Picture:
    figure, panels = charts.panels(len(grids), columns=2, size=(4.8, 3.4))
    for axes, (target, grid) in zip(panels, grids.items(), strict=True):
        values = np.array(grid, float)
        if metric == "r2":
            style, image = ".3f", axes.imshow(values, cmap="Oranges_r", vmin=0.4, vmax=1)
        else:
            style, image = "+.0%", axes.imshow(values, cmap="RdBu", vmin=-1.5, vmax=1.5)
        if len(turbines) > _MOST_WITH_NUMBERS:
            figure.colorbar(image)
        else:
            for (row, column), value in np.ndenumerate(values):
                colour = "white" if sum(image.to_rgba(value)[:3]) < 1.3 else "black"
                axes.text(column, row, number(value, style), ha="center", va="center", c=colour)
        axes.set_xticks(range(len(turbines)), turbines, rotation=90 * (len(turbines) > 6))
        axes.set_yticks(range(len(turbines)), turbines)
        axes.set(title=target, xlabel="tested on", ylabel="fitted on", aspect="auto")
        axes.grid(False)
    return Picture(figure, f"{caption} of each turbine's model on each turbine's test rows.")
