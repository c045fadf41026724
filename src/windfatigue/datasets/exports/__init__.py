"""SCADA exports and load tables, as they come, to a Dataset."""

from windfatigue.datasets.exports.assembly import Exports, dataset_from_frame, read_exports
from windfatigue.datasets.exports.layout import read_layout
from windfatigue.datasets.exports.reading import ColumnReading, Reading
from windfatigue.datasets.exports.signals import measured_dels, usual_signals

__all__ = [
    "ColumnReading",
    "Exports",
    "Reading",
    "dataset_from_frame",
    "measured_dels",
    "read_exports",
    "read_layout",
    "usual_signals",
]
