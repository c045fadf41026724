"""The wind as a file gives it, before it is put on a grid; and what such files call things."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windfatigue.formats.tables import split_unit
from windfatigue.settings import YamlFile
from windfatigue.signals.catalogue import catalogue, fold

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

WORDS = YamlFile.read(Path(__file__).with_name("words.yaml")).values
SPEED, DIRECTION, STD, SHEAR = "wind_speed", "wind_direction", "wind_std", "shear"
TI, TI_STD, IREF = "turbulence_intensity", "turbulence_std", "turbulence_class"
SCALE, SHAPE, BINS, SECTORS = "weibull_a", "weibull_k", "probability", "sector_probability"


@dataclass
class Resource:
    """Sectors, whose values are [place, direction, speed] with any axis 1 long; or else records,
    whose values are [place, record] and include SPEED and DIRECTION.
    """

    name: str
    values: dict[str, Floats]
    # The centres of the sectors, and of any bins of speed.
    directions: Floats = field(default_factory=lambda: np.zeros(1))
    speeds: Floats | None = None
    # Of its wind speeds, in metres: one, or [place].
    height: float | Floats | None = None
    notes: list[str] = field(default_factory=list)


def word_for(header: str, kind: str) -> str | None:
    folded = fold(split_unit(header)[0])[:80]
    return next((name for name, words in WORDS[kind].items() if re.fullmatch(words, folded)), None)


def condition_of(header: str, wanted: Collection[str]) -> str | None:
    """Its role, or else its own name if that is wanted."""
    name = split_unit(header)[0]
    if signal := catalogue().condition(re.sub(r"(?i)[ _](mean|avg)$", "", name)):
        return signal.role if signal.role not in ("other", "wake") else None
    return name if name in wanted else None


def shear_between(speeds: tuple[Floats, Floats], heights: tuple[float, float]) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.log(speeds[1] / speeds[0]) / np.log(heights[1] / heights[0]))
