"""The base of every typed setting, and the one place where a wrong setting is explained."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from windfatigue.errors import InputError, suggestion


class Settings(BaseModel):
    """Immutable, typed and strict: an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
        protected_namespaces=(),
    )

    @classmethod
    def parse(cls, values: Any, *, prefix: str = "", source: object = None) -> Self:
        """Check what a user wrote. `prefix` is its key in the config, `source` its file."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            message = _explain(cls, _first_fault(error), prefix)
            raise InputError(f"{source}: {message}" if source else message) from None

    @classmethod
    def from_yaml(cls, path: Path) -> Self:
        file = YamlFile.read(path)
        try:
            return cls.model_validate(file.values)
        except ValidationError as error:
            raise file.explained(error, cls) from None

    def replace(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


@dataclass(frozen=True)
class YamlFile:
    """A user's file, which can tell the line of each entry."""

    path: Path
    values: Any
    root: yaml.Node | None

    @classmethod
    def read(cls, path: Path, *, keys_once: bool = False) -> Self:
        """YAML keeps only the last of two equal keys. With `keys_once`, that is an error."""
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        try:
            content = path.read_bytes()
            file = cls(path, yaml.load(content, loader) or {}, yaml.compose(content, loader))
        except (yaml.YAMLError, ValueError) as error:
            raise InputError(f"{path} is not valid YAML: {error}") from None
        nodes, seen = [file.root] if keys_once else [], set()
        while nodes:
            if id(node := nodes.pop()) in seen:  # through an alias
                continue
            seen.add(id(node))
            if isinstance(node, yaml.SequenceNode):
                nodes += node.value
            elif isinstance(node, yaml.MappingNode):
                keys = [key.value for key, _ in node.value]
                for at, (key, value) in enumerate(node.value):
                    if key.value in keys[:at]:
                        place = f"{path}, line {key.start_mark.line + 1}"
                        raise InputError(f"{place}: '{key.value}' is given twice. Keep one.")
                    nodes.append(value)
        return file

    def fault(self, location: Sequence[object], message: str) -> InputError:
        """`location` holds the keys and list positions that lead to the wrong entry."""
        node, line = self.root, ""
        for part in map(str, location):
            if isinstance(node, yaml.MappingNode):
                inner = {str(key.value): (key, value) for key, value in node.value}
            elif isinstance(node, yaml.SequenceNode):
                inner = {str(at): (item, item) for at, item in enumerate(node.value)}
            else:
                break
            if part in inner:  # else it is the tag of a union, or a key that is missing
                start, node = inner[part]
                line = f", line {start.start_mark.line + 1}"
        return InputError(f"{self.path}{line}: {message}")

    def explained(
        self, error: ValidationError, model: type[BaseModel], within: Sequence[object] = ()
    ) -> InputError:
        fault = _first_fault(error)
        prefix = ".".join(part for part in within if isinstance(part, str))
        return self.fault([*within, *fault["loc"]], _explain(model, fault, prefix))


def _first_fault(error: ValidationError) -> Mapping[str, Any]:
    return min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")


def escaped(value: Any) -> Any:
    """The value with `${…}` in its texts made literal, so that Hydra does not evaluate it."""
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    if isinstance(value, list | tuple):
        return [escaped(item) for item in value]
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    return value


def _explain(model: type[BaseModel], fault: Mapping[str, Any], prefix: str) -> str:
    path, siblings = _follow(model, fault["loc"])
    key = ".".join([prefix, *path] if prefix else path)
    if fault["type"] == "extra_forbidden":
        parent = key.removesuffix(path[-1])
        return f"Unknown key '{key}'. {suggestion(key, (parent + name for name in siblings))}"
    if fault["type"] == "missing":
        return f"'{key}' has no value. Give one, as in {key}=VALUE."
    if fault["type"] == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{key} cannot be '{fault['input']}'. {suggestion(str(fault['input']), choices)}"
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}" if key else str(fault["ctx"]["error"])
    reason = fault["msg"].replace("Input should", "it should")
    return f"{key or 'The content'} cannot be {fault['input']!r}: {reason}."


def _follow(model: type[BaseModel], location: tuple[Any, ...]) -> tuple[list[str], list[str]]:
    """The keys along an error's location, without union tags, and the last key's valid siblings."""
    path: list[str] = []
    siblings: list[str] = []
    current: type[BaseModel] | None = model
    for position, part in enumerate(location):
        if current is None:
            break
        siblings = list(current.model_fields)
        path.append(str(part))
        if part in current.model_fields:
            current = _model_in(current.model_fields[part].annotation)
        elif position == len(location) - 1:
            break
    return path, siblings


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
