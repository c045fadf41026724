"""Simulations and their model against a site's SCADA (Haghi et al. 2024, sections 3.5 to 3.8)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from windfatigue.campaigns.trained import Trained
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN, Column
from windfatigue.datasets.screening.limits import POWER, without_faults
from windfatigue.datasets.turbine_match import match, observe
from windfatigue.errors import InputError, collected_warnings, listing
from windfatigue.formats.units import convert
from windfatigue.ingestion.loading import wind_records, with_scada_wind
from windfatigue.models.intervals import COVERAGE
from windfatigue.models.scaling import Array
from windfatigue.models.surrogate import Surrogate
from windfatigue.prediction.predictor import Predictor
from windfatigue.registry.registration import fitted_ids
from windfatigue.signals.catalogue import STATISTICS

# In a bin that is compared.
FEWEST_RECORDS = 30
_FEWEST_RUNS = 5
_RECORDS_PER_BIN = 2000
_MOST_CLASSES = 20
# Bins are widened until they hold so many runs on average.
_RUNS_PER_BIN = 8
_WIDTHS = (1, 2, 4)
_SPEEDS = ("rotor_speed", "generator_speed")
# All that is read of the SCADA, beside its wind. Its columns are named after their roles.
_ROLES = ("power", *_SPEEDS, "pitch", "tower_acceleration")
SCADA_COLUMNS = [f"{role}_{statistic}" for role in _ROLES for statistic in STATISTICS]


def centres_of(speed: pd.Series, width: int = 1) -> pd.Series:
    return np.floor(speed / width + 0.5) * width


def _producing(scada: Dataset, runs: Dataset, notes: list[str]) -> Dataset:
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


def _in_unit(scada: Dataset, name: str, unit: str | None) -> pd.Series:
    values, own = scada.values([name])[:, 0], scada.schema.columns[name]
    if own.unit and unit and own.unit != unit:
        values = convert(values, own.unit, unit, difference=own.is_spread)
    return pd.Series(values, scada.table.index)


def normal_divergence(mean: ArrayLike, variance: ArrayLike) -> Array:
    """KL(model ‖ reference) in nats, of a standard normal model from a normal reference."""
    return (np.divide(1 + np.square(mean), variance) + np.log(variance) - 1) / 2


@cache
def chance_divergence(runs: int) -> float:
    """A perfect model stays below this in 95 % of samples of so many runs."""
    random = np.random.default_rng(0)
    mean = random.normal(0, runs**-0.5, 20_000)
    variance = random.chisquare(runs - 1, len(mean)) / (runs - 1)
    return float(np.quantile(normal_divergence(mean, variance), 0.95))


def histogram_divergence(model: Array, reference: Array) -> float:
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
    role: str
    unit: str | None
    runs: pd.Series
    bins: pd.DataFrame
    # The largest simulated level over the largest measured.
    ratio: float

    @property
    def mean_gap(self) -> float:
        """Over the time that the site spends in each bin, as a share of the highest level."""
        bins = self.bins.dropna()
        return float(np.average(bins["gap"].abs(), weights=bins["records"]))


def _curve(runs: Dataset, scada: Dataset, role: str) -> Curve | None:
    """The gap is between the shapes, as the runs' turbine need not be the site's."""
    simulated, name = runs.schema.find(role, "mean"), f"{role}_mean"
    if simulated is None or name not in scada.schema.columns:
        return None
    unit, speed = runs.schema.columns[simulated].unit, scada.table[MEAN]
    grouped = _in_unit(scada, name, unit).groupby(centres_of(speed))
    levels = {"lower": 0.05, "measured": 0.5, "upper": 0.95}
    bins = pd.DataFrame({key: grouped.quantile(level) for key, level in levels.items()})
    bins["records"], bins["wind_speed"] = grouped.count(), speed.groupby(centres_of(speed)).median()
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
    return Curve(name, role, unit, own, bins, float(top["simulated"] / top["measured"]))


class Validation:
    """Tables of divergences are [bin centre, target], with NaN where a bin is too thin."""

    def __init__(self, trained: Trained, scada: Dataset) -> None:
        surrogate = trained.predictor.surrogate
        assert isinstance(surrogate, Surrogate)  # `Trained` takes only models of simulations
        data, runs = trained.data(trained.settings)
        self.model, self.targets = str(trained.version), surrogate.task.targets
        self.runs, notes = with_scada_wind(runs), list(data.notes)
        matches = match(trained.predictor.reference, observe(scada))
        # Why each of these turbines is not the model's.
        self.others = {name: each.difference for name, each in matches.items() if each.difference}
        self.scada = _producing(scada, self.runs, notes)
        self.curves = _curves(self.runs, self.scada, notes)
        self.compared, self.held_out, self.width = _runs_to_compare(trained, self.runs)
        self.predicted = trained.predictor.predict(self.compared, self.compared)
        self.against_runs, self.chance = _against_runs(
            surrogate, self.compared, self.predicted, self.width
        )
        self.against_scada, self.factors = _against_scada(
            trained.predictor, surrogate, runs, self.scada, notes
        )
        self.correlations = _correlations(self.runs, self.targets)
        self.notes = list(dict.fromkeys(notes))


def _curves(runs: Dataset, scada: Dataset, notes: list[str]) -> list[Curve]:
    """Of power and of one speed."""
    both = (at for at in _SPEEDS if runs.schema.find(at, "mean") and f"{at}_mean" in scada.table)
    curves = {role: _curve(runs, scada, role) for role in ("power", next(both, _SPEEDS[0]))}
    for role in (role for role, curve in curves.items() if curve is None):
        notes.append(f"{role}_mean is not compared: the runs or the SCADA have too little of it.")
    return list(filter(None, curves.values()))


def _runs_to_compare(trained: Trained, runs: Dataset) -> tuple[Dataset, bool, int]:
    """The held-out runs if they fill the bins, or else all; which of those; the bins' width."""
    with trained.store.explained():
        unseen = runs.take(~runs.table.index.isin(fitted_ids(trained.store, trained.version)))
    needed = _RUNS_PER_BIN * float(np.ptp(runs.values([MEAN])))
    held_out = len(unseen) * _WIDTHS[1] >= needed
    compared = unseen if held_out else runs
    width = next((each for each in _WIDTHS if len(compared) * each >= needed), _WIDTHS[-1])
    return compared, held_out, width


