"""The model card: a version's data, inputs, DEL definitions, domain, metrics and lineage."""

import json
import re
from pathlib import Path
from typing import Any

from windfatigue.datasets.schema import Column
from windfatigue.prediction.metrics import Metrics
from windfatigue.prediction.predictor import Predictor

FORMAT_VERSION = 1
FILE = "model_card.json"
PAGE = "model_card.md"


def make_card(
    predictor: Predictor, metrics: Metrics, data: dict[str, Any], lineage: dict[str, Any]
) -> dict[str, Any]:
    states = predictor.preparation.states
    return {
        "format_version": FORMAT_VERSION,
        "data": data,
        "model": predictor.surrogate.describe(),
        "operating_states": list(states.fitted) if states else None,
        "metrics": metrics,
        "lineage": lineage,
    }


def write_card(card: dict[str, Any], folder: Path) -> None:
    (folder / FILE).write_text(json.dumps(card, indent=1), encoding="utf-8")
    (folder / PAGE).write_text(as_markdown(card), encoding="utf-8")


def as_markdown(card: dict[str, Any]) -> str:
    data, model = card["data"], card["model"]
    simulated = " The data is **simulated**." if data["simulated"] else ""
    lines = [
        f"A `{model['family']}` model of turbine {_text(data['turbine'])}, fitted on "
        f"{data['fitted_rows']:,} rows of {_text(data['name'])} and tested on "
        f"{data['test_rows']:,} ({data['split']} split, filter {data['filter']}).{simulated}",
        "",
        "### Targets, on the test rows, with 90 % intervals",
        "",
    ]
    for name, metrics in card["metrics"].items():
        figures = [
            f"R² {with_interval(metrics, 'r2', '.3f')}",
            f"MAE {metrics['mae']:.4g}",
            f"coverage {metrics['coverage']:.0%}",
        ]
        if "damage_error" in metrics:
            figures.append(f"damage error {with_interval(metrics, 'damage_error', '+.1%')}")
        definition = _text(_column(model["targets"][name]).definition)
        lines.append(f"- **{_text(name)}** ({definition}): {', '.join(figures)}")
    lines += ["", "### Lineage", ""]
    lines += [f"- {key.replace('_', ' ')}: {_text(v)}" for key, v in card["lineage"].items() if v]
    lines += ["", "### Inputs and domain", ""]
    lines += ["`in_domain` is false where the inputs, taken together, are unlike the fitted rows."]
    if card["operating_states"]:
        lines[-1] += f" Their operating states: {', '.join(card['operating_states'])}."
    if series := model["series"]:
        channels = (f"{_text(c['name'])} ({_text(c['unit'])})" for c in series["channels"])
        lines += [
            "",
            f"{series['samples']} samples at {series['rate']:g} Hz of {', '.join(channels)}.",
        ]
    lines += [""] if model["inputs"] else []
    for name, facts in model["inputs"].items():
        fitted = f"{facts['min']:.4g} to {facts['max']:.4g}" if "min" in facts else "no values"
        lines.append(f"- {_text(name)}: {fitted} {_text(facts.get('unit', ''))}".rstrip(" -"))
    return "\n".join(lines) + "\n"


def with_interval(metrics: dict[str, float | None], name: str, style: str) -> str:
    value, lower, upper = (metrics.get(name + end) for end in ("", "_lower", "_upper"))
    if value is None:
        return "-"
    ends = "" if lower is None or upper is None else f" ({lower:{style}} to {upper:{style}})"
    return f"{value:{style}}{ends}"


def _column(facts: dict[str, Any]) -> Column:
    return Column(**{key: value for key, value in facts.items() if key not in ("min", "max")})


def _text(value: object) -> str:
    """Escaped, so that a user's text is neither Markdown nor HTML."""
    text = " ".join(str(value).split())
    return re.sub(r"[\\`*\[\]<>|~&]|(?<![^\W_])_|_(?![^\W_])", lambda mark: "\\" + mark[0], text)
