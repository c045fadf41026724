"""How high-rate records become rows, so that `predict` can prepare a file the same way."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from windfatigue.settings import Settings

# What a channel is, for the models that use physics or tell the two directions apart.
Role = Literal[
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
    roles: dict[Role, str] = Field(default_factory=dict)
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
