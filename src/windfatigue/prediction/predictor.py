"""One turbine's surrogate, with all that is needed to prepare new rows as training did."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field

from windfatigue.atomic import write_text
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.neighbours import Neighbours
from windfatigue.datasets.schema import RECORD, TIME, TIMESTAMP, TURBINE, Schema, Task
from windfatigue.datasets.screening import OperatingStates, without_faults
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.models.base import IN_DOMAIN, BaseSurrogate
from windfatigue.models.kinds import load_surrogate
from windfatigue.models.storage import read_versioned
from windfatigue.settings import Settings

FORMAT_VERSION = 1
_PREPARATION = "preparation.json"
_SURROGATE = "surrogate"


class Preparation(Settings):
    format_version: int = FORMAT_VERSION
    dataset: str
    turbine: str
    # Of the training data, with the recipe that made its rows from simulation outputs.
    source: Schema
    # The turbine's own inputs, before its neighbours' are added.
    task: Task
    reading: ReadOptions = ReadOptions()
    neighbours: Neighbours = Neighbours()
    # East and north of each turbine of the farm, in metres, where known.
    positions: dict[str, tuple[float, float]] = Field(default_factory=dict)
    filter_level: str = "none"
    states: OperatingStates | None = None
    # The model looks along time, and so takes whole records rather than rows one by one.
    sequential: bool = False


@dataclass(frozen=True)
class Predictor:
    preparation: Preparation
    surrogate: BaseSurrogate

    @property
    def name(self) -> str:
        return f"{self.preparation.dataset}.{self.preparation.turbine}"

    @property
    def task(self) -> Task:
        return self.preparation.task

    @property
    def optional_columns(self) -> list[str]:
        """What is used, where a table has it, beside the task's inputs."""
        neighbours, states = self.preparation.neighbours, self.preparation.states
        names = [TURBINE, TIMESTAMP, *neighbours.source_columns] if neighbours.inputs else []
        names += [RECORD, TIME] if self.preparation.source.history else []
        names += states.source_columns if states else ()
        return [name for name in dict.fromkeys(names) if name not in self.task.inputs]

    def prepare(self, own: Dataset, farm: Dataset) -> Dataset:
        """The surrogate's inputs: impossible values blanked, and the neighbours' from `farm`."""
        return self.preparation.neighbours.join(without_faults(own, self.task.inputs)[0], farm)

    def predict(self, own: Dataset, farm: Dataset) -> pd.DataFrame:
        rows = self.prepare(own, farm)
        predictions = self.surrogate.predict(rows)
        if (unfitted := self._in_unfitted_state(rows)).any():
            predictions[IN_DOMAIN] &= ~unfitted
        return predictions

    def blame(self, own: Dataset, farm: Dataset) -> dict[str, int]:
        """How many of these rows each input, or the operating state, puts outside the domain."""
        rows = self.prepare(own, farm)
        state = int(self._in_unfitted_state(rows).sum())
        return self.surrogate.blame(rows) | ({"the operating state": state} if state else {})

    def _in_unfitted_state(self, rows: Dataset) -> np.ndarray:
        states = self.preparation.states
        return np.zeros(len(rows), bool) if states is None else states.unseen(rows)

    def save(self, folder: Path) -> None:
        self.surrogate.save(folder / _SURROGATE)
        write_text(folder / _PREPARATION, self.preparation.model_dump_json(indent=1))

    @classmethod
    def load(cls, folder: Path) -> Self:
        values = read_versioned(folder / _PREPARATION, FORMAT_VERSION)
        surrogate = load_surrogate(folder / _SURROGATE)
        return cls(Preparation.parse(values, source="The stored model"), surrogate)
