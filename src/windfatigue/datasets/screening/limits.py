"""What a single value can be: physical limits, and the codes that loggers write for 'no data'."""

import sys
from collections.abc import Iterable
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column
from windfatigue.formats.units import convert, possible_range, quantity
from windfatigue.signals.catalogue import role_of, split_name

Values = NDArray[np.float64]
Mask = NDArray[np.bool_]

WIND = "wind_speed_mean"
POWER = "power_mean"
POWER_MIN = "power_min"
PITCH = "pitch_mean"
# The share of the period in which a status log has the turbine stopped.
STOPPED = "logged_stop"

_STRESS_UNITS = ("Pa", "kPa", "MPa")
_NINES = (999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0)
_EXACT_CODES = [*_NINES, *(-code for code in _NINES), -32768.0, -32767.0, 32767.0, 65535.0]
# With each code as it reads after a trip through single precision.
CODES = np.unique([*_EXACT_CODES, *np.array(_EXACT_CODES, np.float32).tolist()])
# netCDF's fill value and the largest float32 lie beyond this.
FILL = 1e30
LARGEST = sys.float_info.max
_FEW_ROWS = 10_000


def is_load(column: Column) -> bool:
    if column.is_del or column.statistic == "del" or role_of(column.role).wohler_exponent:
        return True
    return quantity(column.unit) in ("moment", "force", "strain") or column.unit in _STRESS_UNITS


def limits_of(column: Column) -> tuple[float, float]:
    """The least and the most that the column can hold; ±LARGEST where nothing is known."""
    role, (low, high) = role_of(column.role), (-LARGEST, LARGEST)
    unit = column.unit or (role.unit if role.only_unit else None)
    if column.circular and not (role.range and role.circular):
        # A nacelle's position may count the turns of its cable.
        low, high = -990.0, 990.0
    elif role.range and role.unit and quantity(unit) == quantity(role.unit):
        ends = (column.statistic in ("min", "max", "sample") and role.extremes) or role.range
        low, high = (convert(end, role.unit, str(unit)) for end in ends)
    elif unit and not column.is_del and (possible := possible_range(unit)):
        low, high = possible
    return (0.0 if column.is_spread else low), high


def coded(values: Values) -> Mask:
    """Where the value is one that loggers use for 'no data', be it meant so or not."""
    size = np.abs(values)
    # No code lies between, where most powers and speeds do.
    found = ((size >= 999) & (size < 1000)) | (size >= 9999)
    large = values[found]
    nearest = CODES[np.searchsorted(CODES, large).clip(max=len(CODES) - 1)]
    found[found] = (nearest == large) | (np.abs(large) >= FILL)
    return found


def sentinels(dataset: Dataset, name: str, values: Values) -> Mask:
    """The codes that cannot be measurements, judged row by row.

    A DEL can be 9999 and a power 999. Those count only where the rest of the row gives them away.
    """
    found = coded(values)
    if not found.any():
        return found
    columns = dataset.schema.columns
    codes = values[found]

    def beside(names: Iterable[str]) -> list[Values]:
        return [column_values(dataset, each)[found] for each in names if each in columns]

    low, high = limits_of(columns[name])
    certain = (codes < low) | (codes > high) | (np.abs(codes) >= FILL)
    if not is_load(columns[name]):
        certain |= codes < 0
    channel, statistic = split_name(name)
    if columns[name].is_del:
        for other in beside(each for each in dataset.schema.dels if each != name):
            certain |= other == codes
    elif statistic and {f"{channel}_mean", f"{channel}_std"} <= columns.keys():
        alike = beside(f"{channel}_{each}" for each in ("mean", "std", "max"))
        certain |= np.logical_and.reduce([other == codes for other in alike])
    if columns[name].role == "power" and columns[name].unit == "kW":
        # Few turbines make 9999 kW, so the layout or another statistic has to vouch for it.
        turbine = dataset.schema.turbine
        rating = (turbine and turbine.rated_power) or np.nan
        if dataset.layout is not None and "rated_power_kw" in dataset.layout:
            rating = float(dataset.layout["rated_power_kw"].max())
        vouched = 1.3 * rating >= codes
        for other in beside(f"{channel}_{each}" for each in ("mean", "min", "max")):
            vouched |= (other > 0.6 * codes) & (other != codes)
        certain |= (codes >= 9999) & ~vouched
    found[found] = certain
    return found


def column_values(dataset: Dataset, name: str) -> Values:
    return np.asarray(dataset.table[name].array, dtype=np.float64)


def values_in(dataset: Dataset, name: str | None, unit: str) -> Values:
    """A column in this unit; NaN where it is absent or of another quantity."""
    own = dataset.schema.columns[name].unit if name else None
    if name is None or own is None or quantity(own) != quantity(unit):
        return np.full(len(dataset), np.nan)
    return convert(column_values(dataset, name), own, unit)


def impossible(dataset: Dataset, name: str, values: Values) -> Mask:
    """Where a value is a sentinel or beyond the physical limits."""
    low, high = limits_of(dataset.schema.columns[name])
    return (values < low) | (values > high) | sentinels(dataset, name, values)


def sound_values(dataset: Dataset, name: str) -> Values:
    """The column with NaN for impossible values; all NaN where the dataset lacks it."""
    if name not in dataset.schema.columns:
        return np.full(len(dataset), np.nan)
    values = column_values(dataset, name)
    return np.where(impossible(dataset, name, values), np.nan, values)


def without_faults(dataset: Dataset, columns: Iterable[str]) -> tuple[Dataset, dict[str, int]]:
    """Set sentinels and impossible values to NaN, and count them for each column that had any.

    Each row is judged alone. Columns that the dataset lacks are passed over.
    """
    known = dataset.schema.columns
    names = [name for name in columns if name in known]
    if names and len(dataset) <= _FEW_ROWS:
        # Fetching columns one by one would cost a single row ten times as much as this.
        table = dataset.table
        block = table.take([table.columns.get_loc(name) for name in names], axis=1)
        matrix = block.to_numpy(dtype=np.float64, na_value=np.nan)
        low, high = np.array([limits_of(known[name]) for name in names]).T
        suspect = ((matrix < low) | (matrix > high) | coded(matrix)).any(axis=0)
        names = list(compress(names, suspect))
    cleaned, counts = {}, {}
    for name in names:
        values = column_values(dataset, name)
        if (faulty := impossible(dataset, name, values)).any():
            cleaned[name] = np.where(faulty, np.nan, values)
            counts[name] = int(faulty.sum())
    return (dataset.with_columns(cleaned, {}) if cleaned else dataset), counts
