"""The variants' predictions on the rows that all share, and the sections made of them."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import TIMESTAMP, TURBINE, Column
from windfatigue.errors import InputError, listing
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.metrics import Array, Bootstrap, interval, resampled_metrics
from windfatigue.prediction.predictor import Predictor
from windfatigue.studies.variants import AS_IS, Study, Variant
from windfatigue.training.fitting import Fit
from windfatigue.training.plans import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class IntervalEstimate:
    """A value and its 90 % interval. None is undefined."""

    value: float | None
    lower: float | None = None
    upper: float | None = None

    @classmethod
    def of(cls, drawn: Array) -> Self:
        """From a bootstrap, whose draw 0 is the rows as they are."""
        return cls(float(drawn[0]), *interval(drawn)) if np.isfinite(drawn[0]) else cls(None)

    @property
    def sign(self) -> int:
        """0 unless the whole interval is on one side of zero."""
        if self.lower is None or self.upper is None:
            return 0
        return (self.lower > 0) - (self.upper < 0)

    def __format__(self, style: str) -> str:
        if self.lower is None or self.upper is None:
            return number(self.value, style)
        value, lower, upper = (number(end, style) for end in astuple(self))
        return f"{value} ({lower} to {upper})"


def number(value: float | None, style: str) -> str:
    """The style "load" gives about three digits and no exponent."""
    if value is None or not np.isfinite(value):
        return "–"
    if style == "load":
        style = ",.0f" if abs(value) >= 100 else ".3g"
    sign = "+" * style.startswith("+")
    # "z" keeps what rounds to zero from being shown as −0.
    return format(value, f"{sign}z{style.removeprefix('+')}").replace("-", "−")


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and the rest are numbers."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


@dataclass(frozen=True)
class Picture:
    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Section:
    """`findings` are sentences for the top of the page, and `numbers` the same for programs."""

    title: str
    findings: Sequence[str]
    parts: Sequence[str | Table | Picture]
    numbers: Mapping[str, object] = field(default_factory=dict)


# Resampling fewer blocks than this gives intervals that are far too narrow.
_FEWEST_BLOCKS = 5


@dataclass(frozen=True)
class FittedVariant:
    """A variant's fits, by turbine, and its predictions of all its own test rows."""

    name: str
    plan: Plan
    fits: dict[str, Fit]
    predictions: pd.DataFrame
    # The turbine whose model made all the predictions, if one did.
    lent_by: str | None = None

    @property
    def fitted_rows(self) -> int:
        """The mean over its turbines."""
        return round(np.mean([f.predictor.surrogate.facts["rows"] for f in self.fits.values()]))

    def surrogate(self, turbine: str) -> Surrogate:
        found = self.fits[turbine].predictor.surrogate
        assert isinstance(found, Surrogate)  # studies refuse time histories
        return found

    def tested(self, turbines: Sequence[str]) -> Dataset:
        parts = [self.fits[turbine].tested for turbine in turbines]
        return replace(parts[0], table=pd.concat([part.table for part in parts]), series=None)


@dataclass(frozen=True)
class HeldOutRows:
    """Test rows of one or more turbines. A day is drawn for all at once: they share its weather."""

    rows: Dataset
    targets: dict[str, Column]

    @cached_property
    def bootstrap(self) -> Bootstrap:
        drawn = Bootstrap.of(self.rows)
        enough = drawn.counts.shape[1] >= _FEWEST_BLOCKS
        return drawn if enough else replace(drawn, counts=drawn.counts[:1])

    def scores(self, predictions: pd.DataFrame) -> dict[str, Array]:
        """Each metric as [turbine, target, draw], the turbines in sorted order."""
        predictions = predictions.loc[self.rows.table.index]
        truth, drawn = self.rows.values(list(self.targets)), []
        for turbine in self.rows.turbines:
            own = (self.rows.table[TURBINE] == turbine).to_numpy()
            bootstrap = replace(self.bootstrap, blocks=self.bootstrap.blocks[own])
            with np.errstate(divide="ignore", invalid="ignore"):  # a draw may miss a turbine
                drawn += [
                    resampled_metrics(truth[own, place], predictions[own], name, column, bootstrap)
                    for place, (name, column) in enumerate(self.targets.items())
                ]
        undefined = np.full(len(self.bootstrap.counts), np.nan)
        shape = (-1, len(self.targets), len(undefined))
        return {
            metric: np.reshape([each.get(metric, undefined) for each in drawn], shape)
            for metric in dict.fromkeys(metric for each in drawn for metric in each)
            if metric != "damage_blocks"  # it has no draws
        }


def mean(scores: Array) -> IntervalEstimate:
    """Over all but the last axis, the draws, and without what is undefined for the rows."""
    flat = scores.reshape(-1, scores.shape[-1])
    defined = flat[np.isfinite(flat[:, 0])]
    return IntervalEstimate.of(defined.mean(axis=0)) if len(defined) else IntervalEstimate(None)


