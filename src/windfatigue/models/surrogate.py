"""A fitted model of any family, with its scaling, intervals, expected damage and domain."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Task
from windfatigue.errors import InputError
from windfatigue.models.base import (
    IN_DOMAIN,
    BaseSurrogate,
    Labels,
    Source,
    ranges_of,
    turbine_facts,
)
from windfatigue.models.calibration import Calibration, Estimates, damage_by_block, output_columns
from windfatigue.models.checks import check_task
from windfatigue.models.cross_fitting import CrossFit, Start
from windfatigue.models.domain import Domain
from windfatigue.models.encoding import Encoding, Inputs
from windfatigue.models.family import (
    Family,
    FamilySettings,
    FitContext,
    ModelSettings,
    Rows,
    State,
    find_family,
    ignore_report,
)
from windfatigue.models.intervals import COVERAGE
from windfatigue.models.scaling import Array, TargetScaling

logger = logging.getLogger(__name__)

_TABLE_CHUNK = 16_384
_SERIES_CHUNK = 512
_IMPORTANCE_ROWS = 1000


@dataclass(frozen=True)
class Surrogate(BaseSurrogate):
    """For a `Family`: each row stands alone, and a DEL also gets its `T_damage`."""

    settings: FamilySettings
    encoding: Encoding
    scaling: TargetScaling
    members: list[Family]
    calibration: Calibration
    # For rows that lack an optional input.
    gap_calibration: Calibration | None
    domain: Domain
    # The held-out rows' `damage_by_block`.
    validation: dict[str, dict[str, list[float]]]

    check = staticmethod(check_task)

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
        folds: Labels,
        blocks: Labels,
        source: Source | None = None,
    ) -> Self:
        task = context.task
        fit = _cross_fit(dataset, settings, context, folds, source)
        held_out, actual = fit.held_out(fit.unscaled), fit.actual[fit.held]
        calibration = Calibration.fit(task, fit.scaling, held_out, actual)
        gap_calibration = None
        if fit.has_optional:
            with_gaps = fit.held_out(fit.with_gaps(1.0))
            gap_calibration = Calibration.fit(task, fit.scaling, with_gaps, actual)
        ranks = np.unique(blocks, return_inverse=True)[1]
        source_blocks = ranks.max() + 1 + np.arange(len(fit.actual) - len(dataset))
        outputs = calibration.outputs(task, fit.scaling, held_out)
        facts: dict[str, Any] = {
            "rows": len(dataset),
            "source_rows": len(source_blocks),
            "calibration_rows": len(actual),
            "inputs": ranges_of(task.inputs, fit.inputs.values),
            "targets": ranges_of(task.targets, fit.actual),
        }
        given, summaries = dataset.schema.turbine, fit.encoding.summaries
        facts |= turbine_facts(given, summaries.turbine if summaries else given)
        if source and source.surrogate and fit.family.fine_tunes:  # it lends its summaries
            facts["turbine_estimated"] = source.surrogate.facts.get("turbine_estimated", [])
        elif (estimated := facts["turbine_estimated"]) and context.report is not ignore_report:
            figures = ", ".join(f"{key} {facts['turbine'][key]:g}" for key in estimated)
            logger.info("Estimated from %s, as data.turbine lacks them: %s.", dataset.name, figures)
        return cls(
            task=task,
            settings=fit.settings,
            facts=facts,
            encoding=fit.encoding,
            scaling=fit.scaling,
            members=fit.final_members(),
            calibration=calibration,
            gap_calibration=gap_calibration,
            domain=Domain.fit(fit.unscaled, fit.encoding.required, np.append(ranks, source_blocks)),
            validation=damage_by_block(task, outputs, actual, ranks[np.asarray(folds) >= 0]),
        )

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
        """`T` and `T_damage` of the held-out rows, for comparing settings.

        Damage is levelled on these rows, so its total is right whatever the model. Judge it by
        the errors of its sums over blocks.
        """
        task = context.task
        fit = _cross_fit(dataset, settings, context, folds, source, report_folds=True)
        held_out = fit.held_out(fit.unscaled)
        calibration = Calibration.fit(task, fit.scaling, held_out, fit.actual[fit.held])
        outputs = calibration.outputs(task, fit.scaling, held_out)
        index = dataset.table.index[np.asarray(folds) >= 0]
        frame = pd.DataFrame(outputs.T, index=index, columns=output_columns(task))
        return frame.drop(columns=[t + end for t in task.targets for end in ("_lower", "_upper")])

    def predict(self, dataset: Dataset) -> pd.DataFrame:
        outputs = np.full((len(self._columns) - 1, len(dataset)), np.nan)
        inside = np.zeros(len(dataset), bool)
        for places, inputs, _ in self._chunks(dataset):
            if len(places):
                unscaled = self.encoding.unscaled(inputs)
                outputs[:, places] = found = self._outputs(unscaled, inputs)
                inside[places] = self.domain.contains(unscaled)
                for beyond in self._beyond_ceilings(found).values():
                    inside[places[beyond]] = False
        frame = pd.DataFrame(dict(enumerate([*outputs, inside])), dataset.table.index, copy=False)
        frame.columns = self._columns
        return frame

    def blame(self, dataset: Dataset, predictions: pd.DataFrame | None = None) -> dict[str, int]:
        given = self.predict(dataset) if predictions is None else predictions
        outputs = given.iloc[:, :-1].to_numpy().T
        counts: Counter[str] = Counter()
        for places, inputs, missing in self._chunks(dataset):
            counts.update({name: int(rows.sum()) for name, rows in missing.items()})
            if len(places):
                culprits = self.domain.culprits(self.encoding.unscaled(inputs))
                rows = (culprits @ self._by_input() > 0).sum(axis=0)
                counts.update(dict(zip(self._input_names(), rows.tolist(), strict=True)))
                for name, beyond in self._beyond_ceilings(outputs[:, places]).items():
                    alone = beyond & ~culprits.any(axis=1)
                    counts[f"a higher {name} than its damage is known for"] += int(alone.sum())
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
        return super().describe() | {
            "members": len(self.members),
            "parameters": int(sum(member.parameter_count() for member in self.members)),
            "coverage": COVERAGE,
            "summaries": self.encoding.summary_names,
        }

    def state(self) -> State:
        return {
            "encoding": self.encoding.state(),
            "scaling": vars(self.scaling),
            "members": [member.state() for member in self.members],
            "calibration": self.calibration.state(),
            "gap_calibration": self.gap_calibration.state() if self.gap_calibration else None,
            "domain": vars(self.domain),
            "validation": self.validation,
        }

    @classmethod
    def restore(cls, task: Task, settings: ModelSettings, state: State) -> Self:
        assert isinstance(settings, FamilySettings)
        family, gaps = find_family(settings.family), state["gap_calibration"]
        return cls(
            task=task,
            settings=settings,
            facts=state["facts"],
            encoding=Encoding.restore(state["encoding"]),
            scaling=TargetScaling(**state["scaling"]),
            members=[family.restore(settings, member) for member in state["members"]],
            calibration=Calibration.restore(state["calibration"]),
            gap_calibration=Calibration.restore(gaps) if gaps else None,
            domain=Domain(**state["domain"]),
            validation=state["validation"],
        )

    @cached_property
    def _columns(self) -> pd.Index:
        """Kept, since making an index of texts takes longer than predicting a row."""
        return pd.Index([*output_columns(self.task), IN_DOMAIN])

    def _chunks(
        self, dataset: Dataset
    ) -> Iterator[tuple[NDArray[np.intp], Inputs, dict[str, NDArray[np.bool_]]]]:
        """The positions and inputs of complete rows, and what the others lack, a few at a time."""
        for start, inputs in self._inputs(dataset):
            places = start + np.arange(len(inputs.values))
            if missing := inputs.missing(self.task):
                complete = ~np.any(list(missing.values()), axis=0)
                inputs, places = inputs.take(complete), places[complete]
            yield places, inputs, missing

    def _inputs(self, dataset: Dataset) -> Iterator[tuple[int, Inputs]]:
        """Each chunk's first row and inputs. A table is read at once; series may not fit memory."""
        if self.task.series is None:
            whole = Inputs.of(dataset, self.task)
            for start in range(0, len(dataset), _TABLE_CHUNK):
                yield start, whole.take(slice(start, start + _TABLE_CHUNK))
            return
        for start in range(0, max(len(dataset), 1), _SERIES_CHUNK):
            rows = np.arange(start, min(start + _SERIES_CHUNK, len(dataset)))
            part = dataset if len(rows) == len(dataset) else dataset.take(rows)
            yield start, Inputs.of(part, self.task)

    def _outputs(self, unscaled: Array, inputs: Inputs) -> Array:
        estimates = Estimates.of(self.members, Rows(self.encoding.scaled(unscaled), inputs.series))
        outputs = self.calibration.outputs(self.task, self.scaling, estimates)
        if self.gap_calibration and (gaps := np.isnan(unscaled).sum(axis=1) > 0).any():
            lacking = estimates.take(gaps)
            outputs[:, gaps] = self.gap_calibration.outputs(self.task, self.scaling, lacking)
        return outputs

    def _beyond_ceilings(self, outputs: Array) -> dict[str, NDArray[np.bool_]]:
        """The rows whose DEL is higher than any fitted on, and than their damage stands for."""
        return {
            name: outputs[self._columns.get_loc(name)]
            > max(curve.ceiling, self.facts["targets"][name]["max"])
            for name, curve in self.calibration.damage.items()
            if curve.ceiling
        }

    def _input_names(self) -> list[str]:
        return [*self.task.inputs, *self.encoding.summary_names]

    def _by_input(self) -> Array:
        """[feature, input], which sums an angle's sine and cosine."""
        return np.eye(len(self._input_names()))[self.encoding.origins]


def _cross_fit(
    dataset: Dataset,
    settings: ModelSettings,
    context: FitContext,
    folds: Labels,
    source: Source | None,
    report_folds: bool = False,
) -> CrossFit:
    assert isinstance(settings, FamilySettings)
    check_task(dataset, context.task, settings)
    source = source or Source()
    start = _start(source, settings, context.task)
    return CrossFit(dataset, settings, context, folds, source, start, report_folds)


def _start(source: Source, settings: FamilySettings, task: Task) -> Start | None:
    """The model that fine-tuning goes on from, if there is one."""
    model = source.surrogate
    if model and find_family(settings.family).fine_tunes:
        if not (isinstance(model, Surrogate) and model.can_start_from(model, settings, task)):
            raise InputError(
                "The source model has other inputs, targets or layers than the one to be fitted. "
                "Name another in transfer.source, or use transfer=none."
            )
        return Start(model.encoding, model.scaling, model.members)
    if model and source.dataset is None:
        raise InputError(
            f"model={settings.family} transfers by fitting on the source's rows, which are not "
            "at hand. Restore the source's dataset, or use transfer=none."
        )
    return None
