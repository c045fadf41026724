"""What a user may choose when simulations are ingested."""

from pathlib import Path
from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from windfatigue.datasets.schema import DEFAULT_TURBINE
from windfatigue.fatigue.counting import Method, Residue, residue_of
from windfatigue.ingestion.simulations.derived import Derived, directions_of, parse_derived
from windfatigue.settings import Settings


class RunOptions(Settings):
    """Those that time histories have too."""

    # The loads, each with its Wöhler exponent, or None for its usual one. By default, every force
    # and moment or, in time histories, the tower's fore-aft and side-side moments.
    channels: dict[str, PositiveFloat | None] | None = None
    # The formulas of derived channels, by NAME or NAME[UNIT].
    derive: dict[str, str] | None = None
    cases: Path | None = None
    # A name, or a file that describes the turbine.
    turbine: str = Field(DEFAULT_TURBINE, min_length=1)
    skip_bad: bool = False
    # Replace a load's spikes of one sample.
    despike: bool = False
    # Overrule the guess at NaNs in a packed file.
    keep_extremes: bool = False
    # Join every channel of the modules' outputs, and not only those that an option names.
    modules: bool = True
    # FAST.Farm's CASE.T1 is of the turbine T1.
    farm_turbines: bool = True

    @property
    def formulas(self) -> dict[str, Derived]:
        return parse_derived(self.derive)

    @property
    def derived_channels(self) -> list[str]:
        return [each.name for each in self.formulas.values() if not each.directions]

    @property
    def loads(self) -> dict[str, float | None] | None:
        """`channels`, with each rose's directions in its place."""
        formulas, channels = self.formulas, self.channels
        return channels and {
            each: m
            for name, m in channels.items()
            for each in directions_of(formulas, name) or [name]
        }


class SimulationOptions(RunOptions):
    # Equivalent cycles; by default the duration in seconds.
    neq: PositiveFloat | None = None
    method: Method = "exact"
    # By default the method's own: half cycles, but for fatpack closed by repetition.
    residue: Residue | None = None
    # The simulation time before which samples are dropped; by default the last `duration` is kept.
    transient: float | None = Field(None, ge=0)
    duration: PositiveFloat = 600.0
    # The channels kept as series; by default the wind, the waves and the tower-top acceleration.
    series: tuple[str, ...] | None = None
    series_rate: PositiveFloat = 1.0
    # The wind speed at the hub, if its name is not a usual one.
    hub_wind: str | None = None
    # y and z in metres of wind channels, which outputs do not record: for shear and wind fields.
    wind_points: dict[str, tuple[float, PositiveFloat]] = Field(default_factory=dict)
    # Without a table of cases, take those that the files' names give, as in wsp04_wdir350.
    named_conditions: bool = True

    @model_validator(mode="after")
    def _has_a_series_sample(self) -> Self:
        if self.series != () and self.samples < 1:
            raise ValueError("duration × series_rate is less than one sample. Raise either.")
        return self

    @property
    def asked(self) -> list[str]:
        """The channels that these options name."""
        names = [*(self.channels or ()), *(self.series or ()), *self.wind_points, self.hub_wind]
        return list(dict.fromkeys(filter(None, [*names, *self.derived_channels])))

    @property
    def samples(self) -> int:
        return int(self.duration * self.series_rate + 1e-9)

    @property
    def counting(self) -> str:
        """The label of a DEL's column, which `summary.measure` reads back."""
        residue = residue_of(self.method, self.residue)
        return residue if self.method == "exact" else f"{self.method} {residue}"