def change(errors: Array, reference: Array) -> IntervalEstimate:
    """The geometric mean of the errors' ratios, minus one. It weighs all units alike."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(errors == reference, 0.0, np.log(errors / reference))
    ends = (None if end is None else float(np.expm1(end)) for end in astuple(mean(logs)))
    return IntervalEstimate(*ends)


class PairedPredictions:
    """`caveats` say where the comparison is not the one that the study asked for."""

    def __init__(self, study: Study, variants: Sequence[Variant]) -> None:
        fitted = []
        for variant in variants:
            fits = {result.turbine: result.fit for result in variant.results if result.fit}
            if fits and variant.plan is not None:
                predictions = pd.concat([fit.predictions for fit in fits.values()])
                fitted.append(FittedVariant(variant.name, variant.plan, fits, predictions))
        fitted, turbines, caveats = _complete(fitted)
        if lender := next((each for each in fitted if each.name == study.as_is), None):
            source = lender.plan.turbines[0]
            others = [turbine for turbine in turbines if turbine != source]
            if source in lender.fits and others:
                fitted, turbines = [*fitted, _as_is(lender, source, others)], others
            else:
                caveats.append(f"No model of {source} could be tried on another turbine.")
        wanted = study.baseline or next(iter(study.variants))
        baseline = next((each for each in fitted if each.name == wanted), fitted[0])
        if baseline.name != wanted:
            caveats.append(f"“{wanted}” gave no result, so “{baseline.name}” is the baseline.")
        rows = baseline.tested(turbines)
        ids = reduce(pd.Index.intersection, (each.predictions.index for each in fitted))
        rows = rows.take(rows.table.index.isin(ids))
        if not len(rows):
            raise InputError("No row was tested by all the variants. Give them the same split.")
        if len(rows) < (most := max(len(each.tested(turbines)) for each in fitted)):
            caveats.append(
                f"The variants are compared on the {len(rows):,} rows that all of them tested, of "
                f"up to {most:,}. That does not say which is better on the others."
            )
        self.study, self.variants, self.baseline, self.caveats = study, fitted, baseline, caveats
        self.turbines, self.targets = rows.turbines, baseline.plan.task.targets
        self.dels = [name for name, column in self.targets.items() if column.is_del]
        self.common = HeldOutRows(rows, self.targets)

    @cached_property
    def scores(self) -> dict[str, dict[str, Array]]:
        """By variant, what `HeldOutRows.scores` gives on the common rows."""
        return {each.name: self.common.scores(each.predictions) for each in self.variants}

    @property
    def judged(self) -> list[int]:
        """The places of the targets that overall figures cover: the DELs, if there are any.

        Power is predicted almost exactly, so a ratio of its errors would swamp those of the loads.
        """
        return [list(self.targets).index(name) for name in self.dels or self.targets]

    def r2(self, variant: FittedVariant) -> IntervalEstimate:
        return mean(self.scores[variant.name]["r2"][:, self.judged])

    def rmse_change(self, variant: FittedVariant, place: int | None = None) -> IntervalEstimate:
        target = self.judged if place is None else [place]
        own, base = (self.scores[each.name]["rmse"] for each in (variant, self.baseline))
        return change(own[:, target], base[:, target])

    @cached_property
    def ranked(self) -> list[FittedVariant]:
        """The most accurate first."""
        return sorted(self.variants, key=lambda each: self.rmse_change(each).value or 0.0)

    @property
    def extent(self) -> str:
        """Such as "5,766 simulated test rows of T01 and T06, from 21 days"."""
        rows, turbines = self.common.rows, self.turbines
        text = f"{len(rows):,} {'simulated ' * rows.schema.simulated}test rows of "
        if len(self.baseline.plan.dataset.turbines) == 1:
            text += rows.name
        else:
            text += joined(turbines) if len(turbines) <= 6 else f"{len(turbines)} turbines"
        if TIMESTAMP in rows.table:
            days = rows.table[TIMESTAMP].dt.floor("D").nunique()
            text += f", from {days:,} day{'s' * (days > 1)}"
        return text


def applied(predictor: Predictor, plan: Plan, ids: pd.Index) -> pd.DataFrame:
    """Predictions of those of the plan's rows with these ids that have all the inputs."""
    rows = plan.dataset.take(plan.dataset.table.index.isin(ids))
    return predictor.predict(rows, plan.dataset).dropna(subset=list(plan.task.targets))


def _complete(variants: list[FittedVariant]) -> tuple[list[FittedVariant], list[str], list[str]]:
    """The variants and the turbines for which no fit is missing. Turbines give way first."""
    everywhere = list(dict.fromkeys(name for each in variants for name in each.fits))
    turbines = [name for name in everywhere if all(name in each.fits for each in variants)]
    turbines = turbines or list(max(variants, key=lambda each: len(each.fits)).fits)
    kept = [each for each in variants if all(name in each.fits for name in turbines)]
    lacking = [name for name in everywhere if name not in turbines]
    lacking += [f"“{each.name}”" for each in variants if not set(turbines) <= set(each.fits)]
    caveat = f"Left out of the comparison, for want of some of their runs: {listing(lacking)}."
    return kept, turbines, [caveat] if lacking else []


def _as_is(lender: FittedVariant, source: str, others: list[str]) -> FittedVariant:
    fit = lender.fits[source]
    predictions = applied(fit.predictor, lender.plan, lender.tested(others).table.index)
    fits = {name: replace(fit, tested=lender.fits[name].tested) for name in others}
    return FittedVariant(AS_IS, lender.plan, fits, predictions, source)
