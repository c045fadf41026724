"""The model card: a version's data, inputs, DEL definitions, domain, metrics and lineage."""

import html
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from windfatigue.datasets.schema import Column
from windfatigue.prediction.metrics import Metrics
from windfatigue.prediction.predictor import Predictor

FORMAT_VERSION = 1
FILE = "model_card.json"
PAGE = "model_card.md"
_MARKUP = re.compile(
    r"""[\\`*\[\]|~]
    | (?<![^\W_])_ | _(?![^\W_])  # emphasis, which an underscore within a word is not
    | ^[-+\#] | (?<=\d)\.(?=\s)   # the start of a list or a heading""",
    re.VERBOSE,
)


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
    data, text = card["data"], markdown_text
    simulated = " The data is **simulated**." if data["simulated"] else ""
    lines = [
        f"A `{card['model']['family']}` model of turbine {text(data['turbine'])}, fitted on "
        f"{data['fitted_rows']:,} rows of {text(data['name'])} and tested on "
        f"{data['test_rows']:,} ({data['split']} split, filter {data['filter']}).{simulated}",
        "\n### Targets, on the test rows, with 90 % intervals\n",
        *_target_lines(card),
        "\n### Lineage\n",
        *(f"- {key.replace('_', ' ')}: {text(v)}" for key, v in card["lineage"].items() if v),
        "\n### Inputs and domain\n",
        *_input_lines(card),
    ]
    return "\n".join(lines) + "\n"


def _target_lines(card: dict[str, Any]) -> Iterator[str]:
    for name, metrics in card["metrics"].items():
        figures = [
            f"R² {with_interval(metrics, 'r2', '.3f')}",
            f"MAE {metrics['mae']:.4g}",
            f"coverage {metrics['coverage']:.0%}",
        ]
        if "damage_error" in metrics:
            figures.append(f"damage error {with_interval(metrics, 'damage_error', '+.1%')}")
        definition = markdown_text(_column(card["model"]["targets"][name]).definition)
        yield f"- **{markdown_text(name)}** ({definition}): {', '.join(figures)}"


def _input_lines(card: dict[str, Any]) -> Iterator[str]:
    model, text = card["model"], markdown_text
    yield "`in_domain` is false where the inputs, taken together, are unlike the fitted rows."
    if states := card["operating_states"]:
        yield f"Their operating states: {', '.join(states)}."
    if series := model["series"]:
        channels = ", ".join(f"{text(c['name'])} ({text(c['unit'])})" for c in series["channels"])
        yield f"\n{series['samples']} samples at {series['rate']:g} Hz of {channels}."
    if model["inputs"]:
        yield ""
    for name, facts in model["inputs"].items():
        fitted = f"{facts['min']:.4g} to {facts['max']:.4g}" if "min" in facts else "no values"
        unit = "" if facts.get("unit") in (None, "", "-") else f" {text(facts['unit'])}"
        yield f"- {text(name)}: {fitted}{unit}"


def with_interval(metrics: dict[str, float | None], name: str, style: str) -> str:
    value, lower, upper = (metrics.get(name + end) for end in ("", "_lower", "_upper"))
    if value is None:
        return "-"
    ends = "" if lower is None or upper is None else f" ({lower:{style}} to {upper:{style}})"
    return f"{value:{style}}{ends}"


def _column(facts: dict[str, Any]) -> Column:
    return Column(**{key: value for key, value in facts.items() if key not in ("min", "max")})


def markdown_text(value: object) -> str:
    """Escaped, so that a user's text is neither Markdown nor HTML."""
    text = " ".join(str(value).split())
    # Markdown's dialects differ on a backslash before `<` or `&`, but all take entities.
    return html.escape(_MARKUP.sub(r"\\\g<0>", text), quote=False)
