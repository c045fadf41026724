"""The keys under `trainer`, which are those of Lightning's Trainer."""

import re
from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, field_validator

from windfatigue.settings import Settings

# A class as `_target_`, and its arguments.
Component = dict[str, Any]

_TIME_UNITS = ("days", "hours", "minutes", "seconds")
# These say where a fit runs and what it shows, and not how far it gets.
_NOT_LIMITS = {"accelerator", "devices", "strategy", "precision", "logger", "log_every_n_steps"}


class TrainerSettings(Settings):
    """Where and how a model trains. None leaves a key to the model's settings, or to Lightning."""

    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"] = "auto"
    devices: PositiveInt = 1
    # Several devices always mean "ddp".
    strategy: Literal["auto", "ddp"] = "auto"
    precision: Literal["32-true", "64-true", "16-mixed", "bf16-mixed"] = "32-true"
    max_epochs: PositiveInt | None = None
    min_epochs: NonNegativeInt | None = None
    max_steps: PositiveInt | None = None
    # DD:HH:MM:SS, for each network of each fold.
    max_time: str | None = None
    limit_train_batches: PositiveInt | float | None = Field(None, gt=0)
    gradient_clip_val: NonNegativeFloat | None = None
    gradient_clip_algorithm: Literal["norm", "value"] | None = None
    accumulate_grad_batches: PositiveInt = 1
    fast_dev_run: bool | NonNegativeInt = False
    detect_anomaly: bool = False
    log_every_n_steps: PositiveInt | None = None
    callbacks: tuple[Component, ...] = ()
    logger: tuple[Component, ...] = ()

    @field_validator("max_time", mode="before")
    @classmethod
    def _duration(cls, value: Any) -> Any:
        if isinstance(value, dict) and value.keys() <= set(_TIME_UNITS):
            value = ":".join(f"{value.get(unit, 0):02}" for unit in _TIME_UNITS)
        if value is not None and not re.fullmatch(r"(?=.*[1-9])\d+(:\d+){3}", str(value)):
            raise ValueError("give a second or more, as DD:HH:MM:SS or as {hours: 1, minutes: 30}.")
        return value

    @field_validator("callbacks", "logger", mode="before")
    @classmethod
    def _components(cls, value: Any) -> list[Component]:
        """One of them, a list, or a mapping by any names. A null takes one out."""
        if isinstance(value, dict) and isinstance(value.get("_target_"), str):
            return [value]
        if isinstance(value, dict | list | tuple):
            entries = value.values() if isinstance(value, dict) else value
            return [found for entry in entries for found in cls._components(entry)]
        if value is None or value is False:
            return []
        raise ValueError("each entry needs a class, as in {_target_: module.Class, key: value}.")

    @property
    def changed(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)

    @property
    def limits(self) -> dict[str, Any]:
        """The changed keys that make a network another model."""
        return {key: value for key, value in self.changed.items() if key not in _NOT_LIMITS}
