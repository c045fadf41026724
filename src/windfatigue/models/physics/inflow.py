"""The wind that a blade meets round the rotor, from wind at a few points.

At each frequency, the points say as much about the rest of the rotor as the coherence of IEC
61400-1 (annex C) allows. What they leave open is drawn from the Kaimal spectrum, at the record's
own level of turbulence. Blade wind is given as harmonics of azimuth, clockwise from the top:
the mean, then cos ψ, sin ψ, cos 2ψ, sin 2ψ and so on.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.spatial.distance import cdist

from windfatigue.datasets.schema import WIND_ROLES, SeriesLayout
from windfatigue.models.scaling import Array
from windfatigue.signals.turbine import Turbine

HARMONICS = 4

# The integral scale of the Kaimal spectrum and of the coherence, for a hub above 60 m.
_LENGTH_SCALE = 340.2
# Rates at which coherence decays, per rotor radius, for which weights are tabulated.
_DECAYS = np.geomspace(0.05, 100, 48)
_WARM_UP_SECONDS = 30.0
_STEPS_PER_TURN = 7.875 * np.pi


def located_points(
    layout: SeriesLayout, series: Array, turbine: Turbine | None
) -> tuple[list[int], list[list[float]] | None, float | None]:
    """The places of the wind channels to use, their (y, z) from the hub, and the hub's height.

    Of points with positions, those without are left out. If at most one has any, all are estimated.
    """
    wind, hubs = layout.places(*WIND_ROLES), layout.places("wind_speed")
    hub_height = turbine.hub_height if turbine else None
    known = np.array([(channel.y, channel.z) for channel in layout.channels], np.float64)
    placed = [place for place in wind if np.isfinite(known[place]).all()]
    if len(placed) > 1 or (placed and placed == wind):
        heights = known[[place for place in hubs if place in placed] or placed, 1]
        hub = hub_height or float(heights.min() + heights.max()) / 2
        return placed, (known[placed] - [0, hub]).tolist(), hub if hub > 0 else None
    points = _estimated_points(series[:, wind], layout.rate) if len(wind) > 1 else None
    if points is None:
        return wind, None, hub_height
    return wind, (points - (points[wind.index(hubs[0])] if hubs else 0)).tolist(), hub_height


def _estimated_points(wind: Array, rate: float) -> Array | None:
    """[point, (y, z)] about their middle, from [row, point, time]. Left and right may be swapped.

    The coherence gives the distance of two points from their correlation, and multidimensional
    scaling gives positions from distances. Up is where the mean wind is higher.
    """
    wind = wind[(wind.std(axis=2) > 1e-3).all(axis=1)]
    if len(wind) < 5:
        return None
    frequency, speed = fft.rfftfreq(wind.shape[2], 1 / rate)[1:], _speed(wind)
    power = (1 + 6 * frequency * _LENGTH_SCALE / speed) ** (-5 / 3)
    power /= power.sum(axis=1, keepdims=True) * len(power)
    trials = np.geomspace(1000, 0.1, 40)
    expected = [np.sum(power * np.exp(-apart * _decay(frequency, speed))) for apart in trials]
    distances = np.interp(np.mean([np.corrcoef(row) for row in wind], axis=0), expected, trials)
    centring = np.eye(wind.shape[1]) - 1 / wind.shape[1]
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    if values[-1] < 1:  # one gust everywhere
        return None
    plane = vectors[:, -2:] * np.sqrt(values[-2:] * (values[-2:] > 0.15 * values[-1]))
    up = np.linalg.lstsq(plane, wind.mean(axis=(0, 2)))[0]
    angle = np.arctan2(*up)
    return (plane @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]).round(1)


class RotorInflow:
    """For an `estimated_turbine`, and wind at `positions` (y, z) from its hub, in metres."""

    def __init__(
        self, layout: SeriesLayout, turbine: Turbine, positions: Sequence[tuple[float, float]]
    ) -> None:
        assert turbine.rotor_diameter and turbine.rated_rotor_speed
        self.radius = turbine.rotor_diameter / 2
        points = np.array(positions) / self.radius
        self.hub_point = int(np.linalg.norm(points, axis=1).argmin())
        self._steady, self._weights, self._unresolved = _kriging(points)

        self._before = int(np.ceil(_WARM_UP_SECONDS * layout.rate))
        self._samples = fft.next_fast_len(layout.samples + self._before * 4 // 3 + 3, real=True)
        self._after = self._samples - layout.samples - self._before
        seconds = self._samples / layout.rate
        steps = round(seconds * turbine.rated_rotor_speed / 60 * _STEPS_PER_TURN, 6)
        self._steps = fft.next_fast_len(round(steps), real=True)
        self.step = seconds / self._steps
        self.warm_up_steps = round(self._before / layout.rate / self.step)
        self.steps = self.warm_up_steps + max(round(layout.samples / layout.rate / self.step), 2)
        self._frequency = fft.rfftfreq(self._steps, self.step)
        self._observed = min(self._samples // 2 + 1, len(self._frequency))
        # A block mean damps each frequency by this much.
        self._damping = np.sinc(self._frequency[: self._observed] / layout.rate)

    def steady(self, wind: Array) -> Array:
        """The harmonics of the mean wind, [row, harmonic], from [row, point, time]."""
        return np.sum(wind.mean(axis=2)[:, None] * self._steady, axis=2)

    def turbulence(self, wind: Array) -> Array:
        """For each row, the σ of the Kaimal spectrum that has its energy at higher frequencies."""
        return self._level(self._spectrum(wind), self._kaimal(_speed(wind)))

    def realisations(self, wind: Array, count: int) -> Iterator[Array]:
        """Possible winds as [row, harmonic, step], warm-up included, in opposite pairs.

        Every row gets the same draws, so that they add no scatter between rows.
        """
        spectrum, speed = self._spectrum(wind), _speed(wind)
        kaimal = self._kaimal(speed)
        decay = self.radius * _decay(self._frequency, speed)
        place = np.interp(np.log(decay), np.log(_DECAYS), np.arange(len(_DECAYS)) * (1 - 1e-9))
        weights = _between(self._weights, place[:, : self._observed])
        parts = np.stack([spectrum.real, spectrum.imag], axis=-1).transpose(0, 2, 1, 3)
        resolved = (weights @ parts).view(np.complex128)[..., 0].transpose(0, 2, 1).copy()
        resolved[..., 0] += self.steady(wind)
        known = fft.irfft(resolved, self._steps, norm="forward")[..., : self.steps]
        amplitudes = self._level(spectrum, kaimal)[:, None] * np.sqrt(kaimal)
        amplitudes = _between(self._unresolved, place).transpose(0, 2, 1) * amplitudes[:, None]
        amplitudes[..., 0] = 0
        # Unlike a Generator's, this stream is the same in every release of NumPy.
        random = np.random.RandomState(0)
        for first in range(0, count, 2):
            phases = np.exp(2j * np.pi * random.random_sample(amplitudes.shape[1:]))
            unknown = fft.irfft(amplitudes * phases, self._steps, norm="forward")[..., : self.steps]
            yield known + unknown
            if first + 1 < count:
                yield known - unknown

    def _spectrum(self, wind: Array) -> NDArray[np.complex128]:
        """Of the fluctuation, mirrored at its ends to give the turbine a past."""
        padding = ((0, 0), (0, 0), (self._before, self._after))
        padded = np.pad(wind - wind.mean(axis=2, keepdims=True), padding, "reflect")
        return fft.rfft(padded, norm="forward")[..., : self._observed] / self._damping

    def _kaimal(self, speed: Array) -> Array:
        """The expected square of a Fourier coefficient, [row, frequency], for σ = 1."""
        time = _LENGTH_SCALE / speed
        return 2 * time * self._frequency[1] / (1 + 6 * self._frequency * time) ** (5 / 3)

    def _level(self, spectrum: NDArray[np.complex128], kaimal: Array) -> Array:
        band = slice(max(self._observed // 16, 1), max(self._observed * 4 // 5, 2))
        return np.sqrt(np.mean(np.abs(spectrum[..., band]) ** 2 / kaimal[:, None, band], (1, 2)))


def _decay(frequency: Array, speed: Array) -> Array:
    """The rate at which coherence decays, per metre."""
    return 12 * np.hypot(frequency / speed, 0.12 / _LENGTH_SCALE)


def _speed(wind: Array) -> Array:
    return np.maximum(wind.mean(axis=(1, 2)), 1.0)[:, None]


def _between(table: Array, places: Array) -> Array:
    """Linear interpolation along the table's first axis."""
    below = places.astype(np.intp)
    share = (places - below).reshape(places.shape + (1,) * (table.ndim - 1))
    values = np.diff(table, axis=0).take(below, axis=0)
    values *= share
    return np.add(values, table.take(below, axis=0), out=values)


