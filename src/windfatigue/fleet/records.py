"""A fleet's rows, screened and estimated: all that is known of each period before any sum."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TIMESTAMP, TURBINE, Column
from windfatigue.datasets.screening import OperatingStates
from windfatigue.datasets.screening.faults import MISSING, RULES, SOUND, STUCK, judge
from windfatigue.datasets.screening.limits import Values, column_values, sound_values
from windfatigue.errors import InputError, listing, warn
from windfatigue.fleet.design import Design
from windfatigue.fleet.estimation import estimator_for
from windfatigue.fleet.reading import CONTEXT, coarsened, is_virtual_sensor, require_dels
from windfatigue.fleet.timeline import Timeline
from windfatigue.ingestion.scada.stamps import USUAL_PERIOD
from windfatigue.prediction.model import Model
from windfatigue.progress import track


class Records:
    """Whatever is given for each row is in the order of `rows`, which is that of `timeline`."""

    def __init__(
        self, model: Model, rows: Dataset, start: date | None, end: date | None, design: Design
    ) -> None:
        require_dels(model)
        given, source = is_virtual_sensor(model), model.preparation.source
        columns = rows.schema.columns if given else model.task.targets
        self.model, self.targets = model, {n: each for n, each in columns.items() if each.is_del}
        # The seconds that one of the model's DELs covers.
        fitted = source.period or (source.recipe.duration if source.recipe else USUAL_PERIOD)
        self.period = period = (given and rows.schema.period) or fitted
        inputs = list(self.targets if given else model.task.inputs)
        # Where the layout has no rated power, the model's turbine tells what a power can be.
        rows = replace(
            rows, schema=rows.schema.replace(turbine=rows.schema.turbine or source.turbine)
        )
        rows = coarsened(_with_inputs(rows, inputs), period)
        design.check(self.targets, rows.turbines)
        self.timeline, rows = Timeline.of(rows, rows.schema.period or period, start, end, design)
        gauged = [] if given else _comparable(rows, self.targets, self.timeline.period == period)
        if self.timeline.period != period:
            warn(
                f"The rows cover {self.timeline.period:g} s and the model's {period:g} s. Damage "
                "is scaled by their ratio, but means, standard deviations and extremes depend on "
                "the period too, and the interval does not cover that."
            )
        # The turbine, column, rule and number of values that were not used.
        self.faults: list[tuple[str, str, str, int]] = []
        # With NaN for faulty inputs. A DEL that was given has been screened as a history.
        self.rows = rows = self._screened(rows, [] if given else inputs, [])
        context = [name for name in dict.fromkeys([*CONTEXT, *inputs]) if name in rows.table]
        loads = self._screened(rows, gauged, context)
        # The DELs that the gauges gave, with NaN where they are faulty.
        self.measured = {name: sound_values(loads, name) for name in gauged}
        turbines = self.timeline.turbines
        self.estimators = [estimator_for(model, turbine, self.targets) for turbine in turbines]
        # Each turbine's power curve in these rows, and each row's position in STATES.
        self.curves, states, parts = dict[str, OperatingStates](), [], []
        for code, turbine in track(enumerate(turbines), "Turbines", len(turbines)):
            own = rows.take(self.timeline.rows_of(code))
            self.curves[turbine] = OperatingStates.fit(own, 0.0)
            if len(own):
                self.estimators[code].require_states(own, turbine)
                parts.append(self.estimators[code].estimate(own, rows))
                states.append(self.curves[turbine].codes(own))
        # The columns of `Estimator.estimate`. A damage is that of the model's period.
        self.estimates, self.states = pd.concat(parts, ignore_index=True), np.concatenate(states)
        for name in self.targets:
            if np.isinf(damage := self.estimates[f"{name}_damage"]).any() or damage.isna().all():
                raise InputError(
                    f"{rows.name} gives no finite damage for {name}. Each row needs sound values "
                    f"of {listing(inputs)}, in the model's units and like those it was trained "
                    "on. `windfatigue inspect` shows what is wrong with them."
                )

    def damage(self, target: str) -> Values:
        """For each row, the damage of the time that it covers, or NaN."""
        return self.estimates[f"{target}_damage"].to_numpy() * self.periods_per_row

    @property
    def periods_per_row(self) -> float:
        """How many of the model's periods a row covers."""
        return self.timeline.period / self.period

    def _screened(self, rows: Dataset, names: list[str], context: list[str]) -> Dataset:
        """With NaN for what training would leave out of the columns. It is added to `faults`."""
        if not names or rows.schema.kind not in ("scada", "table"):
            return rows
        values = {name: column_values(rows, name).copy() for name in names}
        columns = [*(name for name in context if name in rows.schema.columns), *names]
        for code, turbine in enumerate(self.timeline.turbines):
            at = self.timeline.rows_of(code)
            if all(np.isnan(values[name][at]).all() for name in names):
                continue
            verdicts = judge(
                rows.take(at), columns, np.ones(len(at), bool), names if context else ()
            )
            frozen = np.any([verdicts[name] == STUCK for name in names], axis=0)
            if not context and frozen.all():
                warn(
                    f"Every row of {turbine} has an input that looks stuck. They are used as they "
                    "are."
                )
                verdicts = {name: np.where(v == STUCK, SOUND, v) for name, v in verdicts.items()}
            for name in names:
                values[name][at[verdicts[name] != SOUND]] = np.nan
                counts = np.bincount(verdicts[name], minlength=len(RULES))
                broken = (rule for rule in range(MISSING + 1, len(RULES)) if counts[rule])
                self.faults += [(turbine, name, RULES[rule], int(counts[rule])) for rule in broken]
        return rows.with_columns(values, {})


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
