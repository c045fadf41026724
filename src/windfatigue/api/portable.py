"""A model as a file that runs without windfatigue."""

from pathlib import Path

from windfatigue.api import File, as_path, public_call
from windfatigue.errors import InputError
from windfatigue.portable.file import write_onnx
from windfatigue.prediction.model import LoadedModel
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import Run
from windfatigue.registry.versions import open_model


@public_call()
def export(model: str | LoadedModel, path: File) -> Path:
    """Write one turbine's model as an ONNX file, once it has been checked, and return its path.

    ONNX Runtime alone then gives the columns of `predict`, from an array for each input.
    """
    if not isinstance(model, str | LoadedModel):
        kind = type(model).__name__
        raise InputError(f"model must be a name such as 'free.nrel5mw', not a {kind}.")
    file, store = as_path(path), Store.open().for_opening_models()
    opened = open_model(store, model) if isinstance(model, str) else model._model
    version, run_id = next(iter(opened.runs.items()))
    with store.explained():
        if Run.find(store, run_id) is None:
            raise InputError(f"{version} is not of this workspace. Export it from its own.")
        digest = store.client.get_run(run_id).data.tags.get("data_hash")
    write_onnx(opened, file, {"run": run_id, "data_hash": digest})
    return file
