"""KL(model ‖ reference), in nats (Haghi et al. 2024, equations 6 and 7)."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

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
