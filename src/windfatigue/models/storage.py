"""A model's state on disk: JSON for its structure and safetensors for its arrays. No pickle."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import numpy as safetensors

from windfatigue.atomic import atomic_folder
from windfatigue.errors import InputError, require_format
from windfatigue.models.family import State

# 2 added the ceiling of expected damage.
FORMAT_VERSION = 2
DESCRIPTION = "surrogate.json"
ARRAYS = "arrays.safetensors"

_REMEDY = "Restore the model from a copy, or train it again."


def write_state(state: State, folder: Path) -> None:
    arrays: dict[str, Any] = {}
    packed = _pack(state, arrays)
    content = safetensors.save(arrays)
    description = {
        "format_version": FORMAT_VERSION,
        "arrays_sha256": hashlib.sha256(content).hexdigest(),
        "state": packed,
    }
    if folder.exists() and any(folder.iterdir()) and not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} holds other files, which saving would remove. Name a new one.")
    with atomic_folder(folder) as partial:
        (partial / ARRAYS).write_bytes(content)
        (partial / DESCRIPTION).write_text(json.dumps(description), encoding="utf-8")


def read_state(folder: Path) -> State:
    description = read_versioned(folder / DESCRIPTION, FORMAT_VERSION)
    try:
        content = (folder / ARRAYS).read_bytes()
    except FileNotFoundError:
        raise InputError(f"The stored model lacks its {ARRAYS}. {_REMEDY}") from None
    if hashlib.sha256(content).hexdigest() != description.get("arrays_sha256"):
        raise InputError(f"The stored model's {ARRAYS} has changed since it was saved. {_REMEDY}")
    return _unpack(description["state"], safetensors.load(content))


def read_versioned(path: Path, supported: int) -> dict[str, Any]:
    """One of a model's JSON files, if this release can read its `format_version`."""
    what = f"The stored model's {path.name}"
    try:
        values = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        raise InputError(f"{what} is missing or damaged. {_REMEDY}") from None
    version = values.get("format_version") if isinstance(values, dict) else None
    require_format(what, version, supported)
    return values


def to_bytes(state: State) -> bytes:
    arrays: dict[str, Any] = {}
    packed = json.dumps(_pack(state, arrays)).encode()
    return safetensors.save(arrays | {"state": np.frombuffer(packed, np.uint8)})


def from_bytes(content: bytes) -> State:
    arrays = safetensors.load(content)
    return _unpack(json.loads(arrays["state"].tobytes()), arrays)


def as_stored(state: State) -> State:
    """What writing and then reading would give, without a file."""
    return from_bytes(to_bytes(state))


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    """The value as JSON holds it, with its arrays and bytes moved to `arrays`."""
    key = str(len(arrays))
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        # Safetensors writes an array's memory as it lies, whatever its strides.
        arrays[key] = np.array(value, order="C")
        return {"$array": key}
    if isinstance(value, bytes | bytearray):
        arrays[key] = np.frombuffer(value, np.uint8)
        return {"$bytes": key}
    # JSON would turn any other key into text.
    if isinstance(value, dict) and all(isinstance(name, str) for name in value):
        # The wrapping keeps a user's column called "$array" from being read as a reference.
        return {"$dict": {name: _pack(item, arrays) for name, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    plain = value.item() if isinstance(value, np.generic) else value
    if plain is None or isinstance(plain, str | int | float):
        return plain
    raise InputError(
        f"The model's state holds a {type(value).__name__} that cannot be stored without pickle. "
        "Keep only arrays of numbers, bytes, numbers and text, in lists or in dictionaries with "
        "text keys, or give the family its own `state` and `restore`."
    )


def _unpack(value: Any, arrays: dict[str, Any]) -> Any:
    match value:
        case {"$array": key}:
            return arrays[key]
        case {"$bytes": key}:
            return arrays[key].tobytes()
        case {"$dict": items}:
            return {key: _unpack(item, arrays) for key, item in items.items()}
        case list():
            return [_unpack(item, arrays) for item in value]
    return value
