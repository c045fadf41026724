"""What a sweep searches, and for how long."""

import json
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, StrictFloat, StrictInt, model_validator

from windfatigue.errors import InputError, suggestion
from windfatigue.models.family import ModelSettings, parse_model_settings
from windfatigue.settings import Settings

if TYPE_CHECKING:
    import optuna

# It decides which rows validate, so trials that differed in it could not be compared.
_FIXED = ("family", "folds")


class Dimension(Settings):
    """A range, of integers if the setting is one, or a list of choices."""

    low: StrictInt | StrictFloat | None = None
    high: StrictInt | StrictFloat | None = None
    log: bool = False
    choices: tuple[Any, ...] | None = None

    @model_validator(mode="after")
    def _is_a_range_or_choices(self) -> Self:
        if self.choices:
            if self.low is not None or self.high is not None:
                raise ValueError("give either low and high, or choices.")
        elif self.low is None or self.high is None or self.low > self.high:
            raise ValueError("give low and high, in that order, or choices.")
        elif self.log and self.low <= 0:
            raise ValueError("a logarithmic range must lie above zero.")
        return self

    @property
    def corners(self) -> tuple[Any, ...]:
        return self.choices or (self.low, self.high)

    def __contains__(self, value: Any) -> bool:
        if self.low is None or self.high is None:
            return value in self.corners
        return value is not None and bool(self.low <= value <= self.high)


class SweepSettings(Settings):
    method: Literal["none", "optuna"] = "none"
    # All the trials of the study, earlier ones included.
    trials: PositiveInt = 50
    # No trial starts after this long.
    max_minutes: PositiveFloat | None = None
    # Instead of `cluster.workers`.
    workers: PositiveInt | None = None
    objective: Literal["accuracy", "damage", "both"] = "accuracy"
    sampler: Literal["tpe", "random"] = "tpe"
    pruning: bool = True
    # "each" tunes every turbine. A turbine's name, or "first", tunes it for all of them.
    tune: str = "each"
    # A database URI for Optuna. None takes WINDFATIGUE_OPTUNA_STORAGE, or else a file in mlruns/.
    storage: str | None = None
    # From `model.search`.
    space: dict[str, Dimension] = Field(default_factory=dict)


def parse_space(values: Any, model: ModelSettings) -> dict[str, Dimension]:
    """Check `model.search` against the family's settings. A null takes a setting out of it."""
    if not isinstance(values, dict):
        raise InputError("model.search must map settings to ranges, as in {low: 1, high: 9}.")
    tunable = [name for name in type(model).model_fields if name not in _FIXED]
    space = {}
    for name, value in values.items():
        if name not in tunable:
            raise InputError(f"model.search cannot hold '{name}'. {suggestion(name, tunable)}")
        if value is not None:
            space[name] = Dimension.parse(value, prefix=f"model.search.{name}")
    return space


class SearchSpace:
    """The dimensions, and the translation between a model's settings and Optuna's parameters."""

    def __init__(self, dimensions: dict[str, Dimension], base: ModelSettings) -> None:
        self.dimensions = dimensions
        self.base = base.model_dump(mode="json")
        if not dimensions:
            raise InputError(
                f"There is nothing to search for model={base.family}. Give a range, as in "
                "'model.search.NAME={low: 1, high: 9}'."
            )
        for name, dimension in dimensions.items():
            for corner in dimension.corners:
                try:
                    parse_model_settings({**self.base, name: corner})
                except InputError as error:
                    raise InputError(f"In model.search.{name}: {error}") from None

    def defaults(self) -> dict[str, Any]:
        """The settings as given, as parameters, wherever the space holds them."""
        inside = (name for name, each in self.dimensions.items() if self.base[name] in each)
        return {name: _parameter(self.base[name]) for name in inside}

    def suggest(self, trial: "optuna.Trial", as_given: bool) -> None:
        for name in self.defaults() if as_given else self.dimensions:
            each = self.dimensions[name]
            if each.choices:
                trial.suggest_categorical(name, [_parameter(choice) for choice in each.choices])
                continue
            assert each.low is not None and each.high is not None
            whole = isinstance(each.low, int) and isinstance(each.high, int)
            if whole and not isinstance(self.base[name], float):
                trial.suggest_int(name, int(each.low), int(each.high), log=each.log)
            else:
                trial.suggest_float(name, each.low, each.high, log=each.log)

    def values(self, params: dict[str, Any]) -> dict[str, Any]:
        values = {name: self.base[name] for name in self.dimensions}
        for name, value in params.items():
            choices = self.dimensions[name].choices
            values[name] = next(c for c in choices if _parameter(c) == value) if choices else value
        return values

    def settings(self, params: dict[str, Any]) -> ModelSettings:
        return parse_model_settings({**self.base, **self.values(params)})


def _parameter(value: Any) -> Any:
    """Optuna stores texts and numbers only."""
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value
