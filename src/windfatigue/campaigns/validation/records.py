"""The site's records that can be set beside the runs, by name, unit and bin of wind speed."""

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN
from windfatigue.datasets.screening import without_faults
from windfatigue.datasets.screening.limits import POWER, split_name
from windfatigue.errors import InputError, collected_warnings
from windfatigue.formats.units import convert
from windfatigue.ingestion.loading import wind_records
from windfatigue.ingestion.scada.headers import CHANNELS

# In a bin that is compared.
FEWEST_RECORDS = 30
# All that is read of the SCADA, beside its wind.
SCADA_COLUMNS = [
    f"{channel}_{statistic}"
    for channel in ("power", "rotor_speed", "generator_speed", "pitch", "tower_acceleration")
    for statistic in ("mean", "std", "min", "max")
]
_SCADA_CHANNELS = {each.simulator: name for name, each in CHANNELS.items() if each.simulator}


def scada_name(name: str) -> str:
    channel, statistic = split_name(name)
    return f"{_SCADA_CHANNELS.get(channel.lower(), channel)}_{statistic}"


def centres_of(speed: pd.Series, width: int = 1) -> pd.Series:
    return np.floor(speed / width + 0.5) * width


def producing(scada: Dataset, runs: Dataset, notes: list[str]) -> Dataset:
    """The runs are of power production, so stops and winds beyond theirs are left out."""
    with collected_warnings() as faults:
        wind_records(scada)
    scada = without_faults(scada, list(scada.schema.columns))[0]
    low, high = centres_of(runs.table[MEAN]).agg(["min", "max"])
    keep = centres_of(scada.table[MEAN]).between(low, high)
    if POWER in scada.table:
        keep &= scada.table[POWER] > 0
    else:
        notes.append(f"{scada.name} has no {POWER}, so its stops could not be left out.")
    if not (centres_of(scada.table[MEAN][keep]).value_counts() >= FEWEST_RECORDS).any():
        raise InputError(
            f"{scada.name} has no bin from {low:g} to {high:g} m/s with {FEWEST_RECORDS} records "
            "of power production. Give a longer period."
        )
    notes += faults
    return scada.take(keep)


def in_unit(scada: Dataset, name: str, unit: str | None) -> pd.Series:
    values, own = scada.values([name])[:, 0], scada.schema.columns[name].unit
    if own and unit and own != unit:
        values = convert(values, own, unit, difference=name.endswith("_std"))
    return pd.Series(values, scada.table.index)
