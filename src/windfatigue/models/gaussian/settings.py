"""The settings that shape a Gaussian process and the search for its hyperparameters."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from windfatigue.models.family import FamilySettings

Stationary = Literal["rbf", "matern12", "matern32", "matern52"]
KernelName = Literal[Stationary, "linear"]


@dataclass(frozen=True)
class Term:
    """One summand of a kernel, and the places of the features that it acts on."""

    kernel: KernelName
    columns: list[int]
    # Makes a stationary term periodic (Moynihan 2024, equation 20). The search for the period
    # starts from this value, in the feature's units.
    period: float | None = None


class ProcessSettings(FamilySettings):
    kernel: Stationary = "matern52"
    # Adds a linear term, which carries trends across gaps in the data.
    linear: bool = True
    # A length scale for each feature. Otherwise one for all, as `scaler` leaves them.
    ard: bool = True
    # How far, in its logarithm, a length scale is expected to stray from the typical one.
    length_scale_prior: float = Field(1.0, ge=0.05, le=100)
    # The noise variance as a share of the target's. None learns it.
    noise: PositiveFloat | None = None
    # Lets the logarithm of a learnt noise variance follow the features linearly.
    noise_trend: bool = True
    # Of L-BFGS, in the search for hyperparameters.
    max_iterations: PositiveInt = 60

    def terms(self, features: int) -> tuple[Term, ...]:
        """The summands of the kernel."""
        columns = list(range(features))
        linear = (Term("linear", columns),) if self.linear else ()
        return (Term(self.kernel, columns), *linear)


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
    max_iterations: PositiveInt = 20
    # Checks without a better validation loss before fitting stops. None never stops early.
    patience: PositiveInt | None = 3
    # Holds predictions to the range of the training targets. A process can overshoot on a rare
    # row, and to the tenth power that outweighs months of damage.
    clip: bool = True


class HeteroSettings(SparseSettings):
    family: str = "hetero_gp"
    # Fits a sparse process first, and the variance to what that leaves. False is Haghi (2024).
    two_stage: bool = True
    inducing_points: int = Field(256, ge=1, le=5000)
    # The inducing points of the process that learns the variance, and its steps of Adam.
    variance_points: int = Field(64, ge=1, le=2000)
    max_steps: PositiveInt = 100
    learning_rate: float = Field(0.05, gt=0, le=1)
    batch_size: PositiveInt = 512
    patience: PositiveInt | None = 6
