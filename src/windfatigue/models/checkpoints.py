"""Keeping each finished part of a fit, so that an interrupted one need not repeat it."""

from collections.abc import Callable
from dataclasses import replace
from operator import methodcaller
from typing import TypeVar

from windfatigue.errors import collected_warnings, warn
from windfatigue.models.family import FitContext, State, ignore_report
from windfatigue.models.storage import from_bytes, to_bytes

T = TypeVar("T")


def fit_once(
    part: str,
    context: FitContext,
    fit: Callable[[FitContext], T],
    restore: Callable[[State], T],
    state: Callable[[T], State] = methodcaller("state"),
) -> T:
    """What `fit` gives, or what it gave before an interruption, with its curves and warnings."""
    if context.checkpoints is None:
        return fit(context)
    checkpoints = context.checkpoints.of(part)
    if content := checkpoints.load():
        kept = from_bytes(content)
        model, noted = restore(kept["state"]), kept["warnings"]
        for point in kept["curves"]:
            context.report(*point)
    else:
        curves = []

        def note(curve: str, step: int, value: float) -> None:
            curves.append((curve, int(step), float(value)))
            context.report(*curves[-1])

        report = ignore_report if context.report is ignore_report else note
        with collected_warnings() as noted:
            model = fit(replace(context, checkpoints=checkpoints, report=report))
        checkpoints.save(to_bytes({"state": state(model), "curves": curves, "warnings": noted}))
    for message in noted:
        warn(message)
    return model
