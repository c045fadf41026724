"""Weighting simulations to a site's turbulence and shear at each wind speed, and drawing by weight.

The weights are the most even ones under which the runs near a wind speed have the site's mean and
variance of log turbulence intensity, and of shear: an exponential tilt. Runs are then kept in
proportion to their weight, and none twice. Copies would use more of them, but a Gaussian process
reads two equal rows as proof that there is no noise.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN, SHEAR, STD
from windfatigue.errors import InputError, listing
from windfatigue.fatigue.equivalent_load import effective_count

Array = NDArray[np.float64]

_LEAST_RECORDS = 30
# A tilt has up to four terms, and is found from at least so many runs, the nearest in wind speed.
_NEIGHBOURS = 48
# Keeps the tilt finite where no weights can reach the site's moments.
_STIFFNESS = 0.005
# Runs above this quantile of the weights are all kept, so that one outlier does not cost the rest.
_FULL_WEIGHT = 0.9
# The bins of the report, in m/s, and the effective runs below which one is thin.
_BAND = 2
_THIN = 5
# In the site's standard deviations: how far off the weighted runs may be, or how narrow.
_FAR, _NARROW = 0.5, 0.5


@dataclass(frozen=True)
class Weighting:
    """For each run, its weight, which averages 1 near each wind speed, and whether it is drawn."""

    weights: Array
    kept: NDArray[np.bool_]
    # What the user should know, the effective number of runs first.
    notes: list[str]


def weigh(runs: Dataset, records: pd.DataFrame, site: str, by_shear: bool = True) -> Weighting:
    """`runs` have MEAN and STD, and `records` are the site's `wind_records`."""
    speed, std = runs.values([MEAN, STD]).T
    own = {"turbulence": np.log(np.maximum(std / np.maximum(speed, 0.01), 1e-3))}
    measured = {"turbulence": np.log(records[STD] / records[MEAN])}
    sheared = by_shear and SHEAR in runs.schema.columns and runs.table[SHEAR].nunique() > 1
    if sheared and SHEAR in records:
        own[SHEAR], measured[SHEAR] = runs.values([SHEAR])[:, 0], records[SHEAR]
    if (lacking := ~np.isfinite([speed, *own.values()]).all(axis=0)).any():
        raise InputError(
            f"{runs.name} cannot be weighted to a site, as the wind of "
            f"{listing(runs.table.index[lacking])} is missing. Ingest it again without them."
        )
    moments = {
        name: _moments(records[MEAN], values, name, site) for name, values in measured.items()
    }
    scores = np.column_stack([_scores(speed, own[name], moments[name]) for name in own])
    weights, chances = _tilted(speed, scores)
    bands = (speed - 1) // _BAND
    # Systematic sampling along this order adds far less scatter than tossing coins.
    order, kept = np.lexsort((scores[:, 0] * (-1) ** bands, bands)), np.zeros(len(runs), bool)
    kept[order] = np.diff(np.floor(np.r_[0, np.cumsum(chances[order])] + 0.5)) > 0
    note = (
        f"Weighted to the {' and '.join(own)} of {site}, the {len(runs):,} runs are worth "
        f"{effective_count(weights):,.0f} effective runs. {kept.sum():,} are drawn by weight."
    )
    measured_to = moments["turbulence"].index[[0, -1]]
    doubts = _doubts(bands, weights, scores, site)
    if beyond := int(((speed < measured_to[0] - 1) | (speed > measured_to[1] + 1)).sum()):
        doubts.append(
            f"{site} has {_LEAST_RECORDS} records in a bin only from {measured_to[0]:g} to "
            f"{measured_to[1]:g} m/s. {beyond:,} runs beyond take the nearest bin's distribution."
        )
    if sheared and SHEAR not in records:
        low, high = runs.table[SHEAR][kept].agg(["min", "max"])
        doubts.append(
            f"{site} has no column '{SHEAR}', so the runs keep theirs, from {low:.2f} to "
            f"{high:.2f}. If the site's is narrower, blade loads and their scatter are too high."
        )
    return Weighting(weights, kept, [note, *doubts])


