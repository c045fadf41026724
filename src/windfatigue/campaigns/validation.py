"""Simulations and their model against a site's SCADA (Haghi et al. 2024, sections 3.5 to 3.8)."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from windfatigue.campaigns.trained import Trained
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN
from windfatigue.datasets.screening import without_faults
from windfatigue.datasets.screening.limits import POWER, split_name
from windfatigue.errors import InputError, collected_warnings, listing
from windfatigue.formats.units import convert
from windfatigue.ingestion.loading import wind_records, with_scada_wind
from windfatigue.ingestion.scada.headers import recognise
from windfatigue.models.intervals import COVERAGE
from windfatigue.models.scaling import Array
from windfatigue.models.surrogate import Surrogate
from windfatigue.registry.registration import fitted_ids

# In a bin that is compared.
FEWEST_RECORDS = 30
# All that is read of the SCADA, beside its wind.
SCADA_COLUMNS = [
    f"{channel}_{statistic}"
    for channel in ("power", "rotor_speed", "generator_speed", "pitch", "tower_acceleration")
    for statistic in ("mean", "std", "min", "max")
]


def scada_name(name: str) -> str:
    channel, statistic = split_name(name)
    return f"{known.role if (known := recognise(channel)) else channel}_{statistic}"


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


_MOST_CLASSES = 20


def normal_divergence(
    mean: Any, variance: Any, reference_mean: Any, reference_variance: Any
) -> Any:
    """Between normal distributions, for numbers, arrays or frames."""
    ratio = variance / reference_variance
    return (ratio - np.log(ratio) - 1 + (mean - reference_mean) ** 2 / reference_variance) / 2


@cache
def chance_divergence(runs: int) -> float:
    """A perfect model stays below this in 95 % of samples of so many runs."""
    random = np.random.default_rng(0)
    mean = random.normal(0, runs**-0.5, 20_000)
    variance = random.chisquare(runs - 1, len(mean)) / (runs - 1)
    return float(np.quantile(normal_divergence(0, 1, mean, variance), 0.95))


def histogram_divergence(model: NDArray[np.float64], reference: NDArray[np.float64]) -> float:
    """Between samples, in shared classes of equal width. The outer two take the outliers.

    Each class gets half a count more, since one that the reference misses would give infinity.
    """
    low, high = np.quantile(np.r_[model, reference], [0.01, 0.99])
    classes = min(_MOST_CLASSES, max(2, int(np.sqrt(len(reference)))))
    counts = [
        np.histogram(values.clip(low, high), classes, (low, high))[0] + 0.5
        for values in (model, reference)
    ]
    return float(stats.entropy(*counts))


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


_ACCELERATION = "tower_acceleration_mean"
_SPEEDS = ("rotor_speed_mean", "generator_speed_mean")
# Bins are widened until they hold so many runs on average.
_RUNS_PER_BIN = 8
_WIDTHS = (1, 2, 4)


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
    # [DEL, "overall" and "within_bins"].
    correlations: pd.DataFrame
    units: dict[str, str | None]
    notes: list[str]

    @classmethod
    def of(cls, trained: Trained, scada: Dataset) -> Self:
        surrogate = trained.predictor.surrogate
        assert isinstance(surrogate, Surrogate)  # `Trained` takes only models of simulations
        data = trained.data(trained.settings)
        runs = data.selected(trained.settings).of_turbine(trained.predictor.preparation.turbine)
        runs, notes = with_scada_wind(runs), list(data.notes)
        scada = producing(scada, runs, notes)
        simulated = {scada_name(name): name for name in runs.schema.columns}
        curves = _curves(runs, simulated, scada, notes)
        compared, held_out, width = _runs_to_compare(trained, runs)
        predicted = surrogate.predict(compared)
        against_runs, chance = _against_runs(surrogate, compared, predicted, width)
        against_scada, factors = _against_scada(surrogate, scada, notes)
        targets = surrogate.task.targets
        shown = compared.table[list(dict.fromkeys([MEAN, *targets]))]
        dels = [name for name, column in targets.items() if column.is_del]
        return cls(
            model=str(trained.version),
            site=scada.name,
            simulated_site=scada.schema.simulated,
            runs=len(runs),
            records=len(scada),
            curves=curves,
            compared=shown.join(predicted.add_prefix("predicted ")),
            held_out=held_out,
            width=width,
            against_runs=against_runs,
            chance=chance,
            against_scada=against_scada,
            factors=factors,
            correlations=_correlations(runs, simulated.get(_ACCELERATION), dels),
            units={name: column.unit for name, column in targets.items()},
            notes=list(dict.fromkeys(notes)),
        )


def _curves(
    runs: Dataset, simulated: dict[str, str], scada: Dataset, notes: list[str]
) -> list[Curve]:
    """Of power and of one speed. `simulated` gives the runs' name for each of the SCADA's."""
    shared = (name for name in _SPEEDS if name in simulated and name in scada.table)
    curves = []
    for name in (POWER, next(shared, _SPEEDS[0])):
        if name in simulated and (curve := curve_of(runs, simulated[name], scada, name)):
            curves.append(curve)
        else:
            notes.append(f"{name} is not compared: the runs or the SCADA have too little of it.")
    return curves


def _runs_to_compare(trained: Trained, runs: Dataset) -> tuple[Dataset, bool, int]:
    """The held-out runs if they fill the bins, or else all; which of those; the bins' width."""
    with trained.store.explained():
        unseen = runs.take(~runs.table.index.isin(fitted_ids(trained.store, trained.version)))
    needed = _RUNS_PER_BIN * float(np.ptp(runs.values([MEAN])))
    held_out = len(unseen) * _WIDTHS[1] >= needed
    compared = unseen if held_out else runs
    width = next((each for each in _WIDTHS if len(compared) * each >= needed), _WIDTHS[-1])
    return compared, held_out, width


