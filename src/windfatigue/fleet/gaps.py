"""The damage of the periods that have no estimate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from windfatigue.datasets.screening.limits import Mask, Values
from windfatigue.fleet.timeline import Timeline
from windfatigue.prediction.uncertainty import BlockErrors, block_sums, combined

FILL_RULES = (
    "if its power shows that it was idle, the fleet's mean damage when idle",
    "the other turbines' damage at that time, scaled by this turbine's usual ratio to them",
    "the turbine's mean damage at that wind speed, in bins of 1 m/s",
    "the turbine's mean damage in that calendar month, if a week of it is known",
    "the turbine's mean damage",
)
_WEEK = 7 * 86_400
_LEAST_IN_BIN = 6
_LEAST_BLOCKS = 8
_LEVELLING_STEPS = 5
# Where fewer peers ran, all turbines are asked, if that moves this share of the peers' damage.
_FEW_PEERS, _NOTABLE_CHANGE = 3, 0.001


@dataclass(frozen=True)
class Course:
    """One turbine in each slot of the timeline, with NaN for what is not known."""

    turbine: str
    counted: Mask
    damage: dict[str, Values]
    wind: Values
    idle: Mask
    # In good wind, which says nothing of the others' damage at that time.
    stopped: Mask

    def running(self, target: str) -> Values:
        return np.where(self.stopped, np.nan, self.damage[target])

    def resting(self, target: str) -> Values:
        """The sum of its damage when idle, and the number of those slots."""
        known = self.damage[target][self.idle & ~np.isnan(self.damage[target])]
        return np.array([known.sum(), len(known)])


@dataclass(frozen=True)
class Filling:
    # For each slot, with 0 in those that do not count.
    damage: Values
    filled: Mask
    # Of the sum of the filled slots.
    margin: float


@dataclass(frozen=True)
class Filler:
    """What some turbines, of which one must have an estimate, tell of any turbine's gaps."""

    timeline: Timeline
    target: str
    levels: dict[str, float]
    # For each slot, over those that ran: the sum of their damage over their level, and how many.
    sums: Values
    counts: Values
    resting: Values
    # For each slot, their mean damage once it is filled.
    mean: Values
    # In the slots where few of them ran and others did, all turbines' damage over their level.
    of_all: Values | float = np.nan

    @classmethod
    def of(cls, timeline: Timeline, target: str, peers: Sequence[Course]) -> Self:
        running = np.array([each.running(target) for each in peers])
        levels = _levels(running)
        running /= levels[:, None]
        sums, counts = np.nansum(running, axis=0), (~np.isnan(running)).sum(axis=0)
        named = dict(zip((each.turbine for each in peers), levels, strict=True))
        resting = np.sum([each.resting(target) for each in peers], axis=0)
        return cls(timeline, target, named, sums, counts, resting, np.empty(0))._with_mean(peers)

    def _with_mean(self, peers: Sequence[Course]) -> Self:
        known = [each for each in peers if not np.isnan(each.damage[self.target]).all()]
        whole = np.sum([self.fill(each).damage for each in known], axis=0)
        mean = _ratio(whole, np.sum([each.counted for each in known], axis=0))
        return replace(self, mean=np.nan_to_num(mean, nan=float(np.nanmean(mean))))

    def lacking(self, course: Course) -> pd.Series:
        """By slot, a further turbine's damage over its level, where it ran and few peers did."""
        running, usual = course.running(self.target), _ratio(self.sums, self.counts)
        both = ~np.isnan(running + usual)
        level = running[both].sum() / (usual[both].sum() or np.inf) or 1.0
        wanted = (self.counts < _FEW_PEERS) & (course.turbine not in self.levels)
        at = np.flatnonzero(wanted & ~np.isnan(running))
        return pd.Series(running[at] / level, at)

    def widened(self, lacking: Sequence[pd.Series], peers: Sequence[Course]) -> Self:
        """With what the peers were `lacking`, or itself if that changes next to nothing."""
        sums, counts = self.sums.copy(), self.counts.copy()
        for each in lacking:
            sums[each.index] += each.to_numpy()
            counts[each.index] += 1
        of_all = np.where(counts > self.counts, _ratio(sums, counts), np.nan)
        before = np.where(self.counts > 0, _ratio(self.sums, self.counts), self.mean)
        if np.nansum(np.abs(of_all - before)) <= _NOTABLE_CHANGE * self.mean.sum():
            return self
        return replace(self, of_all=of_all)._with_mean(peers)

    def fill(self, course: Course) -> Filling:
        own = course.damage[self.target]
        whole, gaps = np.nan_to_num(own), course.counted & np.isnan(own)
        if not gaps.any():
            return Filling(whole, gaps, 0.0)
        sums, counts, resting = self.sums, self.counts, self.resting
        if course.turbine in self.levels:
            levelled = course.running(self.target) / self.levels[course.turbine]
            sums, counts = (sums - np.nan_to_num(levelled)).clip(0), counts - ~np.isnan(levelled)
        else:
            resting = resting + course.resting(self.target)
        at_rest = np.where(course.idle, resting[0] / (resting[1] or np.nan), np.nan)
        if np.isnan(own).all():  # it is like the others, unless it mostly stood
            stood = (course.idle.sum() > gaps.sum() / 2) & ~np.isnan(at_rest)
            return Filling(np.where(stood, at_rest, self.mean) * gaps, gaps, np.nan)
        left, parts = gaps, []
        # A peer that ran alone needs all turbines for its usual ratio too.
        of_all = (gaps | (counts == 0) & (self.counts > 0)) & ~np.isnan(self.of_all)
        others = np.where(of_all, self.of_all, _ratio(sums, counts))
        for guess in chain([at_rest], _guesses(self.timeline, own, others, course.wind)):
            if (taken := left & ~np.isnan(guess)).any():
                whole[taken], left = guess[taken], left & ~taken
                margin = _tried(self.timeline, guess, own).margin(np.where(taken, guess, np.nan))
                parts.append(margin * guess[taken].sum())
            if not left.any():
                break
        return Filling(whole, gaps, combined(*parts) / (whole[gaps].sum() or 1))


