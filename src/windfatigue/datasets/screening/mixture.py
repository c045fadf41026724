"""The Gaussian mixture of Tsaklis (2025, section 3.2), which clusters the power curve."""

import warnings
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.datasets.screening.limits import Mask, Values
from windfatigue.settings import Settings

# More rows than this do not move the clusters.
_MOST_ROWS = 10_000


class Cluster(Settings):
    weight: float
    # Of wind speed and power.
    mean: tuple[float, float]
    deviation: tuple[float, float]
    correlation: float
    abnormal: bool = False

    def log_density(self, wind: Values, power: Values) -> Values:
        """Of the weighted cluster, up to a constant that all clusters share."""
        x = (wind - self.mean[0]) / self.deviation[0]
        y = (power - self.mean[1]) / self.deviation[1]
        free = 1 - self.correlation**2
        height = self.weight / (self.deviation[0] * self.deviation[1] * np.sqrt(free))
        return np.log(height) - (x * x - 2 * self.correlation * x * y + y * y) / (2 * free)


class Mixture(Settings):
    clusters: tuple[Cluster, ...]

    @classmethod
    def fit(cls, wind: Values, power: Values, off_curve: Mask, count: int, seed: int) -> Self:
        """The thesis picks the abnormal cluster by eye. Here it is any that is mostly off curve."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        points = np.column_stack([wind, power])
        scale = np.where(points.std(axis=0) > 0, points.std(axis=0), 1.0)
        some = np.random.default_rng(seed).permutation(len(points))[:_MOST_ROWS]
        model = GaussianMixture(count, reg_covar=1e-4, random_state=seed % 2**32)
        with warnings.catch_warnings():
            # Clusters that are still creeping along the curve separate the rows just as well.
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(points[some] / scale)
        clusters = []
        for weight, mean, covariance in zip(
            model.weights_, model.means_, model.covariances_, strict=True
        ):
            deviation = np.sqrt(np.diag(covariance))
            clusters.append(
                Cluster(
                    weight=weight,
                    mean=tuple(mean * scale),
                    deviation=tuple(deviation * scale),
                    correlation=covariance[0, 1] / deviation.prod(),
                )
            )
        nearest = cls(clusters=tuple(clusters)).nearest(wind, power)
        off = np.bincount(nearest, off_curve, count) > 0.5 * np.bincount(nearest, minlength=count)
        marked = (c.replace(abnormal=bool(flag)) for c, flag in zip(clusters, off, strict=True))
        return cls(clusters=tuple(marked))

    def nearest(self, wind: Values, power: Values) -> NDArray[np.intp]:
        """The likeliest cluster of each row."""
        best, nearest = np.full(len(wind), -np.inf), np.zeros(len(wind), np.intp)
        for index, cluster in enumerate(self.clusters):
            density = cluster.log_density(wind, power)
            nearest[density > best] = index
            best = np.fmax(best, density)
        return nearest

    def abnormal(self, wind: Values, power: Values) -> Mask:
        flags = np.array([cluster.abnormal for cluster in self.clusters])
        if not flags.any():
            return np.zeros(len(wind), bool)
        return flags[self.nearest(wind, power)] & ~np.isnan(wind + power)
