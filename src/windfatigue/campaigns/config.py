"""What a file in conf/campaign/ says: which cases to simulate, and how."""

from pathlib import Path
from typing import Annotated, Literal, Self

import yaml
from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from windfatigue.campaigns.conditions import Bound, check_conditions
from windfatigue.datasets.schema import DEFAULT_TURBINE
from windfatigue.errors import InputError, require_format
from windfatigue.formats.openfast_input import Value
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.settings import Settings
from windfatigue.signals.turbine import Turbine, find_turbine
from windfatigue.workspace import Workspace

# Of a campaign's folder: its campaign.yaml, its cases.csv and its layout.
FORMAT_VERSION = 1

# What a `turbine` that is given key by key has for the keys that it lacks: the NREL 5 MW's figures.
DEFAULT_FIGURES = {
    "rotor_diameter": 126.0,
    "hub_height": 90.0,
    "rated_wind_speed": 11.3,
    "thrust_coefficient": 0.78,
}

Fraction = Annotated[float, Field(gt=0, lt=1)]
Setpoint = Annotated[float, Field(gt=0, le=1)]
Levels = Field(min_length=1)


def figure_of(turbine: Turbine, name: str) -> float:
    """One that a campaign cannot do without, and that a turbine's file may lack."""
    if (value := getattr(turbine, name)) is None:
        raise InputError(f"The campaign's turbine has no {name}. Add --set turbine.{name}=VALUE.")
    return float(value)


class Bounds(Settings):
    """The space of a Sobol design (Haghi and Crawford, table 4)."""

    wind_speed: tuple[PositiveFloat, PositiveFloat] = (3.0, 25.0)
    min_turbulence: PositiveFloat = 0.04
    iref: Fraction = 0.18
    reference_shear: tuple[float, float] = (0.15, 0.22)

    @model_validator(mode="after")
    def _hold_something(self) -> Self:
        for name in ("wind_speed", "reference_shear"):
            if getattr(self, name)[0] > getattr(self, name)[1]:
                raise ValueError(f"give {name} as [lowest, highest].")
        if self.min_turbulence > self.iref * (0.75 + 5.6 / self.wind_speed[1]):
            raise ValueError("min_turbulence is above the turbulence of iref. Lower it.")
        return self


class Grid(Settings):
    """The levels of a full factorial design (Gasparis et al., table 1)."""

    wind_speed: Annotated[tuple[PositiveFloat, ...], Levels] = tuple(range(4, 25, 2))
    iref: Annotated[tuple[Fraction, ...], Levels] = (0.12, 0.14, 0.16)
    shear: Annotated[tuple[float, ...], Levels] = (0.14,)
    setpoint: Annotated[tuple[Setpoint, ...], Levels] = (1.0,)
    # The set-points where no turbine runs upstream, if they differ.
    free_setpoint: Annotated[tuple[Setpoint, ...], Levels] | None = None


class Site(Settings):
    """How cases are drawn from a farm's SCADA (Haghi et al. 2024, section 2.2)."""

    distribution: Literal["weibull", "uniform"] = "weibull"
    # The centres of the first and the last bin.
    wind_speed: tuple[PositiveFloat, PositiveFloat] = (3.0, 25.0)
    bin_width: Annotated[float, Field(ge=0.1)] = 1.0
    min_records: Annotated[int, Field(ge=5)] = 30
    shear: float = 0.14
    # Whose records count. None: every turbine's.
    turbines: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _hold_bins(self) -> Self:
        if not self.bin_width / 2 < self.wind_speed[0] <= self.wind_speed[1] <= 100:
            raise ValueError(
                "give wind_speed as [first, last] bin centre, from above half a bin_width to 100."
            )
        return self


class Upstream(Settings):
    """Where the turbine upstream stands and how it runs. A set-point of 0 turns it off."""

    spacing: Annotated[tuple[PositiveFloat, ...], Levels] = (7.0,)
    wake_y: Annotated[tuple[float, ...], Levels] = (0.0,)
    upstream_setpoint: Annotated[tuple[Annotated[float, Field(ge=0, le=1)], ...], Levels] = (1.0,)


class FromCase(Settings):
    """A parameter that follows a column of the cases."""

    column: str
    # Maps the column's values to the parameter's.
    curve: Annotated[dict[float, float], Levels] | None = None
    # The result multiplies the deck's own value.
    relative: bool = False


