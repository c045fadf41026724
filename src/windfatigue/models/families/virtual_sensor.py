"""Moment histories by linear filters over a window of the inputs and of physical terms.

A tower's moment is its stiffness times its deflection. The quick part of the deflection follows
from the acceleration, and the slow part from the rotor's thrust and torque. Both are linear in a
window of the right terms. One filter is fitted to all regions, and each region corrects it, so a
region with few rows borrows from the others. The penalties are those that best predict the
validation folds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from windfatigue.errors import InputError
from windfatigue.models.base import Labels
from windfatigue.models.family import FitContext, State
from windfatigue.models.histories import HistoryFamily, HistorySettings, LoadEstimate, Samples
from windfatigue.models.scaling import Array, centre_and_scale
from windfatigue.progress import track

# Of one filter: its terms times the samples in the window.
MOST_WEIGHTS = 4000
_CHUNK_ROWS = 8192
# Near the ends of a segment the window is cut to one of these lengths, each with its own filter.
_CUTS = (0, 1, 2, 3, 5, 8, 12, 18)
# The penalties to choose from, the most cautious first.
_ALPHAS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
_REGIONAL_ALPHAS = (100.0, 1.0, 1e-1, 1e-2, 1e-3, 1e-4)
# The most cautious choice is taken whose score is within this factor of the least.
_TOLERANCE = 1.02


class VirtualSensorSettings(HistorySettings):
    family: str = "virtual_sensor"
    # Seconds before each sample and, unless `causal`, after it.
    window: float = Field(10.0, ge=0, le=120)
    # Add torque and thrust terms, where power, rotor speed and pitch are among the inputs.
    physics: bool = True
    # Ridge penalties, for each row, on the shared filter and on each region's correction to it.
    alpha: PositiveFloat | None = None
    regional_alpha: PositiveFloat | None = None

    @property
    def reach(self) -> float:
        return self.window


@dataclass
class VirtualSensor(HistoryFamily):
    """It keeps second moments rather than weights: they give the best filter for any cut window."""

    Settings = VirtualSensorSettings

    settings: VirtualSensorSettings
    # The highest rotor speed, and each term's centre and scale.
    full_speed: float
    centre: Array
    scale: Array
    # [region, weights + targets, the same], each a sum over rows; weight 0 is the constant.
    moments: Array
    # [target, term]: which terms each target's filter has.
    uses: NDArray[np.bool_]
    # [target, 2]: alpha and regional_alpha. Release 0.1.0 stored none, and knew no leverage.
    penalties: Array | None = None
    _solved: dict[tuple[int, int], list["_Filter"]] = field(default_factory=dict, repr=False)

    @classmethod
    def fitter(
        cls, settings: VirtualSensorSettings, train: Samples, folds: Labels, context: FitContext
    ) -> Callable[[int | None], HistoryFamily]:
        assert train.targets is not None
        speed = train.signals().get("rotor_speed", np.ones(1))
        full_speed = max(float(np.abs(speed).max()), 1e-9)
        terms, kinds = _terms(train, full_speed, settings.physics)
        centre, scale = centre_and_scale(terms)
        before, after = _reach(settings, train)
        if (size := 1 + terms.shape[1] * (before + after + 1)) > MOST_WEIGHTS:
            raise InputError(
                f"A window of {settings.window:g} s over {terms.shape[1]} terms has {size:,} "
                f"weights, and the limit is {MOST_WEIGHTS:,}. Shorten model.window."
            )
        has_before, has_after = train.segments.reach()
        whole = np.flatnonzero((has_before >= before) & (has_after >= after))
        if not len(whole):
            raise InputError("No unbroken stretch is as long as the window. Shorten model.window.")
        labels, scaled = np.unique(folds[whole]), (terms - centre) / scale
        if len(labels) < 2 or labels.max() < 0:
            raise InputError(
                "Too few unbroken stretches are as long as the window to validate on. "
                "Shorten model.window, or give longer records."
            )
        parts = {
            label: _Fold.of(train, scaled, whole[folds[whole] == label], (before, after))
            for label in labels
        }
        roles = [column.role for column in context.task.targets.values()]
        uses, penalties = np.empty((len(roles), len(kinds)), bool), np.empty((len(roles), 2))
        for role in track(dict.fromkeys(roles), "Choosing the penalties", len(set(roles))):
            own = np.flatnonzero([each == role for each in roles])
            uses[own], penalties[own] = _chosen(
                settings, parts, _used(role, kinds), before + after + 1, size + own
            )

        def without(fold: int | None) -> HistoryFamily:
            moments = np.sum([part.moments for label, part in parts.items() if label != fold], 0)
            return cls(settings, full_speed, centre, scale, moments, uses, penalties)

        return without

    def estimate(self, rows: Samples, wanted: NDArray[np.bool_]) -> LoadEstimate:
        terms = (_terms(rows, self.full_speed, self.settings.physics)[0] - self.centre) / self.scale
        mean, spread, leverage = np.ones((3, len(rows), len(self.uses)))
        for cut, places in self._by_cut(rows, wanted):
            filters = self._filters(cut, _reach(self.settings, rows))
            for chunk, windows in _windows(terms, places, *cut):
                shares = rows.shares[chunk]
                for each in filters:
                    seen = windows if each.kept.all() else windows[:, each.kept]
                    cells = np.ix_(chunk, each.targets)
                    mean[cells] = np.einsum("rnt,nr->nt", seen @ each.weights, shares)
                    spread[cells] = shares @ each.residuals
                    if each.whitening is not None:
                        white = seen.astype(np.float32) @ each.whitening
                        leverage[cells] = np.einsum("nw,nw->n", white, white, dtype=float)[:, None]
        # Errors are alike over many samples, so the textbook's 1 + h would hardly widen anything.
        spread *= np.sqrt((1 + leverage) / 2)
        return LoadEstimate(mean[wanted], spread[wanted], leverage[wanted].max(axis=1))

    def choices(self) -> dict[str, list[float]]:
        return dict(zip(("alpha", "regional_alpha"), self._penalties().T.tolist(), strict=True))

    def parameter_count(self) -> int:
        samples = (self.moments.shape[1] - len(self.uses) - 1) // len(self.centre)
        return len(self.moments) * int(self.uses.sum() * samples + len(self.uses))

    def state(self) -> State:
        kept = ("full_speed", "centre", "scale", "moments", "uses", "penalties")
        return {name: getattr(self, name) for name in kept}

    @classmethod
    def restore(cls, settings: VirtualSensorSettings, state: State) -> Self:
        return cls(settings, **state)

    def _by_cut(
        self, rows: Samples, wanted: NDArray[np.bool_]
    ) -> Iterator[tuple[tuple[int, int], NDArray[np.intp]]]:
        """The rows that have each length of window before and after them."""
        ends = []
        for has, full in zip(rows.segments.reach(), _reach(self.settings, rows), strict=True):
            cuts = np.array([*(cut for cut in _CUTS if cut < full), full])
            ends.append(cuts[np.searchsorted(cuts, has, side="right") - 1])
        codes = ends[0] * (ends[1].max() + 1) + ends[1]
        for code in np.unique(codes[wanted]):
            places = np.flatnonzero(wanted & (codes == code))
            yield (int(ends[0][places[0]]), int(ends[1][places[0]])), places

    def _penalties(self) -> Array:
        if self.penalties is None:
            return np.tile([self.settings.alpha, self.settings.regional_alpha], (len(self.uses), 1))
        return self.penalties

    def _filters(self, cut: tuple[int, int], full: tuple[int, int]) -> list["_Filter"]:
        """One for each group of targets that have the same terms and penalties."""
        if cut not in self._solved:
            lags = np.arange(full[0] - cut[0], full[0] + cut[1] + 1)
            starts = 1 + np.arange(len(self.centre)) * (sum(full) + 1)
            places = np.append(0, starts[:, None] + lags)
            designs, filters = np.hstack([self.uses, self._penalties()]), []
            for design in np.unique(designs, axis=0):
                targets = np.flatnonzero((designs == design).all(axis=1))
                kept = np.append(True, self.uses[targets[0]].repeat(len(lags)))
                sums = _NormalEquations.of(self.moments, places[kept], targets - len(self.uses))
                weights = sums.solve(design[-2], design[-1], self.penalties is not None)
                whitening = None if self.penalties is None else sums.whitening(design[-2])
                filters.append(_Filter(targets, kept, weights, sums.residuals(weights), whitening))
            self._solved[cut] = filters
        return self._solved[cut]


@dataclass(frozen=True)
class _Fold:
    """Sums over one fold's rows, each of which is its window and then its targets."""

    moments: Array
    # [segment, region, weights + targets]
    totals: Array

    @classmethod
    def of(
        cls, train: Samples, terms: Array, places: NDArray[np.intp], reach: tuple[int, int]
    ) -> Self:
        assert train.targets is not None
        width = 1 + terms.shape[1] * (sum(reach) + 1) + train.targets.shape[1]
        segments = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
        moments = np.zeros((train.shares.shape[1], width, width))
        totals = np.zeros((len(segments), len(moments), width))
        for segment, total in zip(segments, totals, strict=True):
            for rows, windows in _windows(terms, segment, *reach):
                joined = np.hstack([windows, train.targets[rows]])
                total += train.shares[rows].T @ joined
                for region, shares in enumerate(train.shares[rows].T):
                    if shares.any():
                        weighted = joined[shares > 0] * np.sqrt(shares[shares > 0, None])
                        moments[region] += weighted.T @ weighted
        return cls(moments, totals)

    def offsets(self, weights: Array, kept: NDArray[np.intp], targets: NDArray[np.intp]) -> Array:
        """By region, the part of the squared errors that is each segment's mean error."""
        missed = np.einsum("srw,rwt->srt", self.totals[:, :, kept], weights)
        missed -= self.totals[:, :, targets]
        return (missed**2 / np.maximum(self.totals[:, :, :1], 1)).sum(axis=(0, 2))


