"""What a dataset's columns and series mean. It travels into each model and prediction."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from windfatigue.formats.record_file import Sensor
from windfatigue.settings import Settings
from windfatigue.signals.catalogue import Catalogue, packaged_catalogue, role_of, split_name
from windfatigue.signals.turbine import Turbine

# The roles that models of time histories tell apart.
HistoryRole = Literal[
    "wind_speed",
    "power",
    "rotor_speed",
    "pitch",
    "yaw",
    "fore_aft_acceleration",
    "side_side_acceleration",
    "fore_aft_moment",
    "side_side_moment",
]


class Ring(Settings):
    """Strain gauges along the axis of a circular steel tube. Tension is positive."""

    # Each gauge's channel, and its bearing in degrees clockwise from north.
    gauges: dict[str, float]
    # Metres. The strain is that of the inner wall unless `outside`.
    outer_diameter: PositiveFloat
    wall_thickness: PositiveFloat
    outside: bool = False
    youngs_modulus_gpa: PositiveFloat = 210.0
    # Of gauges whose file states none.
    unit: Literal["strain", "microstrain"] | None = None

    @model_validator(mode="after")
    def _is_determined(self) -> Self:
        if len({round(bearing % 360, 6) for bearing in self.gauges.values()}) < 3:
            raise ValueError("a ring needs gauges at three bearings, to tell bending from axial.")
        if self.wall_thickness >= self.outer_diameter / 2:
            raise ValueError("the wall is thicker than the radius. Give both sizes in metres.")
        return self

    @property
    def stiffness(self) -> float:
        """E·I/r: the moment in kN·m for unit strain at the gauges."""
        outer = self.outer_diameter / 2
        inner = outer - self.wall_thickness
        second_moment = np.pi / 4 * (outer**4 - inner**4)
        return self.youngs_modulus_gpa * 1e6 * second_moment / (outer if self.outside else inner)


class Pair(Settings):
    """Two channels fixed to the ground: positive when the tower bends or moves that way."""

    north: str
    east: str


class HistoryRecipe(Settings):
    # Hz.
    rate: PositiveFloat = Field(2.5, le=1000)
    # The time in each record before which samples are dropped.
    transient: float = Field(0.0, ge=0)
    # The channel of each role, where its name is not a usual one.
    roles: dict[HistoryRole, str] = Field(default_factory=dict)
    # Each NAME here gives the channels NAME_fore_aft and NAME_side_side, turned by the yaw.
    rings: dict[str, Ring] = Field(default_factory=dict)
    pairs: dict[str, Pair] = Field(default_factory=dict)

    def sources(self, channel: str) -> list[str]:
        """The file's channels, the yaw aside, that give this one; none if it is the file's own."""
        name = channel.removesuffix("_fore_aft").removesuffix("_side_side")
        if name != channel and name in self.rings:
            return list(self.rings[name].gauges)
        if name != channel and name in self.pairs:
            return [self.pairs[name].north, self.pairs[name].east]
        return []

    @property
    def derived(self) -> list[str]:
        return [
            f"{n}_{way}" for n in (*self.rings, *self.pairs) for way in ("fore_aft", "side_side")
        ]


# Columns that identify a row rather than measure something.
ID = "id"
TURBINE = "turbine"
TIMESTAMP = "timestamp"
# Of time histories: the record, and the seconds on its clock.
RECORD = "record"
TIME = "time"
DEFAULT_TURBINE = "default"
# The columns that describe the wind of a site, in SCADA and in the runs that stand in for it.
MEAN, STD, SHEAR = "wind_speed_mean", "wind_speed_std", "shear"

# The roles of series of the wind along its mean direction: at the hub, and elsewhere.
WIND_ROLES = ("wind_speed", "wind_point")

Kind = Literal["simulations", "scada", "table", "histories"]


class _Described(Settings):
    """Two that differ only in what is known of their role are equal: they hold the same values."""

    # A key of the catalogue's roles, such as "power" or "mudline_fore_aft".
    role: str | None = None

    def _identity(self) -> tuple[object, ...]:
        return tuple(value for key, value in self if key not in ("role", "statistic"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())


class Column(_Described):
    """A numeric column, named `<channel>_<statistic>` where it is a statistic of a channel."""

    unit: str | None = None
    # "sample" is a value of a time history.
    statistic: Literal["mean", "std", "min", "max", "del", "sample"] | None = None
    # Set for a DEL, and only for a DEL.
    wohler_exponent: PositiveFloat | None = None
    equivalent_cycles: PositiveFloat | None = None
    # How the DEL's cycles were counted, such as "half" for the residue. None: not by us.
    counting: str | None = None
    # An angle in degrees, for which 359 is next to 1.
    circular: bool = False
    # An input that a row may lack and still get a prediction, such as a neighbour's.
    optional: bool = False
    # For a load in time histories: the exponent to count its DEL with.
    counting_exponent: PositiveFloat | None = None
    # What defines a derived channel.
    formula: str | None = None

    @property
    def is_del(self) -> bool:
        return self.wohler_exponent is not None

    def with_role(self, name: str, catalogue: Catalogue, *, condition: bool = False) -> Self:
        """With the role and statistic that its name gives, unless it has either already."""
        if self.role or self.statistic:
            return self
        channel, statistic = (name, None) if condition else split_name(name)
        statistic = "del" if self.is_del else statistic
        if condition or role_of(channel).condition:
            signal = catalogue.condition(channel, self.unit)
        elif role_of(channel).scada:
            return self.replace(role=channel, statistic=statistic)
        else:
            signal = catalogue.column(channel, self.unit)
        if statistic == "del" and not (signal and role_of(signal.role).unit):
            signal = catalogue.load(channel, self.unit)
        return self.replace(role=signal and signal.role, statistic=statistic)

    @property
    def is_spread(self) -> bool:
        """A difference between values, to which a unit's offset does not apply."""
        return self.is_del or self.statistic in ("std", "del")

    @property
    def definition(self) -> str:
        """Such as "kN-m, m = 4, Neq = 600"."""
        parts = [self.unit or "unit unknown"]
        if self.is_del:
            parts += [f"m = {self.wohler_exponent:g}", f"Neq = {self.equivalent_cycles or 1:g}"]
        others = (self.counting and f"counting {self.counting}", self.formula)
        return ", ".join([*parts, *filter(None, others)])


