"""Rainflow counting after ASTM E1049, section 5.4.4, and the rule for missing samples."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windfatigue.errors import InputError, suggestion, warn

# At each end, this many samples may be missing, or this share of them if that is more.
_MISSING_SAMPLES = 10
_MISSING_SHARE = 0.01


def as_signal(values: ArrayLike) -> NDArray[np.float64]:
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        signal = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"The signal must be a sequence of numbers: {error}.") from None
    if signal.ndim != 1 or not len(signal):
        raise InputError(
            f"The signal has the shape {signal.shape}. Give the samples of one channel, in one "
            "dimension."
        )
    return signal


def valid_span(signal: NDArray[np.float64], name: str, place: Callable[[int], str]) -> slice:
    """The signal without a few NaNs at either end. Any other NaN or infinity is an InputError.

    `name` and `place(index)` word the message.
    """
    finite = np.isfinite(signal)
    if finite.all():
        return slice(0, len(signal))
    present = np.flatnonzero(~np.isnan(signal))
    if not len(present):
        raise InputError(f"{name} has no values. Choose another channel.")
    start, stop = int(present[0]), int(present[-1]) + 1
    allowed = max(_MISSING_SAMPLES, _MISSING_SHARE * len(signal))
    # An end that lacks too many is searched with the rest.
    first = start if start <= allowed else 0
    last = stop if len(signal) - stop <= allowed else len(signal)
    faults = np.flatnonzero(~finite[first:last])
    if len(faults):
        index = first + int(faults[0])
        cause = "is missing (NaN)" if np.isnan(signal[index]) else "overflowed"
        more = f", and at {len(faults) - 1:,} later samples" if len(faults) > 1 else ""
        raise InputError(
            f"{name} {cause} at {place(index)}{more}. Nothing is computed across a gap: "
            "repair the record, or use a part of it that is whole."
        )
    return slice(start, stop)


Residue = Literal["half", "repeat"]
Method = Literal["exact", "fatpack"]


class Cycles(NamedTuple):
    """Three arrays with an entry for each cycle: `ranges, means, counts = rainflow(signal)`.

    A range is from peak to valley, and a count is 1 or 0.5. The order is not that of time.
    """

    ranges: NDArray[np.float64]
    means: NDArray[np.float64]
    counts: NDArray[np.float64]

    def histogram(self) -> dict[float, float]:
        """The count of each distinct range, smallest range first."""
        ranges, which = np.unique(self.ranges, return_inverse=True)
        return dict(zip(ranges.tolist(), np.bincount(which, self.counts).tolist(), strict=True))

    def matrix(
        self, *, range_bins: int | ArrayLike = 32, mean_bins: int | ArrayLike = 32
    ) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """Counts as [range bin, mean bin], and the edges of both. Bins are a number, or edges."""
        bins: list = [range_bins, mean_bins]
        counts, range_edges, mean_edges = np.histogram2d(
            self.ranges, self.means, bins, weights=self.counts
        )
        if outside := self.counts.sum() - counts.sum():
            raise InputError(
                f"{outside:g} cycles lie outside the bins. Let the edges cover ranges from "
                f"{self.ranges.min():g} to {self.ranges.max():g}, and means from "
                f"{self.means.min():g} to {self.means.max():g}."
            )
        return counts, np.asarray(range_edges), np.asarray(mean_edges)

    def goodman(self, ultimate_load: float, *, fixed_mean: float = 0.0) -> "Cycles":
        """Equally damaging cycles about one mean: range · (ult − |fixed|) / (ult − |mean|)."""
        largest = np.abs(self.means).max(initial=abs(fixed_mean))
        if not largest < ultimate_load < np.inf:
            raise InputError(
                f"The ultimate load, {ultimate_load:g}, must exceed every mean load, and one is "
                f"{largest:g}. Give it in the signal's unit."
            )
        factors = (ultimate_load - abs(fixed_mean)) / (ultimate_load - np.abs(self.means))
        return Cycles(self.ranges * factors, np.full_like(self.means, fixed_mean), self.counts)


def rainflow(
    signal: ArrayLike,
    *,
    residue: Residue | None = None,
    method: Method = "exact",
    classes: int | None = None,
) -> Cycles:
    """Count a signal's cycles, exactly and without bins.

    What is left unclosed counts as half cycles, or with `residue="repeat"` is closed as if the
    signal repeated. `method="fatpack"` calls that package instead, which sorts the signal into
    `classes` levels, 64 unless given, and by default closes the residue. A few NaNs at either end
    are trimmed with a warning; any other is an InputError.
    """
    residue = residue_of(method, residue)
    given = as_signal(signal)
    values = given[valid_span(given, "The signal", "index {}".format)]
    if len(values) < len(given):
        warn(f"{len(given) - len(values)} missing samples were trimmed from the signal's ends.")
    if method == "fatpack":
        classes = 64 if classes is None else classes  # fatpack's own default
        return _count_with_fatpack(values, residue, classes)
    if classes is not None:
        raise InputError("The exact count has no classes. Leave them out, or use method='fatpack'.")
    from windfatigue.fatigue import kernel

    if residue == "repeat":
        peak = int(values.argmax())
        values = np.concatenate([values[peak:], values[: peak + 1]])
    ranges, means, full = kernel.count(values)
    counts = np.where(np.arange(len(ranges)) < full, 1.0, 0.5)
    kept = ranges > 0
    if residue == "repeat":
        # From the highest peak round to itself, the half cycles come in equal pairs.
        kept[np.flatnonzero(kept & (counts < 1))[::2]] = False
        counts[:] = 1.0
    return Cycles(ranges[kept], means[kept], counts[kept])


def residue_of(method: Method, residue: Residue | None) -> Residue:
    """The rule that was asked for, or else the method's own."""
    for name, value, choices in (("method", method, Method), ("residue", residue, Residue)):
        if value is not None and value not in get_args(choices):
            raise InputError(
                f"{name} cannot be '{value}'. {suggestion(str(value), get_args(choices))}"
            )
    return residue or ("repeat" if method == "fatpack" else "half")


def _count_with_fatpack(signal: NDArray[np.float64], residue: Residue, classes: int) -> Cycles:
    import fatpack

    if classes < 2:
        raise InputError(f"fatpack needs at least 2 classes, not {classes}.")
    steps = np.diff(signal)
    if (steps >= 0).all() or (steps <= 0).all():
        # fatpack fails on a constant or a ramp, whose ends no classes would move.
        return rainflow(signal, residue=residue)
    try:
        reversals, _ = fatpack.find_reversals(signal, k=classes)
    except IndexError:  # a ramp, once sorted into classes
        return rainflow(signal[[0, -1]], residue=residue)
    closed, rest = fatpack.find_rainflow_cycles(reversals)
    if residue == "repeat":
        last, _ = fatpack.find_rainflow_cycles(fatpack.concatenate_reversals(rest, rest))
    else:
        last = np.column_stack([rest[:-1], rest[1:]])
    pairs = np.concatenate([closed.reshape(-1, 2), last.reshape(-1, 2)])
    counts = np.ones(len(pairs))
    if residue == "half":
        counts[len(closed) :] = 0.5
    return Cycles(np.abs(pairs[:, 1] - pairs[:, 0]), pairs.mean(axis=1), counts)
