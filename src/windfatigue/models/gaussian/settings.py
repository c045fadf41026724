"""The settings that shape a Gaussian process and the search for its hyperparameters."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from windfatigue.datasets.task import Task
from windfatigue.errors import InputError, suggestion
from windfatigue.models.family import ModelSettings
from windfatigue.settings import Settings

Stationary = Literal["rbf", "matern12", "matern32", "matern52"]


class Term(Settings):
    """One summand of a kernel."""

    kernel: Literal[Stationary, "linear"]
    # None is all the features.
    inputs: tuple[str, ...] | None = Field(None, min_length=1)
    # Makes the term periodic (Moynihan 2024, equation 20). The search for the period starts from
    # this value, in the units of the scaled features.
    period: PositiveFloat | None = None

    @model_validator(mode="after")
    def _only_stationary_terms_repeat(self) -> Self:
        if self.kernel == "linear" and self.period is not None:
            raise ValueError("a linear term cannot have a period. Remove it, or use rbf.")
        return self

    def columns(self, task: Task, features: int) -> list[int]:
        """The places of this term's inputs among the features, as `Encoding` lays them out."""
        if self.inputs is None:
            return list(range(features))
        names = list(task.inputs)
        for name in self.inputs:
            if name not in names:
                raise InputError(
                    f"model.terms names '{name}', which is not an input. {suggestion(name, names)}"
                )
        origins = names + [name for name in names if task.inputs[name].circular]
        return [place for place, name in enumerate(origins) if name in self.inputs]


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

    @property
    def summands(self) -> tuple[Term, ...]:
        linear = (Term(kernel="linear"),) if self.linear else ()
        return self.terms or (Term(kernel=self.kernel), *linear)


class ExactSettings(ProcessSettings):
    family: str = "gp"
    # Further searches from random hyperparameters. The most probable result is kept.
    restarts: int = Field(0, ge=0, le=100)
    # Hyperparameters are sought on a sample of at most this many rows; the posterior has them all.
    search_rows: int = Field(800, ge=10)
    # A target `waked_<input>` is learnt first, and replaces that input for the other targets.
    waked_inputs: bool = True


class SparseSettings(ProcessSettings):
    family: str = "sparse_gp"
    inducing_points: int = Field(512, ge=1, le=5000)
    # Hyperparameters are sought with this many inducing points, which move, on a sample of rows.
    search_points: int = Field(64, ge=1, le=5000)
    # None is a fifth of the rows, but from 1,500 to 8,000.
    search_rows: int | None = Field(None, ge=10)
    iterations: PositiveInt = 20
    # Checks without a better validation loss before fitting stops. None never stops early.
    patience: PositiveInt | None = 3
    # Holds predictions to the training targets' range, unless the kernel is given as `terms`. A
    # process can overshoot on a rare row, and to the tenth power that outweighs months of damage.
    bounded: bool = True


class HeteroSettings(SparseSettings):
    family: str = "hetero_gp"
    # Fits a sparse process first, and the variance to what that leaves. False is Haghi (2024).
    two_stage: bool = True
    inducing_points: int = Field(256, ge=1, le=5000)
    # The inducing points of the process that learns the variance, and its steps of Adam.
    variance_points: int = Field(64, ge=1, le=2000)
    steps: PositiveInt = 100
    learning_rate: float = Field(0.05, gt=0, le=1)
    batch_size: PositiveInt = 512
    patience: PositiveInt | None = 6
