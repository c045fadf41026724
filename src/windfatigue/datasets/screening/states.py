"""What a turbine was doing in each period, and which of those states a model has seen."""

import warnings
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column
from windfatigue.datasets.screening.limits import (
    PITCH,
    POWER,
    POWER_MIN,
    STOPPED,
    WIND,
    Mask,
    Values,
    sound_values,
)
from windfatigue.settings import Settings

# More rows than this do not move the clusters.
_MOST_ROWS = 10_000


class Component(Settings):
    weight: float
    # Of wind speed and power.
    mean: tuple[float, float]
    deviation: tuple[float, float]
    correlation: float
    abnormal: bool = False

    def log_density(self, wind: Values, power: Values) -> Values:
        """Of the weighted cluster, up to a constant that all clusters share."""
        x = (wind - self.mean[0]) / self.deviation[0]
        y = (power - self.mean[1]) / self.deviation[1]
        free = 1 - self.correlation**2
        height = self.weight / (self.deviation[0] * self.deviation[1] * np.sqrt(free))
        return np.log(height) - (x * x - 2 * self.correlation * x * y + y * y) / (2 * free)


class Mixture(Settings):
    clusters: tuple[Component, ...]

    @classmethod
    def fit(cls, wind: Values, power: Values, off_curve: Mask, count: int, seed: int) -> Self:
        """The thesis picks the abnormal cluster by eye. Here it is any that is mostly off curve."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        points = np.column_stack([wind, power])
        scale = np.where(points.std(axis=0) > 0, points.std(axis=0), 1.0)
        some = np.random.default_rng(seed).permutation(len(points))[:_MOST_ROWS]
        model = GaussianMixture(count, reg_covar=1e-4, random_state=seed % 2**32)
        with warnings.catch_warnings():
            # Clusters that are still creeping along the curve separate the rows just as well.
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(points[some] / scale)
        deviations = np.sqrt(np.diagonal(model.covariances_, axis1=1, axis2=2))
        clusters = [
            Component(
                weight=model.weights_[index],
                mean=tuple(model.means_[index] * scale),
                deviation=tuple(deviation * scale),
                correlation=model.covariances_[index, 0, 1] / deviation.prod(),
            )
            for index, deviation in enumerate(deviations)
        ]
        nearest = cls(clusters=tuple(clusters)).nearest(wind, power)
        off = np.bincount(nearest, off_curve, count) > 0.5 * np.bincount(nearest, minlength=count)
        marked = (c.replace(abnormal=bool(flag)) for c, flag in zip(clusters, off, strict=True))
        return cls(clusters=tuple(marked))

    def nearest(self, wind: Values, power: Values) -> NDArray[np.intp]:
        """The likeliest cluster of each row."""
        best, nearest = np.full(len(wind), -np.inf), np.zeros(len(wind), np.intp)
        for index, cluster in enumerate(self.clusters):
            density = cluster.log_density(wind, power)
            nearest[density > best] = index
            best = np.fmax(best, density)
        return nearest

    def abnormal(self, wind: Values, power: Values) -> Mask:
        flags = np.array([cluster.abnormal for cluster in self.clusters])
        if not flags.any():
            return np.zeros(len(wind), bool)
        return flags[self.nearest(wind, power)] & ~np.isnan(wind + power)


STATES = ("normal", "transient", "off curve", "curtailed", "idle", "unknown")
NORMAL, TRANSIENT, OFF_CURVE, CURTAILED, IDLE, UNKNOWN = range(len(STATES))

# What `classify` reads, where the rows have it.
STATE_COLUMNS = (WIND, POWER, POWER_MIN, PITCH, "pitch_max", STOPPED)
# What a model that learnt from `data.events` is told of the state, as 0 or 1.
STATE_INPUTS = {"is_idle": IDLE, "is_start_or_stop": TRANSIENT}
# From this share on, a logged stop fills its period.
WHOLE_PERIOD = 0.95
FEATHERED = 60.0
# Shares of rated power, and the degrees above fine pitch that gusts explain there.
PITCH_ALLOWANCE = (0.7, 0.85, 0.95), (2.5, 3.5, 7.0)
_ROWS_PER_BIN = 10


class OperatingStates(Settings):
    """One turbine's power curve and pitch setting, from which a row's state follows."""

    # Mean power at or below which the turbine is idle, and its power in high wind.
    min_power: float = 0.0
    rated_power: float = 0.0
    # Degrees of pitch when the turbine takes all the power that it can.
    fine_pitch: float | None = None
    curve_wind: tuple[float, ...] = ()
    curve_power: tuple[float, ...] = ()
    mixture: Mixture | None = None
    fitted: tuple[str, ...] = ()

    @classmethod
    def fit(cls, rows: Dataset, min_power: float) -> Self:
        wind, power = sound_values(rows, WIND), sound_values(rows, POWER)
        steady = (power > min_power) & ~_transient(rows)
        if not steady.any():
            return cls(min_power=min_power)
        rated = float(np.quantile(power[steady], 0.99))
        pitch = sound_values(rows, PITCH)
        partial = pitch[steady & (power > 0.2 * rated) & (power < 0.6 * rated) & ~np.isnan(pitch)]
        fine = float(np.quantile(partial, 0.25)) if len(partial) >= _ROWS_PER_BIN else None
        states = cls(min_power=min_power, rated_power=rated, fine_pitch=fine)
        free = steady & ~np.isnan(wind) & ~states._curtailed(rows, wind, power)
        # The curve is the medians in bins of 0.5 m/s, made never to fall.
        bins = np.round(2 * wind)
        numbers, counts = np.unique(bins[free], return_counts=True)
        members = [free & (bins == number) for number in numbers[counts >= _ROWS_PER_BIN]]
        if len(members) < 2:
            return states
        winds = tuple(float(np.median(wind[own])) for own in members)
        powers = np.maximum.accumulate([np.median(power[own]) for own in members])
        return states.replace(curve_wind=winds, curve_power=tuple(powers.tolist()))

    def classify(self, dataset: Dataset) -> NDArray[np.object_]:
        """One of STATES for each row: 'unknown' without power, 'off curve' only after a filter."""
        return np.array(STATES, dtype=object)[self.codes(dataset)]

    def unseen(self, dataset: Dataset) -> Mask:
        """The rows known to be in a state that the model was not fitted on."""
        seen = np.array([state in self.fitted or state == "unknown" for state in STATES])
        return np.zeros(len(dataset), bool) if seen.all() else ~seen[self.codes(dataset)]

    def codes(self, dataset: Dataset) -> NDArray[np.int8]:
        """Each row's position in STATES."""
        wind, power = sound_values(dataset, WIND), sound_values(dataset, POWER)
        transient = _transient(dataset)
        codes = np.where(transient, TRANSIENT, NORMAL).astype(np.int8)
        if self.mixture is not None:
            codes[self.mixture.abnormal(wind, power)] = OFF_CURVE
        codes[self._curtailed(dataset, wind, power) & ~transient] = CURTAILED
        codes[power <= self.min_power] = IDLE
        # A log tells the state where the power does not, but cannot overrule it.
        stopped, blind = sound_values(dataset, STOPPED), np.isnan(power)
        codes[blind & ~(stopped > 0) & ~((stopped == 0) & blind.all())] = UNKNOWN
        codes[(stopped >= WHOLE_PERIOD) & ~(power > 0.02 * self.rated_power)] = IDLE
        return codes

    def codes_by_pitch_too(self, dataset: Dataset) -> NDArray[np.int8]:
        """A row without power is idle if its blades are feathered."""
        codes = self.codes(dataset)
        codes[(codes == UNKNOWN) & (sound_values(dataset, PITCH) > FEATHERED)] = IDLE
        return codes

    def off_curve(self, wind: Values, power: Values) -> Mask:
        """Further from the power curve than scatter in wind and power explains."""
        margin = 0.04 * self.rated_power
        return self._below_curve(wind, power) | (power > self._curve(1.1 * wind + 1) + margin)

    def _curve(self, wind: Values) -> Values:
        if not self.curve_wind:
            return np.full(len(wind), np.nan)
        return np.interp(wind, self.curve_wind, self.curve_power, left=0.0)

    def _below_curve(self, wind: Values, power: Values) -> Mask:
        return power < self._curve(0.9 * wind - 0.5) - 0.04 * self.rated_power

    def _curtailed(self, rows: Dataset, wind: Values, power: Values) -> Mask:
        """Shedding wind while short of rated power. Pitch shows it whatever the anemometer says."""
        pitch = sound_values(rows, PITCH)
        by_curve = self._below_curve(wind, power)
        if self.fine_pitch is None:
            return by_curve
        # Gusts pitch a free turbine too, the more the nearer it is to rated power.
        share = power / self.rated_power
        allowed = self.fine_pitch + np.interp(share, *PITCH_ALLOWANCE)
        by_pitch = (share < 0.95) & (pitch > allowed) & ((share > 0.1) | by_curve)
        return np.where(np.isnan(pitch), by_curve, by_pitch)


def standby_power(power: Values) -> float:
    """What the meter of a standing turbine may read, in a fleet with these mean powers."""
    return 0.002 * float(np.quantile(power[power > 0], 0.99)) if (power > 0).any() else 0.0


def with_state_inputs(rows: Dataset) -> Dataset:
    """They hold for a turbine of any size. A row that does not tell its state is of production."""
    codes = OperatingStates().codes_by_pitch_too(rows)
    flags = {name: (codes == code).astype(np.float64) for name, code in STATE_INPUTS.items()}
    return rows.with_columns(flags, dict.fromkeys(flags, Column()))


def _transient(rows: Dataset) -> Mask:
    """The power touched zero (Tsaklis 2025, section 4.3) or, failing that, a blade feathered.

    A logged stop counts too.
    """
    least, logged = sound_values(rows, POWER_MIN), sound_values(rows, STOPPED) > 0
    if not (absent := np.isnan(least)).any():
        return logged | (least <= 0)
    return logged | np.where(absent, sound_values(rows, "pitch_max") > FEATHERED, least <= 0)
