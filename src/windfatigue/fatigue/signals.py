"""What counts as a signal, and the rule for missing samples."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windfatigue.errors import InputError, warn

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


def without_missing_ends(signal: NDArray[np.float64]) -> NDArray[np.float64]:
    whole = signal[valid_span(signal, "The signal", "index {}".format)]
    if len(whole) < len(signal):
        warn(f"{len(signal) - len(whole)} missing samples were trimmed from the signal's ends.")
    return whole
