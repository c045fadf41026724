"""What a validation's numbers amount to: which checks hold, in sentences."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.campaigns.validation.comparison import Validation
from windfatigue.campaigns.validation.curves import Curve
from windfatigue.errors import listing

# Of the highest level: a mean gap, or a difference between the levels, that counts.
GAP = 0.05
# The share of bins beyond chance that counts; 5 % are expected.
_BEYOND_CHANCE = 0.2
# Nats. Equally wide normal distributions a standard deviation apart diverge by this much.
DIVERGENCE = 0.5
_CORRELATION = 0.7


@dataclass(frozen=True)
class Finding:
    subject: str
    holds: bool
    message: str


def findings(validation: Validation) -> list[Finding]:
    found = [_of_curve(curve) for curve in validation.curves]
    if (divergences := validation.against_runs).size:
        beyond = divergences.gt(validation.chance, axis=0)
        runs = "held-out runs" if validation.held_out else "runs, most of which it was fitted on,"
        text = (
            f"The model departs from the {runs} by more than chance in {beyond.sum().sum()} of "
            f"{beyond.size} pairs of target and bin; a perfect one would in about "
            f"{0.05 * beyond.size:.0f}."
        )
        if (often := beyond.mean()[lambda share: share > _BEYOND_CHANCE]).size:
            text += f" It does so often for {listing(often.index)}."
        holds = bool(beyond.mean().mean() <= _BEYOND_CHANCE)
        found.append(Finding("the model's fit to the runs", holds, text))
    for name, divergence in validation.against_scada.median().dropna().items():
        holds = bool(divergence <= DIVERGENCE)
        text = (
            f"The model's distribution of {name} is {'near' if holds else 'unlike'} the measured "
            f"one: its divergence is {divergence:.2f} in the median bin."
        )
        found.append(Finding(f"the distribution of {name}", holds, text))
    return found


def verdict(validation: Validation) -> str:
    if not validation.curves and not validation.against_scada.size:
        return "Nothing could be compared with the SCADA, so the simulations are not validated."
    if failed := [each.subject for each in findings(validation) if not each.holds]:
        total = len(findings(validation))
        return f"{len(failed)} of {total} checks failed: {listing(failed)}."
    return "The simulations agree with the site in all that could be compared."


def summary(validation: Validation) -> dict[str, Any]:
    """What `--json` prints. Bins go by their centres."""

    def plain(table: pd.DataFrame) -> dict[str, dict[str, float]]:
        return {
            name: {
                key if isinstance(key, str) else f"{key:g}": float(value)
                for key, value in column.items()
                if np.isfinite(value)
            }
            for name, column in table.items()
        }

    return {
        "versions": [validation.model],
        "verdict": verdict(validation),
        "findings": [vars(each) for each in findings(validation)],
        "curves": {curve.name: plain(curve.bins) for curve in validation.curves},
        "kl_simulations": plain(validation.against_runs),
        "kl_scada": plain(validation.against_scada),
        "correlations": plain(validation.correlations),
        "notes": validation.notes,
    }


def _of_curve(curve: Curve) -> Finding:
    label, gaps = curve.name.removesuffix("_mean").replace("_", " "), curve.bins["gap"].dropna()
    worst = gaps.abs().idxmax()
    text = (
        f"Simulated {label} is on average {curve.mean_gap:.1%} of its highest level from the "
        f"measured curve, and furthest at {worst:g} m/s ({gaps[worst]:+.1%})."
    )
    if abs(curve.ratio - 1) > GAP:
        text += (
            f" That level is {curve.ratio:.2f} times the measured one, so this is another turbine: "
            "its loads are not the site's, and can at most rank turbines."
        )
    return Finding(label, curve.mean_gap <= GAP and abs(curve.ratio - 1) <= GAP, text)


def acceleration_finding(correlations: pd.DataFrame) -> str:
    if not correlations.size:
        return "The runs have no tower-top acceleration, or the model has no DEL."
    close = correlations["within_bins"] >= _CORRELATION
    parts = [
        f"{words} {listing(correlations.index[own], most=20)}"
        for words, own in (("closely follows", close), ("says less of", ~close))
        if own.any()
    ]
    return f"At one wind speed, tower-top acceleration {', and '.join(parts)}."
