"""Whether the simulated turbine runs as the site's do: a mean against wind speed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windfatigue.campaigns.validation.records import FEWEST_RECORDS, centres_of, in_unit
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN


@dataclass(frozen=True)
class Curve:
    """By bin: the `records`, their median `wind_speed`, their 5 %, 50 % and 95 % levels `lower`,
    `measured` and `upper`, the runs' median `simulated`, and the `gap` between the shapes.
    """

    name: str
    unit: str | None
    runs: pd.Series
    bins: pd.DataFrame
    # The largest simulated level over the largest measured: near 1 for the same turbine.
    ratio: float

    @property
    def mean_gap(self) -> float:
        """Over the time that the site spends in each bin, as a share of the highest level."""
        bins = self.bins.dropna()
        return float(np.average(bins["gap"].abs(), weights=bins["records"]))


def curve_of(runs: Dataset, simulated: str, scada: Dataset, name: str) -> Curve | None:
    """The gap is between the shapes, as the runs' turbine need not be the site's."""
    if name not in scada.schema.columns:
        return None
    unit, speed = runs.schema.columns[simulated].unit, scada.table[MEAN]
    grouped = in_unit(scada, name, unit).groupby(centres_of(speed))
    levels = {"lower": 0.05, "measured": 0.5, "upper": 0.95}
    bins = pd.DataFrame({key: grouped.quantile(level) for key, level in levels.items()})
    bins = bins.assign(
        records=grouped.count(), wind_speed=speed.groupby(centres_of(speed)).median()
    )
    bins = bins[bins["records"] >= FEWEST_RECORDS]
    own = pd.Series(runs.values([simulated])[:, 0], runs.values([MEAN])[:, 0]).dropna()
    centres = centres_of(own.index.to_series()).to_numpy()
    bins["simulated"] = own.groupby(centres).median()
    top = bins.dropna()[["simulated", "measured"]].max()
    if not (top > 0).all():
        return None
    # Each run meets the measured curve at its own wind speed, not at its bin's centre.
    expected = np.interp(own.index, bins["wind_speed"], bins["measured"])
    gaps = own / top["simulated"] - expected / top["measured"]
    bins["gap"] = gaps.groupby(centres).median()
    return Curve(name, unit, own, bins, float(top["simulated"] / top["measured"]))
