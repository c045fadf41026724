"""Physical summaries of series, which let a family that takes tables learn from series."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from windfatigue.datasets.schema import SeriesLayout
from windfatigue.errors import require_format
from windfatigue.models.physics import turbine
from windfatigue.models.physics.inflow import Array, RotorInflow, wind_channels, wind_points
from windfatigue.progress import track

Series = NDArray[np.floating[Any]]

# A model is fitted to these very features: a change to any of them needs a new version.
FORMAT_VERSION = 1

_REALISATIONS = 2
_CALIBRATION_ROWS = 96
# Rows are taken in chunks of about this many time steps, which stay in the processor's cache.
_CHUNK_STEPS = 50_000
# In Hz.
_BANDS = {"slow": (0.0, 0.05), "middle": (0.05, 0.2), "fast": (0.2, np.inf)}
# Added to a level of wind or of a simulated load, so that a steady record has a logarithm.
_FLOOR = 1e-3


@dataclass(frozen=True)
class Summaries:
    """Turns [row, channel, time] into [row, feature]. Each row's features depend on it alone.

    `rated_wind` is in m/s, and None without wind. `floors` is `_FLOOR` in each channel's units.
    """

    layout: SeriesLayout
    rated_wind: float | None
    floors: tuple[float, ...]

    @classmethod
    def fit(cls, layout: SeriesLayout, series: Series, targets: Array | None = None) -> Self:
        """With `targets`, as [row, target] in their own units, the rated wind is calibrated."""
        rows = np.linspace(0, len(series) - 1, min(len(series), _CALIBRATION_ROWS)).astype(np.intp)
        sample, rated_wind = series[rows].astype(np.float64), None
        if wind := wind_channels(layout):
            rated_wind = turbine.USUAL_RATED_WIND
            if targets is not None:
                seen = _Values(sample[:, wind]), _Values(targets[rows])
                rated_wind = _calibrated_rated_wind(layout, *seen)
        levels = sample.std(axis=2).mean(axis=0)
        return cls(layout, rated_wind, tuple((_FLOOR * np.where(levels > 0, levels, 1)).tolist()))

    @cached_property
    def names(self) -> list[str]:
        return list(self._features(np.zeros((1, len(self.layout.channels), self.layout.samples))))

    def transform(self, series: Series) -> Array:
        return _transformed(self, _Values(series)).copy()

    def _transform(self, series: Series) -> Array:
        features = np.empty((len(series), len(self.names)))
        size = 1 + _CHUNK_STEPS // (self._inflow.steps if self.rated_wind else self.layout.samples)
        starts = range(0, len(series), size)
        for start in track(starts, "Summarising series", len(starts)):
            found = self._features(series[start : start + size].astype(np.float64))
            features[start : start + size] = np.column_stack(list(found.values()))
        return features

    def state(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "layout": self.layout.model_dump(mode="json"),
            "rated_wind": self.rated_wind,
            "floors": list(self.floors),
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        require_format("The model's summary of series", state.get("format_version"), FORMAT_VERSION)
        return cls(SeriesLayout.parse(state["layout"]), state["rated_wind"], tuple(state["floors"]))

    @cached_property
    def _inflow(self) -> RotorInflow:
        return RotorInflow(self.layout)

    def _features(self, series: Array) -> dict[str, Array]:
        wind = wind_channels(self.layout)
        features: dict[str, Array] = {}
        if self.rated_wind:
            features |= self._of_wind(series[:, wind])
            features |= self._of_turbine(self.rated_wind, series[:, wind])
        for place, name in enumerate(self.layout.names):
            if place not in wind:
                found = self._of_channel(series[:, place], self.floors[place])
                features |= {f"{name}_{key}": values for key, values in found.items()}
        return features

    def _of_wind(self, wind: Array) -> dict[str, Array]:
        steady, points = self._inflow.steady(wind), wind_points(self.layout)
        features = {
            "rotor_wind_mean": steady[:, 0],
            "rotor_wind_log_std": np.log(wind.mean(axis=1).std(axis=1) + _FLOOR),
            "hub_wind_log_std": np.log(wind[:, self._inflow.hub_point].std(axis=1) + _FLOOR),
            "wind_log_turbulence": np.log(self._inflow.turbulence(wind) + _FLOOR),
        }
        if points is None:
            # Without positions, each point's difference from the rest stands for the gradients.
            names = [self.layout.names[place] for place in wind_channels(self.layout)]
            for place in range(1, len(names), 1 + len(names) // 17):
                features[f"{names[place]}_excess"] = wind[:, place].mean(axis=1) - steady[:, 0]
            return features
        wide, tall = np.ptp(points, axis=0) > 0
        shapes = {
            "wind_shear": (tall, 1),
            "wind_lateral_gradient": (wide, 2),
            "wind_curvature": (wide or tall, 3),
            "wind_saddle": (wide and tall, 4),
        }
        return features | {name: steady[:, at] for name, (seen, at) in shapes.items() if seen}

    def _of_turbine(self, rated_wind: float, wind: Array) -> dict[str, Array]:
        winds = self._inflow.realisations(wind, _REALISATIONS)
        response, first = turbine.response(self._inflow, winds, rated_wind), len(turbine.MEANS)
        response[:, first:] = np.log(response[:, first:] + _FLOOR)
        names = [f"simulated_{name}_mean" for name in turbine.MEANS]
        names += [f"simulated_{name}_log_del" for name in turbine.WOHLER_EXPONENTS]
        return dict(zip(names, response.T, strict=True))

    def _of_channel(self, signal: Array, floor: float) -> dict[str, Array]:
        """Cosines stand in for Fourier's series, since a record's ends do not meet."""
        samples, rate = self.layout.samples, self.layout.rate
        cosines = fft.dct(signal, norm="forward")
        frequency = np.arange(samples) * rate / (2 * samples)
        # A slow sampling misses the peaks of a vibration, so those are interpolated.
        finer = int(np.clip(np.ceil(4 / rate), 1, 4))
        fine = fft.idct(cosines, n=max(finer * samples, 2), norm="forward")
        levels = {"del": turbine.dels(fine, 4, 1 / (finer * rate))}
        for band, (low, high) in _BANDS.items():
            if (inside := (frequency > low) & (frequency <= high)).any():
                levels[f"{band}_rms"] = np.sqrt(2 * np.sum(cosines[:, inside] ** 2, axis=1))
        logs = {f"log_{name}": np.log(level + floor) for name, level in levels.items()}
        return {"mean": signal.mean(axis=1), **logs}


class _Values:
    """An array as the key of a cache, which then holds its hash but not the array."""

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = [array]
        content = np.ascontiguousarray(array).data if array.size else b""
        self._key = (array.shape, array.dtype.str, hashlib.sha256(content).digest())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Values) and self._key == other._key

    def take(self) -> NDArray[Any]:
        return self._array.pop()


# A fit needs the same summaries twice, and a sweep again in every trial.
@lru_cache(maxsize=4)
def _transformed(summaries: Summaries, series: _Values) -> Array:
    return summaries._transform(series.take())


@lru_cache(maxsize=4)
def _calibrated_rated_wind(layout: SeriesLayout, wind: _Values, targets: _Values) -> float:
    return turbine.calibrated_rated_wind(RotorInflow(layout), wind.take(), targets.take())
