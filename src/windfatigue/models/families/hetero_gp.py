"""A sparse Gaussian process for each target, whose variance depends on the input."""

from typing import Self

from windfatigue.models.family import FitContext, Rows
from windfatigue.models.gaussian.family import ProcessFamily, each_target, observed
from windfatigue.models.gaussian.posterior import HeteroPosterior
from windfatigue.models.gaussian.settings import HeteroSettings


class HeteroGP(ProcessFamily[HeteroPosterior]):
    Settings = HeteroSettings
    process_type = HeteroPosterior

    @classmethod
    def fit(
        cls, settings: HeteroSettings, train: Rows, validation: Rows, context: FitContext
    ) -> Self:
        from windfatigue.models.gaussian.predictive import fit_hetero

        fits = [
            fit_hetero(settings, observed(train, target), observed(validation, target), context)
            for target in each_target(train)
        ]
        return cls._reported(fits, context)
