"""`Surrogate.predict` as a graph: the encoding, bounds, expected damage and the domain."""

import numpy as np

from windfatigue.models.calibration import FLOOR, Calibration, DamageCurve
from windfatigue.models.domain import Domain
from windfatigue.models.encoding import Encoding
from windfatigue.models.intervals import Ramps
from windfatigue.models.scaling import Array, TargetScaling
from windfatigue.models.surrogate import Surrogate
from windfatigue.portable.families import affine, estimate
from windfatigue.portable.graph import Tensor, column, in_cache, stack


def predict(model: Surrogate, inputs: list[Tensor]) -> tuple[Tensor, Tensor]:
    """The numeric columns as [column, row], and `in_domain`. Each input is [1, row]."""
    encoding = model.encoding
    unscaled = _unscaled(encoding, inputs)
    features = _scaled(encoding, unscaled)
    centre, spread = estimate(model.members, features)
    spread = spread and spread.maximum(1e-6)
    outputs = _outputs(model, model.calibration, features, centre, spread)
    if model.gap_calibration:
        gaps = (~unscaled.known()).any()
        lacking = _outputs(model, model.gap_calibration, features, centre, spread)
        outputs = {name: gaps.choose(lacking[name], own) for name, own in outputs.items()}
    # It is NaN in a row that lacks a required input, and else 0.
    blank = (unscaled[encoding.required] * 0).sum()
    inside = _contains(model.domain, unscaled) & blank.known()
    for name, curve in model.calibration.damage.items():
        if curve.ceiling:
            inside &= outputs[name] <= max(curve.ceiling, model.facts["targets"][name]["max"])
    return stack(list(outputs.values())) + blank, inside


def _unscaled(encoding: Encoding, inputs: list[Tensor]) -> Tensor:
    values = [x.full(np.nan) if u else x for x, u in zip(inputs, encoding.unseen, strict=True)]
    for place in np.flatnonzero(encoding.circular):
        angle = values[place] * (np.pi / 180)
        values[place] = angle.sin()
        values.append((angle + np.pi / 2).sin())
    return stack(values)


def _scaled(encoding: Encoding, unscaled: Tensor) -> Tensor:
    required, parts = encoding.required, []
    if encoding.optional.any():
        absent = (~unscaled[: len(encoding.optional)].known()).astype(np.float64)
        parts.append(encoding.groups.T @ absent)
        known, given = unscaled[required], unscaled[~required]
        filled = given.known().choose(given, affine(encoding.imputation, known))
        order = np.argsort(~required, kind="stable")
        unscaled = stack([known, filled])[np.argsort(order)]
    if encoding.marks_source:
        parts.append(unscaled.full(1))
    return stack([(unscaled - column(encoding.centre)) / column(encoding.scale), *parts])


def _outputs(
    model: Surrogate, calibration: Calibration, features: Tensor, centre: Tensor, own: Tensor | None
) -> dict[str, Tensor]:
    """`own` is the family's spread. Where it has none, no ramp follows that."""
    intervals = calibration.intervals
    predictors = stack([features, centre, own] if own else [features, centre])
    logarithm = weighted(intervals.ramps, predictors, intervals.weights)
    low, high = map(column, intervals.limits)
    size = (logarithm + column(intervals.intercept)).maximum(low).minimum(high).exp()
    size = size * own if own else size
    outputs: dict[str, Tensor] = {}
    for i, (name, target) in enumerate(model.task.targets.items()):
        scaled = centre[i] + column([0, *intervals.factors[:, i]]) * size[i]
        bounds = _inverse(model.scaling, i, scaled)
        outputs |= {name + end: bounds[at] for at, end in enumerate(("", "_lower", "_upper"))}
        if curve := calibration.damage.get(name):
            damage = _damage(curve, outputs[name], outputs[f"{name}_upper"])
            outputs[f"{name}_damage"] = damage * (target.equivalent_cycles or 1.0)
    return outputs


def weighted(ramps: Ramps, values: Tensor, weights: Array) -> Tensor:
    """`Ramps.weighted`, with `weights` as [ramp, output]."""
    if not len(weights):
        return values.full(0)

    def sums(values: Tensor) -> Tensor:
        basis = (values[ramps.columns] - column(ramps.starts)) * column(ramps.slopes)
        return weights.T @ basis.clip(0, 1)

    return in_cache(sums, len(weights), values)


def _inverse(scaling: TargetScaling, i: int, scaled: Tensor) -> Tensor:
    values = (scaled * scaling.scale[i] + scaling.centre[i]).minimum(scaling.ceiling[i])
    if scaling.logged[i]:
        values = values.exp()
    elif scaling.is_del[i]:
        values = values.maximum(0)
    return values * values if scaling.rooted[i] else values


def _damage(curve: DamageCurve, predicted: Tensor, upper: Tensor) -> Tensor:
    if not curve.reference:
        return predicted.op("Pow", float(curve.exponent))
    ceiling = (curve.ceiling or np.inf) / curve.reference
    predicted, upper = (predicted / curve.reference).maximum(FLOOR), upper / curve.reference
    predictors = stack([predicted.minimum(ceiling), (upper / predicted).maximum(1)]).log()
    factor = weighted(curve.ramps, predictors, curve.weights[:-1, None]) + curve.weights[-1]
    logs = (predictors[0] + factor / curve.exponent).minimum(np.log(ceiling))
    return ((logs + np.log(curve.reference)) * curve.exponent).exp()


def _contains(domain: Domain, features: Tensor) -> Tensor:
    """The distances are in float32, as the model's are."""
    count, width = domain.whitening.shape[:2]

    def nearest(points: Tensor) -> Tensor:
        white = domain.whitening.reshape(count * width, width + 1).astype(np.float32) @ points
        squares = (white * white).op("Reshape", [count, width, -1])
        distances = np.ones((1, width), np.float32) @ squares
        return distances.op("ReduceMin", axes=[0], keepdims=0).astype(np.float64)

    points = (features[domain.joint] - column(domain.centre)) / column(domain.scale)
    padded = stack([points.clip(-1e6, 1e6), points.full(1)]).astype(np.float32)
    beyond = (features < column(domain.low)) | (features > column(domain.high))
    return (in_cache(nearest, count * width // 2, padded) <= 1) & ~beyond.any()
