"""A model as PyWake's `loadFunction`, and as the surrogates of wind-farm-loads."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from py_wake.wind_turbines import WindTurbines
from py_wake.wind_turbines.wind_turbine_functions import FunctionSurrogates, WindTurbineFunction

from windfatigue.datasets.screening.limits import Mask, Values
from windfatigue.errors import InputError, listing, warn
from windfatigue.prediction.conditions import WindResponse
from windfatigue.prediction.predictor import Predictor

# PyWake's keyword for a role, where it has its own.
_KEYWORDS = {"shear": "Alpha", "air_density": "Air_density"}
# How far a rotor's diameter may be from that of the model's turbine, relatively.
_SAME_ROTOR = 0.03


class LoadFunction(FunctionSurrogates):
    """Gives each DEL at 1 Hz, in the unit that `units` names. Only `for_pywake` makes one.

    After a call, `in_domain` has the shape of its wind speeds, and `counts` has the number of
    `points`, of those `outside` the domain, and of those `left_out` as the turbine stands.
    """

    def __init__(
        self,
        predictors: Mapping[str, Predictor],
        stated: Mapping[str, float],
        operating: tuple[float, float] | None,
    ) -> None:
        roles = {keyword: role for role, keyword in _KEYWORDS.items()}
        stated = {roles.get(name, name): value for name, value in stated.items()}
        self._response = response = WindResponse(predictors, stated, operating)
        self._keywords = {key: _KEYWORDS.get(key, key) for key in response.conditions}
        # Optional for PyWake, which would blame the power curve for one that is missing.
        further = list(self._keywords.values())
        keys = ["ws", "TI_eff", *further]
        WindTurbineFunction.__init__(self, keys, further, list(response.targets))
        self.units = {name: column.unit for name, column in response.targets.items()}
        self.function_surrogate_lst = list(self.surrogates(ti_in_percent=False).values())
        self.in_domain: Mask = np.zeros(0, bool)
        self.counts = dict.fromkeys(("points", "outside", "left_out"), 0)
        for note in response.notes:
            warn(note)

    def __call__(self, ws: ArrayLike, run_only: Any = slice(None), **kwargs: Any) -> Values:
        """[DEL, ...], or what `run_only` takes of it. Inputs broadcast as in PyWake."""
        given = {key: kwargs.get(keyword) for key, keyword in self._keywords.items()}
        given = {key: value for key, value in given.items() if value is not None}
        if lacking := self._response.lacking(given):
            raise InputError(
                f"{self._response.version} needs {listing(lacking)}. Pass "
                f"{', '.join(f'{self._keywords[key]}=…' for key in lacking)} to the wind farm "
                f"model, or state for_pywake({', '.join(f'{key}=…' for key in lacking)})."
            )
        if kwargs.get("TI_eff") is None:
            raise InputError("The loads need the turbulence intensity. Pass TI_eff, as a fraction.")
        arrays = [np.asarray(each) for each in (ws, kwargs["TI_eff"], *given.values())]
        if any(each.dtype.kind in "cO" for each in arrays):
            raise InputError("The loads take real numbers. For a gradient, use finite differences.")
        depth = max(each.ndim for each in arrays)
        arrays = [each[(..., *[None] * (depth - each.ndim))] for each in arrays]
        notes = []
        if "yaw" not in self._keywords and np.any(kwargs.get("yaw")):
            notes.append(f"{self._response.version} takes no yaw, so its loads are without any.")
        return self._dels(arrays, list(given), notes)[run_only]

    def surrogates(self, ti_in_percent: bool = True) -> dict[str, "OneLoad"]:
        """For wind-farm-loads, which must be given the same `ti_in_percent`."""
        shared = _Table(self, ti_in_percent)
        return {name: OneLoad(shared, place) for place, name in enumerate(self.output_keys)}

    def _dels(self, arrays: list[Values], keys: list[str], notes: list[str]) -> Values:
        """From speed, intensity and the conditions `keys`. One warning tells all of a call."""
        response, arrays = self._response, list(np.broadcast_arrays(*arrays))
        shape = arrays[0].shape
        # "TwoWT" repeats every point for each turbine.
        steps = np.any([each.strides for each in arrays], axis=0)
        speed, turbulence, *rest = (
            a[tuple(slice(None if s else 1) for s in steps)] for a in arrays
        )
        loads = response.loads(speed, turbulence, dict(zip(keys, rest, strict=True)))
        self.in_domain = np.broadcast_to(loads.in_domain, shape)
        points, left_out = self.in_domain.size, int(np.broadcast_to(loads.left_out, shape).sum())
        outside = points - int(self.in_domain.sum()) - left_out
        self.counts = {"points": points, "outside": outside, "left_out": left_out}
        if outside:
            notes.append(
                f"{outside:,} of {points:,} points are outside the training domain of "
                f"{response.version}, where its loads may be far off. `in_domain` shows which."
            )
        if left_out:
            notes.append(
                f"{left_out:,} of {points:,} points get no load, as the turbine stands outside "
                "{:.3g}–{:.3g} m/s and the model has not learnt idling. ".format(
                    *response.operating
                )
                + "State other speeds in `operating`, or train with data.events."
            )
        for key in response.assumed.keys() - {*keys, *response.stated}:
            notes.append(f"The {key} is {response.assumed[key]:g}, as was assumed in training.")
        if notes:
            warn(" ".join(notes))
        return (
            loads.dels
            if speed.shape == shape
            else np.broadcast_to(loads.dels, (len(loads.dels), *shape))
        )

    def _check_rotor(self, turbines: WindTurbines) -> None:
        own = self._response.predictor.reference.turbine
        diameters = np.atleast_1d(turbines.diameter(turbines.types()))
        if (
            own
            and own.rotor_diameter
            and (abs(diameters / own.rotor_diameter - 1) > _SAME_ROTOR).any()
        ):
            warn(
                f"{self._response.version} gives the loads of a rotor of {own.rotor_diameter:g} m, "
                f"and PyWake's turbine has {listing(f'{each:g}' for each in diameters)} m. They "
                "are not this turbine's loads."
            )


class _Table:
    """The DELs of the last table of points, for which each `OneLoad` is asked in turn."""

    def __init__(self, function: LoadFunction, in_percent: bool) -> None:
        self.function, self.in_percent = function, in_percent
        self._last: tuple[Values, Values] | None = None

    def dels(self, x: Values) -> Values:
        if (last := self._last) and np.array_equal(last[0], x):
            return last[1]
        response = self.function._response
        options = (response.lacking({}), list(response.conditions))
        keys = next((k for k in options if x.ndim == 2 and x.shape[1] == 2 + len(k)), None)
        if keys is None:
            raise InputError(
                f"{response.version} takes a column for each of "
                f"{listing(['wind speed', 'turbulence intensity', *options[0]], most=30)}, in this "
                f"order, and got the shape {x.shape}. Give the further inputs, or state them."
            )
        if self.in_percent and len(x) and 0 < np.median(x[:, 1]) < 1:
            raise InputError(
                "The turbulence intensity seems a fraction, and is taken in per cent. Give "
                "`surrogates` and wind-farm-loads the same ti_in_percent."
            )
        arrays = [x[:, 0], x[:, 1] / (100 if self.in_percent else 1), *x.T[2:]]
        self._last = last = x, self.function._dels(arrays, keys, [])
        return last[1]


class OneLoad:
    """One DEL, with the interface of a surrogate in PyWake and in wind-farm-loads."""

    n_outputs = 1

    def __init__(self, table: _Table, place: int) -> None:
        name, column = list(table.function._response.targets.items())[place]
        self._table, self._place, self.output_names = table, place, [name]
        self.metadata = {"wohler_exponent": column.wohler_exponent, "unit": column.unit}

    def predict_output(self, x: ArrayLike) -> Values:
        """[point, 1], from [point, input]: speed, turbulence, and the conditions not stated."""
        return self._table.dels(np.array(x, np.float64))[self._place, :, None].copy()


def _aware(method: Callable[..., Any]) -> Callable[..., Any]:
    """PyWake hands the loads' inputs to a `WindTurbine`'s power curve too, and a table raises.

    It offers no hook, so its methods are wrapped. They are unchanged for all other turbines.
    """

    @wraps(method)
    def call(turbines: WindTurbines, ws: ArrayLike, **kwargs: Any) -> Any:
        if isinstance(function := getattr(turbines, "loadFunction", None), LoadFunction):
            if method.__name__ == "loads":
                function._check_rotor(turbines)
            else:
                ours = set(function.inputs) - set(turbines.powerCtFunction.inputs)
                kwargs = {name: value for name, value in kwargs.items() if name not in ours}
        return method(turbines, ws, **kwargs)

    return call


# On import, so that PyWake's worker processes get it when they unpickle a turbine.
for _name in ("power", "ct", "loads"):
    setattr(WindTurbines, _name, _aware(getattr(WindTurbines, _name)))
