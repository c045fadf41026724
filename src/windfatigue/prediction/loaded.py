"""The public face of a model: what `windfatigue.load_model` returns."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd

from windfatigue.errors import listing, warn
from windfatigue.prediction.model import Model, identified

File = str | PathLike[str]


class LoadedModel:
    """One turbine's model, or those of a dataset's turbines. Only `load_model` makes one."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def __repr__(self) -> str:
        return f"<windfatigue model {listing(self.versions)}>"

    @property
    def versions(self) -> list[str]:
        """Such as ["wake.nrel5mw@3"]."""
        return self._model.versions

    @property
    def inputs(self) -> dict[str, str | None]:
        """Each required column and series, with the unit in which a frame gives it, if known."""
        return self._model.inputs

    @property
    def targets(self) -> dict[str, dict[str, str | float]]:
        """Each target's `unit`, `wohler_exponent`, `equivalent_cycles` and `counting`, if known."""
        return self._model.targets

    def predict(
        self, rows: pd.DataFrame | File | Sequence[File], *, cases: File | None = None
    ) -> pd.DataFrame:
        """Predictions for a frame, or for files: tables, simulation outputs or wind fields.

        A frame's predictions share its index. Those of files, and time histories, start with the
        columns that identify each row. `attrs` holds `versions` and `targets`. `cases` is a table
        of each simulation's conditions.
        """
        if isinstance(rows, pd.DataFrame):
            dataset = self._model.read_frame(rows)
        else:
            paths = [Path(rows)] if isinstance(rows, str | PathLike) else list(map(Path, rows))
            dataset = self._model.read_files(paths, cases=None if cases is None else Path(cases))
        outcome = self._model.predict_rows(dataset)
        if isinstance(rows, pd.DataFrame) and not dataset.schema.history:
            predictions = outcome.predictions.set_axis(rows.index)
        else:
            predictions = identified(dataset, outcome.predictions)
        for note in outcome.notes:
            warn(note)
        predictions.attrs = self._model.description
        return predictions
