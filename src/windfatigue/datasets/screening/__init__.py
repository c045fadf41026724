"""Finding faulty measurements and operating states. Rows are flagged, never deleted."""

from windfatigue.datasets.screening.filters import FilterSettings, Screening, power_curve, screen
from windfatigue.datasets.screening.findings import Shift, find_faults, find_shifts
from windfatigue.datasets.screening.limits import without_faults
from windfatigue.datasets.screening.states import OperatingStates

__all__ = [
    "FilterSettings",
    "OperatingStates",
    "Screening",
    "Shift",
    "find_faults",
    "find_shifts",
    "power_curve",
    "screen",
    "without_faults",
]
