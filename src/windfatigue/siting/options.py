"""What a user may choose for a site's assessment."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from windfatigue.settings import Settings, YamlFile

Wake = Literal["bastankhah", "niayifar", "jensen"]
Turbulence = Literal["frandsen", "frandsen-bell", "crespo-hernandez", "larsen"]
Ambient = Literal["distribution", "representative"]
Inflow = Literal["waked", "free"]


class Curtailment(Settings):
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
    # The mean wind at which loads are taken. IEC 61400-1 leaves the deficit of wakes out.
    inflow: Inflow = "waked"
    design_class: str = "IB"
    design_shear: float = Field(0.2, ge=0, le=1)
    # The design life.
    years: PositiveFloat = 20.0
    # The model's inputs that neither the wake model nor the climate gives.
    values: dict[str, float] = Field(default_factory=dict)
    # By the name of the choice that they make.
    rules: dict[str, Annotated[tuple[Curtailment, ...], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    # These three go before what the climate's file says.
    shear: float | None = None
    # A fraction, or an IEC category such as B.
    ambient_turbulence: float | str | None = Field(None, union_mode="left_to_right")
    # Of the file's wind speeds, in metres.
    height: PositiveFloat | None = None
    # A name in conf/turbine/, or a file, for what the model does not know of its turbine.
    turbine: str | None = None
    sensitivity: bool = True

    @field_validator("rules", mode="before")
    @classmethod
    def _named_lists(cls, given: Any) -> Any:
        """Also from a file, from a list without a name, and from a rule that is in no list."""
        name, file = "rules", None
        if isinstance(given, str | Path):
            file = YamlFile.read(Path(given).expanduser(), keys_once=True)
            name, given = file.path.stem, file.values
        if not isinstance(given, dict) or "setpoint" in given or (file and not given):
            given = {name: given}
        lists = {k: v if isinstance(v, list | tuple) else [v] for k, v in given.items()}
        return {
            key: [
                Curtailment.parse(each, source=f"{file.path if file else 'rules'}, {key}")
                for each in v
            ]
            for key, v in lists.items()
        }

    @field_validator("design_class")
    @classmethod
    def _with_category(cls, given: str) -> str:
        name = re.sub(r"[\s_-]", "", given.upper())
        if not re.fullmatch(r"(I{1,3}|[123])(A\+?|B|C)", name):
            raise ValueError(
                f"'{given}' is no class. Give I, II or III with A+, A, B or C, as IIB."
            )
        return name

    @field_validator("turbine", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, Path) else given
