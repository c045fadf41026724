"""What a site's assessment finds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windfatigue.datasets.screening.limits import Values
from windfatigue.formats.tables import json_rows
from windfatigue.prediction.model import Model
from windfatigue.signals.turbine import Turbine
from windfatigue.siting.options import Curtailment, SiteOptions

# The centres of the sectors of damage, in degrees from north.
SECTORS = np.arange(0.0, 360, 10)


@dataclass(frozen=True)
class ChoiceLoads:
    """A layout under some rules. Speeds and directions are those of the free wind."""

    name: str
    turbines: tuple[str, ...]
    east: Values  # [turbine], in metres
    north: Values
    rules: tuple[Curtailment, ...]
    # [turbine, target, sector, speed]. Its sum over the last two is `damage_ratio`.
    damage: Values
    # [turbine, target, speed], as a fraction, for the target's Wöhler exponent.
    effective_turbulence: Values


@dataclass(frozen=True)
class SiteAssessment:
    """`table` is site.csv, with a row for each choice, target and turbine:

    turbine, target, equivalent_del, equivalent_del_lower, equivalent_del_upper (the model's 90 %
    interval), unit, wohler_exponent, equivalent_cycles, design_del, load_ratio (with _lower and
    _upper), damage_ratio, life_years (with _lower and _upper), effective_turbulence and
    design_turbulence (fractions), turbulence_ratio (the highest over the speeds that the standard
    checks), energy_mwh (a year), wake_loss, parked_share and stopped_share (of the time),
    outside_damage_share, choice, east_m, north_m.

    `comparison` has a row for each choice and target: choice, target, worst_turbine, load_ratio
    and life_years (of that turbine), worst_damage_change and mean_damage_change (against the first
    choice; -0.1 is 10 % less), energy_mwh (of the farm), energy_change.

    `sensitivity` has a row for each setting that is not the chosen one, and each target, for the
    first choice: setting ("wake", "turbulence", "inflow" or "ambient"), value, target,
    worst_turbine, load_ratio (of that turbine), least_change and most_change (of a turbine's DEL),
    energy_change. It has no rows if it was not asked for.
    """

    model: Model
    turbine: Turbine
    options: SiteOptions
    climate: str  # its name
    targets: tuple[str, ...]
    speeds: Values  # [speed], in m/s: those at which the turbine runs
    probability: Values  # [sector, speed], as a share of all time
    ambient_turbulence: Values  # [speed]: the site's mean, as a fraction
    design_turbulence: Values  # [speed]: the class's normal turbulence model, as a fraction
    design_damage: Values  # [target, speed], which sums to 1 for each target
    choices: tuple[ChoiceLoads, ...]  # the first is the one with which the others are compared
    table: pd.DataFrame
    comparison: pd.DataFrame
    sensitivity: pd.DataFrame
    notes: tuple[str, ...]  # what was assumed
    warnings: tuple[str, ...]  # what may make the answer wrong

    @property
    def description(self) -> dict[str, object]:
        """What travels with the table."""
        return {
            "versions": self.model.versions,
            "settings": self.options.model_dump(mode="json"),
            "comparison": json_rows(self.comparison),
            "sensitivity": json_rows(self.sensitivity),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
