"""Which turbine's model predicts which rows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.prediction.predictor import Predictor

# A predictor, and the positions of its rows.
Route = tuple[Predictor, NDArray[np.intp]]


def route(
    rows: Dataset, by_turbine: dict[str, Predictor], strict: bool
) -> tuple[list[Route], list[str]]:
    """The routes, and notes on them. Unless `strict`, a lone model takes others' rows too."""
    codes, names = pd.factorize(rows.table[TURBINE])
    named = [name for name in names if name not in ("", DEFAULT_TURBINE)]
    first = next(iter(by_turbine.values()))
    generic = first.preparation.turbine == DEFAULT_TURBINE or first.preparation.source.recipe
    notes = []
    if not len(rows) or (len(by_turbine) == 1 and (generic or not named or not strict)):
        others = [name for name in named if name != first.preparation.turbine]
        if others and not generic:
            notes.append(
                f"The model of {first.preparation.turbine} was used for {listing(others)}."
            )
        return [(first, np.arange(len(rows)))], notes + _absent_neighbours([first], named)
    if not named:
        raise InputError(
            f"The rows of {rows.name} name no turbine, so none of the models of "
            f"{first.preparation.dataset} can be chosen. Add a turbine column, or name one "
            f"model, such as {first.name}."
        )
    without = [name or "no turbine" for name in names if name not in by_turbine]
    if len(without) == len(names):
        raise InputError(
            f"{first.preparation.dataset} has models of {listing(by_turbine)}, and "
            f"{rows.name} has rows of {listing(without)}. To use one turbine's model for "
            f"another, name it, as in {first.name}."
        )
    routed = [
        (by_turbine[name], np.flatnonzero(codes == code))
        for code, name in enumerate(names)
        if name in by_turbine
    ]
    if without:
        count = len(rows) - sum(len(places) for _, places in routed)
        notes.append(
            f"{count:,} rows have no prediction, as there is no model for {listing(without)}. "
            "`windfatigue damage` estimates turbines without gauges."
        )
    return routed, notes + _absent_neighbours([predictor for predictor, _ in routed], named)


def _absent_neighbours(predictors: list[Predictor], present: list[str]) -> list[str]:
    notes = []
    for preparation in (predictor.preparation for predictor in predictors):
        if absent := [name for name in preparation.neighbours.turbines if name not in present]:
            notes.append(
                f"There are no rows of {listing(absent)}, which the model of "
                f"{preparation.turbine} uses. It does without, with wider bounds."
            )
    return notes
