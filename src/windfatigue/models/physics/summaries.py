"""Physical summaries of series, which let a family that takes tables learn from series."""

import hashlib
import re
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import WIND_ROLES, SeriesLayout, Task
from windfatigue.datasets.series import Series
from windfatigue.datasets.turbine_estimates import estimated_turbine
from windfatigue.errors import require_format
from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.models.family import State
from windfatigue.models.physics.inflow import RotorInflow, located_points
from windfatigue.models.scaling import Array
from windfatigue.progress import track
from windfatigue.settings import Settings
from windfatigue.signals.turbine import RPM, Turbine

# A model is fitted to these very features: a change to any of them needs a new version.
FORMAT_VERSION = 2

# Enough to find the levels of the channels, and the positions of wind points.
_SAMPLE_ROWS = 128
# Rows are taken in chunks of about this many time steps, which stay in the processor's cache.
_CHUNK_STEPS = 50_000
# In Hz.
_BANDS = {"slow": (0.0, 0.05), "middle": (0.05, 0.2), "fast": (0.2, np.inf)}
_BLADE_MODES = 0.5  # and above
# Added to a level of wind, waves or a simulated load, so that a steady record has a logarithm.
_FLOOR = 1e-3
# A row's summaries are needed again in a transfer, and in each trial of a sweep. They are kept by
# a hash of all that they follow from, and the oldest go first. So not even their last digit may
# depend on the rows beside it, as it would in a product of matrices.
_recent: dict[bytes, bytes] = {}
_RECENT_ROWS = 100_000

_REALISATIONS = 2
# The simulated signals whose means are kept. The others are loads, and the blade is a composite.
_STATES = ("power", "rotor_speed", "pitch", "near_rated")
_WOHLER_EXPONENTS, _STEEL = {"blade_flap": 10, "blade_edge": 10}, 4
# Of the tower's mode along the shaft, where the rotor damps it, and across.
_FORE_AFT_DAMPING, _SIDE_SIDE_DAMPING = 0.06, 0.005
# The waves that drive the mode lie within about this share of its frequency.
_BANDWIDTH = 0.06


