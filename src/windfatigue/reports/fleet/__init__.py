"""A fleet's accumulated damage, from a model and SCADA: the numbers, and the page of them."""

from windfatigue.reports.fleet.assessment import Assessment, assess, damage_table
from windfatigue.reports.fleet.design import Design
from windfatigue.reports.fleet.reading import read_scada

__all__ = ["Assessment", "Design", "assess", "damage_table", "read_scada"]