class SeriesChannel(_Described):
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

    def with_roles(self, hub: str | None = None) -> Self:
        """For series of format 1, in which a channel with a place was wind."""
        channels = []
        for channel in self.channels:
            signal = packaged_catalogue().channel(channel.name, channel.unit)
            role = signal.role if signal else None if channel.z is None else "wind_point"
            if hub and (role == "wind_speed" or channel.name == hub):
                role = "wind_speed" if channel.name == hub else "wind_point"
            channels.append(channel.replace(role=channel.role or role))
        return self.replace(channels=tuple(channels))

    def places(self, *roles: str) -> list[int]:
        """Of the channels that have one of these roles."""
        return [place for place, channel in enumerate(self.channels) if channel.role in roles]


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
    # For each wind channel, the channel of its lateral component, with which it is turned into the
    # mean wind's direction. None in format 1, which took the channels as they were.
    lateral: dict[str, str] | None = None
    # The guess at NaNs in packed files was overruled.
    keep_extremes: bool = False
    # The conditions, and "turbine", where the files' names gave them.
    from_names: tuple[str, ...] | None = None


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
    # What the user said of the turbine. Whatever it lacks is estimated from the training rows.
    turbine: Turbine | None = None
    # By channel, where its name alone does not say what it is.
    sensors: dict[str, Sensor] = Field(default_factory=dict)
    # The formulas of derived channels, by NAME or NAME[UNIT].
    derive: dict[str, str] | None = None

    def with_roles(self) -> Self:
        """For a schema of format 1, which stored roles only in time histories."""
        if self.history:
            samples = {name: c.replace(statistic="sample") for name, c in self.columns.items()}
            return self.replace(columns=samples)
        hub = self.recipe.wind[0].name if self.recipe and self.recipe.wind else None
        known = packaged_catalogue()
        columns = {
            name: column.with_role(name, known, condition=name in self.conditions)
            for name, column in self.columns.items()
        }
        for name, column in columns.items():
            if column.statistic and split_name(name)[0] == hub:
                columns[name] = column.replace(role="wind_speed")
        return self.replace(columns=columns, series=self.series and self.series.with_roles(hub))

    def find(self, role: str, statistic: str | None = None) -> str | None:
        """The first column that holds this statistic of a channel with this role."""
        wanted = (role, statistic)
        return next((n for n, c in self.columns.items() if (c.role, c.statistic) == wanted), None)

    @property
    def dels(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.is_del]


class Task(Settings):
    """Input columns and series channels, and target columns, each in order and described."""

    inputs: dict[str, Column]
    series: SeriesLayout | None = None
    targets: dict[str, Column]

    @property
    def required_inputs(self) -> list[str]:
        return [name for name, column in self.inputs.items() if not column.optional]

    def with_roles(self, source: Schema) -> Self:
        """For a task of format 1, from the schema of its dataset `with_roles`."""
        hub = source.recipe.wind[0].name if source.recipe and source.recipe.wind else None

        def described(columns: dict[str, Column]) -> dict[str, Column]:
            keys = {"role", "statistic"}
            return {
                name: own.replace(**source.columns.get(name, own).model_dump(include=keys))
                for name, own in columns.items()
            }

        series = self.series and self.series.with_roles(hub)
        return self.replace(
            inputs=described(self.inputs), series=series, targets=described(self.targets)
        )

    def identity(self) -> dict[str, Any]:
        """Plain values for a fingerprint. They stay as in format 1, so that a sweep goes on."""
        values = self.model_dump(mode="json")
        of_histories = any(column.counting_exponent for column in self.targets.values())
        for column in (*values["inputs"].values(), *values["targets"].values()):
            del column["statistic"]
            if column["formula"] is None:
                del column["formula"]
            column["role"] = column["role"] if of_histories else None
        for channel in values["series"]["channels"] if self.series else ():
            del channel["role"]
        return values
