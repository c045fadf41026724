"""Damage summed over the test rows, predicted against true (Tsaklis 2025, section 4.8)."""

from dataclasses import asdict, dataclass
from itertools import product

import numpy as np
import pandas as pd

from windfatigue import charts
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.errors import InputError, listing
from windfatigue.prediction.metrics import Array, damage_of
from windfatigue.studies.paired import (
    FittedVariant,
    IntervalEstimate,
    PairedPredictions,
    Picture,
    Section,
    Table,
    number,
)
from windfatigue.training.plans import Plan

_HEAVIEST = 0.01
_MOST_TARGETS_NAMED = 3
_MOST_LINES = 6
_DAY = 86_400


@dataclass(frozen=True)
class _DamageErrors:
    """Errors of summed damage: of `T_damage`, and of Neq·T^m, as the papers estimate it."""

    expected: IntervalEstimate
    from_del: IntervalEstimate
    turbines: dict[str, IntervalEstimate]


def check(plan: Plan) -> None:
    if not any(column.is_del for column in plan.task.targets.values()):
        raise InputError(
            f"Damage needs a target that is a DEL, and none of {listing(plan.task.targets)} is. "
            "Name one in data.targets, or give their exponents in data.wohler."
        )


def analyse(paired: PairedPredictions) -> Section:
    dels = paired.dels
    sums = {t: {each.name: _errors(paired, each, t) for each in paired.variants} for t in dels}
    rows = []
    for target in dels:
        for place, (name, found) in enumerate(sums[target].items()):
            label = "" if place else _with_exponent(paired, target)
            rows.append([label, name, f"{found.expected:+.1%}", f"{found.from_del:+.1%}"])
    header = ["target", "variant", "expected damage", "Neq·(predicted DEL)^m"]
    caption = "Error of the damage summed over all the test rows, with 90 % intervals"
    parts: list[str | Table | Picture] = [Table(caption, header, rows, 2)]
    parts += [_cumulative(paired, dels), _concentration(paired, dels)]
    if len(paired.turbines) > 1:
        rows = []
        for target, turbine in product(dels, paired.turbines):
            errors = (f"{found.turbines[turbine]:+.1%}" for found in sums[target].values())
            rows.append([f"{target}, {turbine}", *errors])
        caption = "Each turbine's error of expected damage, as those of a farm may cancel"
        parts.append(Table(caption, ["", *sums[dels[0]]], rows))
    findings = [_finding(paired, target, sums[target]) for target in dels[:_MOST_TARGETS_NAMED]]
    numbers = {t: {name: asdict(s) for name, s in sums[t].items()} for t in dels}
    return Section("Summed damage", findings, parts, numbers)


def _with_exponent(paired: PairedPredictions, target: str) -> str:
    return f"{target} (m = {paired.targets[target].wohler_exponent:g})"


def _damages(
    paired: PairedPredictions, variant: FittedVariant, target: str
) -> tuple[Array, Array, Array]:
    """Of each common row: true, expected, and that of the predicted DEL."""
    rows, column = paired.common.rows, paired.targets[target]
    predicted = variant.predictions.loc[rows.table.index]
    return (
        damage_of(rows.values([target])[:, 0], column),
        predicted[f"{target}_damage"].to_numpy(np.float64),
        damage_of(predicted[target].to_numpy(np.float64), column),
    )


def _errors(paired: PairedPredictions, variant: FittedVariant, target: str) -> _DamageErrors:
    true, expected, from_del = _damages(paired, variant, target)
    sums, turbine = paired.common.bootstrap.sums, paired.common.rows.table[TURBINE].to_numpy()

    def error(predicted: Array, counted: Array | float = 1.0) -> IntervalEstimate:
        with np.errstate(divide="ignore", invalid="ignore"):
            return IntervalEstimate.of(sums(predicted * counted) / sums(true * counted) - 1)

    each = {name: error(expected, turbine == name) for name in paired.turbines}
    return _DamageErrors(error(expected), error(from_del), each)


def _finding(paired: PairedPredictions, target: str, sums: dict[str, _DamageErrors]) -> str:
    found = sums[paired.baseline.name]
    chance = ""
    if found.expected.lower is not None:
        chance = f", which is {'more than' if found.expected.sign else 'within'} chance"
    if len(found.turbines) > 1:
        name, worst = max(found.turbines.items(), key=lambda item: abs(item[1].value or 0.0))
        chance += f", and that of the worst turbine, {name}, by {number(worst.value, '+.1%')}"
    return (
        f"For {_with_exponent(paired, target)}, “{paired.baseline.name}” misses the summed "
        f"damage by {found.expected:+.1%}{chance}. Raising its predicted DELs to the power m "
        f"would miss it by {found.from_del:+.1%}."
    )


def _concentration(paired: PairedPredictions, dels: list[str]) -> str:
    count, shares = int(np.ceil(_HEAVIEST * len(paired.common.rows))), []
    for target in dels:
        true = np.sort(_damages(paired, paired.baseline, target)[0])
        share = true[-count:].sum() / true.sum() if true.any() else None
        shares.append(f"{number(share, '.0%')} for {target}")
    return (
        f"The share of the true damage in the heaviest {count:,} of {len(paired.common.rows):,} "
        f"rows is {listing(shares, most=16)}. The larger it is, the more a few events decide "
        "these errors, and no interval can allow for an event that the test rows do not hold."
    )


def _cumulative(paired: PairedPredictions, dels: list[str]) -> Picture:
    rows, baseline = paired.common.rows, paired.baseline
    if timed := TIMESTAMP in rows.table:
        order = pd.factorize(rows.table[TIMESTAMP], sort=True)[0]
        across = (np.arange(order.max() + 1) + 1) * (rows.schema.period or 600) / _DAY
        label = "days of test rows, in order of time"
    elif rows.wind_speed:
        across, order = np.unique(rows.values([rows.wind_speed])[:, 0], return_inverse=True)
        label = "wind speed (m/s)"
    else:
        order = np.arange(len(rows))
        across, label = order + 1.0, "test rows"
    figure, panels = charts.panels(len(dels), columns=2, size=(5.2, 3.4))
    drawn = {}
    for axes, target in zip(panels, dels, strict=True):
        true, _, from_del = _damages(paired, baseline, target)
        lines: list[tuple[str, Array, dict]] = [("true damage", true, {"c": "black", "lw": 2})]
        for each in paired.variants[:_MOST_LINES]:
            lines.append((each.name, _damages(paired, each, target)[1], {"lw": 1.2}))
        dashed = {"c": charts.GREY, "ls": "--", "lw": 1.2}
        lines.append((f"{baseline.name}, from its DEL", from_del, dashed))
        for name, damage, style in lines:
            share = 100 * np.bincount(order, damage).cumsum() / (true.sum() or np.nan)
            (drawn[name],) = axes.plot(across, share, **style)
        axes.set(title=_with_exponent(paired, target), xlabel=label, ylabel="% of true damage")
    charts.legend(figure, drawn)
    caption = "Cumulative damage of all the turbines." if timed else "Cumulative damage."
    return Picture(figure, caption + " Each row counts once, so this is no lifetime's damage.")