class Summaries(Settings):
    """Turns [row, channel, time] and [row, input] into [row, feature], each row by itself."""

    layout: SeriesLayout
    turbine: Turbine
    # At rated operation.
    tip_speed_ratio: float
    # `_FLOOR` in each channel's units.
    floors: tuple[float, ...]
    # The places of the wind that the rotor meets, and their (y, z) from the hub in m, if known.
    wind: tuple[int, ...]
    points: tuple[tuple[float, float], ...] | None
    # For the roles "yaw" and "wave_direction": the input's place, and the radians in its unit.
    angles: dict[str, tuple[int, float]]
    gusts: bool = True

    @classmethod
    def fit(cls, dataset: Dataset, task: Task) -> Self:
        """Whatever the dataset does not say of its turbine is estimated from these rows."""
        assert task.series is not None
        some = dataset.take(np.arange(0, len(dataset), 1 + len(dataset) // _SAMPLE_ROWS))
        series = some.series_of(task.series.names).astype(np.float64)
        wind, points, hub_height = located_points(task.series, series, dataset.schema.turbine)
        turbine = estimated_turbine(dataset, hub_height)
        assert turbine.rated_rotor_speed and turbine.rotor_diameter and turbine.rated_wind_speed
        tip_speed = turbine.rated_rotor_speed / RPM * turbine.rotor_diameter / 2
        levels = series.std(axis=2).mean(axis=0)
        return cls(
            layout=task.series,
            turbine=turbine,
            tip_speed_ratio=np.clip(tip_speed / turbine.rated_wind_speed, 5, 11),
            floors=_FLOOR * np.where(levels > 0, levels, 1),
            wind=wind,
            points=points,
            angles=_angles(dataset, task),
        )

    @cached_property
    def names(self) -> list[str]:
        series = np.zeros((1, len(self.layout.channels), self.layout.samples))
        return list(self._features(series, dict.fromkeys(self.angles, np.zeros(1))))

    def transform(self, series: Series, inputs: Array) -> Array:
        angles = {role: inputs[:, at] * radians for role, (at, radians) in self.angles.items()}
        features = np.empty((len(series), len(self.names)))
        size = 1 + _CHUNK_STEPS // (self._inflow.steps if self.wind else self.layout.samples)
        starts = range(0, len(series), size)
        for start in track(starts, "Summarising series", len(starts)):
            rows = slice(start, start + size)
            own = {role: values[rows] for role, values in angles.items()}
            features[rows] = self._remembered(series[rows], own)
        if len(_recent) > _RECENT_ROWS:
            for stale in list(_recent)[: -_RECENT_ROWS * 9 // 10]:
                _recent.pop(stale, None)
        return features

    def _remembered(self, series: NDArray[Any], angles: dict[str, Array]) -> list[Array]:
        start = (self.model_dump_json() + series.dtype.str).encode()
        keys = [
            hashlib.sha256(start + row.tobytes() + np.array(own).tobytes()).digest()
            for row, *own in zip(series, *angles.values(), strict=True)
        ]
        known = {key: kept for key in keys if (kept := _recent.get(key))}
        if new := [place for place, key in enumerate(keys) if key not in known]:
            own = {role: values[new] for role, values in angles.items()}
            found = np.column_stack([*self._features(series[new].astype(np.float64), own).values()])
            known |= {keys[place]: row.tobytes() for place, row in zip(new, found, strict=True)}
            _recent.update(known)
        return [np.frombuffer(known[key]) for key in keys]

    def state(self) -> State:
        return {"format_version": FORMAT_VERSION, **self.model_dump(mode="json")}

    @classmethod
    def restore(cls, state: State) -> Self:
        values = dict(state)
        version = values.pop("format_version", None)
        require_format("The model's summary of series", version, FORMAT_VERSION)
        return cls.parse(_from_format_1(values) if version == 1 else values)

    @cached_property
    def _inflow(self) -> RotorInflow:
        return RotorInflow(self.layout, self.turbine, self.points or [(0, 0)] * len(self.wind))

    def _features(self, series: Array, angles: dict[str, Array]) -> dict[str, Array]:
        yaw = angles.get("yaw", np.zeros(len(series)))
        features = self._of_wind(series.take(self.wind, axis=1), yaw) if self.wind else {}
        for place, channel in enumerate(self.layout.channels):
            signal, found = series[:, place], {}
            if channel.role == "wave_elevation":
                found = self._of_waves(signal, yaw, angles.get("wave_direction"), features)
            elif channel.role not in WIND_ROLES:
                found = self._of_channel(signal, self.floors[place], channel.role)
            features |= {f"{channel.name}_{key}": values for key, values in found.items()}
        return features

    def _of_wind(self, wind: Array, yaw: Array) -> dict[str, Array]:
        steady, turbulence = self._inflow.steady(wind), self._inflow.turbulence(wind)
        features = {
            "rotor_wind_mean": steady[:, 0],
            "rotor_wind_log_std": np.log(wind.mean(axis=1).std(axis=1) + _FLOOR),
            "hub_wind_log_std": np.log(wind[:, self._inflow.hub_point].std(axis=1) + _FLOOR),
            "wind_log_turbulence": np.log(turbulence + _FLOOR),
        }
        if self.gusts:
            features["wind_gust_pressure"] = steady[:, 0] * turbulence
        if self.points is None:
            # Without positions, each point's difference from the rest stands for the gradients.
            for point in range(1, len(self.wind), 1 + len(self.wind) // 17):
                name = self.layout.names[self.wind[point]]
                features[f"{name}_excess"] = wind[:, point].mean(axis=1) - steady[:, 0]
        else:
            wide, tall = np.ptp(self.points, axis=0) > 0
            shapes = {
                "wind_shear": (tall, 1),
                "wind_lateral_gradient": (wide, 2),
                "wind_curvature": (wide or tall, 3),
                "wind_saddle": (wide and tall, 4),
            }
            features |= {name: steady[:, at] for name, (seen, at) in shapes.items() if seen}
        means, loads = to_wind(self.turbine, self.tip_speed_ratio, self._inflow, wind, yaw)
        features |= {f"simulated_{name}_mean": mean for name, mean in means.items()}
        return features | {f"simulated_{n}_log_del": np.log(loads[n] + _FLOOR) for n in loads}

    def _of_waves(
        self, elevation: Array, yaw: Array, direction: Array | None, of_wind: dict[str, Array]
    ) -> dict[str, Array]:
        assert self.turbine.tower_frequency
        resonant, along, across = to_waves(
            elevation, self.layout.rate, self.turbine.tower_frequency, yaw, direction
        )
        # A sway of less than a metre is lost in the wind's own.
        levels = {"resonant": resonant, "fore_aft": along + 1, "side_side": across + 1}
        if self.wind:
            # Wind and waves are independent, so their sways add in squares. The weights are rough.
            thrust = np.exp(of_wind["simulated_tower_fore_aft_log_del"])
            turbulence = np.exp(of_wind["wind_log_turbulence"])
            levels["fore_aft_with_wind"] = np.hypot(along, 70 * thrust)
            levels["side_side_with_wind"] = np.hypot(across, 3 * np.hypot(turbulence, 1.3))
        logs = {f"log_{name}": np.log(level + _FLOOR) for name, level in levels.items()}
        # No logarithm, whose range would let the domain take in far higher seas.
        return {"height": 4 * elevation.std(axis=1), **logs}

    def _of_channel(self, signal: Array, floor: float, role: str | None) -> dict[str, Array]:
        """Cosines stand in for Fourier's series, since a record's ends do not meet."""
        samples, rate = self.layout.samples, self.layout.rate
        cosines, levels = fft.dct(signal, norm="forward"), {"del": _sampled_del(signal, rate)}
        frequency = np.arange(samples) * rate / (2 * samples)
        for band, (low, high) in _BANDS.items():
            if (inside := (frequency > low) & (frequency <= high)).any():
                levels[f"{band}_rms"] = np.sqrt(2 * np.sum(cosines**2 * inside, axis=1))
        features = {"mean": signal.mean(axis=1)}
        if role in ("fore_aft_acceleration", "side_side_acceleration"):
            # A tower's moment follows its displacement. The parabola takes out the unknown start,
            # and the sensor's offset, which is all that the mean and the slowest band hold.
            moved = signal.cumsum(axis=1).cumsum(axis=1) / rate**2
            parabola = np.linalg.qr(np.vander(np.linspace(-1, 1, samples), 3))[0]
            drift = (moved[:, None] @ parabola @ parabola.T)[:, 0]
            levels["displacement_del"] = _sampled_del(moved - drift, rate)
            features = {}
            levels.pop("slow_rms", None)
            if rate > 2 * _BLADE_MODES:
                features["blade_rms"] = np.linalg.norm(cosines * (frequency > _BLADE_MODES), axis=1)
        return features | {f"log_{name}": np.log(level + floor) for name, level in levels.items()}


def to_wind(
    turbine: Turbine, ratio: float, inflow: RotorInflow, wind: Array, yaw: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each row's mean states and its DELs, averaged over realisations of [row, point, time].

    `ratio` is an `estimated_turbine`'s rated tip speed over its rated wind. `yaw` is in radians.
    """
    from windfatigue.models.physics.dynamics import SIGNALS, blade_loads, simulate

    speed, least = turbine.rated_rotor_speed, turbine.min_rotor_speed
    assert speed and least and turbine.rated_wind_speed and turbine.tower_frequency
    # The limits leave the torque law its ramps, and keep the tower's time steps stable.
    rotor = ratio, min(least / speed, 0.75), min(60 * turbine.tower_frequency / speed, 5.0)
    blade, step = blade_loads(ratio), speed / RPM * inflow.step
    means: dict[str, Array] = {}
    loads: dict[str, Array] = {}
    for draw, possible in enumerate(inflow.realisations(wind, _REALISATIONS)):
        relative = np.ascontiguousarray(possible / (ratio * turbine.rated_wind_speed))
        simulated = simulate(relative, yaw, blade, rotor, step, 2.4 * draw)
        signals = simulated[..., inflow.warm_up_steps :].transpose(1, 0, 2)
        for name, signal in zip(SIGNALS, signals, strict=True):
            if name in _STATES:
                means[name] = means.get(name, 0) + signal.mean(axis=1) / _REALISATIONS
            else:
                load = _dels(signal, _WOHLER_EXPONENTS.get(name, _STEEL), inflow.step)
                loads[name] = loads.get(name, 0) + load / _REALISATIONS
    return means, loads


def to_waves(
    elevation: Array, rate: float, frequency: float, yaw: Array, direction: Array | None
) -> tuple[Array, Array, Array]:
    """The sea's level at the tower's `frequency`, and that mode's sway along and across the wind.

    In deep water the inertia load on a pile is in proportion to the elevation, [row, time], at
    any frequency. So the sway is in metres of elevation that would bend the tower as far if steady.
    Without a `direction` from the wind, the waves are taken to act fully both ways.
    """
    samples, turn = elevation.shape[1], 2 * np.pi * frequency / rate
    elevation = elevation - elevation.mean(axis=1, keepdims=True)
    distances = ((np.fft.rfftfreq(samples, 1 / rate) / frequency - 1) / _BANDWIDTH) ** 2
    weights = np.exp((distances.min() - distances) / 2)
    density = np.average(np.abs(np.fft.rfft(elevation)) ** 2, 1, weights) / samples

    def sway(damping: float) -> Array:
        """The fourth-power mean of the mode's envelope, as in a DEL of steel."""
        impulse = np.exp(turn * (1j - damping) * np.arange(samples))
        driven = np.fft.ifft(np.fft.fft(elevation, 2 * samples) * np.fft.fft(impulse, 2 * samples))
        # What the same sea left in the mode before the record began, on average.
        earlier = np.outer(density / (2 * damping * turn), np.abs(impulse) ** 2)
        return turn * np.mean((np.abs(driven[:, :samples]) ** 2 + earlier) ** 2, axis=1) ** 0.25

    along, across = sway(_FORE_AFT_DAMPING), sway(_SIDE_SIDE_DAMPING)
    if direction is not None:
        along, across = along * np.cos(direction - yaw), across * np.sin(direction - yaw)
    cos, sin = np.cos(yaw), np.sin(yaw)
    level = np.sqrt(density / rate)
    return level, np.hypot(along * cos, across * sin), np.hypot(across * cos, along * sin)


def _dels(signals: Array, exponent: float, step: float) -> Array:
    """The 1 Hz DEL of each row of [row, time], sampled every `step` seconds."""
    cycles = signals.shape[1] * step
    return np.array([damage_equivalent_load(signal, exponent, cycles) for signal in signals])


def _sampled_del(signal: Array, rate: float) -> Array:
    """A slow sampling misses the peaks of a vibration, so those are interpolated."""
    finer = int(np.clip(np.ceil(4 / rate), 1, 4))
    cosines, samples = fft.dct(signal, norm="forward"), max(finer * signal.shape[1], 2)
    return _dels(fft.idct(cosines, n=samples, norm="forward"), 4, 1 / (finer * rate))


def _angles(dataset: Dataset, task: Task) -> dict[str, tuple[int, float]]:
    found = {}
    for place, (name, column) in enumerate(task.inputs.items()):
        if column.role in ("yaw", "wave_direction") and not (column.statistic or column.optional):
            radians = 1.0 if column.unit == "rad" else np.pi / 180
            # A yaw that goes far round is a bearing, and no misalignment.
            if column.role != "yaw" or np.cos(radians * dataset.values([name])).min() > 0.5:
                found[column.role] = place, radians
    return found


def _from_format_1(state: State) -> State:
    """It knew wind by its name, and no other role. Its turbine followed from the hub's height."""
    pattern = re.compile(r"wind(?!.*(vel[yz]$|dir|ang|acc))", re.IGNORECASE)
    channels = state["layout"]["channels"]
    for channel in channels:
        channel["role"] = "wind_point" if pattern.match(channel["name"]) else None
    wind = [place for place, channel in enumerate(channels) if channel["role"]]
    places = np.array([[channels[place].get(axis) for axis in "yz"] for place in wind], np.float64)
    radius, points = 60.0, None
    if wind and np.isfinite(places).all():
        hub = (places[:, 1].min() + places[:, 1].max()) / 2
        radius, points = float(np.clip(0.7 * hub, 20, 150)), (places - [0, hub]).tolist()
    speed = 80 / radius * RPM
    turbine = {"rotor_diameter": 2 * radius, "rated_wind_speed": state.pop("rated_wind")}
    turbine |= {"rated_rotor_speed": speed, "min_rotor_speed": 0.57 * speed}
    state["turbine"] = turbine | {"tower_frequency": 1.6 * speed / 60}
    state |= {"wind": wind, "points": points}
    return state | {"angles": {}, "tip_speed_ratio": 6.9, "gusts": False}