def _correlations(runs: Dataset, acceleration: str | None, dels: list[str]) -> pd.DataFrame:
    """Both rise with the wind, so what is left within_bins says more about a single turbine."""
    if acceleration is None or not dels:
        return pd.DataFrame()
    table = runs.table[[acceleration, *dels]]
    within = table - table.groupby(centres_of(runs.table[MEAN])).transform("mean")
    parts = {"overall": table, "within_bins": within}
    return pd.DataFrame({key: part.corr()[acceleration][dels] for key, part in parts.items()})


_FEWEST_RUNS = 5
_RECORDS_PER_BIN = 2000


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
    """Divergences as [bin, target], and for each bin what chance alone stays below."""
    targets = list(surrogate.task.targets)
    centre, deviation = _normals(surrogate, predicted)
    actual = surrogate.scaling.forward(runs.values(targets))
    # Taken about the prediction, so that the trend across a bin does not pass for agreement.
    scores = pd.DataFrame((actual - centre) / np.maximum(deviation, 1e-12), columns=targets)
    grouped = scores.groupby(centres_of(runs.table[MEAN], width).to_numpy())
    found = normal_divergence(0, 1, grouped.mean(), grouped.var())
    counts = grouped.size()[lambda counts: counts >= _FEWEST_RUNS]
    return found.loc[counts.index], counts.map(chance_divergence).astype(float)


def _against_scada(
    surrogate: Surrogate, scada: Dataset, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Divergences as [bin, target], and the factor by which each measured target was scaled."""
    task = surrogate.task
    lacking = [name for name in task.inputs if name not in scada.schema.columns]
    pairs = {name: scada_name(name) for name in task.targets if scada_name(name) in scada.table}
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
    centres = centres_of(shuffled.table[MEAN])
    sample = shuffled.take(centres.groupby(centres).cumcount() < _RECORDS_PER_BIN)
    centre, deviation = _normals(surrogate, surrogate.predict(sample))
    drawn = surrogate.scaling.inverse(random.normal(centre, np.abs(deviation)))
    found, factors = {}, {}
    for name, theirs in pairs.items():
        measured = in_unit(sample, theirs, task.targets[name].unit)
        both = pd.DataFrame({"model": drawn[:, list(task.targets).index(name)], "site": measured})
        if not len(both := both.dropna()) or not both["site"].mean():
            continue
        factors[name] = float(both["model"].mean() / both["site"].mean())
        found[name] = {
            at: histogram_divergence(
                own["model"].to_numpy(), factors[name] * own["site"].to_numpy()
            )
            for at, own in both.groupby(centres.loc[both.index])
            if len(own) >= FEWEST_RECORDS
        }
    return pd.DataFrame(found).sort_index(), factors
