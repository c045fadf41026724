"""Regression on all products of the features up to a degree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat

from windfatigue.errors import InputError
from windfatigue.models.family import DirectFit, FamilySettings, FitContext, Rows, TargetTransform
from windfatigue.models.linear import fit_ridge
from windfatigue.models.scaling import Array

MOST_TERMS = 3000
# Rows times terms: 2 GB, of which the fit holds two copies.
MOST_CELLS = 250_000_000

_TERMS_BY_DEFAULT = 600


class PolynomialSettings(FamilySettings):
    family: str = "polynomial"
    target_transform: TargetTransform = "sqrt"
    # None is the highest degree, up to 4, that has at most 600 terms.
    degree: int | None = Field(None, ge=1, le=10)
    # The penalty on the weights; 0 is least squares. None chooses it by marginal likelihood.
    alpha: NonNegativeFloat | None = None
    # Hold each prediction to the range of the training targets, since polynomials swing widely
    # where rows are sparse.
    clip: bool = True

    def degree_for(self, features: int) -> int:
        fitting = (d for d in (4, 3, 2) if math.comb(features + d, d) <= _TERMS_BY_DEFAULT)
        return self.degree or next(fitting, 1)


@dataclass(frozen=True)
class Polynomial(DirectFit):
    Settings = PolynomialSettings

    degree: int
    weights: Array
    limits: Array  # [least and greatest, target]

    @classmethod
    def check(cls, settings: PolynomialSettings, rows: int, features: int) -> None:
        degree = settings.degree_for(features)
        terms = math.comb(features + degree, degree)
        if terms > MOST_TERMS or terms * rows > MOST_CELLS:
            raise InputError(
                f"A polynomial of degree {degree} in {features} features has {terms:,} terms, and "
                f"with {rows:,} rows the limit is {min(MOST_TERMS, MOST_CELLS // rows):,}. "
                "Lower model.degree, or choose fewer inputs."
            )

    @classmethod
    def refit(
        cls, settings: PolynomialSettings, members: Sequence[Self], rows: Rows, context: FitContext
    ) -> Self:
        assert rows.targets is not None
        degree = settings.degree_for(rows.table.shape[1])
        terms = _monomials(rows.table, degree)
        # Terms of equal size keep the equations well conditioned, whatever the scaler.
        sizes = terms.std(axis=0)
        sizes[sizes <= 1e-12 * np.abs(terms[0])] = np.inf
        terms /= sizes
        weights = fit_ridge(terms, rows.targets, settings.alpha)[0]
        weights[:-1] /= sizes[:, None]
        margin = 0.0 if settings.clip else np.inf
        limits = [rows.targets.min(axis=0) - margin, rows.targets.max(axis=0) + margin]
        return cls(degree, weights, np.array(limits))

    def predict(self, rows: Rows) -> Array:
        values = _monomials(rows.table, self.degree) @ self.weights[:-1] + self.weights[-1]
        return values.clip(*self.limits)

    def parameter_count(self) -> int:
        return self.weights.size


def _monomials(table: Array, degree: int) -> Array:
    """[row, term], without the constant."""
    features = table.shape[1]
    terms = np.empty((math.comb(features + degree, degree) - 1, len(table)))
    terms[:features] = table.T
    # Where, among the terms of the last degree, those without any earlier feature begin.
    starts, end = list(range(features)), features
    for _ in range(degree - 1):
        last = end
        for feature in range(features):
            lower = terms[starts[feature] : last]
            np.multiply(lower, terms[feature], out=terms[end : end + len(lower)])
            starts[feature], end = end, end + len(lower)
    return terms.T
