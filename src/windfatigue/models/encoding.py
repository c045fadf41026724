"""From a dataset's columns and series to the complete, scaled features that families see."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Task
from windfatigue.datasets.series import SeriesView, joined_series, series_rows
from windfatigue.errors import InputError
from windfatigue.models.family import State
from windfatigue.models.scaling import Array, centre_and_scale

if TYPE_CHECKING:
    from windfatigue.models.physics.summaries import Summaries


@dataclass(frozen=True)
class Inputs:
    """Rows of a task's inputs in their own units: [row, input] and [row, channel, time]."""

    values: Array
    # An array, a `SeriesView` if one was asked for, or None.
    series: Any

    @classmethod
    def of(cls, dataset: Dataset, task: Task, view: bool = False) -> Self:
        """An optional input that is infinite, or has no column at all, becomes NaN."""
        names = list(task.inputs)
        known = dataset.schema.columns
        present = [i for i, n in enumerate(names) if n in known or not task.inputs[n].optional]
        values = given = dataset.values([names[i] for i in present])
        if len(present) < len(names):
            values = np.full((len(dataset), len(names)), np.nan, order="F")
            values[:, present] = given
        if (infinite := np.isinf(values)).any():
            values = np.where(infinite, np.nan, values)
        if task.series is None:
            return cls(values, None)
        series = (dataset.view_of if view else dataset.series_of)(task.series.names)
        layout = dataset.schema.series
        if layout and (layout.rate, layout.samples) != (task.series.rate, task.series.samples):
            raise InputError(
                f"Series in {dataset.name} have {layout.samples} samples at {layout.rate:g} Hz, "
                f"and the model takes {task.series.samples} at {task.series.rate:g} Hz. "
                "Give it the simulation outputs themselves, or train on this dataset."
            )
        return cls(values, series)

    def take(self, rows: NDArray[np.bool_] | slice) -> "Inputs":
        return Inputs(self.values[rows], series_rows(self.series, rows))

    def joined(self, other: "Inputs") -> "Inputs":
        values = np.concatenate([self.values, other.values])
        return Inputs(values, joined_series(self.series, other.series))

    def missing(self, task: Task) -> dict[str, NDArray[np.bool_]]:
        """For each required input or channel that some row lacks, which rows do."""
        gaps = np.isnan(self.values)
        names = list(task.inputs)
        found = {
            names[i]: gaps[:, i]
            for i in np.flatnonzero(gaps.any(axis=0))
            if not task.inputs[names[i]].optional
        }
        if self.series is not None and task.series is not None:
            broken = SeriesView.of(self.series).gaps() > 0
            found |= {task.series.names[i]: broken[:, i] for i in np.flatnonzero(broken.any(0))}
        return found


