"""One column of one turbine, with what the other columns say the turbine was doing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import Column
from windfatigue.datasets.screening.limits import (
    POWER,
    POWER_MIN,
    WIND,
    Mask,
    Values,
    is_load,
    split_name,
)


@dataclass(frozen=True)
class Signal:
    """`context` holds this column and the others, in time order, with NaN for known faults."""

    name: str
    column: Column
    context: Mapping[str, Values]
    timed: bool = True
    is_target: bool = False

    @property
    def values(self) -> Values:
        return self.context[self.name]

    @property
    def channel(self) -> str:
        return split_name(self.name)[0]

    @property
    def statistic(self) -> str:
        return "del" if self.column.is_del else split_name(self.name)[1]

    @property
    def is_load(self) -> bool:
        return is_load(self.name, self.column)

    def other(self, name: str) -> Values:
        """Another column; all NaN where it is not at hand."""
        return self.context[name] if name in self.context else np.full(len(self.values), np.nan)

    @property
    def producing(self) -> Mask:
        """Known to have made power all through the period, as far as the columns tell."""
        return (self.other(POWER) > 0) & ~(self.other(POWER_MIN) <= 0)

    def take(self, rows: Mask) -> Self:
        read = (self.name, WIND, POWER, POWER_MIN, "power_std", "power_max")
        return replace(self, context={n: self.context[n][rows] for n in read if n in self.context})


def runs(values: NDArray[np.generic]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each stretch of equal values starts, and its length."""
    changes = np.ones(len(values), bool)
    changes[1:] = values[1:] != values[:-1]
    starts = np.flatnonzero(changes)
    return starts, np.diff(starts, append=len(values))
