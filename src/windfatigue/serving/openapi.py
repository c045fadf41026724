"""A served model's own fields and units, as an OpenAPI document and as a page."""

import json
import shlex
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from windfatigue import __version__, pages
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.datasets.screening.limits import LARGEST, limits_of
from windfatigue.models.base import IN_DOMAIN
from windfatigue.prediction.model import Model
from windfatigue.prediction.rows import Field
from windfatigue.registry.card import ModelFacts
from windfatigue.serving import access as limits
from windfatigue.serving.access import TOKEN_VARIABLE
from windfatigue.serving.deployment import Release
from windfatigue.serving.scoring import CSV, JSON

Json = dict[str, Any]

_NUMBER: Json = {"type": "number"}
_OR_NULL: Json = {"type": ["number", "null"]}
_TEXT: Json = {"type": "string"}
_OUTLINE = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
_REFUSALS = {
    "400": "A field is missing, null, not a number or impossible, the turbine has no model, or the "
    "body is malformed.",
    "401": "The token is missing or wrong.",
    "403": "The server has no token, and the Host header is not this machine.",
    "408": f"The body paused for {limits.LONGEST_PAUSE} s.",
    "413": f"Over {limits.MOST_BYTES // 2**20} MiB, {limits.MOST_ROWS:,} rows, "
    f"{limits.MOST_FIELDS:,} fields, {limits.MOST_CELLS:,} cells or {limits.MOST_RECORDS:,} "
    "records of time histories.",
    "415": f"The body is neither {JSON} nor {CSV} in UTF-8.",
}


def document(reference: str, release: Release, needs_token: bool) -> Json:
    model, content = release.model, deepcopy(_OUTLINE)
    predict = content["paths"]["/invocations"]["post"]
    predict["requestBody"]["content"][JSON]["example"] = {"dataframe_records": release.example}
    error = {JSON: {"schema": _object({"error_code": _TEXT, "message": _TEXT})}}
    for code, text in _REFUSALS.items():
        predict["responses"][code] = {"description": text, "content": error}
    simulated = " It was fitted on simulated data." if model.preparation.source.simulated else ""
    about = f"Serves {', '.join(model.versions)}.{simulated}"
    content["info"] = {"title": reference, "version": __version__, "description": about}
    content["security"] = [{"token": []}] if needs_token else []
    schemas = {"Row": _record(_inputs(model)), "Prediction": _record(_outputs(model))}
    content["components"]["schemas"] = schemas
    return content


def page(reference: str, release: Release, needs_token: bool, address: str) -> str:
    model, paths = release.model, _OUTLINE["paths"]
    command = [f"curl {shlex.quote(address + 'invocations')} -H 'Content-Type: {JSON}'"]
    command += [f'-H "Authorization: Bearer ${TOKEN_VARIABLE}"'] if needs_token else []
    body = json.dumps({"dataframe_records": release.example})
    command += ["-d @request.json" if model.task.series else f"-d {shlex.quote(body)}"]
    return pages.render(
        "serving.html",
        title=reference,
        simulated=model.preparation.source.simulated,
        versions=model.versions,
        command=" \\\n  ".join(command),
        has_series=model.task.series is not None,
        inputs=[
            (each.name, each.unit or "", "yes" if each.required else "no", each.meaning)
            for each in _inputs(model)
        ],
        outputs=[(each.name, each.unit or "", each.meaning) for each in _outputs(model)],
        partial=paths["/invocations"]["post"]["parameters"][0]["description"],
        routes=[(path, each["get"]["summary"]) for path, each in paths.items() if "get" in each],
        refusals=_REFUSALS.items(),
    )


def _inputs(model: Model) -> list[Field]:
    fields, source = [], model.preparation.source
    turbines = list(model.by_turbine)
    predictors = model.by_turbine.values()
    neighbours = [name for each in predictors for name in each.preparation.neighbours.turbines]
    if model.routes and len(turbines) > 1:
        known = _TEXT | {"enum": list(dict.fromkeys([*turbines, *neighbours]))}
        fields.append(Field(TURBINE, known, f"Chooses the model: {', '.join(turbines)}."))
    elif neighbours:
        fields.append(Field(TURBINE, _TEXT, "Whose row it is.", required=False))
    if neighbours:
        meaning = f"Joins the rows of the neighbours {', '.join(dict.fromkeys(neighbours))}."
        fields.append(Field(TIMESTAMP, _TEXT | {"format": "date-time"}, meaning, required=False))
    fields += model.kind.input_fields()
    ranges = [ModelFacts.of(each).inputs for each in predictors]
    for name, column in model.task.inputs.items():
        sent = partial(model.in_frame_unit, name)
        fitted = [each[name] for each in ranges if name in each]
        ends = [sent(end) for each in fitted for end in (each.min, each.max) if end is not None]
        meaning = f"Trained from {min(ends):.5g} to {max(ends):.5g}." if ends else ""
        possible = zip(("minimum", "maximum"), limits_of(column), strict=True)
        schema = _NUMBER | {end: sent(value) for end, value in possible if abs(value) < LARGEST}
        fields.append(Field(name, schema, meaning, model.unit_of(name)))
    if layout := model.task.series:
        schema = {"type": "array", "items": _NUMBER}
        schema |= {"minItems": layout.samples, "maxItems": layout.samples}
        meaning = f"A list of {layout.samples} block means at {layout.rate:g} Hz."
        fields += [Field(each.name, schema, meaning, each.unit) for each in layout.channels]
    for name in model.optional_columns:
        if name in source.columns and name not in model.task.inputs:
            meaning = "For the operating state or a neighbour."
            fields.append(Field(name, _OR_NULL, meaning, model.unit_of(name), required=False))
    return fields


def _outputs(model: Model) -> list[Field]:
    fields = []
    share = f"{100 * ModelFacts.of(next(iter(model.by_turbine.values()))).coverage:g} %"
    for name, column in model.task.targets.items():
        meaning = f"DEL in {column.definition}." if column.is_del else "The estimate."
        fields.append(Field(name, _OR_NULL, meaning, column.unit))
        for end in ("lower", "upper"):
            meaning = f"The {end} end of its {share} interval."
            fields.append(Field(f"{name}_{end}", _OR_NULL, meaning, column.unit))
        if column.is_del:
            unit = column.unit and f"({column.unit})^{column.wohler_exponent:g}"
            fields.append(Field(f"{name}_damage", _OR_NULL, "The expected Neq·DEL^m.", unit))
    fields.append(Field(IN_DOMAIN, {"type": "boolean"}, "Whether training had rows like it."))
    return model.kind.output_fields(fields)


def _record(fields: list[Field]) -> Json:
    properties = {each.name: {**each.schema, "description": each.meaning} for each in fields}
    for each in fields:
        if each.unit:
            text = f"{each.meaning} Unit: {each.unit}.".strip()
            properties[each.name] |= {"description": text, "x-unit": each.unit}
    return _object(properties) | {"required": [each.name for each in fields if each.required]}


def _object(properties: Json) -> Json:
    return {"type": "object", "properties": properties, "required": list(properties)}