@dataclass(frozen=True)
class Encoding:
    """Features are the inputs, each angle's cosine, the series' summaries, then the gap shares.

    An angle's own place holds its sine. A missing optional input is estimated from the required
    ones. Optional inputs that went missing together in training form a group, and the share of
    each group that a row lacks is a feature.
    """

    circular: NDArray[np.bool_]  # [input]
    optional: NDArray[np.bool_]  # [input]
    # [input]: optional, and absent from every training row. Nothing was learnt about such an input,
    # so it is taken as absent from new rows too.
    unseen: NDArray[np.bool_]
    groups: Array  # [input, group]; each column sums to 1
    summaries: "Summaries | None"
    imputation: Array  # [required feature + 1, optional feature]
    centre: Array  # [feature], without the gap shares
    scale: Array
    # A last feature is 0 in a transfer's source rows and else 1, so that their loads may differ.
    marks_source: bool = False

    @classmethod
    def fit(cls, task: Task, inputs: Inputs, scaler: str, dataset: Dataset) -> Self:
        """The summaries of series take their turbine from `dataset`."""
        circular = np.array([column.circular for column in task.inputs.values()], dtype=bool)
        optional = np.array([column.optional for column in task.inputs.values()], dtype=bool)
        summaries = None
        if task.series is not None and inputs.series is not None:
            from windfatigue.models.physics.summaries import Summaries

            summaries = Summaries.fit(dataset, task)
        unset = np.empty(0)
        gaps = np.isnan(inputs.values)
        unseen, groups = optional & gaps.all(axis=0), _gap_groups(gaps, optional)
        bare = cls(circular, optional, unseen, groups, summaries, unset, unset, unset)
        features = bare.unscaled(inputs)
        bare = replace(bare, imputation=_fit_imputation(features, bare.required))
        centre, scale = centre_and_scale(bare._filled(features), scaler)
        return replace(bare, centre=centre, scale=scale)

    @property
    def summary_names(self) -> list[str]:
        return list(self.summaries.names) if self.summaries else []

    @property
    def origins(self) -> NDArray[np.intp]:
        """For each unscaled feature, its place among the inputs followed by the summaries."""
        count = len(self.circular)
        summaries = count + np.arange(len(self.summary_names))
        return np.concatenate([np.arange(count), np.flatnonzero(self.circular), summaries])

    @property
    def required(self) -> NDArray[np.bool_]:
        """Which unscaled features no row lacks."""
        return ~np.append(self.optional, np.zeros(len(self.summary_names), bool))[self.origins]

    def unscaled(self, inputs: Inputs) -> Array:
        """[row, feature] without the gap shares, and with NaN where an optional input is absent."""
        unseen = self.unseen
        values = np.where(unseen, np.nan, inputs.values) if unseen.any() else inputs.values
        angles = np.deg2rad(values[:, self.circular] % 360)
        parts = [values, np.cos(angles)]
        if self.summaries and inputs.series is not None:
            parts.append(self.summaries.transform(inputs.series, values))
        # Each feature lies together, which makes NumPy's loops long and so quick.
        features = np.empty((len(values), sum(part.shape[1] for part in parts)), order="F")
        np.concatenate(parts, axis=1, out=features)
        features[:, np.flatnonzero(self.circular)] = np.sin(angles)
        return features

    def scaled(self, unscaled: Array) -> Array:
        """All the features, with nothing missing, of rows that are not a source's."""
        if self.optional.any():
            shares = np.isnan(unscaled[:, : len(self.optional)]) @ self.groups
            scaled = np.hstack([(self._filled(unscaled) - self.centre) / self.scale, shares])
        else:
            scaled = (unscaled - self.centre) / self.scale
        return np.c_[scaled, np.ones(len(scaled))] if self.marks_source else scaled

    def with_gaps(self, unscaled: Array, share: float, random: np.random.Generator) -> Array:
        """A copy in which this share of the rows lack optional inputs: all, groups or a few."""
        count = len(unscaled)
        kind = random.integers(3, size=(count, 1))
        groups = (random.random((count, self.groups.shape[1])) < 0.5) @ self.groups.T > 0
        singles = random.random((count, len(self.optional))) < random.random((count, 1))
        gaps = np.select([kind == 0, kind == 1], [groups, singles], True) & self.optional
        gaps[~gaps.any(axis=1)] = self.optional
        gaps &= random.random((count, 1)) < share
        gaps = np.pad(gaps, ((0, 0), (0, len(self.summary_names))))
        return np.where(gaps[:, self.origins], np.nan, unscaled)

    def _filled(self, unscaled: Array) -> Array:
        required = self.required
        estimates = unscaled[:, required] @ self.imputation[:-1] + self.imputation[-1]
        filled = unscaled.copy("K")
        given = unscaled[:, ~required]
        filled[:, ~required] = np.where(np.isnan(given), estimates, given)
        return filled

    def state(self) -> State:
        return {**vars(self), "summaries": self.summaries.state() if self.summaries else None}

    @classmethod
    def restore(cls, state: State) -> Self:
        if state["summaries"] is None:
            return cls(**state)
        from windfatigue.models.physics.summaries import Summaries

        return cls(**{**state, "summaries": Summaries.restore(state["summaries"])})


def _gap_groups(gaps: NDArray[np.bool_], optional: NDArray[np.bool_]) -> Array:
    members: dict[bytes, list[int]] = {}
    for position in np.flatnonzero(optional):
        members.setdefault(gaps[:, position].tobytes(), []).append(int(position))
    groups = np.zeros((len(optional), len(members)))
    for group, positions in enumerate(members.values()):
        groups[positions, group] = 1 / len(positions)
    return groups


def _fit_imputation(features: Array, required: NDArray[np.bool_]) -> Array:
    """Ridge regressions of each optional feature on the required ones, intercepts last."""
    wanted = features[:, ~required]
    weights = np.zeros((required.sum() + 1, wanted.shape[1]))
    if not wanted.size:
        return weights
    centre, scale = centre_and_scale(features[:, required])
    known = (features[:, required] - centre) / scale
    present = ~np.isnan(wanted)
    for group in _gap_groups(present, present.sum(axis=0) > 0).T > 0:
        rows = present[:, group.argmax()]
        x, y = known[rows], wanted[rows][:, group]
        middle = x.mean(axis=0)
        x = x - middle
        slopes = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ y)
        weights[:-1, group] = slopes / scale[:, None]
        weights[-1, group] = y.mean(axis=0) - (middle + centre / scale) @ slopes
    return weights
