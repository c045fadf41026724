"""Each turbine's model on every other turbine, unchanged (Tsaklis 2025, section 4.7)."""

from dataclasses import asdict
from itertools import permutations

import numpy as np

from windfatigue import charts
from windfatigue.errors import InputError
from windfatigue.prediction.metrics import Array
from windfatigue.studies.definition import Study
from windfatigue.studies.evidence import Evidence, Trial, applied, mean
from windfatigue.studies.sections import Estimate, Picture, Section, Text, number
from windfatigue.training.plans import Plan

_MOST_WITH_NUMBERS = 10


def check(_: Study, plan: Plan) -> None:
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


def analyse(evidence: Evidence) -> Section:
    fits, plan = evidence.baseline.fits, evidence.baseline.plan
    turbines = list(fits)
    if len(turbines) < 2:
        raise InputError(f"Only {turbines[0]} has a model, so there is no other to try it on.")
    scores: dict[tuple[str, str], dict[str, Array]] = {}
    for tested, fit in fits.items():
        trial = Trial(fit.tested, evidence.targets)
        for source in turbines:
            predictions = fit.predictions
            if source != tested:
                predictions = applied(fits[source].predictor, plan, fit.tested.table.index)
            scores[source, tested] = trial.scores(predictions)

    def estimate(pair: tuple[str, str], metric: str, place: int) -> Estimate:
        return mean(scores[pair][metric][:, place])

    pairs = [(source, tested) for source, tested in permutations(turbines, 2)]
    findings, pictures = [], []
    dels = [at for at, column in enumerate(evidence.targets.values()) if column.is_del]
    names = list(evidence.targets)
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
    text = f"The models are those of “{evidence.baseline.name}”; the diagonal is each on its own."
    if plan.config.split.method != "blocked":
        text += (
            f" Under split={plan.config.split.method} a model may have been fitted on the very "
            "weather that it is tested on at another turbine, which flatters it."
        )
    numbers = {
        source: {
            tested: {
                name: {
                    metric: asdict(estimate((source, tested), metric, place))
                    for metric in ("r2", "damage_error")
                    if metric in scores[source, tested]
                }
                for place, name in enumerate(names)
            }
            for tested in turbines
        }
        for source in turbines
    }
    return Section("Every model on every turbine", findings, [Text(text), *pictures], numbers)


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
        for (row, column), value in np.ndenumerate(values):
            if len(turbines) <= _MOST_WITH_NUMBERS:
                colour = "white" if sum(image.to_rgba(value)[:3]) < 1.3 else "black"
                axes.text(column, row, number(value, style), ha="center", va="center", c=colour)
        axes.set_xticks(range(len(turbines)), turbines, rotation=90 * (len(turbines) > 6))
        axes.set_yticks(range(len(turbines)), turbines)
        axes.set(title=target, xlabel="tested on", ylabel="fitted on", aspect="auto")
        axes.grid(False)
    return Picture(figure, f"{caption} of each turbine's model on each turbine's test rows.")
