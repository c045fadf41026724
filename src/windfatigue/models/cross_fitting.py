"""A model for each fold, whose answers on the rows it did not see calibrate the surrogate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError
from windfatigue.models.base import (
    Labels,
    Source,
)
from windfatigue.models.calibration import Estimates
from windfatigue.models.checkpoints import fit_once
from windfatigue.models.checks import check_logarithms, check_model, training_values
from windfatigue.models.encoding import Encoding
from windfatigue.models.family import (
    HELD_OUT_ERROR,
    Family,
    FamilySettings,
    FitContext,
    Rows,
    find_family,
    ignore_report,
)
from windfatigue.models.scaling import Array, TargetScaling, centre_and_scale
from windfatigue.progress import track

# The share of training rows that lose optional inputs, so that the model learns to do without.
_GAP_SHARE = 0.1


class Start(NamedTuple):
    """What fine-tuning takes over from the source's model."""

    encoding: Encoding
    scaling: TargetScaling
    members: list[Family]


class CrossFit:
    """The folds' models, with the encoding and the rows behind them. A source's rows come last."""

    def __init__(
        self,
        dataset: Dataset,
        settings: FamilySettings,
        context: FitContext,
        folds: Labels,
        source: Source,
        start: Start | None,
        report_folds: bool = False,
    ) -> None:
        self.settings, self.context, task = settings, context, context.task
        self.family: type[Family] = find_family(settings.family)
        self.inputs, self.actual = training_values(dataset, task)
        if source.dataset is not None:
            inputs, actual = training_values(source.dataset, task)
            self.inputs, self.actual = self.inputs.joined(inputs), np.vstack([self.actual, actual])
        own = np.arange(len(self.actual)) < len(dataset)
        self.folds = np.concatenate([folds, np.full((~own).sum(), -1)])
        self.held = self.folds >= 0
        self.labels = np.unique(self.folds[self.held])
        self.trainable = own if start else np.ones_like(own)
        if not self.held.any() or (self.folds[self.trainable] == self.labels[0]).all():
            raise InputError(
                f"The {len(dataset):,} rows of {dataset.name} cannot be divided into some to fit "
                "and some to validate on. Give more weeks or conditions, or use another split."
            )

        if start:
            self.encoding, self.scaling = start.encoding, start.scaling
            check_logarithms(dataset.name, task, self.scaling, self.actual)
        else:
            encoding = Encoding.fit(task, self.inputs, settings.scaler, dataset)
            # The same wind series give one turbine the same loads, but the same table may not.
            other = source.dataset
            alike = other is None or (task.series and other.turbines == dataset.turbines)
            self.encoding = replace(encoding, marks_source=not alike)
            self.scaling = TargetScaling.fit(task.targets, self.actual, settings.target_transform)
        self.unscaled = self.encoding.unscaled(self.inputs)
        self.random = np.random.default_rng(context.seed)
        self.has_optional = bool(self.encoding.optional.any())
        features = self.with_gaps(_GAP_SHARE) if self.has_optional else self.unscaled
        rows = self._rows(self.encoding.scaled(features))
        if self.encoding.marks_source:
            rows.table[~own, -1] = 0
        self.rows = replace(rows, targets=self.scaling.forward(self.actual))
        self.family.check(settings, int(self.trainable.sum()), self.rows.table.shape[1])

        self.starts: Sequence[Family | None] = start.members if start else [None]
        if start:
            rehearsal = None if own.all() else self.rows.take(~own)
            self.context = replace(context, transfer=source.mode, source_rows=rehearsal)
        self.members = self._fit_folds(report_folds)

    def with_gaps(self, share: float) -> Array:
        return self.encoding.with_gaps(self.unscaled, share, self.random)

    def held_out(self, unscaled: Array) -> Estimates:
        """For the rows in `held`, in order, the answer of the model that did not see each."""
        features = self.encoding.scaled(unscaled)
        rows = self._rows(features)
        centre, spread = np.zeros((2, *self.actual.shape))
        for label, member in zip(self.labels, self.members, strict=True):
            fold = self.folds == label
            estimates = Estimates.of([member], rows.take(fold))
            centre[fold], spread[fold] = estimates.centre, estimates.spread
        self._require_finite(centre + spread)
        return Estimates(features, centre, spread).take(self.held)

    def final_members(self) -> list[Family]:
        """One model of all the rows where the family has a way to make it, or else the folds'."""
        if not self.settings.refit:
            return self.members
        rows = self.rows.take(self.trainable)
        whole = self.family.refit(self.settings, self.members, rows, self._context(0, quiet=True))
        if whole is None:
            return self.members
        self._require_finite(whole.predict(rows.take(np.arange(min(len(rows), 64)))))
        return [whole]

    def _rows(self, features: Array) -> Rows:
        series: Any = self.inputs.series if self.family.takes_series else None
        if series is not None and not self.family.takes_views(self.settings):
            series = np.asarray(series)
        return Rows(features, series)

    def _context(self, place: int, quiet: bool) -> FitContext:
        return replace(
            self.context,
            seed=(self.context.seed + 7919 * place) % 2**31,
            start=self.starts[place % len(self.starts)],
            report=ignore_report if quiet else self.context.report,
        )

    def _fit_folds(self, report_folds: bool) -> list[Family]:
        members, errors = [], []
        count, deviation = len(self.labels), centre_and_scale(self.actual[self.held])[1]
        for place in track(range(count), f"Fitting {self.settings.family}", count):
            fold = self.folds == self.labels[place]
            train, validation = self.rows.take(self.trainable & ~fold), self.rows.take(fold)
            context = self._context(place, quiet=place > 0)
            if place and not report_folds and self.context.report is not ignore_report:
                context = replace(context, report=partial(self._report_fold, place + 1))
            fit = partial(self._fit_fold, place, train, validation)
            restore = partial(self.family.restore, self.settings)
            members.append(fit_once(f"fold{place}", context, fit, restore))
            if report_folds and place + 1 < count:
                predicted = members[-1].predict(replace(validation, targets=None))
                self._require_finite(predicted)
                errors.append(self.scaling.inverse(predicted) - self.actual[fold])
                error = np.sqrt(np.square(np.vstack(errors)).mean(axis=0)) / deviation
                self.context.report(HELD_OUT_ERROR, place + 1, float(error.mean()))
        return self.family.pooled(members)

    def _fit_fold(self, place: int, train: Rows, validation: Rows, context: FitContext) -> Family:
        model = self.family.fit(self.settings, train, validation, context)
        if place == 0:
            unseen = replace(validation, targets=None)
            check_model(model, self.settings, unseen, len(context.task.targets))
        return model

    def _report_fold(self, number: int, curve: str, step: int, value: float) -> None:
        if curve == "validation_loss":
            self.context.report(f"{curve}/fold_{number}", step, value)

    def _require_finite(self, predictions: Array) -> None:
        if not np.isfinite(predictions).all():
            raise InputError(
                f"The fit of model={self.settings.family} diverged: its loss is not finite. "
                "Lower its learning rate or regularise it more, and keep model.scaler=standard."
            )
