"""Models of time histories: what a family implements, and the surrogate around it."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import RECORD, TIME, Task
from windfatigue.datasets.time_histories import REGIONS, Regions, Segments
from windfatigue.errors import InputError
from windfatigue.models.base import (
    IN_DOMAIN,
    BaseSurrogate,
    Labels,
    Source,
    ranges_of,
    turbine_facts,
)
from windfatigue.models.checks import require_distinct, training_values
from windfatigue.models.domain import Domain
from windfatigue.models.family import (
    HELD_OUT_ERROR,
    BaseFamily,
    FitContext,
    ModelSettings,
    Rows,
    State,
    find_family,
)
from windfatigue.models.scaling import Array, centre_and_scale
from windfatigue.progress import track


class HistorySettings(ModelSettings):
    """The keys under `model` that every family of time histories has."""

    # Use nothing that comes after the sample, for live use.
    causal: bool = False
    # The share of samples that the bounds are to hold.
    coverage: float = Field(0.9, gt=0, lt=1)
    # Size the bounds on held-out rows. Otherwise they are the family's own, taken as Gaussian.
    calibrate: bool = True


@dataclass(frozen=True, kw_only=True)
class Samples(Rows):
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
    def fit(cls, settings: Any, rows: Samples, context: FitContext) -> Self:
        """Fit on the rows whose targets are `known`."""

    @abstractmethod
    def estimate(self, rows: Samples) -> tuple[Array, Array]:
        """The targets and their standard deviations, each as [row, target]."""


REGION = "region"
LEAST_SECONDS = 120
_FEWEST_CALIBRATION_ROWS = 50
# Seconds over which inputs are averaged before they are held against the domain.
_DOMAIN_SECONDS = 30.0


@dataclass(frozen=True)
class HistorySurrogate(BaseSurrogate):
    """For a `HistoryFamily`: rows are in order of time, and each also gets its `region`."""

    settings: HistorySettings
    regions: Regions
    centre: Array
    scale: Array
    member: HistoryFamily
    # [region, target]: the half-width of the bounds, in the family's standard deviations.
    widths: Array
    domain: Domain

    @staticmethod
    def check(dataset: Dataset, task: Task, settings: ModelSettings) -> None:
        if dataset.schema.history is None:
            raise InputError(
                f"model={settings.family} predicts time histories, and {dataset.name} holds none. "
                "Use data=tower, or make such a dataset with `windfatigue ingest --histories`."
            )
        if (seconds := len(dataset) / dataset.schema.history.rate) < LEAST_SECONDS:
            raise InputError(
                f"{dataset.name} has {seconds:.0f} s to fit on, and a model of time histories "
                f"needs {LEAST_SECONDS} s. Give longer records."
            )
        bounds = [name + end for name in task.targets for end in ("_lower", "_upper")]
        require_distinct([*task.targets, *bounds, IN_DOMAIN, REGION])

    @classmethod
    def fit(
        cls,
        dataset: Dataset,
        settings: ModelSettings,
        context: FitContext,
        folds: Labels,
        blocks: Labels,
        source: Source | None = None,
    ) -> Self:
        assert isinstance(settings, HistorySettings)
        task = context.task
        regions, centre, scale, rows = _training_rows(dataset, task, settings)
        if settings.calibrate:
            assert rows.targets is not None
            held_out, spread = _cross_fit(rows, settings, context, folds)
            widths = _widths(
                np.abs(held_out - rows.targets) / spread, rows.shares, settings.coverage
            )
        else:
            gaussian = NormalDist().inv_cdf((1 + settings.coverage) / 2)
            widths = np.full((len(REGIONS), len(centre)), gaussian)
        member = find_family(settings.family).fit(settings, rows, context)
        features = _domain_features(rows, settings.causal)
        ranks = np.unique(blocks, return_inverse=True)[1]
        domain = Domain.fit(features, np.ones(features.shape[1], bool), ranks)
        seconds = (rows.shares.sum(axis=0) / rows.segments.rate).round()
        facts = {
            "rows": len(dataset),
            **turbine_facts(dataset.schema.turbine, dataset.schema.turbine),
            "rate": rows.segments.rate,
            "seconds": dict(zip(REGIONS, seconds.tolist(), strict=True)),
            "inputs": ranges_of(task.inputs, dataset.values(list(task.inputs))),
            "targets": ranges_of(task.targets, dataset.values(list(task.targets))),
        }
        return cls(task, settings, facts, regions, centre, scale, member, widths, domain)

    @classmethod
    def cross_validate(
        cls,
        dataset: Dataset,
        settings: ModelSettings,
        context: FitContext,
        folds: Labels,
        blocks: Labels,
        source: Source | None = None,
    ) -> pd.DataFrame:
        assert isinstance(settings, HistorySettings)
        _, centre, scale, rows = _training_rows(dataset, context.task, settings)
        held_out = _cross_fit(rows, settings, context, folds)[0] * scale + centre
        frame = pd.DataFrame(held_out, dataset.table.index, list(context.task.targets))
        return frame[np.asarray(folds) >= 0]

    def predict(self, dataset: Dataset) -> pd.DataFrame:
        complete, rows = self._samples(dataset)
        middle, half = np.full((2, len(dataset), len(self.centre)), np.nan)
        inside, region = np.zeros(len(dataset), bool), np.full(len(dataset), -1)
        if complete.any():
            mean, spread = self.member.estimate(rows)
            middle[complete] = mean * self.scale + self.centre
            half[complete] = spread * (rows.shares @ self.widths) * self.scale
            inside[complete] = self.domain.contains(_domain_features(rows, self.settings.causal))
            region[complete] = rows.shares.argmax(axis=1)
        columns: dict[str, Any] = {}
        for at, name in enumerate(self.task.targets):
            columns[name] = middle[:, at]
            columns[f"{name}_lower"] = middle[:, at] - half[:, at]
            columns[f"{name}_upper"] = middle[:, at] + half[:, at]
        columns |= {IN_DOMAIN: inside, REGION: pd.Categorical.from_codes(region, REGIONS)}
        return pd.DataFrame(columns, index=dataset.table.index)

    def blame(self, dataset: Dataset) -> dict[str, int]:
        complete, rows = self._samples(dataset)
        counts = np.isnan(dataset.values(list(self.task.inputs))).sum(axis=0)
        if complete.any():
            features = _domain_features(rows, self.settings.causal)
            culprits = self.domain.culprits(features[~self.domain.contains(features)]).sum(axis=0)
            counts = counts + np.bincount(_origins(self.task), culprits).astype(int)
        return {name: int(n) for name, n in zip(self.task.inputs, counts, strict=True) if n}

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "parameters": self.member.parameter_count(),
            "coverage": self.settings.coverage,
        }

    def state(self) -> State:
        return {
            "regions": self.regions.model_dump(mode="json"),
            "centre": self.centre,
            "scale": self.scale,
            "member": self.member.state(),
            "widths": self.widths,
            "domain": vars(self.domain),
        }

    @classmethod
    def restore(cls, task: Task, settings: ModelSettings, state: State) -> Self:
        assert isinstance(settings, HistorySettings)
        return cls(
            task=task,
            settings=settings,
            facts=state["facts"],
            regions=Regions.parse(state["regions"]),
            centre=state["centre"],
            scale=state["scale"],
            member=find_family(settings.family).restore(settings, state["member"]),
            widths=state["widths"],
            domain=Domain(**state["domain"]),
        )

    def _samples(self, dataset: Dataset) -> tuple[NDArray[np.bool_], Samples]:
        complete = np.asarray(np.isfinite(dataset.values(list(self.task.inputs))).all(axis=1))
        rows = dataset if complete.all() else dataset.take(complete)
        return complete, _samples(rows, self.task, self.regions, self.settings.causal)


def _samples(dataset: Dataset, task: Task, regions: Regions, causal: bool) -> Samples:
    table, roles = _features(dataset, task)
    time = dataset.table[TIME] - dataset.table[TIME].groupby(dataset.table[RECORD]).transform("min")
    segments = Segments.of(dataset)
    rows = Samples(table, roles=roles, time=time.to_numpy(), segments=segments, shares=np.empty(0))
    return replace(rows, shares=regions.shares(rows.signals(), segments, causal))


def _features(dataset: Dataset, task: Task) -> tuple[Array, tuple[str | None, ...]]:
    parts: list[tuple[Array, str | None]] = []
    for values, column in zip(
        dataset.values(list(task.inputs)).T, task.inputs.values(), strict=True
    ):
        if column.circular:
            parts += [(wave(np.radians(values)), None) for wave in (np.sin, np.cos)]
        else:
            parts.append((values, column.role))
    return np.stack([values for values, _ in parts], axis=1), tuple(role for _, role in parts)


def _origins(task: Task) -> NDArray[np.intp]:
    """For each feature, the input that it comes from."""
    return np.repeat(np.arange(len(task.inputs)), [1 + c.circular for c in task.inputs.values()])


def _training_rows(
    dataset: Dataset, task: Task, settings: HistorySettings
) -> tuple[Regions, Array, Array, Samples]:
    HistorySurrogate.check(dataset, task, settings)
    actual = training_values(dataset, task)[1]
    table, roles = _features(dataset, task)
    regions = Regions.fit({role: table[:, at] for at, role in enumerate(roles) if role})
    centre, scale = centre_and_scale(actual)
    rows = _samples(dataset, task, regions, settings.causal)
    return regions, centre, scale, replace(rows, targets=(actual - centre) / scale)


def _cross_fit(
    rows: Samples, settings: HistorySettings, context: FitContext, folds: Labels
) -> tuple[Array, Array]:
    """The estimates of the rows that each fold holds out; NaN for rows that none does."""
    assert rows.targets is not None
    held_out, spread = np.full((2, *rows.targets.shape), np.nan)
    labels = np.unique(folds[folds >= 0])
    if not len(labels) or (folds == labels[0]).all():
        raise InputError(
            "The records cannot be divided into stretches to fit and stretches to validate on. "
            "Give longer records."
        )
    for done, label in enumerate(track(labels, f"Fitting {settings.family}", len(labels)), 1):
        held = folds == label
        train = replace(rows, targets=np.where(held[:, None], np.nan, rows.targets))
        estimates = find_family(settings.family).fit(settings, train, context).estimate(rows)
        held_out[held], spread[held] = (each[held] for each in estimates)
        if done < len(labels):
            error = np.sqrt(np.nanmean((held_out - rows.targets) ** 2, axis=0)).mean()
            context.report(HELD_OUT_ERROR, done, float(error))
    return held_out, np.maximum(spread, 1e-12)


def _widths(scores: Array, shares: Array, coverage: float) -> Array:
    """Each region's quantile of the held-out scores; for a region hardly seen, the widest."""
    held = ~np.isnan(scores[:, 0])
    widths = np.full((len(REGIONS), scores.shape[1]), np.nan)
    for region in range(len(REGIONS)):
        if (own := held & (shares.argmax(axis=1) == region)).sum() >= _FEWEST_CALIBRATION_ROWS:
            widths[region] = np.quantile(scores[own], coverage, axis=0)
    widest = np.fmax(np.fmax.reduce(widths), np.quantile(scores[held], coverage, axis=0))
    return np.where(np.isnan(widths), widest, widths)


def _domain_features(rows: Samples, causal: bool) -> Array:
    """Each input's local mean; but for an acceleration, whose mean says nothing, its local RMS."""
    shaking = np.array([str(role).endswith("acceleration") for role in rows.roles])
    means = rows.segments.smoothed(
        np.where(shaking, rows.table**2, rows.table), _DOMAIN_SECONDS, causal
    )
    return np.where(shaking, np.sqrt(np.abs(means)), means)