def _kriging(points: Array) -> tuple[Array, Array, Array]:
    """Weights for the mean wind [harmonic, point] and for the fluctuation [decay, harmonic, point],
    and the standard deviation that the points leave unexplained [decay, harmonic].
    """
    azimuth, radius = np.linspace(0, 2 * np.pi, 24, endpoint=False), np.linspace(0.25, 0.95, 6)
    disc = np.stack([np.outer(-np.sin(azimuth), radius), np.outer(np.cos(azimuth), radius)], -1)
    disc = disc.reshape(-1, 2)
    waves = [2 * f(n * azimuth) for n in range(1, HARMONICS + 1) for f in (np.cos, np.sin)]
    # Between a force's weighting of the span and a root moment's.
    span = radius**1.5 / np.sum(radius**1.5)
    harmonics = np.kron(np.array([np.ones_like(azimuth), *waves]) / len(azimuth), span)
    among, across, within = cdist(points, points), cdist(disc, points), cdist(disc, disc)

    def solved(covariance: Array, own: Array) -> Array:
        # The small addition lets points coincide, as those without a position do.
        return np.linalg.solve(own + 1e-3 * np.eye(len(own)), covariance.T).T.astype(float)

    weights, unresolved = [], []
    for decay in _DECAYS:
        covariance = harmonics @ np.exp(-decay * across)
        weights.append(solved(covariance, np.exp(-decay * among)))
        total = np.sum(harmonics @ np.exp(-decay * within) * harmonics, axis=1)
        unresolved.append(np.sqrt(np.maximum(total - np.sum(weights[-1] * covariance, axis=1), 0)))

    def smooth(distances: Array, first: Array) -> Array:
        """The mean field is a level, a plane and a gentle curvature."""
        return 1e4 + 3 * first @ points.T + np.exp(-((distances / 1.2) ** 2))

    steady = solved(harmonics @ smooth(across, disc), smooth(among, points))
    return steady, np.array(weights), np.array(unresolved)
