"""A sparse Gaussian process for each target, whose variance depends on the input."""

from typing import Self

from windfatigue.models.family import FitContext, Rows
from windfatigue.models.gaussian.family import ProcessFamily
from windfatigue.models.gaussian.posterior import HeteroPosterior
from windfatigue.models.gaussian.prior import HeteroSettings


class HeteroGP(ProcessFamily[HeteroPosterior]):
    Settings = HeteroSettings
    process_type = HeteroPosterior

    @classmethod
    def fit(
        cls, settings: HeteroSettings, train: Rows, validation: Rows, context: FitContext
    ) -> Self:
        from windfatigue.models.gaussian.variational import fit_hetero

        return cls._fit_each(fit_hetero, settings, train, validation, context)
