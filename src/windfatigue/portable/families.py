"""Each built-in family's `predict` and `spread`, from scaled features as [feature, row]."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations_with_replacement
from operator import add
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from windfatigue.errors import InputError
from windfatigue.models.families.ensemble import Ensemble
from windfatigue.models.families.mlp import MLP
from windfatigue.models.families.polynomial import Polynomial
from windfatigue.models.families.ridge import Ridge
from windfatigue.models.families.xgboost import XGBoost
from windfatigue.models.family import Family
from windfatigue.models.gaussian.family import ProcessFamily
from windfatigue.models.gaussian.posterior import ExactPosterior, HeteroPosterior, SparsePosterior
from windfatigue.models.gaussian.prior import NOISE_FLOOR, TREND_REACH, Prior
from windfatigue.models.linear import Trend
from windfatigue.models.scaling import Array
from windfatigue.models.trees import Trees
from windfatigue.portable.graph import Tensor, column, in_cache, stack

# The mean and any spread, each [target, row].
Estimate = tuple[Tensor, Tensor | None]

_BLOCK_POINTS = 128


def estimate(members: Sequence[Family], table: Tensor, spread: bool = True) -> Estimate:
    """The members' mean. Without `spread`, none is computed."""
    means, spreads = zip(*(_estimate(member, table, spread) for member in members), strict=True)
    return _mean(means), None if spreads[0] is None else _mean(spreads)


def _mean(parts: Sequence[Tensor]) -> Tensor:
    return reduce(add, parts) / [float(len(parts))] if len(parts) > 1 else parts[0]


def _estimate(model: Family, table: Tensor, spread: bool) -> Estimate:
    # A user's subclass of one of these may predict otherwise.
    match model if type(model).__module__.startswith("windfatigue.") else None:
        case Ridge(weights=weights):
            return affine(weights, table), None
        case Polynomial() as polynomial:
            return _polynomial(polynomial, table), None
        case XGBoost() as boosted:
            return _xgboost(boosted, table), None
        case MLP() as network:
            heads = [_perceptron(each.head, table) for each in network.networks]
            return stack(heads) * column(network.scale) + column(network.centre), None
        case ProcessFamily() as processes:
            return _processes(processes, table, spread)
        case Ensemble(models=models, weights=weights):
            pairs = zip(models, weights, strict=True)
            return reduce(add, (estimate(m, table, False)[0] * column(w) for m, w in pairs)), None
    raise InputError(
        f"{type(model).__module__}.{type(model).__name__} is a family of your own, whose Python "
        "code an ONNX file cannot hold. Train a built-in one, such as model=gp or model=xgboost."
    )


def affine(weights: Array, table: Tensor) -> Tensor:
    """`weights` are [quantity + 1, output], the intercepts last."""
    return weights[:-1].T @ table + column(weights[-1])


def _polynomial(model: Polynomial, table: Tensor) -> Tensor:
    """Each term is one of the last degree times a feature, in the order of `_monomials`."""
    terms: list[tuple[int, ...]] = []
    features = 0
    while len(terms) < len(model.weights) - 1:
        features += 1
        terms = [
            term
            for degree in range(1, model.degree + 1)
            for term in combinations_with_replacement(range(features), degree)
        ]

    def values(table: Tensor) -> Tensor:
        levels = [table]
        for degree in range(2, model.degree + 1):
            lower = {t: at for at, t in enumerate(t for t in terms if len(t) == degree - 1)}
            own = [term for term in terms if len(term) == degree]
            levels.append(levels[-1][[lower[t[1:]] for t in own]] * table[[t[0] for t in own]])
        return affine(model.weights, stack(levels))

    low, high = map(column, model.limits)
    return in_cache(values, len(terms), table).maximum(low).minimum(high)


