"""One turbine's rows: placed in time, screened, and with each one's state and damage."""

from dataclasses import replace

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.screening.faults import MISSING, RULES, SOUND, STUCK, judge
from windfatigue.datasets.screening.limits import (
    POWER,
    WIND,
    Mask,
    Values,
    column_values,
    sound_values,
)
from windfatigue.datasets.screening.sensors import TELL_THE_WORK
from windfatigue.datasets.screening.states import IDLE, UNKNOWN, OperatingStates
from windfatigue.fleet.estimators import OUTSIDE, UNFITTED, Estimator
from windfatigue.fleet.plan import Plan, no_damage
from windfatigue.fleet.reading import CONTEXT
from windfatigue.ingestion.farm import FarmPart

# In m/s. A turbine that is idle in more wind than this was stopped.
_CUT_IN = 5.0
# Stopped for more than this share of such wind, a turbine's period says little of its life.
MOSTLY_STOPPED = 0.5


class Records:
    """Whatever is given for each row is in the order of `rows`, which is that of time."""

    def __init__(self, part: FarmPart, plan: Plan) -> None:
        self.turbine, self.plan, preparation = part.turbine, plan, plan.reader.preparation
        rows = plan.reader.read(part)
        # Where the layout has no rated power, the model's turbine tells what a power can be.
        turbine = rows.schema.turbine or preparation.source.turbine
        rows = replace(rows, schema=rows.schema.replace(turbine=turbine))
        first = plan.timeline.first_slot(self.turbine, plan.design)
        rows, self.slots, self.counted = plan.timeline.place(rows, first)
        # The turbine, column, rule and number of values that were not used.
        self.faults: list[tuple[str, str, str, int]] = []
        # Whether every row has an input that looks stuck.
        self.frozen = False
        # With NaN for faulty inputs. A DEL that was given has been screened as a history.
        self.rows = rows = self._screened(rows, [] if plan.reader.given else plan.inputs, [])
        if preparation.takes_state and POWER in rows.table and POWER not in plan.inputs:
            power = sound_values(rows, POWER)
            rows = rows.with_columns({POWER: np.where(power <= plan.standby, 0, power)}, {})
        # As the models get them.
        self.prepared = rows
        # The power curve in these rows, and each row's position in STATES.
        self.curve = OperatingStates.fit(rows, plan.standby)
        self.states = self.curve.codes_by_pitch_too(rows)
        self.wind = sound_values(rows, rows.wind_speed or WIND)
        # Idle, and not for want of wind.
        self.stopped = (self.states == IDLE) & ~(self.wind < _CUT_IN)
        self.stopped_share = share(self.stopped, (self.states != UNKNOWN) & ~(self.wind < _CUT_IN))

    def measured(self) -> dict[str, Values]:
        """The DELs that the gauges gave, with NaN where they are faulty."""
        read = dict.fromkeys([*CONTEXT, *self.plan.inputs])
        context = [name for name in read if name in TELL_THE_WORK]
        loads = self._screened(self.rows, self.plan.gauged, context)
        return {name: sound_values(loads, name) for name in self.plan.gauged}

    def spread(self, values: Values | Mask) -> Values:
        return self.plan.timeline.spread(self.slots, values)

    def uncounted(self, estimator: Estimator) -> Mask:
        """Where a model would give a standing turbine the loads of a running one.

        A model of measurements knows the loads of a calm.
        """
        still = self.states == IDLE if estimator.basis == "simulations" else self.stopped
        return still & (not estimator.sees_state)

    def estimates(self, estimator: Estimator, neighbours: Dataset) -> pd.DataFrame:
        """As `Estimator.estimate`, with the damage of `uncounted` rows moved to `T_uncounted`."""
        if len(self.rows):
            estimator.require_states(self.prepared, self.turbine)
        found, uncounted = estimator.estimate(self.prepared, neighbours), self.uncounted(estimator)
        # A row without power is taken to be of production, unless the turbine mostly stood.
        blind = not estimator.sees_state or estimator.basis == "simulations"
        doubtful = (self.states == UNKNOWN) & (blind and self.stopped_share > MOSTLY_STOPPED)
        found.loc[uncounted, [OUTSIDE, UNFITTED]] = False
        for name in self.plan.targets:
            found[f"{name}_uncounted"] = found[f"{name}_damage"].fillna(0) * uncounted
            found.loc[uncounted, [f"{name}_damage", f"{name}_extreme"]] = 0.0
            found.loc[doubtful, f"{name}_damage"] = np.nan
            if np.isinf(found[f"{name}_damage"]).any():
                raise no_damage(self.rows.name, name, self.plan.inputs)
        return found

    def _screened(self, rows: Dataset, names: list[str], context: list[str]) -> Dataset:
        """With NaN for what training would leave out of the columns. It is added to `faults`."""
        values = {name: column_values(rows, name) for name in names}
        blank = all(np.isnan(each).all() for each in values.values())
        if blank or rows.schema.kind not in ("scada", "table"):
            return rows
        columns = [*(name for name in context if name in rows.schema.columns), *names]
        verdicts = judge(rows, columns, np.ones(len(rows), bool), names if context else ())
        if not context and np.any([verdicts[name] == STUCK for name in names], axis=0).all():
            self.frozen = True
            verdicts = {name: np.where(v == STUCK, SOUND, v) for name, v in verdicts.items()}
        cleaned = {}
        for name in names:
            if len(broken := verdicts[name][faulty := verdicts[name] > MISSING]):
                cleaned[name] = np.where(faulty, np.nan, values[name])
                counts = zip(*np.unique(broken, return_counts=True), strict=True)
                self.faults += [(self.turbine, name, RULES[rule], int(n)) for rule, n in counts]
        return rows.with_columns(cleaned, {})


def share(of: Mask, among: Mask) -> float:
    """NaN if there is no row `among` these."""
    return float((of & among).sum() / (among.sum() or np.nan))
