"""The two kinds of target: rows that stand alone, and time histories."""

from windfatigue.datasets.schema import Schema
from windfatigue.prediction.histories import HistoryKind
from windfatigue.prediction.rows import TargetKind


def kind_of(schema: Schema) -> TargetKind:
    return HistoryKind(schema.history) if schema.history else TargetKind()
