"""The model card: a version's data, inputs, DEL definitions, domain, metrics and lineage."""

import html
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from pydantic import ConfigDict, JsonValue

from windfatigue.datasets.schema import Column, SeriesLayout
from windfatigue.prediction.metrics import Metrics, failure_note
from windfatigue.prediction.predictor import Predictor
from windfatigue.settings import Settings
from windfatigue.signals.turbine import Turbine

FORMAT_VERSION = 1
FILE = "model_card.json"
PAGE = "model_card.md"
_TURBINE_UNITS = {"rotor_diameter": "m", "hub_height": "m", "power": "kW", "rotor_speed": "rpm"}
_TURBINE_UNITS |= {"wind_speed": "m/s", "tower_frequency": "Hz"}
_MARKUP = re.compile(
    r"""[\\`*\[\]|~]
    | (?<![^\W_])_ | _(?![^\W_])  # emphasis, which an underscore within a word is not
    | ^[-+\#] | (?<=\d)\.(?=\s)   # the start of a list or a heading""",
    re.VERBOSE,
)


class FittedColumn(Column):
    """With its least and greatest value in the fitted rows, if it had any."""

    min: float | None = None
    max: float | None = None


class ModelFacts(Settings):
    """What a surrogate says of itself. Keys that only its own class knows are kept as they are."""

    model_config = ConfigDict(extra="allow")

    family: str
    series: SeriesLayout | None
    inputs: dict[str, FittedColumn]
    targets: dict[str, FittedColumn]
    # The share of the true values that its bounds are meant to hold.
    coverage: float
    turbine: Turbine | None = None
    # The fields of `turbine` that were estimated from the fitted rows.
    turbine_estimated: tuple[str, ...] = ()

    @classmethod
    def of(cls, predictor: Predictor) -> Self:
        return cls.model_validate(predictor.surrogate.describe())


class DataFacts(Settings):
    name: str
    turbine: str
    simulated: bool
    fitted_rows: int
    test_rows: int
    split: str
    filter: str
    # How many rows each rule removed.
    removed: dict[str, int]


class Lineage(Settings):
    run: str
    command: str | None
    data_hash: str
    data_version: str | None
    code_version: str
    git_commit: str | None
    transferred_from: str | None
    source_run: str | None
    libraries: str


class Card(Settings):
    format_version: int
    data: DataFacts
    model: ModelFacts
    operating_states: tuple[str, ...] | None
    metrics: Metrics
    lineage: Lineage

    def as_stored(self) -> dict[str, JsonValue]:
        return self.model_dump(mode="json", exclude_unset=True)

    def write(self, folder: Path) -> None:
        (folder / FILE).write_text(json.dumps(self.as_stored(), indent=1), encoding="utf-8")
        (folder / PAGE).write_text(self.as_markdown(), encoding="utf-8")

    def as_markdown(self) -> str:
        data, text = self.data, markdown_text
        simulated = " The data is **simulated**." if data.simulated else ""
        lines = [
            f"A `{self.model.family}` model of turbine {text(data.turbine)}, fitted on "
            f"{data.fitted_rows:,} rows of {text(data.name)} and tested on "
            f"{data.test_rows:,} ({data.split} split, filter {data.filter}).{simulated}",
            *([f"\n**{text(caution)}**"] if (caution := failure_note(self.metrics)) else []),
            "\n### Targets, on the test rows, with 90 % intervals\n",
            *self._target_lines(),
            "\n### Lineage\n",
            *(f"- {key.replace('_', ' ')}: {text(v)}" for key, v in self.lineage if v),
            *self._turbine_lines(),
            "\n### Inputs and domain\n",
            *self._input_lines(),
        ]
        return "\n".join(lines) + "\n"

    def _target_lines(self) -> Iterator[str]:
        for name, metrics in self.metrics.items():
            figures = [
                f"R² {with_interval(metrics, 'r2', '.3f')}",
                f"MAE {metrics['mae']:.4g}",
                f"coverage {metrics['coverage']:.0%}",
            ]
            if "damage_error" in metrics:
                figures.append(f"damage error {with_interval(metrics, 'damage_error', '+.1%')}")
            if by_record := record_errors(metrics):
                figures.append(f"DEL error by record {by_record}")
            definition = markdown_text(self.model.targets[name].definition)
            yield f"- **{markdown_text(name)}** ({definition}): {', '.join(figures)}"

    def _turbine_lines(self) -> Iterator[str]:
        if known := {key: v for key, v in self.model.turbine or () if v is not None}:
            yield "\n### Turbine\n"
        for key, value in known.items():
            unit = _TURBINE_UNITS.get(key.removeprefix("rated_").removeprefix("min_"), "")
            shown = "a curve" if isinstance(value, dict) else f"{value:.5g} {unit}".strip()
            estimated = " (estimated from the data)" * (key in self.model.turbine_estimated)
            yield f"- {key.replace('_', ' ')}: {shown}{estimated}"

    def _input_lines(self) -> Iterator[str]:
        model, text = self.model, markdown_text
        yield "`in_domain` is false where the inputs, taken together, are unlike the fitted rows."
        if self.operating_states:
            yield f"Their operating states: {', '.join(self.operating_states)}."
        if series := model.series:
            channels = ", ".join(f"{text(c.name)} ({text(c.unit)})" for c in series.channels)
            yield f"\n{series.samples} samples at {series.rate:g} Hz of {channels}."
        if model.inputs:
            yield ""
        for name, column in model.inputs.items():
            fitted = "no values" if column.min is None else f"{column.min:.4g} to {column.max:.4g}"
            unit = "" if column.unit in (None, "", "-") else f" {text(column.unit)}"
            yield f"- {text(name)}: {fitted}{unit}"


def with_interval(metrics: dict[str, float | None], name: str, style: str) -> str:
    value, lower, upper = (metrics.get(name + end) for end in ("", "_lower", "_upper"))
    if value is None:
        return "-"
    ends = "" if lower is None or upper is None else f" ({lower:{style}} to {upper:{style}})"
    return f"{value:{style}}{ends}"


def record_errors(metrics: dict[str, float | None]) -> str | None:
    """The median size of the DEL errors of time histories' records, and the extremes."""
    median, low, high = (metrics.get(f"record_del_error_{n}") for n in ("median", "min", "max"))
    return None if median is None else f"median {median:.1%}, from {low:+.1%} to {high:+.1%}"


def markdown_text(value: object) -> str:
    """Escaped, so that a user's text is neither Markdown nor HTML."""
    text = " ".join(str(value).split())
    # Markdown's dialects differ on a backslash before `<` or `&`, but all take entities.
    return html.escape(_MARKUP.sub(r"\\\g<0>", text), quote=False)
