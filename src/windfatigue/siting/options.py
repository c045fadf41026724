"""What a user may choose for a site's assessment."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from windfatigue.settings import Settings

Wake = Literal["bastankhah", "niayifar", "jensen"]
Turbulence = Literal["frandsen", "frandsen-bell", "crespo-hernandez", "larsen"]
Ambient = Literal["distribution", "representative"]


class Rule(Settings):
    """Derates or stops turbines for some directions and speeds of the free wind."""

    # By default, all.
    turbines: tuple[str, ...] | None = Field(None, min_length=1)
    # Where the wind comes from: clockwise from the first to the second, in degrees from north.
    sector: tuple[float, float] = (0, 360)
    # From and to, in m/s.
    wind_speed: tuple[float, float] = (0, 100)
    # The share of power that is left. 0 stops the turbine.
    setpoint: float = Field(ge=0, le=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.wind_speed[0] > self.wind_speed[1]:
            raise ValueError("wind_speed takes the lower speed first, as in [6, 12].")
        if self.sector[0] == self.sector[1] or not all(abs(at) <= 360 for at in self.sector):
            raise ValueError("sector takes two different directions, as in [350, 10].")
        return self


class SiteOptions(Settings):
    """The settings of `windfatigue site`, which docs/site.md explains."""

    wake: Wake = "bastankhah"
    turbulence: Turbulence = "frandsen"
    # Whether damage is summed over the ambient turbulence's spread, or taken at its 90 % quantile.
    ambient: Ambient = "distribution"
    design_class: str = "IB"
    # The design life.
    years: PositiveFloat = 20.0
    # The model's inputs that neither the wake model nor the climate gives.
    values: dict[str, float] = Field(default_factory=dict)
    # By the name of the choice that they make.
    rules: dict[str, tuple[Rule, ...]] = Field(default_factory=dict)
    sensitivity: bool = True
