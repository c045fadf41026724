"""What a `Predictor` does around its surrogate, as a graph: impossible values and states."""

from functools import reduce
from operator import and_, or_

import numpy as np

from windfatigue.datasets.schema import Schema
from windfatigue.datasets.screening import states as state
from windfatigue.datasets.screening.limits import (
    CODES,
    FILL,
    PITCH,
    POWER,
    POWER_MIN,
    STOPPED,
    WIND,
    is_load,
    limits_of,
)
from windfatigue.datasets.screening.states import FEATHERED, WHOLE_PERIOD, OperatingStates
from windfatigue.models.intervals import Ramps
from windfatigue.portable.graph import Tensor, column
from windfatigue.portable.surrogate import weighted
from windfatigue.signals.catalogue import split_name

Columns = dict[str, Tensor]


def sound(name: str, given: Columns, schema: Schema) -> Tensor:
    """`limits.sound_values`. Only the codes within the column's limits need a look."""
    values, own = given[name], schema.columns[name]
    low, high = limits_of(own)
    inner = np.nextafter(FILL, 0)
    possible = (values >= max(low, -inner)) & (values <= min(high, inner))
    codes = CODES[(low <= CODES) & (high >= CODES)]
    channel, statistic = split_name(name)

    def beside(*statistics: str) -> list[Tensor]:
        return [given[n] for n in (f"{channel}_{each}" for each in statistics) if n in given]

    certain = [] if is_load(own) or not (codes < 0).any() else [values < 0]
    if own.is_del:
        others = [each for each in given if each != name and schema.columns[each].is_del]
        certain += [given[each].equals(values) for each in others]
    elif statistic and len(beside("mean", "std")) == 2:
        certain.append(reduce(and_, (each.equals(values) for each in beside("mean", "std", "max"))))
    if own.role == "power" and own.unit == "kW":
        others_ = [(x > 0.6 * values) & ~x.equals(values) for x in beside("mean", "min", "max")]
        certain.append(reduce(and_, (~each for each in others_), values >= 9999))
    if certain and len(codes):
        possible &= ~(values.equals(column(codes)).any() & reduce(or_, certain))
    return possible.choose(values, np.nan)


def state_codes(states: OperatingStates, values: Columns) -> Tensor:
    """`OperatingStates.codes`, from the sound values of all the STATE_COLUMNS."""
    wind, power, least, stopped = (values[name] for name in (WIND, POWER, POWER_MIN, STOPPED))
    feathered = ~least.known() & (values["pitch_max"] > FEATHERED)
    transient = (stopped > 0) | (least <= 0) | feathered
    codes = transient.choose(state.TRANSIENT, state.NORMAL)
    if states.mixture is not None:
        best, abnormal = wind.full(-np.inf), wind > np.inf
        for cluster in states.mixture.clusters:
            density = cluster.log_density(wind, power)  # type: ignore[arg-type]
            likelier = best < density
            abnormal = abnormal | likelier if cluster.abnormal else abnormal & ~likelier
            best = best.maximum(density)
        codes = (abnormal & (wind + power).known()).choose(state.OFF_CURVE, codes)
    codes = (_curtailed(states, values) & ~transient).choose(state.CURTAILED, codes)
    codes = (power <= states.min_power).choose(state.IDLE, codes)
    all_blind = power.known().astype(np.float32).op("ReduceMax") < np.float32(1)
    told = (stopped > 0) | (stopped.equals(0) & all_blind)
    codes = (power.known() | told).choose(codes, state.UNKNOWN)
    standing = (stopped >= WHOLE_PERIOD) & ~(power > 0.02 * states.rated_power)
    return standing.choose(state.IDLE, codes)


def state_inputs(values: Columns) -> Columns:
    """`with_state_inputs`."""
    codes = state_codes(OperatingStates(), values)
    codes = (codes.equals(state.UNKNOWN) & (values[PITCH] > FEATHERED)).choose(state.IDLE, codes)
    return {n: codes.equals(code).astype(np.float64) for n, code in state.STATE_INPUTS.items()}


def _curtailed(states: OperatingStates, values: Columns) -> Tensor:
    wind, power, pitch = 0.9 * values[WIND] - 0.5, values[POWER], values[PITCH]
    by_curve = wind > np.inf
    if states.curve_wind:
        curve = _interpolated(wind, states.curve_wind, states.curve_power)
        curve *= (wind >= states.curve_wind[0]).astype(np.float64)
        by_curve = (power < curve - 0.04 * states.rated_power) & wind.known()
    if states.fine_pitch is None:
        return by_curve
    share = power / states.rated_power
    allowed = states.fine_pitch + _interpolated(share, *state.PITCH_ALLOWANCE)
    by_pitch = (share < 0.95) & (pitch > allowed) & ((share > 0.1) | by_curve)
    return by_pitch | (by_curve & ~pitch.known())


def _interpolated(values: Tensor, knots: tuple[float, ...], heights: tuple[float, ...]) -> Tensor:
    ramps = Ramps(np.zeros(len(knots) - 1, np.intp), np.array(knots[:-1]), 1 / np.diff(knots))
    return weighted(ramps, values, column(np.diff(heights))) + heights[0]
