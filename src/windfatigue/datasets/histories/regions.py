"""The operating regions of Moynihan et al. (2024), section 2.1, told from SCADA."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from windfatigue.datasets.histories.resampling import Floats
from windfatigue.datasets.histories.segments import Segments
from windfatigue.settings import Settings

REGIONS = ("idling", "below_rated", "above_rated")
# Seconds. Two moving means of this length turn a step into a smooth S.
_BLEND = 8.0


class Regions(Settings):
    """The levels, taken from the training rows, at which one region gives way to the next."""

    full_power: float | None = None
    full_speed: float | None = None
    fine_pitch: float | None = None

    @classmethod
    def fit(cls, signals: Mapping[str, Floats]) -> Self:
        """`signals` are by role. Without power or rotor speed, all is one region."""
        power, speed = (signals.get(role) for role in ("power", "rotor_speed"))
        levels = cls(
            full_power=None if power is None else float(np.quantile(power, 0.99)),
            full_speed=None if speed is None else float(np.quantile(speed, 0.99)),
        )
        if (pitch := signals.get("pitch")) is None:
            return levels
        working = pitch[levels._working(signals, len(pitch)) > 0.5]
        # A turbine that was only ever seen above rated has not shown its fine pitch.
        lowest = min(float(np.quantile(working, 0.05)), 3.0) if len(working) else 0.0
        return levels.replace(fine_pitch=lowest)

    def shares(self, signals: Mapping[str, Floats], segments: Segments, causal: bool) -> Floats:
        """[row, region], summing to one. They change smoothly, so that no switch makes a jump."""
        rows = int(segments.bounds[-1])
        working = self._working(signals, rows)
        above = np.zeros(rows)
        if self.fine_pitch is not None:
            above = _ramp(signals["pitch"] - self.fine_pitch, 0.5, 4.0)
        elif self.full_power:
            above = _ramp(signals["power"] / self.full_power, 0.85, 0.95)
        shares = np.stack([1 - working, working * (1 - above), working * above], axis=1)
        for _ in range(2):
            shares = segments.smoothed(shares, _BLEND, causal)
        return np.where(shares < 1e-6, 0, shares)

    def _working(self, signals: Mapping[str, Floats], rows: int) -> Floats:
        if self.full_power is not None:
            # Power that never reaches one kilowatt is that of a turbine at rest.
            return _ramp(signals["power"] / max(self.full_power, 1.0), 0.002, 0.02)
        if self.full_speed is not None:
            return _ramp(signals["rotor_speed"] / max(self.full_speed, 5.0), 0.25, 0.45)
        return np.ones(rows)


def _ramp(values: Floats, start: float, end: float) -> Floats:
    return np.clip((values - start) / (end - start), 0, 1)
