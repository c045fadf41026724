"""Simulations and their model against a site's SCADA (Haghi et al. 2024, sections 3.5 to 3.8)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from windfatigue.campaigns.divergence import (
    chance_divergence,
    histogram_divergence,
    normal_divergence,
)
from windfatigue.campaigns.trained import Trained
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.exports.signals import CHANNELS
from windfatigue.datasets.screening import without_faults
from windfatigue.datasets.screening.limits import POWER, split_name
from windfatigue.datasets.site import MEAN, wind_records, with_scada_wind
from windfatigue.errors import InputError, collected_warnings, listing
from windfatigue.formats.units import convert
from windfatigue.models.intervals import COVERAGE
from windfatigue.models.scaling import Array
from windfatigue.models.surrogate import Surrogate
from windfatigue.registry.admission import fitted_ids

ACCELERATION = "tower_acceleration_mean"
_SPEEDS = ("rotor_speed_mean", "generator_speed_mean")
_SCADA_CHANNELS = {each.simulator: name for name, each in CHANNELS.items() if each.simulator}
# All that is read of the SCADA, beside its wind.
SCADA_COLUMNS = [
    f"{channel}_{statistic}"
    for channel in ("power", "rotor_speed", "generator_speed", "pitch", "tower_acceleration")
    for statistic in ("mean", "std", "min", "max")
]

_LEAST_RECORDS = 30
_LEAST_RUNS = 5
# Bins are widened until they hold so many runs on average.
_RUNS_PER_BIN = 8
_WIDTHS = (1, 2, 4)
_RECORDS_PER_BIN = 2000


@dataclass(frozen=True)
class Curve:
    """A mean against wind speed. `bins` has `records`, `lower`, `measured`, `upper` and `gap`."""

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


@dataclass(frozen=True)
class Validation:
    """Tables of divergences are [bin centre, target], with NaN where a bin is too thin."""

    model: str
    site: str
    simulated_site: bool
    runs: int
    records: int
    curves: list[Curve]
    # The runs that the model is compared with: wind speed, each target, and its prediction.
    compared: pd.DataFrame
    held_out: bool
    width: int
    against_runs: pd.DataFrame
    # What chance alone stays below in 95 % of bins with so many runs.
    chance: pd.Series
    against_scada: pd.DataFrame
    # By target, the factor on its measured values that gives them the model's overall mean.
    factors: dict[str, float]
    # [DEL, "overall" and "within bins"].
    correlations: pd.DataFrame
    units: dict[str, str | None]
    notes: list[str]

    @classmethod
    def of(cls, trained: Trained, scada: Dataset) -> Self:
        surrogate = trained.predictor.surrogate
        assert isinstance(surrogate, Surrogate)
        data = trained.data(trained.settings)
        runs = data.selected(trained.settings).of_turbine(trained.predictor.preparation.turbine)
        runs, notes = with_scada_wind(runs), list(data.notes)
        scada = _producing(scada, runs, notes)
        pairs = {_scada_name(name): name for name in runs.schema.columns}
        speed = next(
            (name for name in _SPEEDS if name in pairs and name in scada.table), _SPEEDS[0]
        )
        curves = []
        for name in (POWER, speed):
            if name in pairs and (curve := _curve(runs, pairs[name], scada, name)):
                curves.append(curve)
            else:
                notes.append(
                    f"{name} is not compared: the runs or the SCADA have too little of it."
                )

        with trained.store.explained():
            unseen = runs.take(~runs.table.index.isin(fitted_ids(trained.store, trained.version)))
        span = float(np.ptp(runs.values([MEAN])))
        held_out = len(unseen) >= _RUNS_PER_BIN * span / _WIDTHS[1]
        compared = unseen if held_out else runs
        width = next((w for w in _WIDTHS if len(compared) * w >= _RUNS_PER_BIN * span), _WIDTHS[-1])
        predicted = surrogate.predict(compared)
        against_runs, chance = _against_runs(surrogate, compared, predicted, width)
        targets = surrogate.task.targets
        shown = compared.table[list(dict.fromkeys([MEAN, *targets]))]
        return cls(
            *(str(trained.version), scada.name, scada.schema.simulated, len(runs), len(scada)),
            *(curves, shown.join(predicted.add_prefix("predicted ")), held_out, width),
            *(against_runs, chance, *_against_scada(surrogate, scada, notes)),
            _correlations(runs, pairs.get(ACCELERATION), [n for n in targets if targets[n].is_del]),
            {name: column.unit for name, column in targets.items()},
            list(dict.fromkeys(notes)),
        )


def _scada_name(name: str) -> str:
    channel, statistic = split_name(name)
    return f"{_SCADA_CHANNELS.get(channel.lower(), channel)}_{statistic}"


def _centres(speed: pd.Series, width: int = 1) -> pd.Series:
    return np.floor(speed / width + 0.5) * width


def _producing(scada: Dataset, runs: Dataset, notes: list[str]) -> Dataset:
    """The runs are of power production, so stops and winds beyond theirs are left out."""
    with collected_warnings() as faults:
        wind_records(scada)
    scada = without_faults(scada, list(scada.schema.columns))[0]
    low, high = _centres(runs.table[MEAN]).agg(["min", "max"])
    keep = _centres(scada.table[MEAN]).between(low, high)
    if POWER in scada.table:
        keep &= scada.table[POWER] > 0
    else:
        notes.append(f"{scada.name} has no {POWER}, so its stops could not be left out.")
    if not (_centres(scada.table[MEAN][keep]).value_counts() >= _LEAST_RECORDS).any():
        raise InputError(
            f"{scada.name} has no bin from {low:g} to {high:g} m/s with {_LEAST_RECORDS} records "
            "of power production. Give a longer period."
        )
    notes += faults
    return scada.take(keep)


def _in_unit(scada: Dataset, name: str, unit: str | None) -> pd.Series:
    values, own = scada.values([name])[:, 0], scada.schema.columns[name].unit
    if own and unit and own != unit:
        values = convert(values, own, unit, difference=name.endswith("_std"))
    return pd.Series(values, scada.table.index)


def _curve(runs: Dataset, simulated: str, scada: Dataset, name: str) -> Curve | None:
    """The gap is between the shapes, as the runs' turbine need not be the site's."""
    if name not in scada.schema.columns:
        return None
    unit, speed = runs.schema.columns[simulated].unit, scada.table[MEAN]
    grouped = _in_unit(scada, name, unit).groupby(_centres(speed))
    levels = {"lower": 0.05, "measured": 0.5, "upper": 0.95}
    bins = pd.DataFrame({key: grouped.quantile(level) for key, level in levels.items()})
    bins = bins.assign(records=grouped.count(), speed=speed.groupby(_centres(speed)).median())
    bins = bins[bins["records"] >= _LEAST_RECORDS]
    own = pd.Series(runs.values([simulated])[:, 0], runs.values([MEAN])[:, 0]).dropna()
    centres = _centres(own.index.to_series()).to_numpy()
    bins["simulated"] = own.groupby(centres).median()
    top = bins.dropna()[["simulated", "measured"]].max()
    if not (top > 0).all():
        return None
    # Each run meets the measured curve at its own wind speed, not at its bin's centre.
    expected = np.interp(own.index, bins["speed"], bins["measured"])
    gaps = own / top["simulated"] - expected / top["measured"]
    bins["gap"] = gaps.groupby(centres).median()
    return Curve(name, unit, own, bins, float(top["simulated"] / top["measured"]))


def _normals(surrogate: Surrogate, predicted: pd.DataFrame) -> tuple[Array, Array]:
    """The mean and deviation, [row, target] on the fitted scale, that the bounds imply."""
    centre, lower, upper = (
        surrogate.scaling.forward(predicted[[t + end for t in surrogate.task.targets]].to_numpy())
        for end in ("", "_lower", "_upper")
    )
    return centre, (upper - lower) / (2 * stats.norm.ppf((1 + COVERAGE) / 2))


def _against_runs(
    surrogate: Surrogate, runs: Dataset, predicted: pd.DataFrame, width: int
) -> tuple[pd.DataFrame, pd.Series]:
    targets = list(surrogate.task.targets)
    centre, deviation = _normals(surrogate, predicted)
    actual = surrogate.scaling.forward(runs.values(targets))
    # Taken about the prediction, so that the trend across a bin does not pass for agreement.
    scores = pd.DataFrame((actual - centre) / np.maximum(deviation, 1e-12), columns=targets)
    grouped = scores.groupby(_centres(runs.table[MEAN], width).to_numpy())
    found = normal_divergence(0, 1, grouped.mean(), grouped.var())
    counts = grouped.size()[lambda counts: counts >= _LEAST_RUNS]
    return found.loc[counts.index], counts.map(chance_divergence).astype(float)


def _against_scada(
    surrogate: Surrogate, scada: Dataset, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, float]]:
    task = surrogate.task
    lacking = [name for name in task.inputs if name not in scada.schema.columns]
    pairs = {name: _scada_name(name) for name in task.targets if _scada_name(name) in scada.table}
    if task.series or lacking or not pairs:
        cause = f"has none of its targets, such as {POWER}"
        if task.series or lacking:
            cause = f"lacks its inputs ({listing(lacking) or 'time series'})"
        notes.append(
            f"The model is not compared with the SCADA, which {cause}. "
            "Train one with experiment=haghi_hybrid."
        )
        return pd.DataFrame(), {}
    random = np.random.default_rng(0)
    shuffled = scada.take(random.permutation(len(scada)))
    centres = _centres(shuffled.table[MEAN])
    sample = shuffled.take(centres.groupby(centres).cumcount() < _RECORDS_PER_BIN)
    centre, deviation = _normals(surrogate, surrogate.predict(sample))
    drawn = surrogate.scaling.inverse(random.normal(centre, np.abs(deviation)))
    found, factors = {}, {}
    for name, theirs in pairs.items():
        measured = _in_unit(sample, theirs, task.targets[name].unit)
        both = pd.DataFrame({"model": drawn[:, list(task.targets).index(name)], "site": measured})
        if not len(both := both.dropna()) or not both["site"].mean():
            continue
        factors[name] = float(both["model"].mean() / both["site"].mean())
        found[name] = {
            at: histogram_divergence(
                own["model"].to_numpy(), factors[name] * own["site"].to_numpy()
            )
            for at, own in both.groupby(centres.loc[both.index])
            if len(own) >= _LEAST_RECORDS
        }
    return pd.DataFrame(found).sort_index(), factors


def _correlations(runs: Dataset, acceleration: str | None, dels: list[str]) -> pd.DataFrame:
    """Both rise with the wind, so what is left within bins says more about a single turbine."""
    if acceleration is None or not dels:
        return pd.DataFrame()
    table = runs.table[[acceleration, *dels]]
    within = table - table.groupby(_centres(runs.table[MEAN])).transform("mean")
    parts = {"overall": table, "within bins": within}
    return pd.DataFrame({key: part.corr()[acceleration][dels] for key, part in parts.items()})
