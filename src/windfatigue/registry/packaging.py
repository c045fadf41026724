"""A predictor as an MLflow model: loaded by this module's code, with a signature and no pickle."""

import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from windfatigue import __version__
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.storage import read_dataset, write_dataset
from windfatigue.errors import InputError
from windfatigue.prediction.model import LoadedModel, Model
from windfatigue.prediction.predictor import Predictor

# Paths among a run's artifacts.
MODEL = "model"
_DATA = "data/predictor"
PREDICTOR = f"{MODEL}/{_DATA}"
PROBE = "probe"

_PROBE_ROWS = 32
_EXPECTED = "expected.parquet"
# Those whose release may change a prediction.
_LIBRARIES = (
    *("mlflow", "numpy", "pandas", "scipy", "numba"),
    *("torch", "gpytorch", "xgboost-cpu", "xgboost"),
)


def write_model(predictor: Predictor, rows: Dataset, artifacts: Path) -> None:
    """Write the model, and a few prepared rows with their predictions for `verify`."""
    probe = rows.take(np.unique(np.linspace(0, len(rows) - 1, _PROBE_ROWS).astype(int)))
    expected = predictor.surrogate.predict(probe)
    (artifacts / PROBE).mkdir()
    write_dataset(probe, artifacts / PROBE)
    expected.to_parquet(artifacts / PROBE / _EXPECTED)
    (artifacts / PREDICTOR).parent.mkdir(parents=True)
    predictor.save(artifacts / PREDICTOR)
    _describe(artifacts / MODEL, _signature(predictor, list(expected)))


@cache
def library_versions() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def _describe(folder: Path, signature: Any) -> None:
    """Write the MLmodel file and its environments.

    `pyfunc.save_model` would spend a second on a scan of every installed package, and copy any
    uv project of the current folder into the model.
    """
    from mlflow import models, pyfunc

    pins = {"windfatigue": __version__, **library_versions()}
    requirements = [f"{name}=={pin.partition('+')[0]}" for name, pin in pins.items()]
    python = platform.python_version()
    conda = {
        "name": "windfatigue",
        "channels": ["conda-forge"],
        "dependencies": [f"python={python}", "pip", {"pip": requirements}],
    }
    virtual = {
        "python": python,
        "build_dependencies": ["pip"],
        "dependencies": ["-r requirements.txt"],
    }
    (folder / "requirements.txt").write_text("\n".join(requirements) + "\n", encoding="utf-8")
    (folder / "conda.yaml").write_text(yaml.safe_dump(conda), encoding="utf-8")
    (folder / "python_env.yaml").write_text(yaml.safe_dump(virtual), encoding="utf-8")
    model = models.Model(signature=signature)
    pyfunc.add_to_model(
        model, __name__, data=_DATA, conda_env="conda.yaml", python_env="python_env.yaml"
    )
    model.save(str(folder / "MLmodel"))


def verify(predictor: Predictor, probe: Path) -> None:
    """Raise unless the loaded model gives the predictions that were recorded in training."""
    expected = pd.read_parquet(probe / _EXPECTED)
    actual = predictor.surrogate.predict(read_dataset(probe, PROBE))
    for name, column in expected.select_dtypes(float).items():
        # Another processor or GPU rounds differently, and damage raises that to a high power.
        relative = 1e-2 if str(name).endswith("_damage") else 1e-3
        close = np.isclose(actual[name], column, relative, 1e-5 * column.abs().mean())
        if not close.all():
            row = int(np.argmin(close))
            raise InputError(
                f"it no longer gives its recorded predictions: {name} of {column.index[row]} was "
                f"{column.iloc[row]:.6g} and is {actual[name].iloc[row]:.6g}"
            )


def _signature(predictor: Predictor, outputs: list[str]) -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, Schema
    from mlflow.types.schema import AnyType

    task = predictor.task
    # MLflow refuses a column of 64-bit integers where a signature says "double". The model checks
    # the types itself.
    inputs = [ColSpec(AnyType(), name) for name in task.required_inputs]
    inputs += [ColSpec(AnyType(), name) for name in (task.series.names if task.series else ())]
    inputs += [ColSpec(AnyType(), name, required=False) for name in predictor.optional_columns]
    kinds = {"in_domain": "boolean", "region": "string"}
    types = [ColSpec(kinds.get(name, "double"), name) for name in outputs]
    return ModelSignature(Schema(inputs), Schema(types))


class _Pyfunc:
    def __init__(self, model: LoadedModel) -> None:
        self.model = model

    def predict(self, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        from mlflow.exceptions import MlflowException

        try:
            return self.model.predict(model_input)
        except InputError as error:  # so that MLflow's server answers 400
            raise MlflowException.invalid_parameter_value(str(error)) from None


def _load_pyfunc(path: str) -> _Pyfunc:
    """MLflow calls this by name, and stored models name this module: neither may move."""
    predictor = Predictor.load(Path(path))
    return _Pyfunc(LoadedModel(Model({predictor.name: predictor}, routes=False)))
