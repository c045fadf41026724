"""Models of time histories: what a family implements, and the surrogate around it."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple, Self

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
from windfatigue.models.history_limits import Limits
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

    @property
    def reach(self) -> float:
        """The seconds from a sample within which the inputs bear on its prediction."""
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Samples(Rows):
    """Rows in order of time. `table` is in the inputs' own units, an angle as sine and cosine.

    `targets` is standardised.
    """

    # The role of each column of `table`, where it has one.
    roles: tuple[str | None, ...]
    # Seconds since the start of the row's record.
    time: Array
    segments: Segments
    # [row, region], summing to one.
    shares: Array

    def signals(self) -> dict[str, Array]:
        return {role: self.table[:, at] for at, role in enumerate(self.roles) if role}


class LoadEstimate(NamedTuple):
    # [row, target]: the targets, and their standard deviations.
    mean: Array
    spread: Array
    # [row]: how unusual all that the model sees is, where the fitted rows have 1 on average.
    leverage: Array


class HistoryFamily(BaseFamily):
    """One fitted model of time histories, for all the targets and regions."""

    @classmethod
    @abstractmethod
    def fitter(
        cls, settings: Any, rows: Samples, folds: Labels, context: FitContext
    ) -> Callable[[int | None], "HistoryFamily"]:
        """What fits a model without the targets of one fold, or with all of them for None."""

    @abstractmethod
    def estimate(self, rows: Samples, wanted: NDArray[np.bool_]) -> LoadEstimate:
        """Of the `wanted` rows. The others are their neighbours in time."""

    def choices(self) -> dict[str, list[float]]:
        """The settings that validation may choose, with each target's value."""
        return {}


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
    # A model of release 0.1.0 has none.
    limits: Limits | None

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
        assert rows.targets is not None
        fitter = _fitter(rows, settings, context, folds)
        member = fitter(None)
        gaussian = NormalDist().inv_cdf((1 + settings.coverage) / 2)
        widths = np.full((len(REGIONS), len(centre)), gaussian)
        if settings.calibrate:
            held = folds >= 0
            found = _cross_fit(rows, fitter, settings, context, folds)
            scores = np.abs(found.mean - rows.targets[held]) / np.maximum(found.spread, 1e-12)
            sized = _widths(scores, rows.shares[held], blocks[held], settings.coverage)
            # A record like no other has high leverage while it is held out, and so a low score.
            widths = np.maximum(widths, sized)
        else:
            found = member.estimate(rows, np.ones(len(rows), bool))
        limits = Limits.fit(rows.table, rows.segments, rows.shares, rows.targets, found.leverage)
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
        return cls(task, settings, facts, regions, centre, scale, member, widths, domain, limits)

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
        fitter = _fitter(rows, settings, context, folds)
        held_out = _cross_fit(rows, fitter, settings, context, folds).mean * scale + centre
        return pd.DataFrame(held_out, dataset.table.index[folds >= 0], list(context.task.targets))

    def predict(self, dataset: Dataset) -> pd.DataFrame:
        complete, rows = self._complete_samples(dataset)
        middle, half = np.full((2, len(dataset), len(self.centre)), np.nan)
        inside, region = np.zeros(len(dataset), bool), np.full(len(dataset), -1)
        if complete.any():
            mean, spread, _ = found = self.member.estimate(rows, np.ones(len(rows), bool))
            middle[complete] = mean * self.scale + self.centre
            half[complete] = spread * (rows.shares @ self.widths) * self.scale
            usual = self.domain.contains(_domain_features(rows, self.settings.causal))
            if self.limits:
                usual &= ~self.limits.beyond(found.mean, found.leverage).any(axis=1)
                usual &= ~self._faults(rows).any(axis=1)
            inside[complete] = usual
            region[complete] = rows.shares.argmax(axis=1)
        columns: dict[str, Any] = {}
        for at, name in enumerate(self.task.targets):
            columns[name] = middle[:, at]
            columns[f"{name}_lower"] = middle[:, at] - half[:, at]
            columns[f"{name}_upper"] = middle[:, at] + half[:, at]
        columns |= {IN_DOMAIN: inside, REGION: pd.Categorical.from_codes(region, REGIONS)}
        return pd.DataFrame(columns, index=dataset.table.index)

    def blame(self, dataset: Dataset, predictions: pd.DataFrame | None = None) -> dict[str, int]:
        complete, rows = self._complete_samples(dataset)
        counts = np.isnan(dataset.values(list(self.task.inputs))).sum(axis=0)
        others: dict[str, int] = {}
        if complete.any():
            features = _domain_features(rows, self.settings.causal)
            culprits, outside = self._faults(rows), ~self.domain.contains(features)
            culprits[outside] |= self.domain.culprits(features[outside])
            counts = counts + np.bincount(_origins(self.task), culprits.sum(axis=0)).astype(int)
            if self.limits:
                found = self.member.estimate(rows, np.asarray(~culprits.any(axis=1)))
                beyond = self.limits.beyond(found.mean, found.leverage).sum(axis=0)
                others = dict(zip(Limits.CAUSES, beyond, strict=True))
        causes = dict(zip(self.task.inputs, counts, strict=True)) | others
        return {name: int(n) for name, n in causes.items() if n}

    def _faults(self, rows: Samples) -> NDArray[np.bool_]:
        """[row, feature]: whether it steps or is frozen within the model's reach of the row."""
        if self.limits is None:
            return np.zeros(rows.table.shape, bool)
        causal, reach = self.settings.causal, self.settings.reach
        faults = self.limits.faults(rows.table, rows.segments, rows.shares, causal)
        return rows.segments.smoothed(faults.astype(float), reach * (2 - causal), causal) > 0

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "parameters": self.member.parameter_count(),
            "coverage": self.settings.coverage,
            **({"chosen": chosen} if (chosen := self.member.choices()) else {}),
        }

    def state(self) -> State:
        return {
            "regions": self.regions.model_dump(mode="json"),
            "centre": self.centre,
            "scale": self.scale,
            "member": self.member.state(),
            "widths": self.widths,
            "domain": vars(self.domain),
            "limits": vars(self.limits) if self.limits else None,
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
            limits=Limits(**state["limits"]) if state.get("limits") else None,
        )

    def _complete_samples(self, dataset: Dataset) -> tuple[NDArray[np.bool_], Samples]:
        complete = np.asarray(np.isfinite(dataset.values(list(self.task.inputs))).all(axis=1))
        rows = dataset if complete.all() else dataset.take(complete)
        return complete, _in_regions(_samples(rows, self.task), self.regions, self.settings.causal)


