"""A model whose fields each have one unit, whatever else a request holds."""

from functools import cached_property

import numpy as np

from windfatigue.datasets.exports import Reading
from windfatigue.datasets.exports.reading import ColumnReading
from windfatigue.formats.units import convert
from windfatigue.prediction.model import Model


class ServedModel(Model):
    """A file's unit of power may be guessed from the size of its values. A request's never is."""

    @cached_property
    def reading(self) -> Reading:
        trained, known = super().reading, self.preparation.source.columns
        own = {name: ColumnReading() for name in (*self.task.inputs, *self.optional_columns)}
        columns = {}
        for header, entry in (own | trained.columns).items():
            column = known.get(entry.name or header)
            columns[header] = entry.replace(unit=entry.unit or column.unit) if column else entry
        return trained.replace(columns=columns)

    @property
    def inputs(self) -> dict[str, str | None]:
        return {name: self.unit_of(name) or unit for name, unit in super().inputs.items()}

    def unit_of(self, field: str) -> str | None:
        """A field named as in the training files has their unit, as it has for `predict`."""
        entry = self.reading.columns.get(field)
        return entry.unit if entry else None

    def as_sent(self, field: str, value: float) -> float:
        """A value in the model's own unit, in that of a request."""
        own, sent = self.preparation.source.columns[field].unit, self.unit_of(field)
        if not own or not sent or own == sent:
            return value
        return float(convert(np.array(value), own, sent, difference=field.endswith("_std")))
