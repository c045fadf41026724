"""A fleet's accumulated damage, from a model and SCADA: the numbers, and the page of them."""

from windfatigue.reports.fleet.assessment import Assessment, assess
from windfatigue.reports.fleet.design import Design
from windfatigue.reports.fleet.reading import read_scada

__all__ = ["Assessment", "Design", "assess", "read_scada"]
