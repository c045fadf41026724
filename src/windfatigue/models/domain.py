"""The training domain: whether a row's features, taken together, are like those fitted on.

The training rows are covered with ellipsoids, by a Gaussian mixture with hard assignments. A row
is inside when it is near one of them, and no feature is far beyond its range.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from windfatigue.models.scaling import Array, centre_and_scale

_MOST_ROWS = 6000
_MOST_ELLIPSOIDS = 16
_STEPS = 5
# The least width of an ellipsoid, in standard deviations of the training rows.
_LEAST_WIDTH = 0.05
# The share of unseen rows, drawn like the training rows, that the ellipsoids are sized to hold.
_INSIDE = 0.98
# A radius that was found from few rows is uncertain. With this many, its square is doubled.
_SLACK_ROWS = 10
# How far a feature may pass its training range, as a share of that range.
_MARGIN = 0.1
_ROWS_FOR_SHORTCUT = 2000


@dataclass(frozen=True)
class Domain:
    """Takes unscaled features. Those that a row may lack are only held to their range."""

    low: Array  # [feature]
    high: Array
    joint: NDArray[np.bool_]
    centre: Array  # [joint feature]
    scale: Array
    # [ellipsoid, joint feature, joint feature + 1] maps each to the unit ball, the shift last.
    whitening: Array

    @classmethod
    def fit(cls, features: Array, joint: NDArray[np.bool_], blocks: NDArray[np.intp]) -> Self:
        low, high = np.fmin.reduce(features), np.fmax.reduce(features)
        # The fewer the rows, the further their extremes fall short of the true range, and the more
        # features, the likelier that a new row passes one of them.
        shortfall = max(5, features.shape[1] / 2.5) / len(features)
        margin = (_MARGIN + shortfall) * (high - low) + 1e-6 * np.abs(high) + 1e-12
        centre, scale = centre_and_scale(features[:, joint])
        random = np.random.default_rng(0)
        chosen = random.permutation(len(features))[:_MOST_ROWS]
        points = (features[chosen][:, joint] - centre) / scale
        count = int(np.clip(len(points) // (8 * points.shape[1] + 8), 1, _MOST_ELLIPSOIDS))
        labels = _cluster(points, count, random)
        ranks = np.unique(blocks[chosen], return_inverse=True)[1]
        parts = (ranks if ranks.max() >= 4 else np.arange(len(points))) % 5
        whitening = _ellipsoids(points, labels) / _radii(points, labels, parts)[:, None, None]
        return cls(low - margin, high + margin, joint, centre, scale, whitening)

    def contains(self, features: Array) -> NDArray[np.bool_]:
        points = self._points(features)
        near = np.zeros(len(points), bool)
        if len(points) > _ROWS_FOR_SHORTCUT:
            near = _in_closest(self.whitening, points)
        near[~near] = _distances(self.whitening, points[~near]).min(axis=0) <= 1
        return near & ~self._beyond(features).any(axis=1)

    def culprits(self, features: Array) -> NDArray[np.bool_]:
        """[row, feature]: those out of range, or else those least like what the others imply."""
        blamed = self._beyond(features)
        points = self._points(features)
        distances = _distances(self.whitening, points)
        odd = (distances.min(axis=0) > 1) & ~blamed.any(axis=1)
        nearest = distances.argmin(axis=0)
        for index in np.unique(nearest[odd]):
            rows = np.flatnonzero(odd & (nearest == index))
            matrix, shift = self.whitening[index, :, :-1], self.whitening[index, :, -1]
            surprise = np.abs((points[rows] @ matrix.T + shift) @ matrix)
            surprise /= np.linalg.norm(matrix, axis=0)
            worst = surprise >= 0.8 * surprise.max(axis=1, keepdims=True)
            blamed[np.ix_(rows, np.flatnonzero(self.joint))] = worst
        return blamed

    def _points(self, features: Array) -> NDArray[np.float32]:
        points = features[:, self.joint] - self.centre
        points /= self.scale
        return points.clip(-1e6, 1e6, out=np.empty(points.shape, np.float32))

    def _beyond(self, features: Array) -> NDArray[np.bool_]:
        return (features < self.low) | (features > self.high)


def _cluster(points: Array, count: int, random: np.random.Generator) -> NDArray[np.intp]:
    """Labels from k-means++ seeds, refined by classification EM."""
    labels = np.zeros(len(points), np.intp)
    nearest = np.square(points - points[0]).sum(axis=1)
    for label in range(1, count):
        if not nearest.any():
            break
        seed = points[random.choice(len(points), p=nearest / nearest.sum())]
        distance = np.square(points - seed).sum(axis=1)
        labels[distance < nearest] = label
        nearest = np.minimum(nearest, distance)
    for _ in range(_STEPS if count > 1 else 0):
        whitening = _ellipsoids(points, labels)
        volume = -2 * np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum(axis=1)
        labels = (_distances(whitening, points) + volume[:, None]).argmin(axis=0)
    return labels


def _radii(points: Array, labels: NDArray[np.intp], parts: NDArray[np.intp]) -> Array:
    """From each row's distances to ellipsoids that were fitted without its part of the rows.

    One radius for all would be that of the most ragged. So each has its own, up to that one.
    """
    own, nearest = np.full((2, len(points)), np.inf)
    for part in np.unique(parts):
        left_out = np.flatnonzero(parts == part)
        others = np.delete(labels, left_out)
        distances = _distances(_ellipsoids(points[parts != part], others), points[left_out])
        nearest[left_out] = distances.min(axis=0)
        for label, row in zip(np.unique(others), distances, strict=True):
            members = labels[left_out] == label
            own[left_out[members]] = row[members]

    def reach(distances: Array) -> float:
        slack = 1 + _SLACK_ROWS / len(distances)
        return slack * float(np.quantile(distances, _INSIDE, method="higher"))

    squared = [reach(own[labels == label]) for label in np.unique(labels)]
    return np.sqrt(np.clip(squared, 1, max(reach(nearest), 1)))


def _ellipsoids(points: Array, labels: NDArray[np.intp]) -> Array:
    width = points.shape[1]
    found = []
    for label in np.unique(labels):
        members = points[labels == label]
        middle = members.mean(axis=0)
        covariance = (members - middle).T @ (members - middle) / len(members)
        # Few members tell little about correlations.
        doubt = min(1.0, (width / len(members)) ** 2)
        diagonal = doubt * np.diag(covariance) + _LEAST_WIDTH**2
        matrix = np.linalg.inv(np.linalg.cholesky((1 - doubt) * covariance + np.diag(diagonal)))
        found.append(np.column_stack([matrix, -matrix @ middle]))
    return np.array(found)


def _in_closest(whitening: Array, points: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Whether each point is in the ellipsoid whose middle is closest.

    Most are, and need not be held against all the others.
    """
    middles = np.linalg.solve(whitening[..., :-1], -whitening[..., -1:])[..., 0]
    middles = middles.astype(np.float32)
    closest = (points @ middles.T - np.square(middles).sum(axis=1) / 2).argmax(axis=1)
    inside = np.zeros(len(points), bool)
    for index, ellipsoid in enumerate(whitening.astype(np.float32)):
        rows = np.flatnonzero(closest == index)
        white = ellipsoid[:, :-1] @ points.take(rows, axis=0).T
        white += ellipsoid[:, -1:]
        # Those on the surface are left to `_distances`, which may round otherwise.
        inside[rows] = np.einsum("fr,fr->r", white, white) <= 0.999
    return inside


def _distances(whitening: Array, points: NDArray[np.floating]) -> NDArray[np.float32]:
    """Squared Mahalanobis distances as [ellipsoid, row]."""
    padded = np.ones((points.shape[1] + 1, len(points)), np.float32)
    padded[:-1] = points.T
    matrices = whitening.astype(np.float32)
    distances = np.empty((len(matrices), len(points)), np.float32)
    # A few rows at a time, so that the products stay in the processor's cache.
    for start in range(0, len(points), 256):
        white = matrices @ padded[:, start : start + 256]
        np.einsum("efr,efr->er", white, white, out=distances[:, start : start + 256])
    return distances
