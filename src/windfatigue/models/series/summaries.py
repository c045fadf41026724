"""Physical summaries of series, which let a family that takes tables learn from series."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import SeriesLayout

Array = NDArray[np.float64]
_BANDS = {"slow": (0.0, 0.03), "middle": (0.03, 0.15), "fast": (0.15, np.inf)}


@dataclass(frozen=True)
class Summaries:
    """Turns [row, channel, time] into [row, feature]. Each row's features depend on it alone."""

    layout: SeriesLayout

    @classmethod
    def fit(cls, layout: SeriesLayout, series: NDArray[np.floating[Any]]) -> Self:
        return cls(layout)

    @cached_property
    def names(self) -> list[str]:
        return list(self._features(np.zeros((0, len(self.layout.channels), self.layout.samples))))

    def transform(self, series: NDArray[np.floating[Any]]) -> Array:
        return np.stack(list(self._features(series.astype(np.float64)).values()), axis=1)

    def state(self) -> dict[str, Any]:
        return {"layout": self.layout.model_dump(mode="json")}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        return cls(SeriesLayout.parse(state["layout"]))

    def _features(self, series: Array) -> dict[str, Array]:
        channels = self.layout.channels
        wind = [i for i, c in enumerate(channels) if c.name.casefold().startswith("wind")]
        signals = {c.name: series[:, i] for i, c in enumerate(channels) if i not in wind}
        if wind:
            signals["rotor_wind"] = series[:, wind].mean(axis=1)
        for name, axis in (("vertical_gradient", "z"), ("lateral_gradient", "y")):
            places = np.array([getattr(channels[i], axis) for i in wind], dtype=np.float64)
            if wind and places.std() > 0:
                weights = (places - places.mean()) / places.std() / len(wind)
                signals[name] = weights @ series[:, wind]
        frequency = np.fft.rfftfreq(self.layout.samples, 1 / self.layout.rate)
        features = {}
        for name, signal in signals.items():
            features[f"{name}_mean"] = signal.mean(axis=1)
            power = np.abs(np.fft.rfft(signal, norm="forward")) ** 2
            for band, (low, high) in _BANDS.items():
                energy = 2 * power[:, (frequency > low) & (frequency <= high)].sum(axis=1)
                features[f"{name}_{band}"] = 0.5 * np.log(energy + 1e-10)
        return features
