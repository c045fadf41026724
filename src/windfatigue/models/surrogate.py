"""A fitted model of any family, with its scaling, intervals, expected damage and domain."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.task import Task
from windfatigue.errors import InputError
from windfatigue.models.calibration import Calibration, Estimates, output_columns
from windfatigue.models.crossfit import CrossFit, Source
from windfatigue.models.domain import Domain
from windfatigue.models.encoding import Encoding, Inputs
from windfatigue.models.family import (
    Family,
    FitContext,
    ModelSettings,
    Rows,
    find_family,
    parse_model_settings,
)
from windfatigue.models.intervals import COVERAGE
from windfatigue.models.scaling import Array, TargetScaling
from windfatigue.models.storage import read_state, write_state

__all__ = ["Source", "Surrogate"]

IN_DOMAIN = "in_domain"
# Fewer held-out residuals than this cannot give a 90 % bound.
LEAST_ROWS = 10

_TABLE_CHUNK = 8192
_SERIES_CHUNK = 512
_IMPORTANCE_ROWS = 1000
_VALIDATION_BLOCKS = 200


@dataclass(frozen=True)
class Surrogate:
    """Made by `fit` or `load`.

    `validation` holds, for each DEL, the lists `rows`, `predicted` and `actual`: the number of
    held-out rows and their summed damage, for each block in order (neighbours merged beyond 200).
    """

    task: Task
    settings: ModelSettings
    encoding: Encoding
    scaling: TargetScaling
    members: list[Family]
    calibration: Calibration
    # For rows that lack an optional input.
    gap_calibration: Calibration | None
    domain: Domain
    validation: dict[str, dict[str, list[float]]]
    facts: dict[str, Any]

    @staticmethod
    def check(dataset: Dataset, task: Task, settings: ModelSettings) -> None:
        """Raise an InputError if these rows cannot be fitted so. It takes no time."""
        family = find_family(settings.family)
        if family.takes_series and not family.takes_tables and task.series is None:
            remedy = "Choose features with series" if dataset.schema.series else "Use simulations"
            raise InputError(
                f"model={settings.family} learns from time series, and is given only a table of "
                f"{dataset.name}. {remedy}, or a model for tables such as xgboost."
            )
        if not task.targets or not (task.inputs or task.series):
            raise InputError(f"A model of {dataset.name} needs an input and a target. Name them.")
        columns = Counter([*output_columns(task), IN_DOMAIN])
        if clashes := [name for name, count in columns.items() if count > 1]:
            raise InputError(f"Predictions have their own '{clashes[0]}'. Rename that target.")
        if len(dataset) < LEAST_ROWS:
            raise InputError(
                f"{dataset.name} has {len(dataset)} rows to fit on, and a model with intervals "
                f"needs at least {LEAST_ROWS}. Give more rows, or filter fewer out."
            )
        first = dataset.take([0])
        Inputs.of(first, task)
        first.values(list(task.targets))
        angles = sum(column.circular for column in task.inputs.values())
        family.check(settings, len(dataset), len(task.inputs) + angles)

    @staticmethod
    def can_start_from(source: "Surrogate", settings: ModelSettings, task: Task) -> bool:
        """Whether a model with these settings can be fine-tuned from `source`."""
        family = find_family(settings.family)
        shared = ("family", "scaler", "target_transform", *family.architecture)
        return (
            family.fine_tunes
            and source.task == task
            and [*source.task.inputs, *source.task.targets] == [*task.inputs, *task.targets]
            and all(getattr(source.settings, key) == getattr(settings, key) for key in shared)
        )

    @classmethod
    def fit(
        cls,
        dataset: Dataset,
        settings: ModelSettings,
        context: FitContext,
        folds: NDArray[np.integer],
        blocks: NDArray[np.integer],
        source: Source | None = None,
    ) -> Self:
        """Row i is held out in fold `folds[i]`, or never if that is −1.

        Rows with the same label in `blocks` belong together, as a week of SCADA does.
        """
        task = context.task
        cls.check(dataset, task, settings)
        fit = CrossFit(dataset, settings, context, folds, source)
        held_out, actual = fit.held_out(fit.unscaled), fit.actual[fit.held]
        calibration = Calibration.fit(task, fit.scaling, held_out, actual)
        gap_calibration = None
        if fit.has_optional:
            with_gaps = fit.held_out(fit.with_gaps(1.0))
            gap_calibration = Calibration.fit(task, fit.scaling, with_gaps, actual)
        ranks = np.unique(blocks, return_inverse=True)[1]
        source_blocks = ranks.max() + 1 + np.arange(len(fit.actual) - len(dataset))
        outputs = calibration.outputs(task, fit.scaling, held_out)
        return cls(
            task,
            settings,
            fit.encoding,
            fit.scaling,
            fit.final_members(),
            calibration,
            gap_calibration,
            Domain.fit(fit.unscaled, fit.encoding.required, np.append(ranks, source_blocks)),
            _damage_by_block(task, outputs, actual, ranks[np.asarray(folds) >= 0]),
            {
                "rows": len(dataset),
                "source_rows": len(source_blocks),
                "calibration_rows": len(actual),
                "inputs": ranges_of(task.inputs, fit.inputs.values),
                "targets": ranges_of(task.targets, fit.actual),
            },
        )

    @classmethod
    def cross_validate(
        cls,
        dataset: Dataset,
        settings: ModelSettings,
        context: FitContext,
        folds: NDArray[np.integer],
        blocks: NDArray[np.integer],
        source: Source | None = None,
    ) -> pd.DataFrame:
        """`T` and `T_damage` of the held-out rows, for comparing settings.

        Damage is levelled on these rows, so its total is right whatever the model. Judge it by
        the errors of its sums over blocks.
        """
        task = context.task
        cls.check(dataset, task, settings)
        fit = CrossFit(dataset, settings, context, folds, source, report_folds=True)
        held_out = fit.held_out(fit.unscaled)
        calibration = Calibration.fit(task, fit.scaling, held_out, fit.actual[fit.held])
        outputs = calibration.outputs(task, fit.scaling, held_out)
        index = dataset.table.index[np.asarray(folds) >= 0]
        frame = pd.DataFrame(outputs.T, index=index, columns=output_columns(task))
        return frame.drop(columns=[t + end for t in task.targets for end in ("_lower", "_upper")])

    def predict(self, dataset: Dataset) -> pd.DataFrame:
        """`T`, `T_lower`, `T_upper`, `T_damage` for a DEL, and `in_domain`, for each row in order.

        A row that lacks a required input gets NaN, and is outside the domain.
        """
        outputs = np.full((len(self._columns) - 1, len(dataset)), np.nan)
        inside = np.zeros(len(dataset), bool)
        for places, inputs, _ in self._chunks(dataset):
            if len(places):
                unscaled = self.encoding.unscaled(inputs)
                outputs[:, places] = self._outputs(unscaled, inputs)
                inside[places] = self.domain.contains(unscaled)
        frame = pd.DataFrame(dict(enumerate([*outputs, inside])), dataset.table.index, copy=False)
        frame.columns = self._columns
        return frame

    def blame(self, dataset: Dataset) -> dict[str, int]:
        """How many rows each input, or summary of the series, puts outside the domain."""
        counts: Counter[str] = Counter()
        for places, inputs, missing in self._chunks(dataset):
            counts.update({name: int(rows.sum()) for name, rows in missing.items()})
            if len(places):
                culprits = self.domain.culprits(self.encoding.unscaled(inputs))
                rows = (culprits @ self._by_input() > 0).sum(axis=0)
                counts.update(dict(zip(self._input_names(), rows.tolist(), strict=True)))
        return dict((+counts).most_common())

    def importance(self, dataset: Dataset) -> pd.DataFrame | None:
        """Mean |Shapley value| as [input, target], in standard deviations of the fitted target.

        It is taken over at most 1,000 evenly spaced rows. None if the family has no such values.
        """
        sample = dataset.take(np.arange(0, len(dataset), 1 + len(dataset) // _IMPORTANCE_ROWS))
        parts = []
        for places, inputs, _ in self._chunks(sample):
            if not len(places):
                continue
            rows = Rows(self.encoding.scaled(self.encoding.unscaled(inputs)), inputs.series)
            found = [v for member in self.members if (v := member.contributions(rows)) is not None]
            if not found:
                return None
            parts.append(np.mean(found, axis=0)[..., : len(self.encoding.centre)])
        if not parts:
            raise InputError(f"{dataset.name} has no row with all the model's inputs.")
        values = np.abs(np.concatenate(parts) @ self._by_input()).mean(axis=0)
        return pd.DataFrame(values.T, index=self._input_names(), columns=list(self.task.targets))

    def describe(self) -> dict[str, Any]:
        """What a model card says of the model itself, as JSON holds it."""
        return {
            "family": self.settings.family,
            "settings": self.settings.model_dump(mode="json"),
            "members": len(self.members),
            "parameters": int(sum(member.parameter_count() for member in self.members)),
            "coverage": COVERAGE,
            "series": self.task.series.model_dump(mode="json") if self.task.series else None,
            "summaries": self.encoding.summary_names,
            **self.facts,
        }

    def save(self, folder: Path) -> None:
        state = {
            "task": self.task.model_dump(mode="json"),
            "settings": self.settings.model_dump(mode="json"),
            "encoding": self.encoding.state(),
            "scaling": vars(self.scaling),
            "members": [member.state() for member in self.members],
            "calibration": self.calibration.state(),
            "gap_calibration": self.gap_calibration.state() if self.gap_calibration else None,
            "domain": vars(self.domain),
            "validation": self.validation,
            "facts": self.facts,
        }
        write_state(state, Path(folder))

    @classmethod
    def load(cls, folder: Path) -> Self:
        state = read_state(Path(folder))
        settings = parse_model_settings(state["settings"])
        family = find_family(settings.family)
        return cls(
            Task.parse(state["task"], source=folder),
            settings,
            Encoding.restore(state["encoding"]),
            TargetScaling(**state["scaling"]),
            [family.restore(settings, member) for member in state["members"]],
            Calibration.restore(state["calibration"]),
            Calibration.restore(gaps) if (gaps := state["gap_calibration"]) else None,
            Domain(**state["domain"]),
            state["validation"],
            state["facts"],
        )

    @cached_property
    def _columns(self) -> pd.Index:
        """Kept, since making an index of texts takes longer than predicting a row."""
        return pd.Index([*output_columns(self.task), IN_DOMAIN])

    def _chunks(
        self, dataset: Dataset
    ) -> Iterator[tuple[NDArray[np.intp], Inputs, dict[str, NDArray[np.bool_]]]]:
        """The positions and inputs of complete rows, and what the others lack, a few at a time."""
        size = _SERIES_CHUNK if self.task.series else _TABLE_CHUNK
        for start in range(0, max(len(dataset), 1), size):
            part = dataset
            if len(dataset) > size:
                rows = slice(start, start + size)
                series = None if dataset.series is None else dataset.series[rows]
                part = replace(dataset, table=dataset.table.iloc[rows], series=series)
            inputs, places = Inputs.of(part, self.task), start + np.arange(len(part))
            if missing := inputs.missing(self.task):
                complete = ~np.any(list(missing.values()), axis=0)
                inputs, places = inputs.take(complete), places[complete]
            yield places, inputs, missing

    def _outputs(self, unscaled: Array, inputs: Inputs) -> Array:
        estimates = Estimates.of(self.members, Rows(self.encoding.scaled(unscaled), inputs.series))
        outputs = self.calibration.outputs(self.task, self.scaling, estimates)
        if self.gap_calibration and (gaps := np.isnan(unscaled).sum(axis=1) > 0).any():
            lacking = estimates.take(gaps)
            outputs[:, gaps] = self.gap_calibration.outputs(self.task, self.scaling, lacking)
        return outputs

    def _input_names(self) -> list[str]:
        return [*self.task.inputs, *self.encoding.summary_names]

    def _by_input(self) -> Array:
        """[feature, input], which sums an angle's sine and cosine."""
        return np.eye(len(self._input_names()))[self.encoding.origins]


def ranges_of(columns: dict[str, Any], values: Array) -> dict[str, dict[str, Any]]:
    ends = zip(columns.items(), np.fmin.reduce(values), np.fmax.reduce(values), strict=True)
    return {
        name: column.model_dump(mode="json", exclude_defaults=True)
        | ({} if np.isnan(low) else {"min": float(low), "max": float(high)})
        for (name, column), low, high in ends
    }


def _damage_by_block(
    task: Task, outputs: Array, actual: Array, blocks: NDArray[np.intp]
) -> dict[str, dict[str, list[float]]]:
    ranks = np.unique(blocks, return_inverse=True)[1]
    ranks = ranks * min(_VALIDATION_BLOCKS, ranks.max() + 1) // (ranks.max() + 1)
    predicted = dict(zip(output_columns(task), outputs, strict=True))
    return {
        name: {
            "rows": np.bincount(ranks).tolist(),
            "predicted": np.bincount(ranks, predicted[f"{name}_damage"]).tolist(),
            "actual": np.bincount(
                ranks, (column.equivalent_cycles or 1.0) * values**column.wohler_exponent
            ).tolist(),
        }
        for values, (name, column) in zip(actual.T, task.targets.items(), strict=True)
        if column.wohler_exponent is not None
    }
