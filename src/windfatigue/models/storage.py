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

FORMAT_VERSION = 1
DESCRIPTION = "surrogate.json"
ARRAYS = "arrays.safetensors"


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
    remedy = "Restore the model from a copy, or train it again."
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        content = (folder / ARRAYS).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{folder} is not a whole saved model: {error}. {remedy}") from None
    version = description.get("format_version") if isinstance(description, dict) else None
    require_format(folder / DESCRIPTION, version, FORMAT_VERSION)
    if hashlib.sha256(content).hexdigest() != description.get("arrays_sha256"):
        raise InputError(f"{folder / ARRAYS} has changed since it was saved. {remedy}")
    return _unpack(description["state"], safetensors.load(content))


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray | bytes | bytearray):
        key = str(len(arrays))
        is_array = isinstance(value, np.ndarray)
        # Safetensors writes an array's memory as it lies, whatever its strides.
        arrays[key] = np.array(value, order="C") if is_array else np.frombuffer(value, np.uint8)
        return {"$array" if is_array else "$bytes": key}
    if isinstance(value, dict):
        # The wrapping keeps a user's column called "$array" from being read as a reference.
        return {"$dict": {key: _pack(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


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
