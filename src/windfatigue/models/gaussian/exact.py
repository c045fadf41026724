"""Fitting an exact Gaussian process to one target."""

from dataclasses import replace
from functools import partial

import numpy as np

from windfatigue.models.family import FitContext
from windfatigue.models.gaussian.family import Curves, sample
from windfatigue.models.gaussian.layers import Covariance, computing, tensor
from windfatigue.models.gaussian.posterior import ExactPosterior
from windfatigue.models.gaussian.prior import Prior
from windfatigue.models.gaussian.search import WIDEST_STEP, descend, deviations, exact_loss
from windfatigue.models.gaussian.settings import ExactSettings
from windfatigue.models.scaling import Array


def fit_exact(
    settings: ExactSettings,
    table: Array,
    target: Array,
    context: FitContext,
    hints: tuple[Prior, ...] = (),
) -> tuple[ExactPosterior, Curves]:
    """With `hints`, the search starts from their average and not from typical values."""
    rng = np.random.default_rng(context.seed)
    typical = Prior.typical(settings, table)
    starts = [typical.averaging(hints) if hints else typical]
    for _ in range(settings.restarts):
        widths = deviations(typical, min(settings.length_scale_prior, WIDEST_STEP))
        logs = {key: rng.normal(values, widths[key]) for key, values in typical.logs.items()}
        starts.append(replace(typical, logs=logs))
    some_table, some_target = sample(table, target, settings.search_rows, rng)
    searches = []
    with computing(context) as device:
        points = tensor(typical.standardise(some_table), device)
        for start in starts:
            covariance = Covariance(start, device)
            curve = descend(
                covariance,
                partial(exact_loss, covariance, points, tensor(some_target, device)),
                typical=typical,
                length_scale_prior=settings.length_scale_prior,
                rows=len(points),
                max_iterations=settings.max_iterations,
            )
            searches.append((covariance.snapshot(), curve))
    prior, curve = min(searches, key=lambda search: search[1][-1])
    return ExactPosterior.given(prior, table, target), {"train_loss": dict(enumerate(curve))}
