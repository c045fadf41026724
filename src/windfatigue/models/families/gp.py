"""An exact Gaussian process for each target."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from windfatigue.errors import InputError
from windfatigue.models.family import FitContext, Rows
from windfatigue.models.gaussian.family import ProcessFamily, each_target, observed
from windfatigue.models.gaussian.posterior import ExactPosterior
from windfatigue.models.gaussian.prior import Array
from windfatigue.models.gaussian.settings import ExactSettings

MOST_ROWS = 5000


class ExactGP(ProcessFamily[ExactPosterior]):
    Settings = ExactSettings
    process_type = ExactPosterior

    @classmethod
    def check(cls, settings: ExactSettings, rows: int, features: int) -> None:
        if rows > MOST_ROWS:
            raise InputError(
                f"model=gp takes up to {MOST_ROWS:,} training rows, since its time grows with "
                f"their cube, and here are {rows:,}. Use model=sparse_gp, or fewer rows with "
                f"data.size={MOST_ROWS}."
            )

    @classmethod
    def fit(
        cls, settings: ExactSettings, train: Rows, validation: Rows, context: FitContext
    ) -> Self:
        from windfatigue.models.gaussian.exact import fit_exact

        fits = [fit_exact(settings, *observed(train, i), context) for i in each_target(train)]
        return cls._reported(fits, context)

    @classmethod
    def refit(
        cls, settings: ExactSettings, members: Sequence[Self], rows: Rows, context: FitContext
    ) -> Self:
        from windfatigue.models.gaussian.exact import fit_exact

        processes = []
        for target in each_target(rows):
            hints = tuple(member.processes[target].prior for member in members)
            processes.append(fit_exact(settings, *observed(rows, target), context, hints)[0])
        return cls(processes)

    def covariance(self, first: Rows, second: Rows) -> Array:
        """The posterior covariance of the latent function, as [target, first row, second row].

        Like `noise_variance`, it is on the scale of `Rows.targets`.
        """
        return np.stack([each.covariance(first.table, second.table) for each in self.processes])

    def noise_variance(self, rows: Rows) -> Array:
        """The variance of an observation about the latent function, as [row, target]."""
        return np.column_stack([process.noise(rows.table) for process in self.processes])
