"""The figures of a turbine that nobody gave: from the rows at hand, or else by scaling laws."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import WIND_ROLES
from windfatigue.datasets.screening.limits import Values, values_in
from windfatigue.signals.turbine import RPM, Turbine

# Round values for a variable-speed turbine of any size. The speeds are in m/s.
_RATED_WIND = 11.5
_TIP_SPEED = 80.0
_DIAMETER, _DIAMETER_PER_HUB_HEIGHT = 120.0, 1.4
# Both over the rated rotor speed.
_LEAST_SPEED, _TOWER_FREQUENCY = 0.57, 1.6
# kW over (diameter² · wind³) below rated, at 1.225 kg/m³ and a power coefficient of 0.45.
_CAPTURE = 0.5 * 1.225 * 0.45 * np.pi / 4 / 1000


def estimated_turbine(dataset: Dataset, hub_height: float | None = None) -> Turbine:
    """The schema's turbine, which is sure to have its diameter, speeds and tower frequency."""
    given = _filled(dataset.schema.turbine or Turbine(), {"hub_height": hub_height})
    found: dict[str, float] = {}

    def note(name: str, values: Values, low: float, high: float) -> None:
        """The median, unless there are too few values or no turbine has such a figure."""
        values = values[np.isfinite(values)]
        if len(values) >= 3 and low <= np.median(values) <= high:
            found[name] = float(f"{np.median(values):.4g}")

    power = values_in(dataset, dataset.schema.find("power", "mean"), "kW")
    speed = values_in(dataset, dataset.schema.find("rotor_speed", "mean"), "rpm")
    wind = _energy_wind(dataset)
    # Rated operation is where more wind gives no more power, or without power no more speed.
    output = power if np.isfinite(power).any() else speed
    top = (output >= 0.98 * np.fmax.reduce(output)) & (wind > 9)
    if top.any() and np.ptp(wind[top]) > 2:
        note("rated_power", power[top], 10, 50_000)
        note("rated_rotor_speed", speed[top], 3, 100)
    rated_power = given.rated_power or found.get("rated_power", np.inf)
    partial = (wind > 5) & (wind < 10) & (power > 0) & (power < 0.8 * rated_power)
    capture = power[partial] / wind[partial] ** 3
    note("rotor_diameter", np.sqrt(capture / _CAPTURE), 10, 400)
    note("rated_wind_speed", np.cbrt(rated_power / capture), 7, 17)

    full, fastest = _scaled(_filled(given, found))["rated_rotor_speed"], np.fmax.reduce(speed)
    if full < fastest < 100:  # short of rated operation, this is the best that is known
        full = found.setdefault("rated_rotor_speed", round(float(fastest), 2))
    slow = np.sort(speed[(wind < 6.5) & (speed > 0.3 * full)])
    note("min_rotor_speed", slow[:3], 0, full)
    note("tower_frequency", _ringing_frequencies(dataset, full / 60), 0.05, 2)
    known = _filled(given, found)
    return _filled(known, _scaled(known))


def with_rating(runs: Dataset) -> Dataset:
    """With the rated power that the runs show, by which a model tells its turbine from others."""
    turbine = runs.schema.turbine or Turbine()
    if turbine.rated_power or not (rated := estimated_turbine(runs).rated_power):
        return runs
    return replace(runs, schema=runs.schema.replace(turbine=turbine.replace(rated_power=rated)))


def _filled(turbine: Turbine, figures: Mapping[str, float | None]) -> Turbine:
    return turbine.replace(**{k: v for k, v in figures.items() if getattr(turbine, k) is None})


def _scaled(turbine: Turbine) -> dict[str, float]:
    power, speed, wind = turbine.rated_power, turbine.rated_rotor_speed, turbine.rated_wind_speed
    diameter = (
        turbine.rotor_diameter
        or (power and (power / _CAPTURE / (wind or _RATED_WIND) ** 3) ** 0.5)
        or (speed and 2 * _TIP_SPEED * RPM / speed)
        or (turbine.hub_height and _DIAMETER_PER_HUB_HEIGHT * turbine.hub_height)
        or _DIAMETER
    )
    wind = wind or (np.cbrt(power / _CAPTURE / diameter**2) if power else _RATED_WIND)
    speed = speed or max(2 * _TIP_SPEED * RPM / diameter, turbine.min_rotor_speed or 0)
    figures = {
        "rotor_diameter": diameter,
        "rated_wind_speed": np.clip(wind, 7, 17),
        "rated_rotor_speed": speed,
        "min_rotor_speed": _LEAST_SPEED * speed,
        "tower_frequency": _TOWER_FREQUENCY * speed / 60,
    }
    return {name: float(f"{value:.4g}") for name, value in figures.items()}


def _energy_wind(dataset: Dataset) -> Values:
    """The cube root of the mean cube, over all the points: in a wake the hub's wind misleads."""
    places = dataset.schema.series.places(*WIND_ROLES) if dataset.schema.series else []
    if dataset.series is None or not places:
        return values_in(dataset, dataset.schema.find("wind_speed", "mean"), "m/s")
    return np.cbrt([np.mean(row[places].astype(np.float64) ** 3) for row in dataset.series])


def _ringing_frequencies(dataset: Dataset, rotation: float) -> Values:
    """Of the tallest peak of each row's acceleration, if the rows agree. `rotation` is in Hz."""
    layout, roles = dataset.schema.series, ("side_side_acceleration", "fore_aft_acceleration")
    places = [place for role in roles for place in layout.places(role)] if layout else []
    # Sampled more slowly than this, any tower would show at a false frequency.
    if layout is None or dataset.series is None or not places or layout.rate < 2.6 * rotation:
        return np.empty(0)
    signal = dataset.series[:: 1 + len(dataset) // 200, places[0]].astype(np.float64)
    signal = (signal - signal.mean(axis=1, keepdims=True)) * np.hanning(layout.samples)
    frequency = np.fft.rfftfreq(8 * layout.samples, 1 / layout.rate)
    # Displacement would drift, and acceleration favours higher modes. Velocity lies between.
    velocity = np.abs(np.fft.rfft(signal, 8 * layout.samples)) / np.maximum(frequency, rotation)
    peaks = frequency[np.argmax(velocity * (frequency > 0.5 * rotation), axis=1)]
    agreeing = np.abs(peaks - np.median(peaks)) < 0.05 * peaks
    return peaks[agreeing] if agreeing.mean() > 0.5 else np.empty(0)