def _ratio(above: np.ndarray, below: np.ndarray) -> Values:
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below > 0)


def _levels(damage: Values) -> Values:
    """Each turbine's damage over the fleet's, so that it matters little which others have data."""
    known = (~np.isnan(damage)).astype(np.float64)
    levels, (of_slots, of_turbines) = np.ones(len(damage)), (np.nansum(damage, at) for at in (0, 1))
    for _ in range(_LEVELLING_STEPS):
        levels = _ratio(of_turbines, known @ np.nan_to_num(_ratio(of_slots, levels @ known)))
        levels = np.where(levels > 0, levels, 1.0)
    return levels


def _guesses(timeline: Timeline, own: Values, others: Values, wind: Values) -> Iterator[Values]:
    """What each of FILL_RULES but the first would give in each slot, or NaN."""
    both = ~np.isnan(own) & ~np.isnan(others)
    if timeline.times is not None and others[both].sum() > 0:
        yield others * (own[both].sum() / others[both].sum())
    yield _group_means(own, np.round(wind), _LEAST_IN_BIN)
    if timeline.times is not None:
        days, of_slot = timeline.days
        months = (days.astype("datetime64[M]").astype(int) % 12)[of_slot]
        yield _group_means(own, months, _WEEK / timeline.period)
    yield np.full(len(own), np.nanmean(own))


def _group_means(values: Values, groups: np.ndarray, least: float) -> Values:
    grouped = pd.Series(values).groupby(groups)
    return grouped.transform("mean").where(grouped.transform("count") >= least).to_numpy()


def _tried(timeline: Timeline, guess: Values, own: Values) -> BlockErrors:
    """A rule's errors in the slots that did not need it."""
    both = ~np.isnan(guess) & ~np.isnan(own)
    size = max(min(_WEEK / timeline.period, both.sum() / _LEAST_BLOCKS), 1)
    sums = (block_sums(values[both], size) for values in (np.ones(len(own)), guess, own))
    return BlockErrors.of(*sums)