def _xgboost(model: XGBoost, table: Tensor) -> Tensor:
    single = table.clip(-1e30, 1e30).astype(np.float32).op("Transpose")
    targets = []
    for trend, stored in zip(model.trends, model.saved(), strict=True):
        if (trees := Trees.read(stored)) is None:
            raise InputError("This release of XGBoost stored trees that export cannot read.")
        leaves = _trees(trees, single).op("Reshape", [1, -1]).astype(np.float64)
        targets.append(leaves + _trend(trend, table) if trend else leaves)
    return stack(targets)


def _trees(trees: Trees, table: Tensor) -> Tensor:
    """Of [row, feature] in float32. As in XGBoost, a value at a threshold goes right."""
    places = np.arange(len(trees.lefts))
    tree = np.searchsorted(trees.roots, places, side="right") - 1
    leaf, first = trees.lefts == places, trees.roots[tree].astype(np.int64)
    nodes, lefts = places - first, trees.lefts - first
    return table.op(
        "TreeEnsembleRegressor",
        domain="ai.onnx.ml",
        n_targets=1,
        nodes_treeids=tree.tolist(),
        nodes_nodeids=nodes.tolist(),
        nodes_featureids=trees.features.tolist(),
        nodes_modes=np.where(leaf, "LEAF", "BRANCH_LT").tolist(),
        nodes_values=np.where(leaf, 0.0, trees.thresholds).tolist(),
        nodes_truenodeids=np.where(leaf, 0, lefts).tolist(),
        nodes_falsenodeids=np.where(leaf, 0, lefts + 1).tolist(),
        target_treeids=tree[leaf].tolist(),
        target_nodeids=nodes[leaf].tolist(),
        target_ids=[0] * int(leaf.sum()),
        target_weights=trees.values[leaf].tolist(),
    )


def _trend(trend: Trend, table: Tensor) -> Tensor:
    def values(points: Tensor) -> Tensor:
        centres = (trend.centres - trend.centres[0]) * trend.stretch
        return affine(trend.weights[:, None], _correlation("matern32", centres, points))

    points = (table - column(trend.centres[0])) * column(trend.stretch)
    return in_cache(values, len(trend.centres), points)


def _correlation(kernel: str, centres: Array, points: Tensor) -> Tensor:
    """[centre, row] for centres as [centre, feature]. Both are in units of the kernel's decay."""
    lengths = np.square(centres).sum(axis=1) * (1 + 1e-12)
    left = np.column_stack([-2 * centres, np.ones(len(centres)), lengths])
    right = stack([points, (points * points).sum(), points.full(1)])
    if kernel == "rbf":
        return (-left @ right).exp()
    squares = (left @ right).abs()  # which rounding can make negative
    distances = squares.sqrt()
    if kernel == "matern12":
        return (-distances).exp()
    rise = distances + 1 if kernel == "matern32" else distances + squares * (1 / 3) + 1
    return rise * (-distances).exp()


_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "silu": lambda values: values * values.op("Sigmoid"),
    "relu": lambda values: values.op("Relu"),
    "leaky_relu": lambda values: values.op("LeakyRelu", alpha=0.3),
    "tanh": lambda values: values.op("Tanh"),
    "linear": lambda values: values,
}


