"""Making `data=NAME` from a user's files: data/NAME, conf/data/NAME.yaml and data.dvc."""

from windfatigue.training.intake.destination import Intake
from windfatigue.training.intake.kinds import add_exports, add_histories, add_simulations

__all__ = ["Intake", "add_exports", "add_histories", "add_simulations"]
