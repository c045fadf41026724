"""A Gaussian process before it has seen targets: its settings, kernel and noise."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from windfatigue.models.family import FamilySettings, State
from windfatigue.models.scaling import Array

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


# The least learnt noise variance, which keeps duplicate rows from making a matrix singular.
NOISE_FLOOR = 1e-6
# The noise follows a feature for this many standard deviations, and is level beyond them.
TREND_REACH = 3.0


@dataclass(frozen=True)
class Prior:
    """A zero-mean process over the features less `centre`, divided by `scale`.

    `logs` holds the logarithms of the hyperparameters: for term i, `variance{i}` and, unless it is
    linear, `length{i}` and perhaps `period{i}`; then, unless `fixed_noise` is set, `noise` and
    perhaps `noise_trend`. `search.Covariance` is the same kernel in GPyTorch.
    """

    terms: tuple[Term, ...]
    centre: Array
    scale: Array
    logs: dict[str, Array]
    fixed_noise: float | None = None

    @classmethod
    def typical(cls, settings: ProcessSettings, table: Array) -> Self:
        """Where the search starts, and the centre of the hyperparameters' own prior."""
        centre, scale = table.mean(axis=0), table.std(axis=0)
        if not settings.ard:
            scale = np.full_like(scale, np.sqrt(np.mean(scale**2)))
        # The deviation of a constant is rounding error, which must not be blown up.
        scale = np.where(scale > 1e-12 * np.abs(centre), scale, 1.0)
        terms = settings.terms(table.shape[1])
        logs = {}
        for index, term in enumerate(terms):
            widths = scale[term.columns]
            count = len(widths) if settings.ard else 1
            if term.kernel == "linear":
                logs[f"variance{index}"] = np.full(count, np.log(0.3 / len(widths)))
                continue
            logs[f"variance{index}"] = np.zeros(1)
            # Distances grow with the root of the number of features. Unless the length scales do
            # too, all rows look unrelated, and the search starts on a plateau.
            length = 2 * np.sqrt(len(widths))
            if term.period is not None:
                logs[f"period{index}"] = np.log(term.period / widths)
                length, count = 1.0, 1
            logs[f"length{index}"] = np.full(count, np.log(length))
        if settings.noise is None:
            logs["noise"] = np.full(1, -3.0)
            if settings.noise_trend:
                logs["noise_trend"] = np.zeros(len(scale))
        return cls(terms, centre, scale, logs, settings.noise)

    def standardise(self, table: Array) -> Array:
        """Features as points, which is what the other methods take."""
        return (table - self.centre) / self.scale

    def covariance(self, first: Array, second: Array) -> Array:
        """The kernel, as [first point, second point]."""
        parts = (self._term(index, first, second) for index in range(len(self.terms)))
        total = next(parts)
        for part in parts:
            total += part
        return total

    def variance(self, points: Array) -> Array:
        """The kernel of each point with itself."""
        total = np.zeros(len(points))
        for index, term in enumerate(self.terms):
            if term.kernel == "linear":
                total += np.sum(self._embed(index, points) ** 2, axis=1)
            else:
                total += np.exp(self.logs[f"variance{index}"])
        return total

    def noise(self, points: Array) -> Array:
        """The variance of an observation at each point about the latent function."""
        if self.fixed_noise is not None:
            return np.full(len(points), self.fixed_noise)
        trend = self.logs.get("noise_trend", np.zeros(points.shape[1]))
        change = points.clip(-TREND_REACH, TREND_REACH) @ trend
        return np.exp(self.logs["noise"] + change) + NOISE_FLOOR

    def state(self) -> State:
        return {**vars(self), "terms": [vars(term) for term in self.terms]}

    @classmethod
    def restore(cls, state: State) -> Self:
        return cls(**{**state, "terms": tuple(Term(**term) for term in state["terms"])})

    def _embed(self, index: int, points: Array) -> Array:
        """The points in the space where this term has unit length scales."""
        term = self.terms[index]
        points = points[:, term.columns]
        if term.kernel == "linear":
            return points * np.exp(self.logs[f"variance{index}"] / 2)
        if term.period is not None:
            angles = 2 * np.pi * points / np.exp(self.logs[f"period{index}"])
            points = np.hstack([np.cos(angles), np.sin(angles)]) / np.sqrt(2)
        return points / np.exp(self.logs[f"length{index}"])

    def _term(self, index: int, first: Array, second: Array) -> Array:
        left, right = self._embed(index, first), self._embed(index, second)
        if self.terms[index].kernel == "linear":
            return left @ right.T
        squares = (-2 * left) @ right.T
        squares += np.sum(left**2, axis=1)[:, None]
        squares += np.sum(right**2, axis=1)
        values = _correlation(self.terms[index].kernel, np.maximum(squares, 0, out=squares))
        values *= np.exp(self.logs[f"variance{index}"])
        return values


def _correlation(kernel: str, squares: Array) -> Array:
    """Of squared distances, which it overwrites (Rasmussen and Williams 2006, section 4.2)."""
    if kernel == "rbf":
        squares *= -0.5
        return np.exp(squares, out=squares)
    squares *= {"matern12": 1, "matern32": 3, "matern52": 5}[kernel]
    distances = np.sqrt(squares)
    decay = np.exp(-distances)
    if kernel == "matern52":
        squares /= 3
        distances += squares
    if kernel != "matern12":
        distances += 1
        decay *= distances
    return decay
