"""What a family of models of time histories implements, and the rows that it sees."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field

from windfatigue.datasets.histories.segments import Segments
from windfatigue.models.family import BaseFamily, FitContext, ModelSettings, Rows
from windfatigue.models.scaling import Array


class HistorySettings(ModelSettings):
    """The keys under `model` that every family of time histories has."""

    # Use nothing that comes after the instant, for live use.
    causal: bool = False
    # The share of instants that the bounds are to hold.
    coverage: float = Field(0.9, gt=0, lt=1)
    # Size the bounds on held-out rows. Otherwise they are the family's own, taken as Gaussian.
    calibrate: bool = True


@dataclass(frozen=True, kw_only=True)
class Instants(Rows):
    """Rows in order of time. `table` is in the inputs' own units, an angle as sine and cosine.

    `targets` is standardised. It is NaN in rows that are held out, whose inputs stay as the
    neighbours in time of the others.
    """

    # The role of each column of `table`, where it has one.
    roles: tuple[str | None, ...]
    # Seconds since the start of the row's record.
    time: Array
    segments: Segments
    # [row, region], summing to one.
    shares: Array

    @property
    def known(self) -> np.ndarray:
        assert self.targets is not None
        return ~np.isnan(self.targets[:, 0])

    def signals(self) -> dict[str, Array]:
        return {role: self.table[:, at] for at, role in enumerate(self.roles) if role}


class HistoryFamily(BaseFamily):
    """One fitted model of time histories, for all the targets and regions."""

    @classmethod
    @abstractmethod
    def fit(cls, settings: Any, rows: Instants, context: FitContext) -> Self:
        """Fit on the rows whose targets are `known`."""

    @abstractmethod
    def estimate(self, rows: Instants) -> tuple[Array, Array]:
        """The targets and their standard deviations, each as [row, target]."""
