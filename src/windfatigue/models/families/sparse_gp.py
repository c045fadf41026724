"""A sparse variational Gaussian process for each target, whose time grows with the rows alone."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from windfatigue.models.family import FitContext, Rows
from windfatigue.models.gaussian.family import ProcessFamily, each_target, observed, sample
from windfatigue.models.gaussian.posterior import SparsePosterior
from windfatigue.models.gaussian.prior import SparseSettings

_ROWS_TO_COMPARE_MEMBERS = 5000


class SparseGP(ProcessFamily[SparsePosterior]):
    Settings = SparseSettings
    process_type = SparsePosterior

    @classmethod
    def fit(
        cls, settings: SparseSettings, train: Rows, validation: Rows, context: FitContext
    ) -> Self:
        from windfatigue.models.gaussian.variational import fit_sparse

        return cls._fit_each(fit_sparse, settings, train, validation, context)

    @classmethod
    def refit(
        cls, settings: SparseSettings, members: Sequence[Self], rows: Rows, context: FitContext
    ) -> Self:
        """For each target, the hyperparameters and points of the closest member, given all rows."""
        rng = np.random.default_rng(context.seed)
        processes = []
        for target in each_target(rows):
            table, values = sample(*observed(rows, target), _ROWS_TO_COMPARE_MEMBERS, rng)
            candidates = [member.processes[target] for member in members]
            best = candidates[np.argmin([np.var(each.mean(table) - values) for each in candidates])]
            table, values = observed(rows, target)
            whole = SparsePosterior.given(best.prior, best.points, table, values)
            processes.append(whole if best.limits is None else whole.within(values))
        return cls(processes)
