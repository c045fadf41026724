"""Layouts and rules of operation, and how they compare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windfatigue.datasets.screening.limits import Values
from windfatigue.errors import InputError, suggestion
from windfatigue.siting.climate import Climate
from windfatigue.siting.layout import Layout
from windfatigue.siting.options import Curtailment


@dataclass(frozen=True)
class Scenario:
    name: str
    layout: Layout
    rules: tuple[Curtailment, ...] = ()

    def setpoints(self, climate: Climate) -> Values:
        """[turbine, direction, speed]. Where rules overlap, the lowest holds."""
        turbines, directions, speeds = self.layout.turbines, climate.directions, climate.speeds
        setpoints = np.ones((len(turbines), len(directions), len(speeds)))
        for rule in self.rules:
            for name in set(rule.turbines or ()) - set(turbines):
                raise InputError(
                    f"A rule of '{self.name}' names the turbine '{name}', which is not in "
                    f"{self.layout.name}. {suggestion(name, turbines)}"
                )
            (first, last), (low, high) = rule.sector, rule.wind_speed
            cells = np.ix_(
                np.isin(turbines, rule.turbines or turbines),
                (directions - first) % 360 < ((last - first) % 360 or 360),
                (speeds >= low) & (speeds <= high),
            )
            if not setpoints[cells].size:
                raise InputError(
                    f"A rule of '{self.name}' never holds. Its sector must take in a whole degree, "
                    f"and its wind_speed one of {speeds[0]:g}, {speeds[1]:g} … {speeds[-1]:g} m/s."
                )
            setpoints[cells] = np.minimum(setpoints[cells], rule.setpoint)
        return setpoints


def scenarios(
    layouts: Sequence[Layout], rules: Mapping[str, tuple[Curtailment, ...]]
) -> list[Scenario]:
    """Each layout as it is, and then under each set of rules."""
    found, names = [], [layout.name for layout in layouts]
    for at, layout in enumerate(layouts, 1):
        own = layout.name if names.count(layout.name) == 1 else f"{layout.name} ({at})"
        found.append(Scenario(own, layout))
        found += [Scenario(f"{own} + {name}", layout, each) for name, each in rules.items()]
    return found


def compared(table: pd.DataFrame) -> pd.DataFrame:
    """From site.csv, each choice's worst and mean damage, and its energy, against the first's."""
    groups = table.groupby(["choice", "target"], sort=False)
    worst = table.loc[groups["damage_ratio"].idxmax()].set_index(["choice", "target"])
    energy = groups["energy_mwh"].sum()

    def change(values: pd.Series) -> pd.Series:
        return values / values.groupby(level="target").transform("first") - 1

    return pd.DataFrame(
        {
            "worst_turbine": worst["turbine"],
            "load_ratio": worst["load_ratio"],
            "life_years": worst["life_years"],
            "worst_damage_change": change(worst["damage_ratio"]),
            "mean_damage_change": change(groups["damage_ratio"].mean()),
            "energy_mwh": energy,
            "energy_change": change(energy),
        }
    ).reset_index()