@dataclass(frozen=True)
class _Filter:
    targets: NDArray[np.intp]
    # Which columns of the window it takes.
    kept: NDArray[np.bool_]
    # [region, weight, target], and the RMS as [region, target].
    weights: Array
    residuals: Array
    whitening: NDArray[np.float32] | None


@dataclass(frozen=True)
class _NormalEquations:
    """XᵀX, XᵀY and each target's YᵀY, by region."""

    grams: Array
    products: Array
    squares: Array

    @classmethod
    def of(cls, moments: Array, kept: NDArray[np.intp], targets: NDArray[np.intp]) -> Self:
        rows = moments.take(kept, axis=1)
        return cls(rows.take(kept, axis=2), rows[:, :, targets], moments[:, targets, targets])

    @property
    def counts(self) -> Array:
        return self.grams[:, 0, 0]

    def _ridge(self, penalty: float) -> Array:
        size = self.grams.shape[1]
        # With fewer rows than weights, only the penalty keeps the filter sane.
        return penalty * max(1.0, (10 * size / self.counts.sum()) ** 3) * np.eye(size)

    def solve(self, alpha: float, regional_alpha: float, own_levels: bool = True) -> Array:
        """The weights as [region, weight, target]. `own_levels` frees each region's constant."""
        grams, counts = self.grams, self.counts
        gram = grams.sum(0) + self._ridge(alpha * counts.sum())
        shared = np.linalg.solve(gram, self.products.sum(0))
        weights = np.repeat(shared[None], len(counts), axis=0)
        # A penalty stands for noise over prior variance, so a quiet region, as at rest, needs less.
        own, quietness = np.flatnonzero(counts > 2 * len(shared)), np.ones(len(counts))
        for _ in range(2 if len(own) and regional_alpha < np.inf else 0):
            for region in own:
                ridge = self._ridge(regional_alpha * quietness[region] * counts[region])
                ridge[0, 0] *= not own_levels
                missed = self.products[region] - grams[region] @ shared
                weights[region] = shared + np.linalg.solve(grams[region] + ridge, missed)
            noise = np.maximum(self.errors(weights)[own].mean(axis=1) / counts[own], 1e-12)
            quietness[own] = np.maximum(noise / noise.max(), 1e-3)
        return weights

    def errors(self, weights: Array) -> Array:
        """Sums of squares as [region, target]."""
        fitted = np.einsum("rwt,rwt->rt", weights, self.grams @ weights - 2 * self.products)
        return np.maximum(self.squares + fitted, 0)

    def residuals(self, weights: Array) -> Array:
        """The RMS as [region, target]; for a region hardly seen, the largest."""
        seen = self.counts > self.grams.shape[1] / 4
        spread = np.sqrt(self.errors(weights) / np.maximum(self.counts, 1)[:, None])
        return np.where(seen[:, None] | ~seen.any(), spread, spread.max(axis=0))

    def whitening(self, alpha: float) -> NDArray[np.float32]:
        """W for which |xW|² is a window's leverage, over the mean of the fitted windows'."""
        from scipy.linalg.lapack import dtrtri

        ridge = self._ridge(alpha * self.counts.sum())
        matrix = dtrtri(np.linalg.cholesky(self.grams.sum(0) + ridge), lower=1)[0].T
        mean = (len(matrix) - ridge[0, 0] * np.square(matrix).sum()) / self.counts.sum()
        return (matrix / np.sqrt(max(mean, 1e-12))).astype(np.float32)


