"""What an analysis hands to the page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from windfatigue.prediction.metrics import Array, interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Estimate:
    """A value and its 90 % interval. None is undefined."""

    value: float | None
    lower: float | None = None
    upper: float | None = None

    @classmethod
    def of(cls, drawn: Array) -> Self:
        """From a bootstrap, whose draw 0 is the rows as they are."""
        return cls(float(drawn[0]), *interval(drawn)) if np.isfinite(drawn[0]) else cls(None)

    @property
    def sign(self) -> int:
        """0 unless the whole interval is on one side of zero."""
        if self.lower is None or self.upper is None:
            return 0
        return (self.lower > 0) - (self.upper < 0)

    def __format__(self, style: str) -> str:
        if self.lower is None or self.upper is None:
            return number(self.value, style)
        value, lower, upper = (number(end, style) for end in (self.value, self.lower, self.upper))
        return f"{value} ({lower} to {upper})"


def number(value: float | None, style: str) -> str:
    """The style "load" gives about three digits and no exponent."""
    if value is None or not np.isfinite(value):
        return "–"
    if style == "load":
        style = ",.0f" if abs(value) >= 100 else ".3g"
    sign = "+" * style.startswith("+")
    # "z" keeps what rounds to zero from being shown as −0.
    return format(value, f"{sign}z{style.removeprefix('+')}").replace("-", "−")


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and the rest are numbers."""

    kind: ClassVar[str] = "table"
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    figure: "Figure"
    caption: str


@dataclass(frozen=True)
class Section:
    """`findings` are sentences for the top of the page, and `numbers` the same for programs."""

    title: str
    findings: Sequence[str]
    parts: Sequence[Text | Table | Picture]
    numbers: Mapping[str, object] = field(default_factory=dict)
