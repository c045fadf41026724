"""SCADA and load tables, as they come, to a Dataset."""

from windfatigue.ingestion.scada.assembly import read_scada_tables
from windfatigue.ingestion.scada.headers import measured_dels, usual_signals
from windfatigue.ingestion.scada.options import ColumnOptions, ReadOptions

__all__ = ["ColumnOptions", "ReadOptions", "measured_dels", "read_scada_tables", "usual_signals"]