def _chosen(
    settings: VirtualSensorSettings,
    parts: dict[int, _Fold],
    candidates: list[list[bool]],
    lags: int,
    targets: NDArray[np.intp],
) -> tuple[list[bool], tuple[float, float]]:
    """The terms and alpha of these targets, and then their regional_alpha.

    A record's mean error comes of what no input shows, such as shear or a gauge's zero, and can
    exceed all the rest. Fatigue is in the rest, so that counts first in the score.
    """

    def errors(uses: list[bool], pairs: list[tuple[float, float]]) -> Array:
        """[about the segments' means and in all, pair, region]"""
        kept = np.flatnonzero(np.append(True, np.repeat(uses, lags)))
        squares, offsets = np.zeros((2, len(pairs), len(total)))
        for held in (part for label, part in parts.items() if label >= 0):
            rest = _NormalEquations.of(total - held.moments, kept, targets)
            own = _NormalEquations.of(held.moments, kept, targets)
            for at, pair in enumerate(pairs):
                weights = rest.solve(*pair)
                squares[at] += own.errors(weights).sum(axis=1)
                offsets[at] += held.offsets(weights, kept, targets)
        return np.array([squares - offsets, squares])

    def score(found: Array) -> Array:
        about_means, in_all = np.maximum(found, 1e-12)
        return about_means * np.sqrt(in_all)

    def first_good(found: Array) -> int:
        return int(np.argmax(found <= _TOLERANCE * found.min()))

    total = np.sum([part.moments for part in parts.values()], axis=0)
    uses, alpha, regional = candidates[0], settings.alpha, settings.regional_alpha
    if alpha is None:
        shared = [(each, np.inf) for each in _ALPHAS]
        found = np.array([score(errors(each, shared).sum(axis=2)) for each in candidates])
        best = first_good(found.min(axis=1))
        uses, alpha = candidates[best], _ALPHAS[first_good(found[best])]
    if regional is None:
        found = score(errors(uses, [(alpha, each) for each in _REGIONAL_ALPHAS]))
        # A geometric mean, or a quiet region, as at rest, would have no say.
        found = np.exp(np.average(np.log(found), axis=1, weights=total[:, 0, 0]))
        regional = _REGIONAL_ALPHAS[first_good(found)]
    return uses, (alpha, regional)