def _correlations(runs: Dataset, targets: dict[str, Column]) -> pd.DataFrame:
    """Of each DEL with acceleration. Both rise with the wind, so what is left within bins says
    more about a single turbine.
    """
    acceleration = runs.schema.find("tower_acceleration", "mean")
    dels = [name for name, column in targets.items() if column.is_del]
    if acceleration is None or not dels:
        return pd.DataFrame()
    table = runs.table[[acceleration, *dels]]
    within = table - table.groupby(centres_of(runs.table[MEAN])).transform("mean")
    parts = {"overall": table, "within_bins": within}
    return pd.DataFrame({key: part.corr()[acceleration][dels] for key, part in parts.items()})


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
    found = pd.DataFrame(normal_divergence(grouped.mean(), grouped.var()))
    counts = grouped.size()[lambda counts: counts >= _FEWEST_RUNS]
    return found.loc[counts.index], counts.map(chance_divergence).astype(float)


def _against_scada(
    predictor: Predictor, surrogate: Surrogate, runs: Dataset, scada: Dataset, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Divergences as [bin, target], and the factor by which each measured target was scaled."""
    task = predictor.task
    lacking = [name for name in task.inputs if name not in scada.schema.columns]
    own = {name: runs.schema.columns.get(name, column) for name, column in task.targets.items()}
    named = {n: f"{c.role}_{c.statistic}" if c.role in _ROLES else n for n, c in own.items()}
    pairs = {name: theirs for name, theirs in named.items() if theirs in scada.schema.columns}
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
    centre, deviation = _normals(surrogate, predictor.predict(sample, sample))
    drawn = surrogate.scaling.inverse(random.normal(centre, np.abs(deviation)))
    found, factors = {}, {}
    for name, theirs in pairs.items():
        measured = _in_unit(sample, theirs, task.targets[name].unit)
        both = pd.DataFrame({"model": drawn[:, list(task.targets).index(name)], "site": measured})
        if not len(both := both.dropna()) or not both["site"].mean():
            continue
        factors[name] = float(both["model"].mean() / both["site"].mean())
        both["site"] *= factors[name]
        bins = (each for each in both.groupby(centres) if len(each[1]) >= FEWEST_RECORDS)
        found[name] = {at: histogram_divergence(*part.to_numpy().T) for at, part in bins}
    return pd.DataFrame(found).sort_index(), factors
