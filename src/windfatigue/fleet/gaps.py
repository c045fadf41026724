"""Damage for the slots that have no estimate, by the first rule that applies to each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windfatigue.datasets.screening.limits import Mask, Values
from windfatigue.fleet.timeline import Timeline
from windfatigue.fleet.uncertainty import BlockErrors, block_sums, combined

RULES = (
    "the other turbines' damage at that time, scaled by this turbine's usual ratio to them",
    "the turbine's mean damage at that wind speed, in bins of 1 m/s",
    "the turbine's mean damage in that calendar month, if a week of it is known",
    "the turbine's mean damage",
)
_WEEK = 7 * 86_400
_LEAST_IN_BIN = 6
_LEAST_BLOCKS = 8
_LEVELLING_STEPS = 5


@dataclass(frozen=True)
class Filling:
    # On the timeline, with 0 in slots that do not count.
    damage: Values
    filled: Mask
    # For each turbine, of the sum of its filled slots.
    margins: Values


def fill(timeline: Timeline, damage: Values, wind: Values) -> Filling:
    """`damage` and `wind` are on the timeline, with NaN where they are not known."""
    gaps = timeline.counted & np.isnan(damage)
    whole, margins = np.nan_to_num(damage), np.zeros(len(damage))
    if not gaps.any():
        return Filling(whole, gaps, margins)
    levelled = damage / _levels(damage)[:, None]
    sums, counts = np.nansum(levelled, axis=0), (~np.isnan(levelled)).sum(axis=0)
    empty = np.isnan(damage).all(axis=1)
    for code in np.flatnonzero(gaps.any(axis=1) & ~empty):
        own, known = damage[code], ~np.isnan(damage[code])
        others = _ratio((sums - np.nan_to_num(levelled[code])).clip(0), counts - known)
        left, parts = gaps[code].copy(), []
        for guess in _guesses(timeline, own, others, wind[code]):
            if (taken := left & ~np.isnan(guess)).any():
                whole[code, taken], left = guess[taken], left & ~taken
                margin = _tried(timeline, guess, own).margin(np.where(taken, guess, np.nan))
                parts.append(margin * guess[taken].sum())
        margins[code] = combined(*parts) / (whole[code, gaps[code]].sum() or 1)
    # A turbine without any estimate is like the others.
    for code in np.flatnonzero(empty):
        mean = _ratio(whole[~empty].sum(axis=0), timeline.counted[~empty].sum(axis=0))
        whole[code, gaps[code]] = np.nan_to_num(mean, nan=float(np.nanmean(mean)))[gaps[code]]
        margins[code] = np.nan
    return Filling(whole, gaps, margins)


def _ratio(above: np.ndarray, below: np.ndarray) -> Values:
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below > 0)


def _levels(damage: Values) -> Values:
    """Each turbine's damage over the fleet's, so that it matters little which others have data."""
    known = ~np.isnan(damage)
    levels = np.ones(len(damage))
    for _ in range(_LEVELLING_STEPS):
        fleet = _ratio(np.nansum(damage, axis=0), levels @ known)
        levels = _ratio(np.nansum(damage, axis=1), known @ np.nan_to_num(fleet))
        levels = np.where(levels > 0, levels, 1.0)
    return levels


def _guesses(timeline: Timeline, own: Values, others: Values, wind: Values) -> list[Values]:
    """What each of RULES would give in each slot, or NaN."""
    guesses = []
    both = ~np.isnan(own) & ~np.isnan(others)
    if timeline.times is not None and others[both].sum() > 0:
        guesses.append(others * (own[both].sum() / others[both].sum()))
    guesses.append(_group_means(own, np.round(wind), _LEAST_IN_BIN))
    if timeline.times is not None:
        months = timeline.times.astype("datetime64[M]").astype(int) % 12
        guesses.append(_group_means(own, months, _WEEK / timeline.period))
    return [*guesses, np.full(len(own), np.nanmean(own))]


def _group_means(values: Values, groups: np.ndarray, least: float) -> Values:
    grouped = pd.Series(values).groupby(groups)
    return grouped.transform("mean").where(grouped.transform("count") >= least).to_numpy()


def _tried(timeline: Timeline, guess: Values, own: Values) -> BlockErrors:
    """A rule's errors in the slots that did not need it."""
    both = ~np.isnan(guess) & ~np.isnan(own)
    size = max(min(_WEEK / timeline.period, both.sum() / _LEAST_BLOCKS), 1)
    sums = (block_sums(values[both], size) for values in (np.ones(len(own)), guess, own))
    return BlockErrors.of(*sums)