class Simulation(Settings):
    deck: Path | None = None
    openfast: str = "openfast"
    turbsim: str = "turbsim"
    # Seconds: recorded, simulated before the record starts, and allowed to each program.
    duration: PositiveFloat = 600.0
    transient: Annotated[float, Field(ge=0)] = 60.0
    timeout: PositiveFloat = 7200.0
    keep_wind: bool = False
    # By file and name. A file is `openfast`, `turbsim`, or the parameter that names it: `EDFile`.
    parameters: dict[str, dict[str, FromCase | Value | None] | None] = Field(default_factory=dict)

    def following(self, column: str) -> set[str]:
        """The parameters that follow it, as file.name in lower case."""
        return {
            f"{role}.{name}".casefold()
            for role, values in self.parameters.items()
            for name, value in (values or {}).items()
            if isinstance(value, FromCase) and value.column == column
        }

    def names(self, role: str, name: str) -> bool:
        """Whether `parameters` has it, if only as null. BlPitch and BlPitch(1) name each other."""
        files = (each for key, each in self.parameters.items() if key.casefold() == role.casefold())
        given = [key.casefold() for file in files for key in file or ()]
        name = name.casefold()
        return any(name in (key, key.split("(")[0]) or key == name.split("(")[0] for key in given)

    def anchored(self) -> Self:
        """With paths that hold from any folder. A program's bare name is left to the PATH."""
        programs = {
            key: command if Path(command).name == command else str(_absolute(Path(command)))
            for key, command in (("openfast", self.openfast), ("turbsim", self.turbsim))
        }
        return self.replace(deck=self.deck and _absolute(self.deck), **programs)


def _absolute(path: Path) -> Path:
    return path.expanduser().absolute()


class Ingest(Settings):
    """As for `windfatigue ingest`."""

    channels: dict[str, PositiveFloat | None] | None = None
    neq: PositiveFloat | None = None
    turbine: str = Field(DEFAULT_TURBINE, min_length=1)


class Campaign(Settings):
    format_version: int = FORMAT_VERSION
    method: Literal["sobol", "grid", "site"] = "sobol"
    # Conditions of a Sobol design, or of each bin of a site's.
    count: PositiveInt = 256
    # Turbulence seeds for each condition.
    seeds: PositiveInt = 1
    random_seed: int = Field(0, ge=0)
    # The simulated turbine, and the one upstream. A name or a file is replaced by its figures.
    turbine: Turbine = Turbine.parse(DEFAULT_FIGURES)
    bounds: Bounds = Bounds()
    # Further ones, in order: [lowest, highest], or in a grid the levels.
    conditions: dict[str, tuple[Bound, ...]] = Field(default_factory=dict)
    grid: Grid = Grid()
    site: Site = Site()
    # Corrections to how the SCADA of a site is read.
    reading: ReadOptions = ReadOptions()
    wake: Upstream | None = None
    simulation: Simulation = Simulation()
    ingest: Ingest = Ingest()

    @model_validator(mode="before")
    @classmethod
    def _be_readable(cls, values: object) -> object:
        """First of all, since a later release may have keys that this one would not know."""
        if isinstance(values, dict):
            require_format("It", values.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
        return values

    @field_validator("turbine", mode="before")
    @classmethod
    def _describe(cls, given: object) -> object:
        if isinstance(given, str):
            return find_turbine(given, Workspace.search() or Workspace(Path.cwd()))
        return DEFAULT_FIGURES | given if isinstance(given, dict) else given

    @field_validator("conditions", mode="before")
    @classmethod
    def _list_bounds(cls, given: object) -> object:
        """One value needs no list, and null removes a condition."""
        if not isinstance(given, dict):
            return {} if given is None else given
        for name, bounds in given.items():
            if isinstance(bounds, dict) and any(str(key).isidentifier() for key in bounds):
                raise ValueError(f"give {name} as [lowest, highest], not by keys.")
        return {
            name: bounds if isinstance(bounds, list | tuple) else [bounds]
            for name, bounds in given.items()
            if bounds is not None
        }

    @model_validator(mode="after")
    def _have_sound_conditions(self) -> Self:
        check_conditions(self.conditions, self.method == "grid")
        return self

    def as_yaml(self) -> str:
        """Every setting that its method reads, so that a later release's defaults do not apply."""
        sections = {"sobol": ["bounds"], "grid": ["grid"], "site": ["site", "reading"]}
        unused = {key for method in sections.keys() - {self.method} for key in sections[method]}
        unused |= set() if self.conditions else {"conditions"}
        values = self.model_dump(mode="json", exclude=unused)
        given = (key for key, value in self.turbine if value is not None or key in DEFAULT_FIGURES)
        values["turbine"] = {key: values["turbine"][key] for key in given}
        return yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)
