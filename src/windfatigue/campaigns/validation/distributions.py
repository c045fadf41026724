"""How far the model's distribution is, bin by bin, from that of the runs and of the SCADA."""

import numpy as np
import pandas as pd
from scipy import stats

from windfatigue.campaigns.validation.divergence import (
    chance_divergence,
    histogram_divergence,
    normal_divergence,
)
from windfatigue.campaigns.validation.records import FEWEST_RECORDS, centres_of, in_unit, scada_name
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN
from windfatigue.datasets.screening.limits import POWER
from windfatigue.errors import listing
from windfatigue.models.intervals import COVERAGE
from windfatigue.models.scaling import Array
from windfatigue.models.surrogate import Surrogate

_FEWEST_RUNS = 5
_RECORDS_PER_BIN = 2000


def _normals(surrogate: Surrogate, predicted: pd.DataFrame) -> tuple[Array, Array]:
    """The mean and deviation, [row, target] on the fitted scale, that the bounds imply."""
    centre, lower, upper = (
        surrogate.scaling.forward(predicted[[t + end for t in surrogate.task.targets]].to_numpy())
        for end in ("", "_lower", "_upper")
    )
    return centre, (upper - lower) / (2 * stats.norm.ppf((1 + COVERAGE) / 2))


def against_runs(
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


def against_scada(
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
