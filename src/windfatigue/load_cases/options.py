"""What a user may choose for a lifetime."""

import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, PositiveFloat, field_validator, model_validator

from windfatigue.errors import InputError, listing, suggestion
from windfatigue.fatigue.counting import Method, Residue
from windfatigue.fatigue.equivalent_load import IEC_CLASSES, SECONDS_PER_YEAR, SNCurve
from windfatigue.ingestion.simulations.derived import parse_derived
from windfatigue.settings import Settings

T = TypeVar("T")


def _several(given: Any) -> Any:
    return () if given is None else [given] if isinstance(given, int | float) else given


Numbers = Annotated[tuple[PositiveFloat, ...], BeforeValidator(_several)]
Speed = Annotated[float, Field(ge=1, le=30)]


class LifetimeOptions(Settings):
    """The options of `windfatigue lifetime`, which docs/lifetime.md explains."""

    # Each with its Wöhler exponents, or none for its usual one. By default every force and moment.
    channels: dict[str, Numbers] = Field(default_factory=dict)
    # The formulas of derived channels, by NAME or NAME[UNIT].
    derive: dict[str, str] | None = None
    cases: Path | None = None
    turbine: str | None = None
    years: PositiveFloat = 20.0
    # In the whole life; by default one a second.
    neq: PositiveFloat | None = None
    iec_class: str | None = None
    mean_wind_speed: Speed | None = None
    weibull_scale: Speed | None = None
    weibull_shape: float | None = Field(None, ge=0.5, le=10)
    cut_in: float | None = Field(None, ge=0)
    cut_out: PositiveFloat | None = None
    availability: float = Field(1.0, gt=0, le=1)
    # By channel, or under "" for the only one. A curve is range, cycles and perhaps knee and m2.
    sn_curve: dict[str, Numbers] = Field(default_factory=dict)
    ultimate_load: dict[str, PositiveFloat] = Field(default_factory=dict)
    goodman: bool = False
    transient: float | None = Field(None, ge=0)
    duration: PositiveFloat | None = None
    method: Method = "exact"
    residue: Residue | None = None
    despike: bool = False
    keep_extremes: bool = False
    hub_wind: str | None = None
    skip_bad: bool = False

    @field_validator("channels", mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        return dict.fromkeys(given) if isinstance(given, list | tuple) else given

    @field_validator("iec_class")
    @classmethod
    def _known_class(cls, given: str | None) -> str | None:
        """Its letter is the turbulence, which the runs already have."""
        if given is None:
            return None
        name = re.sub(r"\s*(A\+?|B|C)$", "", given.strip().upper())
        name = "I" * int(name) if name in ("1", "2", "3") else name
        if name not in IEC_CLASSES:
            raise ValueError(f"'{given}' is no class. Give I, II or III, or --mean-wind-speed.")
        return name

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        if sum(map(bool, (self.iec_class, self.mean_wind_speed, self.weibull_scale))) > 1:
            raise ValueError("Give one of --iec-class, --mean-wind-speed and --weibull-scale.")
        if self.iec_class and self.weibull_shape not in (None, 2):
            raise ValueError("An IEC class has the shape 2. Give --mean-wind-speed instead.")
        if any(len(numbers) not in (2, 4) for numbers in self.sn_curve.values()):
            raise ValueError(
                "--sn-curve takes NAME=RANGE,CYCLES or, for two slopes, NAME=RANGE,CYCLES,KNEE,M2."
            )
        if self.goodman and not self.ultimate_load:
            raise ValueError("--goodman needs the channel's --ultimate-load NAME=LOAD.")
        return self

    @property
    def seconds(self) -> float:
        return self.years * SECONDS_PER_YEAR

    @property
    def weibull(self) -> tuple[float, float]:
        """The mean wind speed and the shape."""
        shape = self.weibull_shape or 2.0
        scaled = self.weibull_scale and self.weibull_scale * math.gamma(1 + 1 / shape)
        return self.mean_wind_speed or scaled or IEC_CLASSES[self.iec_class or "II"], shape

    @property
    def roses(self) -> dict[str, Mapping[str, int]]:
        """By name in lower case, the degrees of each of a load rose's channels."""
        formulas = parse_derived(self.derive).items()
        return {key: each.directions for key, each in formulas if each.directions}

    def given(self, *keys: str) -> str:
        """The flags of those that are not at their defaults."""
        own = self.model_dump(include=set(keys), exclude_defaults=True)
        return listing("--" + key.replace("_", "-") for key in own)

    def for_channels(self, channels: Mapping[str, tuple[float, ...]]) -> Self:
        """With these channels and exponents, and their curves under the same names."""
        return self.replace(
            channels=dict(channels),
            sn_curve=self._by_channel("--sn-curve", self.sn_curve, channels),
            ultimate_load=self._by_channel("--ultimate-load", self.ultimate_load, channels),
        )

    def curve(self, channel: str, m: float) -> SNCurve | None:
        """Without one of its own, that of MLife: one cycle at the ultimate amplitude breaks it."""
        ultimate = self.ultimate_load.get(channel)
        numbers = self.sn_curve.get(channel, (2 * ultimate, 1.0) if ultimate else ())
        keys = ("reference_range", "reference_cycles", "knee_cycles", "m2")
        return SNCurve(m=m, **dict(zip(keys, numbers, strict=False))) if numbers else None

    def _by_channel(
        self, flag: str, values: Mapping[str, T], channels: Collection[str]
    ) -> dict[str, T]:
        """What is given for a rose holds for each of its directions."""
        names = {name.casefold(): [name] for name in channels}
        names |= {key: list(own) for key, own in self.roses.items() if set(own) <= set(channels)}
        if any(len(own) == len(channels) for own in names.values()):
            names[""] = list(channels)
        for name in values:
            if name.casefold() not in names:
                hint = suggestion(name, channels) if name else "Put NAME= before it."
                raise InputError(f"{flag} must name one of the channels that are counted. {hint}")
        return {each: value for name, value in values.items() for each in names[name.casefold()]}
