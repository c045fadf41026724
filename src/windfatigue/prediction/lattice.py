"""A costly function at many points that crowd into few cells of wind speed and turbulence."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from windfatigue.datasets.screening.limits import Values

_FEW_POINTS = 100_000
# A cell spans these shares of the speed and of the intensity, each plus its offset.
_STEPS, _OFFSETS = np.array([[0.005], [0.01]]), np.array([[1.0], [0.01]])
# How far a cell's middle may be from the mean of its corners, relatively.
_TOLERANCE = 5e-4


def interpolated(function: Callable[[Values], Values], points: Values, checked: int) -> Values:
    """`function` takes [speed, intensity and others, point], and gives [value, point].

    Points that agree in the others share cells, and are interpolated between a cell's corners.
    Where one of the first `checked` values bends or jumps in a cell, its points are computed.
    """
    if points.shape[1] <= _FEW_POINTS:
        return function(points)
    within, whole = np.modf(np.log1p(points[:2] / _OFFSETS) / _STEPS)
    group = _labels(points[2:])
    shape = (group.max() + 1, *whole.max(axis=1).astype(np.int64) + 2)
    cell, cells = pd.factorize(np.ravel_multi_index((group, *whole.astype(np.int64)), shape))
    corners = cells + np.array([[0], [1], [shape[2]], [shape[2] + 1]])
    nodes, corners = np.unique(corners, return_inverse=True)
    if len(nodes) + len(cells) > points.shape[1] / 2:
        return _each_once(function, points)
    others = np.empty((len(points) - 2, shape[0]))
    others[:, group] = points[2:]

    def at(places: np.ndarray, shift: float) -> Values:
        own, *steps = np.unravel_index(places, shape)
        wind = np.expm1((np.array(steps) + shift) * _STEPS) * _OFFSETS
        return function(np.vstack([wind, others[:, own]]))

    ends, middle = at(nodes, 0.0)[:, corners], at(cells, 0.5)
    bent = (np.abs(ends.mean(axis=1) - middle) > _TOLERANCE * middle)[:checked].any(axis=0)[cell]
    found = np.empty((len(ends), len(cell)))
    for row, (a, b, c, d) in zip(found, ends, strict=True):
        slope = (c - a)[cell] + within[1] * (a - b - c + d)[cell]
        row[:] = a[cell] + within[1] * (b - a)[cell] + within[0] * slope
    found[:, bent] = _each_once(function, points[:, bent])
    return found


def _each_once(function: Callable[[Values], Values], points: Values) -> Values:
    """Turbines out of the wakes all have the same wind, but for rounding."""
    labels = _labels(points.astype(np.float32))
    return function(points[:, np.unique(labels, return_index=True)[1]])[:, labels]


def _labels(points: np.ndarray) -> np.ndarray:
    """For [coordinate, point], a number from 0 that equal points share."""
    labels = np.zeros(points.shape[1], np.int64)
    for coordinate in points:
        codes, values = pd.factorize(coordinate)
        labels = pd.factorize(labels * len(values) + codes)[0]
    return labels
