"""SCADA and load tables, as they come, to a Dataset."""

from windfatigue.ingestion.scada.assembly import ScadaTables, dataset_from_frame, read_scada_tables
from windfatigue.ingestion.scada.headers import measured_dels, usual_signals
from windfatigue.ingestion.scada.layout import read_layout
from windfatigue.ingestion.scada.options import ColumnOptions, ReadOptions

__all__ = [
    "ColumnOptions",
    "ReadOptions",
    "ScadaTables",
    "dataset_from_frame",
    "measured_dels",
    "read_layout",
    "read_scada_tables",
    "usual_signals",
]
