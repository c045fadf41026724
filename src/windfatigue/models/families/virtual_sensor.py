"""Moment histories by linear filters over a window of the inputs and of physical terms.

A tower's moment is its stiffness times its deflection. The quick part of the deflection follows
from the acceleration, and the slow part from the rotor's thrust and torque. Both are linear in a
window of the right terms. One filter is fitted to all regions, and each region corrects it, so a
region with few rows borrows from the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from windfatigue.errors import InputError
from windfatigue.models.family import FitContext, State
from windfatigue.models.histories import HistoryFamily, HistorySettings, Samples
from windfatigue.models.scaling import Array, centre_and_scale

# Of one filter: its terms times the samples in the window.
MOST_WEIGHTS = 4000
_CHUNK_ROWS = 8192
# Near the ends of a segment the window is cut to one of these lengths, each with its own filter.
_CUTS = (0, 1, 2, 3, 5, 8, 12, 18)


class VirtualSensorSettings(HistorySettings):
    family: str = "virtual_sensor"
    # Seconds before each sample and, unless `causal`, after it.
    window: float = Field(10.0, ge=0, le=120)
    # Add torque and thrust terms, where power, rotor speed and pitch are among the inputs.
    physics: bool = True
    # Ridge penalties, for each row, on the shared filter and on each region's correction to it.
    alpha: PositiveFloat = 1e-5
    regional_alpha: PositiveFloat = 1e-3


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
    _solved: dict[tuple[int, int], tuple[Array, Array]] = field(default_factory=dict, repr=False)

    @classmethod
    def fit(cls, settings: VirtualSensorSettings, train: Samples, context: FitContext) -> Self:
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
        whole = np.flatnonzero(train.known & (has_before >= before) & (has_after >= after))
        if not len(whole):
            raise InputError("No unbroken stretch is as long as the window. Shorten model.window.")
        width = size + train.targets.shape[1]
        moments = np.zeros((train.shares.shape[1], width, width))
        for rows, windows in _windows((terms - centre) / scale, whole, before, after):
            joined = np.hstack([windows, train.targets[rows]])
            for region, shares in enumerate(train.shares[rows].T):
                weighted = joined[shares > 0] * np.sqrt(shares[shares > 0, None])
                moments[region] += weighted.T @ weighted
        uses = [_used(column.role, kinds) for column in context.task.targets.values()]
        return cls(settings, full_speed, centre, scale, moments, np.array(uses))

    def estimate(self, rows: Samples) -> tuple[Array, Array]:
        terms = (_terms(rows, self.full_speed, self.settings.physics)[0] - self.centre) / self.scale
        mean, spread = np.empty((2, len(rows), len(self.uses)))
        for cut, places in self._by_cut(rows):
            weights, residuals = self._filter(cut, _reach(self.settings, rows))
            spread[places] = rows.shares[places] @ residuals
            for chunk, windows in _windows(terms, places, *cut):
                mean[chunk] = np.einsum("rnt,nr->nt", windows @ weights, rows.shares[chunk])
        return mean, spread

    def parameter_count(self) -> int:
        samples = (self.moments.shape[1] - len(self.uses) - 1) // len(self.centre)
        return len(self.moments) * int(self.uses.sum() * samples + len(self.uses))

    def state(self) -> State:
        kept = ("full_speed", "centre", "scale", "moments", "uses")
        return {name: getattr(self, name) for name in kept}

    @classmethod
    def restore(cls, settings: VirtualSensorSettings, state: State) -> Self:
        return cls(settings, **state)

    def _by_cut(self, rows: Samples) -> Iterator[tuple[tuple[int, int], NDArray[np.intp]]]:
        """The rows that have each length of window before and after them."""
        ends = []
        for has, full in zip(rows.segments.reach(), _reach(self.settings, rows), strict=True):
            cuts = np.array([*(cut for cut in _CUTS if cut < full), full])
            ends.append(cuts[np.searchsorted(cuts, has, side="right") - 1])
        codes = ends[0] * (ends[1].max() + 1) + ends[1]
        for code in np.unique(codes):
            places = np.flatnonzero(codes == code)
            yield (int(ends[0][places[0]]), int(ends[1][places[0]])), places

    def _filter(self, cut: tuple[int, int], full: tuple[int, int]) -> tuple[Array, Array]:
        """Weights as [region, weight, target], and the residuals' RMS as [region, target]."""
        if cut not in self._solved:
            lags = np.arange(full[0] - cut[0], full[0] + cut[1] + 1)
            starts = 1 + np.arange(len(self.centre)) * (sum(full) + 1)
            places = np.append(0, starts[:, None] + lags)
            weights = np.zeros((len(self.moments), len(places), len(self.uses)))
            residuals = np.empty((len(self.moments), len(self.uses)))
            for uses in np.unique(self.uses, axis=0):
                targets = np.flatnonzero((self.uses == uses).all(axis=1))
                kept = np.flatnonzero(np.append(True, uses.repeat(len(lags))))
                solved = self._solve(places[kept], targets - len(self.uses))
                weights[:, kept[:, None], targets], residuals[:, targets] = solved
            self._solved[cut] = weights, residuals
        return self._solved[cut]

    def _solve(self, kept: NDArray[np.intp], targets: NDArray[np.intp]) -> tuple[Array, Array]:
        grams = self.moments[:, kept[:, None], kept]
        products = self.moments[:, kept[:, None], targets]
        squares = self.moments[:, targets, targets]
        counts, identity = grams[:, 0, 0], np.eye(len(kept))
        total = counts.sum()
        # With fewer rows than weights, only the penalty keeps the filter sane.
        scarcity = max(1.0, (10 * len(kept) / total) ** 3)
        shared = np.linalg.solve(
            grams.sum(0) + self.settings.alpha * scarcity * total * identity, products.sum(0)
        )
        weights = np.repeat(shared[None], len(counts), axis=0)

        def residuals() -> Array:
            return squares + np.einsum("rwt,rwt->rt", weights, grams @ weights - 2 * products)

        # A penalty stands for noise over prior variance, so a quiet region, as at rest, needs less.
        own, quietness = np.flatnonzero(counts > 2 * len(kept)), np.ones(len(counts))
        for _ in range(2 if len(own) else 0):
            for region in own:
                penalty = self.settings.regional_alpha * scarcity * quietness[region]
                gram = grams[region] + penalty * counts[region] * identity
                missed = products[region] - grams[region] @ shared
                weights[region] = shared + np.linalg.solve(gram, missed)
            noise = np.maximum(residuals()[own].mean(axis=1) / counts[own], 1e-12)
            quietness[own] = np.maximum(noise / noise.max(), 1e-3)
        seen = counts > len(kept) / 4
        spread = np.sqrt(np.maximum(residuals(), 0) / np.maximum(counts, 1)[:, None])
        return weights, np.where(seen[:, None] | ~seen.any(), spread, spread.max(axis=0))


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
            terms += [
                ("thrust", signals["wind_speed"] * by) for by in (signals["wind_speed"], speed)
            ]
        if "power" in signals:
            terms.append(("torque", signals["power"] / np.maximum(speed, 0.2)))
        if "pitch" in signals:
            # Times Ω², since the pitch of a rotor at rest loads nothing.
            sine = np.sin(np.radians(signals["pitch"]))
            terms += [("thrust", sine * speed**2), ("thrust", sine**2 * speed**2)]
    return np.column_stack([values for _, values in terms]), [kind for kind, _ in terms]


def _used(role: str | None, kinds: list[str | None]) -> list[bool]:
    """Thrust does not bend a tower sideways, and its terms would only fit chance to the drift."""
    if role == "side_side_moment" and {"torque", "side_side_acceleration"} <= set(kinds):
        return [kind not in ("thrust", "wind_speed", "rotor_speed") for kind in kinds]
    return [True] * len(kinds)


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