def _reach(settings: VirtualSensorSettings, rows: Samples) -> tuple[int, int]:
    samples = round(settings.window * rows.segments.rate)
    return samples, 0 if settings.causal else samples


def _terms(rows: Samples, full_speed: float, physics: bool) -> tuple[Array, list[str | None]]:
    """[row, term], and what each term is. A blade element's lift is quadratic in U and Ω."""
    terms, signals = list(zip(rows.roles, rows.table.T, strict=True)), rows.signals()
    if physics and "rotor_speed" in signals:
        speed = signals["rotor_speed"] / full_speed
        terms = [term for term in terms if term[0] not in ("power", "pitch")]
        terms.append(("thrust", speed**2))
        if "wind_speed" in signals:
            wind = signals["wind_speed"]
            terms += [("thrust", wind * wind), ("thrust", wind * speed)]
        if "power" in signals:
            terms.append(("torque", signals["power"] / np.maximum(speed, 0.2)))
        if "pitch" in signals:
            # Times Ω², since the pitch of a rotor at rest loads nothing.
            sine = np.sin(np.radians(signals["pitch"]))
            terms += [("thrust", sine * speed**2), ("thrust", sine**2 * speed**2)]
    return np.column_stack([values for _, values in terms]), [kind for kind, _ in terms]


def _used(role: str | None, kinds: list[str | None]) -> list[list[bool]]:
    """The sets of terms to choose from, the likeliest first.

    Thrust hardly bends a tower sideways, and its terms may only fit chance to the drift.
    """
    every = [True] * len(kinds)
    if role == "side_side_moment" and {"torque", "side_side_acceleration"} <= set(kinds):
        return [[kind not in ("thrust", "wind_speed", "rotor_speed") for kind in kinds], every]
    return [every]


def _windows(
    terms: Array, places: NDArray[np.intp], before: int, after: int
) -> Iterator[tuple[NDArray[np.intp], Array]]:
    """Chunks of `places`, each with a row of 1 and then every term's window."""
    view = np.lib.stride_tricks.sliding_window_view(terms, before + after + 1, axis=0)
    for start in range(0, len(places), _CHUNK_ROWS):
        rows = places[start : start + _CHUNK_ROWS]
        windows = np.ones((len(rows), 1 + view[0].size))
        windows[:, 1:] = view[rows - before].reshape(len(rows), -1)
        yield rows, windows