def _moments(speed: pd.Series, values: pd.Series, name: str, site: str) -> pd.DataFrame:
    """The mean and standard deviation in each well-filled bin of 1 m/s."""
    found = {}
    for centre, own in values.dropna().groupby(np.floor(speed + 0.5)):
        if len(own) >= _LEAST_RECORDS and centre > 0:
            # A frozen anemometer's few records are far off on a log scale.
            own = own.clip(*own.quantile([0.005, 0.995]))
            found[centre] = own.mean(), max(own.std(), 0.02)
    if not found:
        raise InputError(
            f"{site}: no wind-speed bin has {_LEAST_RECORDS} records of {name}, so its "
            "distribution is unknown. Give a longer period."
        )
    return pd.DataFrame(found, index=["mean", "std"]).T


def _scores(speed: Array, values: Array, moments: pd.DataFrame) -> Array:
    """In the site's standard deviations from its mean, at each run's own wind speed."""
    mean, std = (np.interp(speed, moments.index, moments[name]) for name in ("mean", "std"))
    return np.clip((values - mean) / std, -8, 8)


def _tilted(speed: Array, scores: Array) -> tuple[Array, Array]:
    """Each run's weight, and its chance of being kept."""
    terms = np.hstack([scores, (scores**2 - 1) / np.sqrt(2)])
    weights, chances = np.zeros((2, len(speed)))
    bins = np.floor(speed + 0.5)
    for centre in np.unique(bins):
        distance = np.abs(speed - centre)
        near = distance <= max(0.5, np.sort(distance)[:_NEIGHBOURS][-1])
        logs = terms @ _tilt(terms[near])
        tilted = np.exp(np.minimum(logs - logs[near].max(), 0))
        here = bins == centre
        weights[here] = tilted[here] / tilted[near].mean()
        # However few runs carry the weight, they are not made equal to those that carry none.
        full = max(
            np.quantile(tilted[near], _FULL_WEIGHT),
            tilted[near] @ tilted[near] / tilted[near].sum(),
        )
        chances[here] = np.minimum(tilted[here] / full, 1)
    return weights, chances


def _tilt(terms: Array) -> Array:
    """λ such that the weights exp(terms·λ) bring the mean of each term to zero."""

    def dual(tilt: Array) -> tuple[float, Array]:
        logs = terms @ tilt
        value = special.logsumexp(logs) + _STIFFNESS * tilt @ tilt / 2
        return value, special.softmax(logs) @ terms + _STIFFNESS * tilt

    return optimize.minimize(dual, np.zeros(terms.shape[1]), jac=True, method="BFGS").x


def _doubts(bands: Array, weights: Array, scores: Array, site: str) -> list[str]:
    thin, unlike = [], []
    for band in np.unique(bands):
        own, label = bands == band, f"{band * _BAND + 1:g}–{(band + 1) * _BAND + 1:g}"
        if (count := effective_count(weights[own])) < _THIN:
            thin.append(f"{label} ({count:.1f})")
            continue
        mean = np.average(scores[own], axis=0, weights=weights[own])
        spread = np.sqrt(np.average((scores[own] - mean) ** 2, axis=0, weights=weights[own]))
        if (np.abs(mean) > _FAR + count**-0.5).any() or (spread < _NARROW).any():
            unlike.append(label)
    remedy = "`windfatigue campaign plan site` plans runs that match."
    notes = {
        f"Fewer than {_THIN} effective runs are in these bins, in m/s (runs): ": thin,
        f"No weights make the runs match {site} in these bins, in m/s: ": unlike,
    }
    return [f"{text}{listing(bins, most=20)}. {remedy}" for text, bins in notes.items() if bins]
