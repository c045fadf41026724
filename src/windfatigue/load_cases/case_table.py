"""What a table says of each case: its wind speed, its state and its weight."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.datasets.schema import TURBINE
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.fatigue.equivalent_load import SECONDS_PER_YEAR
from windfatigue.formats.units import convert
from windfatigue.ingestion.simulations.cases import FILE
from windfatigue.load_cases.options import LifetimeOptions
from windfatigue.settings import YamlFile
from windfatigue.signals.catalogue import catalogue, fold

OPERATING, PARKED, EVENT = STATES = ("operating", "parked", "event")
_KNOWN = YamlFile.read(Path(__file__).with_name("cases.yaml")).values
_STATE_OF = {fold(word): state for state, words in _KNOWN["states"].items() for word in words}
_WEIGHT_OF = {fold(word): key for key, words in _KNOWN["weights"].items() for word in words}
# The last design load case in a file's name or its folder's: dlc12, DLC1.2 or DLC1p2.
_DLC = re.compile(r".*dlc[_ -]?(\d)[._p]?(\d)(?!\d)[^/]*(?:/[^/]*)?$", re.IGNORECASE)
HOURS_PER_YEAR = SECONDS_PER_YEAR / 3600


def has_weights(columns: Iterable[str], cases: Iterable[str]) -> bool:
    """Whether a case may have a weight or a state, which its neighbours in wind cannot take."""
    telling = {*_WEIGHT_OF, *map(fold, _KNOWN["columns"])}
    return any(fold(name) in telling for name in columns) or any(map(_DLC.match, cases))


@dataclass(frozen=True)
class CaseTable:
    """`cells` is indexed by case, and has `file` and `turbine`. `source` names it in messages."""

    source: str
    cells: pd.DataFrame
    units: Mapping[str, str | None]

    def of_turbine(self, turbine: str | None) -> np.ndarray:
        """Which rows are its own. The runs of several turbines are not seeds of one."""
        names = self.cells[TURBINE]
        if turbine not in set(names) and (turbine or names.nunique() > 1):
            raise InputError(
                f"{self.source} has runs of {listing(names.unique())}, and a life is that of one "
                "turbine. Name one of them with --turbine."
            )
        return np.asarray(names == (turbine or names.iloc[0]))

    def described(self, options: LifetimeOptions) -> tuple[pd.DataFrame, list[str]]:
        """Each case's file, state, wind_speed, time_share and occurrences; and the columns used.

        A number that is not given is NaN.
        """
        cases = pd.DataFrame(np.nan, self.cells.index, ["wind_speed", "time_share", "occurrences"])
        used: dict[str, str] = {}
        for name in self.cells:
            signal = catalogue().condition(name, self.units.get(name))
            if key := _WEIGHT_OF.get(fold(name)):
                column = "occurrences" if key.startswith("occurrences") else "time_share"
                if column in used:
                    raise InputError(f"{self.source} has {used[column]} and {name}. Keep one.")
                used[column], cases[column] = name, self._weights(name, key, options.years)
            elif signal and signal.role == "wind_speed" and "wind_speed" not in used:
                used["wind_speed"], cases["wind_speed"] = name, self._numbers(name, "m/s")
            elif any(word in fold(name) for word in _KNOWN["weight_words"]):
                hint = suggestion(name, _KNOWN["weights"])
                warn(f"{self.source}: {name} is not taken as a weight. {hint}")
        counted = cases["occurrences"] > 0
        states = self._states(used).fillna(counted.map({True: EVENT, False: OPERATING}))
        cases.insert(0, "state", states)
        events = cases["state"] == EVENT
        self._refuse(
            events & cases["occurrences"].isna() & cases["time_share"].isna(),
            "is an event, and has no count. Give it in a column called occurrences (in the life) "
            "or occurrences_per_year.",
        )
        self._refuse(
            counted & (~events | (cases["time_share"] > 0)),
            "is counted as an event, and also takes a share of the time. Give it one or the other.",
        )
        if cases["time_share"][~events].notna().any():
            self._refuse(
                ~events & cases["time_share"].isna(),
                f"has no {used['time_share']}, and others have. Fill it in, with 0 if it has none.",
            )
        cases[FILE] = self.cells[FILE]
        return cases, list(used.values())

    def _states(self, used: dict[str, str]) -> pd.Series:
        named = self.cells[FILE].map(
            lambda file: (found := _DLC.match(file)) and ".".join(found.groups())
        )
        columns = {"dlc": named.rename("DLC in the file's name")}
        columns |= {fold(name): self.cells[name] for name in self.cells}
        for key in filter(columns.__contains__, map(fold, _KNOWN["columns"])):
            cells, name = columns[key], str(columns[key].name)
            words = cells.astype(str).map(lambda text: fold(str(text)).removeprefix("dlc"))
            states = words.map(_STATE_OF).astype(object)
            if states.notna().any() or (key == "state" and cells.notna().any()):
                unknown = states.isna() & cells.notna() & (words != "")
                self._refuse(
                    unknown,
                    f"has the {name} {listing(cells[unknown].unique())}, which is no known case of "
                    "fatigue. Leave it out, or give operating, parked or event in a column, state.",
                )
                used["state"] = name
                return states
            if key == "dlc" and cells.notna().any():
                warn(f"{self.source}: no {name} is known as a case of fatigue. Check the states.")
        return pd.Series(None, self.cells.index, object)

    def _weights(self, name: str, key: str, years: float) -> pd.Series:
        """As a share of the life, or as events in it."""
        values = self._numbers(name, "h" if "hours" in key else "-")
        if key == "hours" and 0.5 < values.sum() / HOURS_PER_YEAR < 1.01 < years:
            key = "hours_per_year"
            warn(
                f"{self.source}: {name} sums to {values.sum():,.0f}, so it is taken as hours a "
                "year. If they are those of the whole life, call the column lifetime_hours."
            )
        values = values * years if key.endswith("_per_year") else values
        return values / (years * HOURS_PER_YEAR) if "hours" in key else values

    def _numbers(self, name: str, unit: str) -> pd.Series:
        cells, own = self.cells[name], self.units.get(name)
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        wrong = cells.notna() & ~values.between(0, np.inf, inclusive="left")
        self._refuse(wrong, f"has the {name} {listing(cells[wrong], 1)}. Give a number, 0 or more.")
        try:
            return convert(values, own, unit) if own and own != "-" else values
        except InputError as error:
            raise InputError(f"{self.source}, column {name}: {error}") from None

    def _refuse(self, faulty: pd.Series, fault: str) -> None:
        if faulty.any():
            raise InputError(f"{self.source}: the case {listing(faulty.index[faulty], 1)} {fault}")
