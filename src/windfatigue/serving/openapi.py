"""A served model's own fields and units, as an OpenAPI document and as a page."""

import json
import shlex
from functools import partial
from typing import Any

from windfatigue import __version__, pages
from windfatigue.datasets.schema import TIMESTAMP, TURBINE
from windfatigue.datasets.screening.limits import LARGEST, limits_of
from windfatigue.models.base import IN_DOMAIN
from windfatigue.prediction.kinds import Field
from windfatigue.prediction.model import Model
from windfatigue.registry.card import ModelFacts
from windfatigue.serving import access as limits
from windfatigue.serving.access import TOKEN_VARIABLE
from windfatigue.serving.deployment import Release
from windfatigue.serving.scoring import CSV, JSON

Json = dict[str, Any]

_NUMBER: Json = {"type": "number"}
_OR_NULL: Json = {"type": ["number", "null"]}
_TEXT: Json = {"type": "string"}
_PARTIAL = "Give null and a note for a row that cannot be predicted, and answer the others."
_ROUTES = {
    "/model": "The versions in service, their inputs and targets, and any `problem` in following "
    "the registry.",
    "/ping": "200 while the server answers. It needs no token.",
    "/health": "The same as /ping.",
    "/version": "The release of MLflow whose protocol is spoken.",
}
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
    model = release.model
    rows = _list({"$ref": "#/components/schemas/Row"})
    columns = {"type": "object", "additionalProperties": {"type": "array"}}
    forms = {
        "dataframe_records": rows,
        "dataframe_split": _object({"columns": _list(_TEXT), "data": _list({"type": "array"})}),
        "instances": rows,
        "inputs": {"oneOf": [rows, columns]},
    }
    request = {"oneOf": [_object({form: schema}) for form, schema in forms.items()]}
    answer = {
        "predictions": _list({"$ref": "#/components/schemas/Prediction"}),
        "versions": _list(_TEXT),
        "targets": {"type": "object", "description": "Each target's unit and DEL definition."},
        "notes": _list(_TEXT),
    }
    error = {JSON: {"schema": _object({"error_code": _TEXT, "message": _TEXT})}}
    option = {"name": "partial", "in": "query", "schema": {"type": "boolean", "default": False}}
    invocations = {
        "summary": "Predict",
        "operationId": "predict",
        "parameters": [option | {"description": _PARTIAL}],
        "requestBody": {
            "required": True,
            "content": {
                JSON: {"schema": request, "example": {"dataframe_records": release.example}},
                CSV: {"schema": _TEXT},
            },
        },
        "responses": {
            "200": {"description": "Predictions.", "content": {JSON: {"schema": _object(answer)}}},
            **{code: {"description": text, "content": error} for code, text in _REFUSALS.items()},
        },
    }
    paths = {"/invocations": {"post": invocations}}
    for path, text in _ROUTES.items():
        paths[path] = {"get": {"summary": text, "responses": {"200": {"description": "OK"}}}}
    for path in ("/ping", "/health"):
        paths[path]["get"]["security"] = []
    simulated = " It was fitted on simulated data." if model.preparation.source.simulated else ""
    about = f"Serves {', '.join(model.versions)}.{simulated}"
    return {
        "openapi": "3.1.0",
        "info": {"title": reference, "version": __version__, "description": about},
        "paths": paths,
        "security": [{"token": []}] if needs_token else [],
        "components": {
            "schemas": {"Row": _record(_inputs(model)), "Prediction": _record(_outputs(model))},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def page(reference: str, release: Release, needs_token: bool, address: str) -> str:
    model = release.model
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
        partial=_PARTIAL,
        routes=_ROUTES.items(),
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
        schema = _list(_NUMBER) | {"minItems": layout.samples, "maxItems": layout.samples}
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


def _described(field: Field) -> Json:
    if not field.unit:
        return {**field.schema, "description": field.meaning}
    text = f"{field.meaning} Unit: {field.unit}.".strip()
    return {**field.schema, "description": text, "x-unit": field.unit}


def _record(fields: list[Field]) -> Json:
    required = [each.name for each in fields if each.required]
    return _object({each.name: _described(each) for each in fields}) | {"required": required}


def _object(properties: Json) -> Json:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _list(items: Json) -> Json:
    return {"type": "array", "items": items}
