"""What a dataset's columns and series mean. It travels into each model and prediction."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from windfatigue.datasets.histories.recipe import HistoryRecipe, Role
from windfatigue.settings import Settings

# Columns that identify a row rather than measure something.
ID = "id"
TURBINE = "turbine"
TIMESTAMP = "timestamp"
# Of time histories: the record, and the seconds on its clock.
RECORD = "record"
TIME = "time"
DEFAULT_TURBINE = "default"

Kind = Literal["simulations", "scada", "table", "histories"]


class Column(Settings):
    """A numeric column, named `<channel>_<statistic>` where it is a statistic of a channel."""

    unit: str | None = None
    # Set for a DEL, and only for a DEL.
    wohler_exponent: PositiveFloat | None = None
    equivalent_cycles: PositiveFloat | None = None
    # How the DEL's cycles were counted, such as "half" for the residue. None: not by us.
    counting: str | None = None
    # An angle in degrees, for which 359 is next to 1.
    circular: bool = False
    # An input that a row may lack and still get a prediction, such as a neighbour's.
    optional: bool = False
    # In time histories: what the channel is and, for a load, the exponent to count its DEL with.
    role: Role | None = None
    counting_exponent: PositiveFloat | None = None

    @property
    def is_del(self) -> bool:
        return self.wohler_exponent is not None

    @property
    def definition(self) -> str:
        """Such as "kN-m, m = 4, Neq = 600"."""
        parts = [self.unit or "unit unknown"]
        if self.is_del:
            parts += [f"m = {self.wohler_exponent:g}", f"Neq = {self.equivalent_cycles or 1:g}"]
        return ", ".join([*parts, *([f"counting {self.counting}"] if self.counting else [])])


class SeriesChannel(Settings):
    """One channel of the series. For wind, its place in the rotor plane in metres, if known."""

    name: str
    unit: str | None = None
    # To the left of the hub looking downwind, and above the ground.
    y: float | None = None
    z: float | None = None


class SeriesLayout(Settings):
    """The series of each row: block means of the channels, `samples` of them at `rate` Hz."""

    channels: tuple[SeriesChannel, ...]
    rate: PositiveFloat
    samples: PositiveInt

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]


class Recipe(Settings):
    """How a simulation output became a row, so that `predict` can prepare a file the same way."""

    # Seconds that each row covers.
    duration: PositiveFloat = 600.0
    # The simulation time before which samples are dropped; None keeps the last `duration`.
    transient: float | None = Field(None, ge=0)
    # The simulation time at which the rows began, if all did at one, and the outputs' step. A wind
    # field is sampled at the same times.
    start: float | None = None
    time_step: PositiveFloat = 0.1
    # Conditions were computed from the wind channels, not taken from a table of cases.
    conditions_from_wind: bool = False
    # The wind channel at the hub, and then the others whose place is known.
    wind: tuple[SeriesChannel, ...] = ()


class Schema(Settings):
    kind: Kind
    columns: dict[str, Column]
    # For simulations, the columns that define a case. Rows that agree in all are its seeds.
    conditions: tuple[str, ...] = ()
    series: SeriesLayout | None = None
    recipe: Recipe | None = None
    history: HistoryRecipe | None = None
    # Seconds that a row of SCADA covers.
    period: PositiveFloat | None = None
    # Not measured on a turbine. Whatever shows such data says so.
    simulated: bool = False

    @property
    def dels(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.is_del]
