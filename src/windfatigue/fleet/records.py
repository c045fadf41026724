"""A fleet's rows, screened and estimated: all that is known of each period before any sum."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TIMESTAMP, TURBINE, Column
from windfatigue.datasets.screening import OperatingStates
from windfatigue.datasets.screening.faults import MISSING, RULES, SOUND, STUCK, judge
from windfatigue.datasets.screening.limits import Values, column_values, sound_values
from windfatigue.errors import InputError, listing, warn
from windfatigue.fleet.design import Design
from windfatigue.fleet.estimation import Estimator, damage_targets, estimator_for
from windfatigue.fleet.reading import (
    CONTEXT,
    coarsened,
    is_virtual_sensor,
    model_period,
    require_dels,
)
from windfatigue.fleet.timeline import Timeline
from windfatigue.prediction.model import Model
from windfatigue.progress import track


@dataclass(frozen=True)
class Records:
    """Whatever is given for each row is in the order of `rows`, which is that of `timeline`."""

    model: Model
    targets: dict[str, Column]
    # With NaN for faulty inputs.
    rows: Dataset
    timeline: Timeline
    estimators: list[Estimator]
    # The columns of `Estimator.estimate`. A damage is that of the model's period.
    estimates: pd.DataFrame
    # The seconds that one of the model's DELs covers.
    period: float
    # The DELs that the gauges gave, with NaN where they are faulty.
    measured: dict[str, Values]
    # The turbine, column, rule and number of values that were not used.
    faults: list[tuple[str, str, str, int]]
    # Each turbine's power curve in these rows, and each row's position in STATES.
    curves: dict[str, OperatingStates]
    states: NDArray[np.int8]

    @classmethod
    def of(
        cls, model: Model, rows: Dataset, start: date | None, end: date | None, design: Design
    ) -> Self:
        require_dels(model)
        targets, given = damage_targets(model, rows), is_virtual_sensor(model)
        period = (given and rows.schema.period) or model_period(model)
        inputs = list(targets) if given else list(model.task.inputs)
        rows = coarsened(_with_inputs(rows, inputs), period)
        design.check(targets, rows.turbines)
        timeline, rows = Timeline.of(rows, rows.schema.period or period, start, end, design)
        gauged = [] if given else _comparable(rows, targets, timeline.period == period)
        if timeline.period != period:
            warn(
                f"The rows cover {timeline.period:g} s and the model's {period:g} s. Damage is "
                "scaled by their ratio, but means, standard deviations and extremes depend on the "
                "period too, and the interval does not cover that."
            )
        faults: list[tuple[str, str, str, int]] = []
        # A DEL that was given has been screened as a history.
        rows = _screened(rows, timeline, [] if given else inputs, [], faults)
        context = [name for name in dict.fromkeys([*CONTEXT, *inputs]) if name in rows.table]
        loads = _screened(rows, timeline, gauged, context, faults)
        estimators = [estimator_for(model, turbine, targets) for turbine in timeline.turbines]
        parts, curves, states = [], {}, []
        for code, turbine in track(enumerate(timeline.turbines), "Turbines", len(estimators)):
            own = rows.take(timeline.rows_of(code))
            curves[turbine] = OperatingStates.fit(own, 0.0)
            if len(own):
                estimators[code].require_states(own, turbine)
                parts.append(estimators[code].estimate(own, rows))
                states.append(curves[turbine].codes(own))
        estimates = pd.concat(parts, ignore_index=True)
        for name in targets:
            if np.isinf(damage := estimates[f"{name}_damage"]).any() or damage.isna().all():
                raise InputError(
                    f"{rows.name} gives no finite damage for {name}. Each row needs sound values "
                    f"of {listing(inputs)}, in the model's units and like those it was trained "
                    "on. `windfatigue inspect` shows what is wrong with them."
                )
        measured = {name: sound_values(loads, name) for name in gauged}
        return cls(
            model=model,
            targets=targets,
            rows=rows,
            timeline=timeline,
            estimators=estimators,
            estimates=estimates,
            period=period,
            measured=measured,
            faults=faults,
            curves=curves,
            states=np.concatenate(states),
        )

    def damage(self, target: str) -> Values:
        """For each row, the damage of the time that it covers, or NaN."""
        return self.estimates[f"{target}_damage"].to_numpy() * self.periods_per_row

    @property
    def periods_per_row(self) -> float:
        """How many of the model's periods a row covers."""
        return self.timeline.period / self.period


def _with_inputs(rows: Dataset, inputs: list[str]) -> Dataset:
    """Rows of a separate file of loads must not lengthen the period."""
    if not len(rows):
        raise InputError(f"{rows.name} has no rows. Give SCADA of at least one period.")
    if (rows.table[TURBINE] == "").all():
        rows = replace(rows, table=rows.table.assign(**{TURBINE: DEFAULT_TURBINE}))
    others = [name for name in rows.schema.dels if name not in inputs]
    if not inputs or not others or rows.schema.kind != "scada":
        return rows
    empty = np.isnan(rows.values(inputs)).all(axis=1)
    if not empty.any() or empty.all():
        return rows
    stamps = rows.table[TIMESTAMP]
    return rows.take(stamps.between(stamps[~empty].min(), stamps[~empty].max()) | stamps.isna())


def _comparable(rows: Dataset, targets: dict[str, Column], same_period: bool) -> list[str]:
    """The targets that the rows have measurements of, under the model's definition."""
    names = []
    for name, ours in targets.items():
        theirs = rows.schema.columns.get(name)
        if theirs is None or rows.table[name].isna().all():
            continue
        definitions = [(each.wohler_exponent, each.equivalent_cycles) for each in (ours, theirs)]
        if same_period and (not theirs.is_del or definitions[0] == definitions[1]):
            names.append(name)
        else:
            warn(
                f"The measured {name} is not compared with the model's ({ours.definition}), as "
                "its period, exponent or Neq is another."
            )
    return names


def _screened(
    rows: Dataset,
    timeline: Timeline,
    names: list[str],
    context: list[str],
    faults: list[tuple[str, str, str, int]],
) -> Dataset:
    """With NaN for what training would leave out of these columns, which is added to `faults`."""
    if not names or rows.schema.kind not in ("scada", "table"):
        return rows
    values = {name: column_values(rows, name).copy() for name in names}
    columns = [*(name for name in context if name in rows.schema.columns), *names]
    for code, turbine in enumerate(timeline.turbines):
        at = timeline.rows_of(code)
        if all(np.isnan(values[name][at]).all() for name in names):
            continue
        verdicts = judge(rows.take(at), columns, np.ones(len(at), bool), names if context else ())
        frozen = np.any([verdicts[name] == STUCK for name in names], axis=0)
        if not context and frozen.all():
            warn(
                f"Every row of {turbine} has an input that looks stuck. They are used as they are."
            )
            verdicts = {name: np.where(v == STUCK, SOUND, v) for name, v in verdicts.items()}
        for name in names:
            values[name][at[verdicts[name] != SOUND]] = np.nan
            counts = np.bincount(verdicts[name], minlength=len(RULES))
            broken = (rule for rule in range(MISSING + 1, len(RULES)) if counts[rule])
            faults += [(turbine, name, RULES[rule], int(counts[rule])) for rule in broken]
    return rows.with_columns(values, {})
