"""A model as an ONNX file: its inputs, outputs and metadata, and the check before it is written."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import onnx
import onnxruntime
import pandas as pd

from windfatigue import __version__
from windfatigue.atomic import atomic_file
from windfatigue.datasets.neighbours import Neighbours
from windfatigue.datasets.schema import Schema
from windfatigue.datasets.screening.limits import CODES, limits_of
from windfatigue.datasets.screening.states import STATE_COLUMNS, STATES
from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.formats.units import convert
from windfatigue.ingestion.scada.mapping import SENTINELS
from windfatigue.models.base import IN_DOMAIN
from windfatigue.models.calibration import output_columns
from windfatigue.models.intervals import COVERAGE
from windfatigue.models.surrogate import Surrogate
from windfatigue.portable import screening
from windfatigue.portable.graph import Graph, Tensor, column, stack
from windfatigue.portable.surrogate import predict
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor
from windfatigue.registry.card import ModelFacts

FORMAT_VERSION = 1
# Protocol buffers end at 2 GiB.
_MOST_BYTES = 2_000_000_000

_TOLERANCE = 1e-3
_CHECKED_ROWS = 2000
_CHUNK_ROWS = 4096
_DESCRIBED = {"unit", "role", "statistic", "wohler_exponent", "equivalent_cycles", "counting"}


def write_onnx(model: Model, path: Path, lineage: dict[str, object]) -> None:
    """`lineage` has what only the registry knows."""
    if path.suffix.lower() != ".onnx":
        raise InputError(f"export writes ONNX, and {path} has another ending. Name a FILE.onnx.")
    export = _Export.of(model)
    proto = export.proto()
    metadata = export.metadata(lineage)
    onnx.helper.set_model_props(proto, {key: json.dumps(v) for key, v in metadata.items()})
    proto.producer_name, proto.producer_version = "windfatigue", __version__
    content = proto.SerializeToString()
    export.check(content)
    with atomic_file(path) as partial:
        partial.write_bytes(content)
    if neighbours := export.predictor.preparation.neighbours.columns:
        warn(
            f"The file cannot look up other turbines' rows. Give it {listing(neighbours, most=3)} "
            "at each row's time, with NaN for a stuck sensor. Without them its bounds are wider."
        )


@dataclass(frozen=True)
class _Export:
    model: Model
    predictor: Predictor
    surrogate: Surrogate
    # The file's inputs, in the model's units, and for each the unit in which the file takes it.
    schema: Schema
    units: dict[str, str | None]

    @classmethod
    def of(cls, model: Model) -> Self:
        (name, predictor), *others = model.predictors.items()
        preparation, surrogate = predictor.preparation, predictor.surrogate
        if others:
            raise InputError(
                f"{preparation.dataset} stands for the models of {listing(model.by_turbine)}, and "
                f"a file holds one. Export each by its own name, such as {name.split('@')[0]}."
            )
        if not isinstance(surrogate, Surrogate):
            raise InputError(
                f"{name} predicts time histories, and only a model of a table's rows can be "
                "exported. Train one of DELs on ten-minute statistics, as in: windfatigue train "
                "data=scada. To use this one elsewhere, run `windfatigue serve`."
            )
        if predictor.task.series:
            family = surrogate.settings.family
            table_family = "gp" if family == "tcn" or "." in family else family
            raise InputError(
                f"{name} takes time series, and only a model of a table's columns can be exported. "
                f"Train one with: windfatigue train model={table_family} "
                f"data={preparation.dataset} features=conditions"
            )
        own = [*predictor.task.inputs, *preparation.assumed]
        if preparation.takes_state or _unfitted(predictor):
            known = preparation.source.columns
            own += [each for each in STATE_COLUMNS if each in known or preparation.takes_state]
        columns = model.read_frame(pd.DataFrame(1.0, [0], list(dict.fromkeys(own)))).schema.columns
        units = {each: model.unit_of(each) or columns[each].unit for each in own}
        for each in preparation.neighbours.inputs:
            units[each.name] = model.unit_of(each.source)
        if clashes := units.keys() & {*output_columns(surrogate.task), IN_DOMAIN}:
            raise InputError(
                f"{listing(clashes)} names both an input and an output of {name}, which ONNX does "
                "not allow. Rename that input, and train again."
            )
        schema = Schema(kind="table", columns=columns | preparation.neighbours.columns)
        return cls(model, predictor, surrogate, schema, units)

    def proto(self) -> onnx.ModelProto:
        graph, required = Graph(), self.predictor.task.inputs
        inputs = {n: graph.input(n, None if n in required else np.nan) for n in self.units}
        rows = inputs[next(iter(required))].op("Shape")
        # Reshape fails for an input of another length. The added row makes a chunk of no rows.
        whole = [
            (x if name in required else x.op("Expand", rows)).op("Reshape", rows)
            for name, x in inputs.items()
        ]
        padded = [x.op("Concat", [np.nan], axis=0) for x in whole]
        found = graph.in_chunks(self._columns, padded, _CHUNK_ROWS)
        names = [*output_columns(self.surrogate.task), IN_DOMAIN]
        outputs: dict[str, tuple[Tensor, type]] = {}
        for at, name in enumerate(names):
            kind = np.bool_ if name == IN_DOMAIN else np.float64
            values = found.op("Slice", [at, 0], [at + 1, -1]).op("Squeeze", [0])
            outputs[name] = values.astype(kind), kind
        if (size := sum(each.nbytes for each in graph.constants.values())) > _MOST_BYTES:
            raise InputError(
                f"The file would take {size / 1e9:.1f} GB, and ONNX allows {_MOST_BYTES / 1e9:g}. "
                "Train with model=sparse_gp, or with fewer targets."
            )
        return graph.model(self.model.versions[0], outputs)

    def _columns(self, *inputs: Tensor) -> Tensor:
        """`Predictor.predict` as [column, row]."""
        preparation, given = self.predictor.preparation, {}
        for name, values in zip(self.units, inputs, strict=True):
            given[name] = values = values.op("Unsqueeze", [0])
            if (unit := self.units[name]) and (own := self.schema.columns[name]).unit:
                changed = convert(values, unit, str(own.unit), difference=own.is_spread)
                if changed is not values:
                    given[name] = values.equals(column(SENTINELS)).any().choose(values, changed)
        # A row is judged by its own turbine's columns.
        whose = {each.name: each.turbine for each in preparation.neighbours.inputs}
        sound = dict.fromkeys(STATE_COLUMNS, inputs[0].full(np.nan))
        for name in given:
            beside = {n: x for n, x in given.items() if whose.get(n) == whose.get(name)}
            sound[name] = screening.sound(name, beside, self.schema)
        for name, value in preparation.assumed.items():
            sound[name] = sound[name].known().choose(sound[name], value)
        for each in preparation.neighbours.inputs:
            if each.ceiling is not None:
                sound[each.name] = (sound[each.name] > each.ceiling).choose(
                    np.nan, sound[each.name]
                )
        if preparation.takes_state:
            sound |= screening.state_inputs(sound)
        outputs, inside = predict(self.surrogate, [sound[n] for n in self.surrogate.task.inputs])
        if preparation.states and (unfitted := _unfitted(self.predictor)):
            codes = screening.state_codes(preparation.states, sound)
            inside &= ~codes.equals(column(unfitted)).any()
        return stack([outputs, inside.astype(np.float64)])

    def _in_unit(self, name: str, values: Any) -> Any:
        """From the model's unit to the file's."""
        own, unit = self.schema.columns[name], self.units[name]
        if not (own.unit and unit):
            return values
        return convert(values, own.unit, unit, difference=own.is_spread)

    def metadata(self, lineage: dict[str, object]) -> dict[str, object]:
        preparation, facts = self.predictor.preparation, ModelFacts.of(self.predictor)
        inputs = {}
        for name, unit in self.units.items():
            own = preparation.source.columns.get(name, self.schema.columns[name])
            fitted = self.surrogate.facts["inputs"].get(name, {})
            numbers = fitted | {"default": preparation.assumed.get(name)}
            inputs[name] = (
                own.replace(unit=unit).model_dump(
                    include={*_DESCRIBED, "circular"}, exclude_none=True
                )
                | {"required": name in preparation.task.inputs}
                | {
                    key: self._in_unit(name, numbers[key])
                    for key in ("min", "max", "default")
                    if numbers.get(key) is not None
                }
            )
        # A model of format 1 has its roles only in the preparation.
        targets = {
            name: facts.targets[name].model_dump(include={"min", "max"})
            | own.model_dump(include=_DESCRIBED, exclude_none=True)
            for name, own in preparation.task.targets.items()
        }
        model, _, version = self.model.versions[0].rpartition("@")
        turbine = facts.turbine or preparation.source.turbine
        return {
            "format_version": FORMAT_VERSION,
            "inputs": inputs,
            "targets": targets,
            "period": preparation.period,
            "coverage": COVERAGE,
            "turbine": turbine.model_dump(mode="json", exclude_none=True) if turbine else {},
            "turbine_estimated": facts.turbine_estimated,
            "lineage": {
                "model": model,
                "version": int(version),
                "family": facts.family,
                "dataset": preparation.dataset,
                "turbine": preparation.turbine,
                "simulated": preparation.source.simulated,
                **lineage,
            },
        }

    def check(self, content: bytes) -> None:
        """Raise unless ONNX Runtime gives what `predict` does."""
        points, options = self._points(), onnxruntime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 3, 1
        onnxruntime.disable_telemetry_events()
        session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        found = session.run(None, {name: self._in_unit(name, x) for name, x in points.items()})
        for (name, expected), values in zip(self._expected(points).items(), found, strict=True):
            expected = expected.astype(float)
            # A prediction may pass through zero, where no share of it is a fair tolerance.
            least = (1e-9 if name.endswith("_damage") else 1e-5) * expected.abs().quantile(0.75)
            wrong = ~np.isclose(values, expected, _TOLERANCE, least, equal_nan=True)
            # A point on the domain's very surface may round to either side.
            if wrong.sum() > (name == IN_DOMAIN):
                row = wrong.argmax()
                place = listing(f"{key} = {x[row]:g}" for key, x in points.items())
                raise InputError(
                    f"The file was not written, as it differs from {self.model.versions[0]}: at "
                    f"{place}, {name} is {values[row]:.6g} and should be {expected[row]:.6g}. "
                    "Try another release of onnxruntime, or another family."
                )

    def _expected(self, points: dict[str, np.ndarray]) -> pd.DataFrame:
        """The neighbours' values are given here, and not looked up."""
        preparation = self.predictor.preparation
        neighbours = preparation.neighbours
        own = {n: self._in_unit(n, x) for n, x in points.items() if n not in neighbours.columns}
        with collected_warnings():
            rows = self.model.read_frame(pd.DataFrame(own))
        rows = rows.with_columns({n: points[n] for n in neighbours.columns}, neighbours.columns)
        alone = replace(self.predictor, preparation=preparation.replace(neighbours=Neighbours()))
        return alone.predict(rows, rows).reset_index(drop=True)

    def _points(self) -> dict[str, np.ndarray]:
        """In the model's units: about the domain's ellipsoids, at the ranges' ends, and faulty."""
        random, count = np.random.default_rng(0), _CHECKED_ROWS
        domain, encoding = self.surrogate.domain, self.surrogate.encoding
        whitening = domain.whitening[random.integers(len(domain.whitening), size=count)]
        ball = random.standard_normal(whitening.shape[:2])
        ball *= random.uniform(0, 1.2, (count, 1)) / np.linalg.norm(ball, axis=1, keepdims=True)
        joint = np.linalg.solve(whitening[..., :-1], ball[..., None] - whitening[..., -1:])[..., 0]
        features = np.full((len(domain.joint), count), np.nan)
        features[domain.joint] = (joint * domain.scale + domain.centre).T
        angles, inputs = np.flatnonzero(encoding.circular), self.surrogate.task.inputs
        features[angles] = np.rad2deg(np.arctan2(features[angles], features[len(inputs) :])) % 360
        typical, points = dict(zip(inputs, features, strict=False)), {}
        neighbours = self.predictor.preparation.neighbours.columns
        for name in self.units:
            fitted = self.surrogate.facts["inputs"].get(name, {})
            least, most = np.clip(limits_of(self.schema.columns[name]), -100, 5000)
            low, high = fitted.get("min", least), fitted.get("max", most)
            values = typical.get(name, np.full(count, np.nan)).clip(low, high)
            values = np.where(np.isnan(values), random.uniform(low, high, count), values)
            odd = [low, high, np.nan]
            if name not in neighbours:
                odd += [2 * low - high, 2 * high - low, np.inf, CODES[0]]
            changed = random.random(count) < 0.4 / len(self.units)
            points[name] = np.where(changed, random.choice(odd, count), values)
            if name not in self.predictor.task.inputs:
                points[name][random.random(count) < np.linspace(-0.5, 1.2, count)] = np.nan
        return points


def _unfitted(predictor: Predictor) -> list[int]:
    """The codes of the states that put a row outside the domain."""
    states = predictor.preparation.states
    seen = (*states.fitted, "unknown") if states else STATES
    return [code for code, name in enumerate(STATES) if name not in seen]
