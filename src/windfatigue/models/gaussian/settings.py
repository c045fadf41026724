"""The settings that shape a Gaussian process and the search for its hyperparameters."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from windfatigue.errors import InputError
from windfatigue.models.family import ModelSettings
from windfatigue.settings import Settings

Stationary = Literal["rbf", "matern12", "matern32", "matern52"]


class Term(Settings):
    """One summand of a kernel."""

    kernel: Literal[Stationary, "linear"]
    # Positions among the features, from 0. None is all of them.
    features: tuple[NonNegativeInt, ...] | None = Field(None, min_length=1)
    # Makes the term periodic (Moynihan 2024, equation 20). The search for the period starts from
    # this value, in the units of the scaled features.
    period: PositiveFloat | None = None

    @model_validator(mode="after")
    def _only_stationary_terms_repeat(self) -> Self:
        if self.kernel == "linear" and self.period is not None:
            raise ValueError("a linear term cannot have a period. Remove it, or use rbf.")
        return self


class ProcessSettings(ModelSettings):
    kernel: Stationary = "matern52"
    # Adds a linear term, which carries trends across gaps in the data.
    linear: bool = True
    # The whole kernel as a sum, in place of `kernel` and `linear`.
    terms: tuple[Term, ...] = ()
    # A length scale for each feature. Otherwise one for all, as `scaler` leaves them.
    ard: bool = True
    # How far, in its logarithm, a length scale is expected to stray from the typical one.
    length_scale_prior: float = Field(1.0, ge=0.05, le=100)
    # The noise variance as a share of the target's. None learns it.
    noise: PositiveFloat | None = None
    # Lets the logarithm of a learnt noise variance follow the features linearly.
    noise_trend: bool = True
    # The most steps of L-BFGS in the search for hyperparameters.
    iterations: PositiveInt = 60

    def summands(self, features: int) -> tuple[Term, ...]:
        """The kernel's terms, for rows with so many features."""
        last = max((max(term.features) for term in self.terms if term.features), default=-1)
        if last >= features:
            raise InputError(
                f"model.terms names feature {last}, and the data has {features}, counted from 0. "
                f"Use positions up to {features - 1}."
            )
        linear = (Term(kernel="linear"),) if self.linear else ()
        return self.terms or (Term(kernel=self.kernel), *linear)


class ExactSettings(ProcessSettings):
    # Further searches from random hyperparameters. The most probable result is kept.
    restarts: int = Field(0, ge=0, le=100)
    # Hyperparameters are sought on a sample of at most this many rows; the posterior has them all.
    search_rows: int = Field(800, ge=10)


class SparseSettings(ProcessSettings):
    inducing_points: int = Field(512, ge=1, le=5000)
    # Hyperparameters are sought with this many inducing points, which move, on a sample of rows.
    search_points: int = Field(64, ge=1, le=5000)
    # None is a fifth of the rows, but from 1,500 to 8,000.
    search_rows: int | None = Field(None, ge=10)
    iterations: PositiveInt = 40
    # Steps without a better validation loss before the search stops. None never stops early.
    patience: PositiveInt | None = 15
