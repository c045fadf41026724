"""Checking a dataset with Great Expectations before anything is trained on it."""

from windfatigue.datasets.quality.check import check_dataset
from windfatigue.datasets.quality.suite import CheckReport

__all__ = ["CheckReport", "check_dataset"]
