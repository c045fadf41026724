"""From the wind at a rotor to a model's inputs, and from its damage to 1 Hz DELs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema
from windfatigue.datasets.screening.limits import Mask, Values, limits_of
from windfatigue.datasets.screening.states import IDLE, STATE_INPUTS
from windfatigue.errors import InputError, listing, suggestion
from windfatigue.formats.units import convert
from windfatigue.models.base import IN_DOMAIN
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.lattice import interpolated
from windfatigue.prediction.predictor import Predictor
from windfatigue.prediction.uncertainty import BlockErrors
from windfatigue.signals.catalogue import role_of

_SPEED, _INTENSITY, _STD, _CLASS = "speed", "intensity", "std", "class"
# What an input follows from, by its role. Any other is a further condition.
_WIND = {
    "wind_speed": _SPEED,
    "waked_wind_speed": _SPEED,
    "turbulence_intensity": _INTENSITY,
    "waked_turbulence_intensity": _INTENSITY,
    "wind_std": _STD,
    "turbulence_class": _CLASS,
}
_WAKED = ("waked_wind_speed", "waked_turbulence_intensity")
# Cut-in and cut-out in m/s, of a turbine without a power curve.
_USUAL_SPEEDS, _LOWEST_CUT_OUT = (3.0, 25.0), 18.0
# A mean this near to them, in m/s, still has the turbine producing: half of the usual bin.
_SLACK = 0.5
# The share of a prediction's interval that is taken as the model's error, and not as scatter.
_SYSTEMATIC = 0.35
_CHUNK = 65_536


@dataclass(frozen=True)
class PointLoads:
    """For conditions of any shape [...]. DELs are in the order of `WindResponse.targets`."""

    # [DEL, ...], in the target's unit: the range that does the expected damage at one cycle a
    # second. So T seconds do the damage T·dels^m.
    dels: Values
    # [DEL, ...]: half the 90 % interval of log(dels), of the error that no number of points
    # averages out. Bound a lifetime DEL by summing dels·exp(±margins) as `dels` are summed.
    margins: Values
    # [...]: False where the model extrapolates, and where the loads are `left_out`.
    in_domain: Mask
    # [...]: the turbine stands and the model has not learnt idling, so `dels` are 0.
    left_out: Mask


class WindResponse:
    """One turbine's model as a function of the wind at its rotor and of further conditions.

    A further condition goes by its role, such as "shear", "yaw", "setpoint" or "wave_height", and
    is in the role's unit. One without a role of its own goes by its column's name and unit.
    """

    def __init__(
        self,
        predictors: Mapping[str, Predictor],
        stated: Mapping[str, float] | None = None,
        operating: tuple[float, float] | None = None,
    ) -> None:
        """`predictors` are a `Model`'s. `stated` values serve where a call gives no others."""
        (self.version, self.predictor), *others = predictors.items()
        if others:
            raise InputError(
                f"{self.predictor.preparation.dataset} has a model for each turbine, and the loads "
                f"in a farm's wind take one. Name one of {listing(predictors)}."
            )
        preparation, surrogate = self.predictor.preparation, self.predictor.surrogate
        self._refuse_other_inputs()
        assert isinstance(surrogate, Surrogate)
        # The surrogates of release 0.1.0 stored no roles.
        self._surrogate, task = surrogate, surrogate.task.with_roles(preparation.source)
        self._inputs = inputs = task.inputs
        # The DELs. Other targets, such as the power, have no damage and are not given.
        self.targets = {name: c for name, c in task.targets.items() if c.is_del}
        if not self.targets:
            raise InputError(
                f"{self.version} predicts no DEL. Train with one in data.targets, and give its "
                "exponent in data.wohler if the data does not."
            )
        self.exponents = np.array([c.wohler_exponent for c in self.targets.values()], np.float64)
        # Whether it gives the loads of a standing turbine, having been trained with data.events.
        self.idles = preparation.takes_state
        self._wind = {name: kind for name, c in inputs.items() if (kind := _wind_kind(c))}
        rest = [n for n in inputs if n not in self._wind and not (self.idles and n in STATE_INPUTS)]
        roles = [inputs[name].role for name in rest]
        # The column of each further condition.
        self.conditions = {
            role
            if role and role not in ("wake", "other") and roles.count(role) == 1
            else name: name
            for role, name in zip(roles, rest, strict=True)
        }
        self.stated = {self.key_of(key): _number(key, v) for key, v in (stated or {}).items()}
        # What training assumed, as data.shear does. It serves last.
        self.assumed = {self.key_of(name): value for name, value in preparation.assumed.items()}
        # Cut-in and cut-out in m/s.
        self.operating = _speeds(operating) if operating is not None else self._operating()
        # What the user should know of this model, whatever the wind.
        self.notes = self._notes()

    def key_of(self, name: str) -> str:
        """The further condition that has this key or this column."""
        keys = {column: key for key, column in self.conditions.items()}
        if name not in self.conditions and name not in keys:
            hint = suggestion(name, self.conditions) if self.conditions else "Leave it out."
            raise InputError(f"{self.version} takes no condition '{name}' beside the wind. {hint}")
        return name if name in self.conditions else keys[name]

    def lacking(self, given: Mapping[str, object]) -> list[str]:
        """The further conditions that are neither among these, nor stated, nor assumed."""
        return [key for key in self.conditions if key not in {*given, *self.stated, *self.assumed}]

    def loads(
        self,
        wind_speed: ArrayLike,
        turbulence: ArrayLike,
        conditions: Mapping[str, ArrayLike] | None = None,
        stopped: ArrayLike = False,
    ) -> PointLoads:
        """At the rotor's own mean wind in m/s and its turbulence intensity as a fraction.

        All arrays broadcast together, and conditions that the model does not take are ignored.
        The turbine stands where `stopped`, and beyond `operating`. Nothing is warned of here.
        """
        given = {key: v for key, v in (conditions or {}).items() if key in self.conditions}
        if lacking := self.lacking(given):
            raise InputError(
                f"{self.version} needs {listing(lacking)}, which a wake model does not give. State "
                "a value for each, or train a model without them in data.inputs."
            )
        further = {**self.assumed, **self.stated, **given}
        arrays = (np.asarray(a, np.float64) for a in (wind_speed, turbulence, *further.values()))
        stands, speed, *others = np.broadcast_arrays(np.asarray(stopped, bool), *arrays)
        low, high = self.operating
        stands = stands | (np.isfinite(speed) & ((speed < low - _SLACK) | (speed > high + _SLACK)))
        left_out = stands & (not self.idles)
        wanted, shape = ~left_out, (len(self.targets), *speed.shape)
        # Wakes that are summed can leave less than no wind.
        points = np.array([np.maximum(speed[wanted], 0), *(a[wanted] for a in (*others, stands))])
        self._check(points, list(further))
        count = len(self.targets)
        found = interpolated(partial(self._predict, keys=list(further)), points, count + 1)
        dels, margins, inside = np.zeros(shape), np.zeros(shape), np.zeros(speed.shape, bool)
        inside[wanted] = found[0]
        dels[:, wanted], margins[:, wanted] = np.split(found[1:], 2)
        return PointLoads(dels, margins, inside, left_out)

    def _check(self, points: Values, keys: list[str]) -> None:
        """A sum would pass over the NaN that such a point gets, and come out too low."""
        inputs = self._inputs
        limits = [(0.0, np.inf)] * 2 + [
            limits_of(Column(role=column.role, unit=role_of(column.role).unit))
            for column in (inputs[self.conditions[key]] for key in keys)
        ]
        names = ["wind speed", "turbulence intensity", *keys]
        for name, values, (low, high) in zip(names, points[:-1], limits, strict=True):
            if (bad := ~np.isfinite(values) | (values < low) | (values > high)).any():
                raise InputError(
                    f"The {name} is missing or impossible at {bad.sum():,} of {bad.size:,} points, "
                    f"such as {values[bad][0]:g}. Fill them in, or leave those flow cases out."
                )
        if points.size and (usual := np.median(points[1])) > 1:
            raise InputError(
                f"The turbulence intensity is about {usual:.3g}, as if in per cent. Give it as a "
                f"fraction, such as {usual / 100:.3g}."
            )

    def _predict(self, points: Values, keys: list[str]) -> Values:
        """[speed, intensity, conditions, standing; point] to [inside, DELs, margins; point]."""
        count, exponents = len(self.targets), self.exponents[:, None]
        found = np.empty((2 * count + 1, points.shape[1]))
        blocks = (self._surrogate.validation[name] for name in self.targets)
        errors = [BlockErrors.of(b["rows"], b["predicted"], b["actual"]) for b in blocks]
        level = np.array([[each.level_margin()] for each in errors]) / exponents
        for start in range(0, points.shape[1], _CHUNK):
            part = slice(start, start + _CHUNK)
            frame = self._surrogate.predict(self._rows(points[:, part], keys))
            usual, upper, damage = (
                frame[[name + end for name in self.targets]].to_numpy().T
                for end in ("", "_upper", "_damage")
            )
            inside = frame[IN_DOMAIN].to_numpy()
            width = np.log(np.divide(upper, usual, np.ones_like(upper), where=usual > 0).clip(1, 2))
            dels = (damage / self.predictor.preparation.period) ** (1 / exponents)
            margins = np.hypot(level, np.where(inside, _SYSTEMATIC, 1) * width)
            found[:, part] = np.vstack([inside, dels, margins])
        return found

    def _rows(self, points: Values, keys: list[str]) -> Dataset:
        speed, intensity, *further, stands = points
        wind = {
            _SPEED: (speed, "m/s"),
            _INTENSITY: (intensity, "-"),
            _STD: (speed * intensity, "m/s"),
            # The normal turbulence model of IEC 61400-1.
            _CLASS: (speed * intensity / (0.75 * speed + 5.6), "-"),
        }
        inputs = self._inputs
        table = {name: stands * (code == IDLE) for name, code in STATE_INPUTS.items()}
        for name, kind in self._wind.items():
            values, unit = wind[kind]
            table[name] = convert(values, unit, self._unit(name) or unit)
        for key, values in zip(keys, further, strict=True):
            name = self.conditions[key]
            ours, theirs = role_of(inputs[name].role).unit, inputs[name].unit
            table[name] = convert(values, ours, theirs) if ours and theirs else values
        return Dataset("the wind", pd.DataFrame(table), Schema(kind="table", columns=inputs))

    def _unit(self, name: str) -> str | None:
        """A table may hold turbulence in per cent without saying so, which its values then do."""
        unit, seen = self._inputs[name].unit, self._surrogate.facts["inputs"][name]
        is_ratio = self._wind[name] in (_INTENSITY, _CLASS) and unit in (None, "-")
        return "%" if is_ratio and (seen["min"] >= 1 or seen["max"] > 10) else unit

    def _operating(self) -> tuple[float, float]:
        """By the power curve, and as much further as the rows show what the turbine does."""
        turbine = self.predictor.preparation.source.turbine
        curve = (turbine and turbine.power_curve) or {}
        speeds = [speed for speed, power in curve.items() if power > 0] or list(_USUAL_SPEEDS)
        if max(speeds) < _LOWEST_CUT_OUT:  # the curve ends where it turns flat
            speeds.append(_USUAL_SPEEDS[1])
        if not self.idles:
            name = next(name for name, kind in self._wind.items() if kind == _SPEED)
            seen, unit = self._surrogate.facts["inputs"][name], self._unit(name) or "m/s"
            low, high = (convert(seen[end], unit, "m/s") for end in ("min", "max"))
            speeds += [low + _SLACK, high - _SLACK]
        return float(min(speeds)), float(max(speeds))

    def _notes(self) -> list[str]:
        source, notes = self.predictor.preparation.source, []
        roles = {self._inputs[name].role for name in self._wind}
        if set(self._wind.values()) == {_SPEED}:
            notes.append(
                f"{self.version} takes no turbulence, so a wake only lowers its wind, and waked "
                "turbines seem to have lower loads than they do."
            )
        waked = any(source.columns[name].role == "wake" for name in source.conditions)
        if waked and roles.isdisjoint(_WAKED):
            notes.append(
                f"{self.version} learnt the loads behind another turbine from the ambient wind, so "
                "a wake model's wind counts the wake twice, unless the stated values turn that "
                f"turbine off. {self._remedy()}"
            )
        return notes

    def _refuse_other_inputs(self) -> None:
        preparation = self.predictor.preparation
        inputs, roles = preparation.task.inputs, {c.role for c in preparation.task.inputs.values()}
        other = [name for name, column in inputs.items() if not _can_be_given(column)]
        if roles.intersection(_WAKED):  # beside which the ambient wind is another
            other += [n for n, c in inputs.items() if _wind_kind(c) and c.role not in _WAKED]
        if preparation.task.series or preparation.source.history:
            cause = "takes time series, which a wake model does not give"
        elif preparation.neighbours.inputs:
            cause = "takes its neighbours' signals, which a wake model does not give"
        elif other:
            cause = f"takes {listing(other)}, which a wake model does not give"
        elif _SPEED not in map(_wind_kind, inputs.values()):
            cause = f"takes {listing(inputs)}, and none of them is known to be the wind speed"
        else:
            return
        raise InputError(f"{self.version} {cause}. {self._remedy()}")

    def _remedy(self) -> str:
        preparation = self.predictor.preparation
        source, task = preparation.source, preparation.task
        own = (*task.inputs, *(() if preparation.takes_scada else source.conditions))
        waked = [name for name, column in source.columns.items() if column.role in _WAKED]
        kinds: dict[str | None, str] = {}
        for name in waked or (*own, *source.columns):
            kinds.setdefault(_wind_kind(source.columns.get(name, Column())), name)
        turbulence = [name for kind, name in kinds.items() if kind not in (None, _SPEED)]
        if source.history or _SPEED not in kinds:
            return (
                "Train a model of DELs on a dataset with the mean wind speed and its turbulence, "
                "as in `windfatigue train data=free model=gp features=conditions`. A file in "
                "conf/signals/ can give your columns the roles wind_speed and turbulence_intensity."
            )
        further = {n: source.columns[n] for n in source.conditions} if task.series else task.inputs
        inputs = [kinds[_SPEED], *turbulence[:1]] + [
            name
            for name, column in further.items()
            if _can_be_given(column) and not _wind_kind(column) and column.role != "wake"
        ]
        words = [f"data={preparation.dataset}", "features=conditions"]
        if source.kind == "simulations":
            words.insert(1, "model=gp transfer=none" if waked else "model=gp")
        if set(inputs) != set(source.conditions):
            words.append(f"'data.inputs=[{','.join(inputs)}]'")
        if task.targets.keys() & set(inputs):
            words.append(f"'data.targets=[{','.join(n for n in task.targets if n not in inputs)}]'")
        return (
            f"Train one on the wind at the rotor with `windfatigue train {' '.join(words)}`, and "
            "name the version that it prints."
        )


def _wind_kind(column: Column) -> str | None:
    if (column.role, column.statistic) == ("wind_speed", "std"):
        return _STD
    return _WIND.get(column.role or "") if column.statistic in (None, "mean") else None


def _can_be_given(column: Column) -> bool:
    """Whether it is the wind, or a condition that can be stated, and not the turbine's response."""
    is_condition = role_of(column.role).condition or column.role in (None, "other")
    return bool(_wind_kind(column)) or (is_condition and column.statistic in (None, "mean"))


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} is {value!r}. State one number.")
    return float(value)


def _speeds(operating: tuple[float, float]) -> tuple[float, float]:
    ends = [_number("A speed of operating", end) for end in np.ravel(operating).tolist()]
    if len(ends) != 2 or not 0 <= ends[0] < ends[1]:
        raise InputError(f"operating is {operating!r}. Give cut-in and cut-out, as in (3, 25).")
    return ends[0], ends[1]
