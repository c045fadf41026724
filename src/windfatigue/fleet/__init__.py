"""A fleet's accumulated damage, from a model and SCADA: the numbers, and the page of them."""

from windfatigue.fleet.assessment import Assessment, assess
from windfatigue.fleet.design import Design
from windfatigue.fleet.reading import read_scada

__all__ = ["Assessment", "Design", "assess", "read_scada"]