def _samples(dataset: Dataset, task: Task) -> Samples:
    """As yet without their regions' shares."""
    parts: list[tuple[Array, str | None]] = []
    inputs = dataset.values(list(task.inputs)).T
    for values, column in zip(inputs, task.inputs.values(), strict=True):
        if column.circular:
            parts += [(wave(np.radians(values)), None) for wave in (np.sin, np.cos)]
        else:
            parts.append((values, column.role))
    features, roles = zip(*parts, strict=True)
    time = dataset.table[TIME] - dataset.table[TIME].groupby(dataset.table[RECORD]).transform("min")
    table, segments = np.stack(features, axis=1), Segments.of(dataset)
    return Samples(table, roles=roles, time=time.to_numpy(), segments=segments, shares=np.empty(0))


def _in_regions(rows: Samples, regions: Regions, causal: bool) -> Samples:
    return replace(rows, shares=regions.shares(rows.signals(), rows.segments, causal))


def _origins(task: Task) -> NDArray[np.intp]:
    """For each feature, the input that it comes from."""
    return np.repeat(np.arange(len(task.inputs)), [1 + c.circular for c in task.inputs.values()])


def _training_rows(
    dataset: Dataset, task: Task, settings: HistorySettings
) -> tuple[Regions, Array, Array, Samples]:
    HistorySurrogate.check(dataset, task, settings)
    actual = training_values(dataset, task)[1]
    centre, scale = centre_and_scale(actual)
    rows = replace(_samples(dataset, task), targets=(actual - centre) / scale)
    regions = Regions.fit(rows.signals())
    return regions, centre, scale, _in_regions(rows, regions, settings.causal)


_Fitter = Callable[[int | None], HistoryFamily]


def _fitter(
    rows: Samples, settings: HistorySettings, context: FitContext, folds: Labels
) -> _Fitter:
    if folds.max() < 0 or (folds == folds[0]).all():
        raise InputError(
            "The records cannot be divided into stretches to fit and stretches to validate on. "
            "Give longer records."
        )
    return find_family(settings.family).fitter(settings, rows, folds, context)


def _cross_fit(
    rows: Samples, fitter: _Fitter, settings: HistorySettings, context: FitContext, folds: Labels
) -> LoadEstimate:
    """Of the rows that a fold holds out, each by the model that lacks that fold."""
    assert rows.targets is not None
    mean, spread = np.full((2, *rows.targets.shape), np.nan)
    leverage, labels = np.empty(len(rows)), np.unique(folds[folds >= 0])
    for done, label in enumerate(track(labels, f"Fitting {settings.family}", len(labels)), 1):
        held = folds == label
        mean[held], spread[held], leverage[held] = fitter(label).estimate(rows, held)
        if done < len(labels):
            error = np.sqrt(np.nanmean((mean - rows.targets) ** 2, axis=0)).mean()
            context.report(HELD_OUT_ERROR, done, float(error))
    return LoadEstimate(mean[folds >= 0], spread[folds >= 0], leverage[folds >= 0])


def _widths(scores: Array, shares: Array, blocks: Labels, coverage: float) -> Array:
    """Each region's quantile of the held-out scores; for a region hardly seen, the widest."""

    def quantile(own: NDArray[np.bool_]) -> Array:
        # The more the blocks differ in how much of them is held, the less the quantile can be
        # trusted. So the level is raised by a one-sided 90 % margin for that share.
        held = pd.DataFrame(scores[own] <= np.quantile(scores[own], coverage, axis=0))
        margins = 1.28 * held.groupby(blocks[own]).mean().sem().fillna(1).to_numpy()
        levels = coverage + np.minimum(margins, 0.9 * (1 - coverage))
        return np.quantile(scores[own], levels, axis=0).diagonal()

    widths = np.full((len(REGIONS), scores.shape[1]), np.nan)
    for region in range(len(REGIONS)):
        if (own := shares.argmax(axis=1) == region).sum() >= _FEWEST_CALIBRATION_ROWS:
            widths[region] = quantile(own)
    widest = np.fmax(np.fmax.reduce(widths), quantile(np.ones(len(scores), bool)))
    return np.where(np.isnan(widths), widest, widths)


def _domain_features(rows: Samples, causal: bool) -> Array:
    """Each input's local mean; but for an acceleration, whose mean says nothing, its local RMS."""
    shaking = np.array([str(role).endswith("acceleration") for role in rows.roles])
    values = np.where(shaking, rows.table**2, rows.table)
    means = rows.segments.smoothed(values, _DOMAIN_SECONDS, causal)
    return np.where(shaking, np.sqrt(np.abs(means)), means)