def _perceptron(head: Any, table: Tensor) -> Tensor:
    """In float32, as it was trained: float64 takes twice as long. Values are [copy, unit, row]."""

    def turned(parameter: Any) -> Array:
        return parameter.detach().numpy().transpose(0, 2, 1)

    def outputs(features: Tensor) -> Tensor:
        values = features.astype(np.float32)
        layers = zip(head.weights, head.biases, (*head.activations, "linear"), strict=True)
        for weight, bias, activation in layers:
            values = _ACTIVATIONS[activation](turned(weight) @ values + turned(bias))
        values = values.astype(np.float64).op("ReduceMean", axes=[0], keepdims=0)
        if head.shortcut is None:
            return values
        return values + turned(head.shortcut).mean(axis=0, dtype=np.float64) @ features

    return in_cache(outputs, max(bias.numel() for bias in head.biases) // 2, table)


def _processes(model: ProcessFamily[Any], table: Tensor, spread: bool) -> Estimate:
    """A two-stage process predicts some features first, for the other targets."""
    stand_ins: dict[int, int] = getattr(model, "stand_ins", {})
    found = {target: _process(model.processes[target], table, spread) for target in stand_ins}
    if stand_ins:
        features = [table[place] for place in range(len(model.processes[0].prior.centre))]
        for target, feature in stand_ins.items():
            features[feature] = found[target][0]
        table = stack(features)
    both = [found.get(i) or _process(p, table, spread) for i, p in enumerate(model.processes)]
    return stack([own[0] for own in both]), stack([own[1] for own in both]) if spread else None


def _process(process: Any, table: Tensor, spread: bool) -> Tensor:
    """The mean, and below it any spread."""
    if isinstance(process, HeteroPosterior):
        own = _process(process.first or process.second, table, spread)
        if not (process.first and spread):
            return own
        return stack([own[0], own[1] * _process(process.second, table, spread)[1]])
    prior = process.prior

    def moments(points: Tensor) -> Tensor:
        cross = _covariance(prior, process.points, points)
        mean = process.weights[None] @ cross
        return stack([mean, _explained(process, cross)]) if spread else mean

    points = (table - column(prior.centre)) / column(prior.scale)
    found = in_cache(moments, len(process.points), points)
    limits = process.limits if isinstance(process, SparsePosterior) else None
    mean = found[0] if limits is None else found[0].clip(*limits)
    if not spread:
        return mean
    variance = (_variance(prior, points) - found[1]).maximum(0)
    return stack([mean, (variance + _noise(prior, points)).sqrt()])


def _explained(process: ExactPosterior | SparsePosterior, cross: Tensor) -> Tensor:
    """Either matrix is made triangular. Taken in blocks, that halves the file and the work."""
    size = len(process.points)
    if isinstance(process, ExactPosterior):
        matrix = solve_triangular(process.factor, np.eye(size), lower=True)
    else:
        matrix = np.tril(process.reduction) + np.tril(process.reduction.T, -1)
    step, sums = max(_BLOCK_POINTS, size // 8), []
    for start in range(0, size, step):
        end = start + step
        product = matrix[start:end, :end] @ (cross[:end] if end < size else cross)
        other = product if isinstance(process, ExactPosterior) else cross[start:end]
        sums.append((product * other).sum())
    return reduce(add, sums)


def _covariance(prior: Prior, centres: Array, points: Tensor) -> Tensor:
    """Only models of time histories have periodic terms."""
    parts = []
    for index, term in enumerate(prior.terms):
        own, variance = centres[:, term.columns], np.exp(prior.logs[f"variance{index}"])
        if term.kernel == "linear":
            parts.append((own * variance) @ points[term.columns])
            continue
        decay = {"rbf": 0.5, "matern12": 1, "matern32": 3, "matern52": 5}[term.kernel] ** 0.5
        stretch = decay / np.exp(prior.logs[f"length{index}"])
        stretched = points[term.columns] * column(stretch)
        parts.append(_correlation(term.kernel, own * stretch, stretched) * variance)
    return reduce(add, parts)


def _variance(prior: Prior, points: Tensor) -> Tensor:
    total = points.full(0)
    for index, term in enumerate(prior.terms):
        own, variance = points[term.columns], column(np.exp(prior.logs[f"variance{index}"]))
        total += (own * own * variance).sum() if term.kernel == "linear" else variance
    return total


def _noise(prior: Prior, points: Tensor) -> Tensor | float:
    if prior.fixed_noise is not None:
        return prior.fixed_noise
    trend = prior.logs.get("noise_trend", np.zeros(len(prior.centre)))
    change = trend[None] @ points.clip(-TREND_REACH, TREND_REACH)
    return (change + prior.logs["noise"]).exp() + NOISE_FLOOR
