"""The value of each kind of column on a window. Ingestion and prediction both come through here."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.schema import Column, SeriesChannel, SeriesLayout
from windfatigue.errors import InputError
from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.ingestion.simulations.options import counting_options
from windfatigue.ingestion.simulations.window import STATISTICS, Window
from windfatigue.signals.catalogue import split_name

WIND_CONDITIONS = {"wind_speed": "m/s", "turbulence_intensity": "-", "shear": "-"}
DIRECTION = "wind_direction"


def measure(window: Window, name: str, column: Column) -> float:
    channel, statistic = split_name(name)
    _, values = window.signal(channel, column.unit)
    if column.wohler_exponent is None:
        reduce = STATISTICS[statistic]
        if statistic != "mean":
            return 0.0 if statistic == "std" and not np.ptp(values) else float(reduce(values))
        # Rounding can put the mean of a constant outside it.
        return float(np.clip(reduce(values), values.min(), values.max()))
    counting: dict[str, Any] = counting_options(column.counting)
    neq = column.equivalent_cycles or window.record.duration
    return damage_equivalent_load(values, column.wohler_exponent, neq, **counting)


def measure_series(window: Window, layout: SeriesLayout) -> NDArray[np.float32]:
    """[channel, time]."""
    means = [
        window.block_means(channel.name, channel.unit, layout.rate, layout.samples)
        for channel in layout.channels
    ]
    return np.array(means, dtype=np.float32)


def wind_conditions(wind: Iterable[SeriesChannel]) -> dict[str, str]:
    """The conditions that these points give, with their units. Shear takes two heights."""
    heights = {point.z for point in wind if point.z is not None}
    return {n: unit for n, unit in WIND_CONDITIONS.items() if n != "shear" or len(heights) > 1}


def measure_condition(window: Window, name: str, wind: Sequence[SeriesChannel]) -> float:
    """On a window `along_wind`. `wind` begins with the hub. Shear is the power law's exponent."""
    points = [point for point in wind if point.z is not None] if name == "shear" else wind[:1]
    speeds = [window.signal(point.name, "m/s")[1] for point in points]
    means = np.array([speed.mean() for speed in speeds])
    if name == "wind_speed":
        return float(means[0])
    if means.min() <= 0:
        raise InputError(
            f"{window.record.path}: {points[int(means.argmin())].name} has a mean of "
            f"{means.min():g} m/s, so there is no {name}. Give the conditions with --cases."
        )
    if name == "shear":
        heights = np.array([point.z for point in points], dtype=np.float64)
        return float(np.polyfit(np.log(heights), np.log(means), 1)[0])
    return float(speeds[0].std() / means[0])
