"""A fleet's rows, screened, with each one's damage from its turbine's model or the others'."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import reduce
from typing import Literal

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.reduction import reduced
from windfatigue.datasets.schema import DEFAULT_TURBINE, TIMESTAMP, TURBINE, Column
from windfatigue.datasets.screening.faults import MISSING, RULES, SOUND, STUCK, judge
from windfatigue.datasets.screening.limits import (
    POWER,
    WIND,
    Mask,
    Values,
    column_values,
    sound_values,
)
from windfatigue.datasets.screening.states import IDLE, UNKNOWN, OperatingStates, standby_power
from windfatigue.datasets.turbine_match import Match, match, observe
from windfatigue.errors import InputError, listing, warn
from windfatigue.fleet.design import Design
from windfatigue.fleet.reading import CONTEXT, is_virtual_sensor, require_dels
from windfatigue.fleet.timeline import Timeline
from windfatigue.fleet.uncertainty import BlockErrors, transfer_margin
from windfatigue.models.base import IN_DOMAIN
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.metrics import damage_of
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor
from windfatigue.progress import track

Basis = Literal["own", "fleet", "borrowed", "simulations", "given"]

# The basis that is reported for a turbine without any estimate.
NO_DATA = "no_data"
OUTSIDE, UNFITTED = "outside", "unfitted"
# Outside the domain, a load above this multiple of the highest one fitted on is not believed.
EXTREME_LOAD, _WILD_LOAD = 1.25, 10
# The share of a turbine's rows that may be in states which a model's filter removed.
_FILTERED_SHARE = 0.01
_SHARE_IN_DOMAIN = "share_in_domain"
# Rows on which the models are compared with each other.
_TRANSFER_ROWS = 3000
_TELL_THE_STATE = ("power", "pitch", "generator_speed", "rotor_speed")
# In m/s. A turbine that is idle in more wind than this was stopped.
_CUT_IN = 5.0
# Stopped for more than this share of such wind, a turbine's period says little of its life.
MOSTLY_STOPPED = 0.5


@dataclass(frozen=True)
class Estimator:
    """The models that speak for one turbine. For `given`, the rows' own DELs do."""

    basis: Basis
    predictors: Sequence[Predictor]
    targets: dict[str, Column]
    # Whether the turbine is of the models' type.
    match: Match = Match()  # noqa: RUF009

    @property
    def sees_state(self) -> bool:
        return all(
            each.preparation.takes_state
            or any(column.role in _TELL_THE_STATE for column in each.task.inputs.values())
            for each in self.predictors
        )

    def estimate(self, own: Dataset, farm: Dataset) -> pd.DataFrame:
        """The flags OUTSIDE and UNFITTED, which most of the models raise, and for each DEL `T`:

        - `T_damage`: the models' mean, or NaN if one has none or finds an extreme load;
        - `T_extreme`: for such a load the damage at EXTREME_LOAD, and otherwise 0;
        - `T_outside`: the share of `T_damage` from models whose domain the row is outside;
        - `T_margin`: how far those models' own bounds would move the log of `T_damage`.
        """
        if self.basis == "given":
            return self._given(own)
        # Another turbine's model has other neighbours, and does without.
        farm = farm if self.basis == "own" else farm.take([])
        parts = (self.estimate_by(each, own, farm) for each in self.predictors)
        mean = reduce(operator.add, parts) / len(self.predictors)
        for name in self.targets:
            for share in (f"{name}_outside", f"{name}_margin"):
                mean[share] = (mean[share] / mean[f"{name}_damage"]).fillna(0)
        return mean.assign(**{flag: mean[flag] > 0.5 for flag in (OUTSIDE, UNFITTED)})

    def estimate_by(self, predictor: Predictor, own: Dataset, farm: Dataset) -> pd.DataFrame:
        """As `estimate`, with `T_outside` and `T_margin` times the damage, so that they add up."""
        predicted, states = predictor.predict(own, farm), predictor.preparation.states
        outside = ~predicted[IN_DOMAIN].to_numpy()
        columns = {OUTSIDE: outside, UNFITTED: states.unseen(own) if states else np.zeros(len(own))}
        for name, column in self.targets.items():
            load, upper, damage = predicted[[name, f"{name}_upper", f"{name}_damage"]].to_numpy().T
            highest = predictor.surrogate.facts["targets"][name]["max"]
            ceiling = damage_of(np.array(EXTREME_LOAD * highest), column)
            # The model's own ceiling can hide a wild load in its damage.
            extreme = outside & ((damage > ceiling) | (load > _WILD_LOAD * highest))
            damage, charged = np.where(extreme, np.nan, damage), np.minimum(load, highest)
            width = np.divide(upper, charged, out=np.ones(len(own)), where=charged > 0)
            margin = (column.wohler_exponent or 1) * np.log(width.clip(1, 2))
            columns |= {
                name: load,
                f"{name}_damage": damage,
                f"{name}_extreme": extreme * ceiling,
                f"{name}_outside": outside * damage,
                f"{name}_margin": outside * damage * margin,
            }
        return pd.DataFrame(columns, dtype=np.float64)

    def margin(self, target: str, damage: Values) -> float:
        """What the models' held-out rows say of the sum of `damage`, given for each slot."""
        if self.basis == "given":
            return np.nan
        surrogates = (each.surrogate for each in self.predictors)
        blocks = [each.validation[target] for each in surrogates if isinstance(each, Surrogate)]
        errors = [BlockErrors.of(b["rows"], b["predicted"], b["actual"]) for b in blocks]
        return float(np.mean([each.margin(damage) for each in errors]))

    @property
    def measured_rows(self) -> float:
        """How many measured periods a model was fitted on, on average; NaN for simulations."""
        if self.basis in ("given", "simulations"):
            return np.nan
        return float(np.mean([each.surrogate.facts["rows"] for each in self.predictors]))

    def require_states(self, own: Dataset, turbine: str) -> None:
        """Refuse a model whose filter removed states in which the turbine spent its time.

        Nothing can stand in for their loads: an idling tower has no aerodynamic damping, and a
        stop is a large cycle.
        """
        for predictor in self.predictors:
            level, states = predictor.preparation.filter_level, predictor.preparation.states
            if level == "none" or states is None:
                continue
            if (unseen := states.unseen(own)).mean() > _FILTERED_SHARE:
                names = " or ".join(sorted(set(states.classify(own)[unseen])))
                raise InputError(
                    f"{predictor.name} was trained with filter={level}, and {turbine} was {names} "
                    f"in {unseen.mean():.0%} of its rows. The model does not know those loads, so "
                    "their sum would be wrong. Train with filter=none. If the champion then stays, "
                    "promote the new version, or train under another data.name."
                )

    def _transfer_errors(self, rows: Dataset) -> pd.DataFrame | None:
        """[model's turbine, target]: log of its damage on the rows over the others' mean."""
        sample = rows.take(np.arange(0, len(rows), 1 + len(rows) // _TRANSFER_ROWS))
        names = [f"{name}_damage" for name in self.targets]
        parts = (self.estimate_by(each, sample, sample.take([])) for each in self.predictors)
        damage = np.array([part[names].to_numpy() for part in parts])
        totals = damage[:, ~np.isnan(damage).any(axis=(0, 2))].sum(axis=1)
        if not (totals > 0).all():
            return None
        others = [np.delete(totals, at, axis=0).mean(axis=0) for at in range(len(totals))]
        turbines = [each.preparation.turbine for each in self.predictors]
        return pd.DataFrame(np.log(totals / others), turbines, list(self.targets))

    def transfer_among(self, farm: Dataset) -> pd.DataFrame:
        """As `_transfer_errors`, each on its own turbine's rows, for those that have rows."""
        found = {}
        for predictor in self.predictors:
            turbine = predictor.preparation.turbine
            own = farm.of_turbine(turbine)
            if len(own) and (errors := self._transfer_errors(own)) is not None:
                found[turbine] = errors.loc[turbine]
        return pd.DataFrame(list(found.values()), list(found), list(self.targets), dtype=float)

    def transfer_margins(self, own: Dataset, among: pd.DataFrame) -> dict[str, float]:
        """The larger of the models' misses on each other's turbines, and their spread on this."""
        here = self._transfer_errors(own) if len(own) else None
        if here is None:
            return dict.fromkeys(self.targets, np.nan)
        at_home = among.reindex(here.index).fillna(here)
        return {
            name: max(transfer_margin(errors[name].to_numpy()) for errors in (here, at_home))
            for name in self.targets
        }

    def _given(self, own: Dataset) -> pd.DataFrame:
        outside = sound_values(own, _SHARE_IN_DOMAIN) < 0.5
        columns: dict[str, object] = {OUTSIDE: outside, UNFITTED: False}
        for name, column in self.targets.items():
            loads = sound_values(own, name)
            columns |= {
                name: loads,
                f"{name}_damage": damage_of(loads, column),
                f"{name}_extreme": 0.0,
                f"{name}_outside": outside.astype(float),
                f"{name}_margin": 0.0,
            }
        return pd.DataFrame(columns)


def _estimators(
    model: Model, rows: Dataset, turbines: list[str], targets: dict[str, Column]
) -> list[Estimator]:
    """A turbine's own model or else the others', and of those the ones of its type if any is."""
    if is_virtual_sensor(model):
        return [Estimator("given", [], targets) for _ in turbines]
    source, observed, estimators = model.preparation.source, observe(rows), []
    matches = {name: match(each.reference, observed) for name, each in model.by_turbine.items()}
    for turbine in turbines:
        found = {name: each[turbine] for name, each in matches.items()}
        alike = [name for name in found if not found[name].difference]
        names = [turbine] if turbine in alike else alike or list(found)
        basis: Basis = "fleet" if len(names) > 1 else "borrowed"
        if source.kind == "simulations" or source.recipe:
            basis = "simulations"
        elif turbine in alike or (turbine == DEFAULT_TURBINE and alike and len(found) == 1):
            basis = "own"
        best = max((found[name] for name in names), key=lambda each: each.confirmed)
        estimators.append(Estimator(basis, [model.by_turbine[n] for n in names], targets, best))
    return estimators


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
        self.period = period = (given and rows.schema.period) or model.preparation.period
        inputs = list(self.targets if given else model.task.inputs)
        # Where the layout has no rated power, the model's turbine tells what a power can be.
        stated = rows.schema.turbine
        rows = replace(rows, schema=rows.schema.replace(turbine=stated or source.turbine))
        rows = reduced(_with_inputs(rows, inputs), period)
        # Rows outside the period tell the turbines' type too.
        whole = replace(rows, schema=rows.schema.replace(turbine=stated))
        design.check(self.targets, rows.turbines)
        self.timeline, rows = Timeline.of(rows, rows.schema.period or period, start, end, design)
        # How many of the model's periods a row covers.
        self.periods_per_row = self.timeline.period / period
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
        self.estimators = _estimators(model, whole, turbines, self.targets)
        power = sound_values(rows, POWER)
        standby = standby_power(power)
        if model.preparation.takes_state and POWER in rows.table and POWER not in inputs:
            rows = rows.with_columns({POWER: np.where(power <= standby, 0, power)}, {})
        # Each turbine's power curve in these rows, and each row's position in STATES.
        self.curves, states, parts = dict[str, OperatingStates](), [], []
        for code, turbine in track(enumerate(turbines), "Turbines", len(turbines)):
            own = rows.take(self.timeline.rows_of(code))
            self.curves[turbine] = OperatingStates.fit(own, standby)
            if len(own):
                self.estimators[code].require_states(own, turbine)
                parts.append(self.estimators[code].estimate(own, rows))
                states.append(self.curves[turbine].codes_by_pitch_too(own))
        # The columns of `Estimator.estimate`. A damage is that of the model's period.
        self.estimates, self.states = pd.concat(parts, ignore_index=True), np.concatenate(states)
        self.wind = sound_values(rows, rows.wind_speed or WIND)
        # Idle, and not for want of wind.
        self.stopped = (self.states == IDLE) & ~(self.wind < _CUT_IN)
        self._leave_out_standstill()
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

    def share(self, code: int, of: Mask, among: Mask) -> float:
        """Of one turbine's rows; NaN if it has none `among` these."""
        at = self.timeline.rows_of(code)
        return float((of & among)[at].sum() / (among[at].sum() or np.nan))

    def stopped_share(self, code: int) -> float:
        return self.share(code, self.stopped, (self.states != UNKNOWN) & ~(self.wind < _CUT_IN))

    def _leave_out_standstill(self) -> None:
        """Where a model would give a standing turbine the loads of a running one, count none.

        `T_uncounted` keeps that damage. A model of measurements knows the loads of a calm.
        """
        codes, estimators = self.timeline.codes, self.estimators
        blind = np.array([not each.sees_state for each in estimators])[codes]
        simulated = np.array([each.basis == "simulations" for each in estimators])[codes]
        self.uncounted = blind & np.where(simulated, self.states == IDLE, self.stopped)
        # A row without power is taken to be of production, unless the turbine mostly stood.
        standing = np.array(
            [self.stopped_share(c) > MOSTLY_STOPPED for c in range(len(estimators))]
        )
        doubtful = (blind | simulated) & standing[codes] & (self.states == UNKNOWN)
        self.estimates.loc[self.uncounted, [OUTSIDE, UNFITTED]] = False
        for name in self.targets:
            damage = self.estimates[f"{name}_damage"].fillna(0)
            self.estimates[f"{name}_uncounted"] = damage * self.uncounted
            self.estimates.loc[self.uncounted, [f"{name}_damage", f"{name}_extreme"]] = 0.0
            self.estimates.loc[doubtful, f"{name}_damage"] = np.nan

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
