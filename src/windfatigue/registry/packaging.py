"""A predictor as an MLflow model: loaded by this module's code, with a signature and no pickle."""

import shutil
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from windfatigue import __version__
from windfatigue.datasets.database import read_database, write_database
from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor

# Paths among a run's artifacts.
MODEL = "model"
PREDICTOR = f"{MODEL}/data/predictor"
PROBE = "probe"

_PROBE_ROWS = 32
_EXPECTED = "expected.parquet"
_PINNED = ("mlflow", "numpy", "pandas", "numba", "torch", "gpytorch", "xgboost-cpu", "xgboost")


def write_model(predictor: Predictor, rows: Dataset, artifacts: Path) -> None:
    """Write the model, and a few prepared rows with their predictions for `verify`."""
    from mlflow import pyfunc

    probe = rows.take(np.unique(np.linspace(0, len(rows) - 1, _PROBE_ROWS).astype(int)))
    expected = predictor.surrogate.predict(probe)
    (artifacts / PROBE).mkdir()
    write_database(probe, artifacts / PROBE)
    expected.to_parquet(artifacts / PROBE / _EXPECTED)
    with TemporaryDirectory() as scratch:
        predictor.save(Path(scratch) / "predictor")
        pyfunc.save_model(
            str(Path(scratch) / MODEL),
            loader_module=__name__,
            data_path=str(Path(scratch) / "predictor"),
            signature=_signature(predictor, list(expected)),
            pip_requirements=_requirements(),
        )
        shutil.move(Path(scratch) / MODEL, artifacts / MODEL)


def verify(predictor: Predictor, probe: Path) -> None:
    """Raise unless the loaded model gives the predictions that were recorded in training."""
    expected = pd.read_parquet(probe / _EXPECTED)
    actual = predictor.surrogate.predict(read_database(probe, PROBE))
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

    task = predictor.surrogate.task
    # MLflow refuses a column of 64-bit integers where a signature says "double". The model checks
    # the types itself.
    inputs = [ColSpec(AnyType(), name) for name in task.required_inputs]
    inputs += [ColSpec(AnyType(), name) for name in (task.series.names if task.series else ())]
    inputs += [ColSpec(AnyType(), name, required=False) for name in predictor.optional_columns]
    kinds = {"in_domain": "boolean", "region": "string"}
    types = [ColSpec(kinds.get(name, "double"), name) for name in outputs]
    return ModelSignature(Schema(inputs), Schema(types))


def _requirements() -> list[str]:
    """Listed, since MLflow takes seconds to infer them."""
    requirements = [f"windfatigue=={__version__}"]
    for name in _PINNED:
        try:
            requirements.append(f"{name}=={version(name).partition('+')[0]}")
        except PackageNotFoundError:
            continue
    return requirements


class _Pyfunc:
    def __init__(self, model: Model) -> None:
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
    return _Pyfunc(Model({predictor.name: predictor}, routes=False))
