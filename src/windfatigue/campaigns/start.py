"""The speed and pitch at which a case's rotor starts: near those of steady operation."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from windfatigue.campaigns.conditions import Case
from windfatigue.errors import InputError
from windfatigue.formats.openfast_input import InputFile
from windfatigue.signals.turbine import AIR_DENSITY, Turbine, deck_turbine

# Electrical, at rated wind speed.
_POWER_COEFFICIENT = 0.45
# Degrees. The pitch of the NREL 5 MW and of the IEA 15 MW is near this times √((U/U_rated)² − 1).
_PITCH_SCALE = 11.6
_FEATHERED = 45


def is_producing(files: Mapping[str, InputFile], transient: float) -> bool:
    """Whether a controller has the speed and the pitch. If not, the deck's are meant to last."""

    def number(role: str, name: str, default: float) -> float:
        with suppress(KeyError, InputError):
            return files[role].number(name)
        return default

    elastodyn = files["EDFile"]
    return bool(
        number("ServoFile", "PCMode", 0)
        and number("ServoFile", "VSContrl", 0)
        and number("DLL_InFile", "PC_ControlMode", 1)
        and ("GenDOF" not in elastodyn or elastodyn.is_true("GenDOF"))
        and number("EDFile", "BlPitch", 0) < _FEATHERED
        and max(number("ServoFile", name, 0) for name in ("TPCOn", "TimGenOn")) <= transient
    )


@dataclass(frozen=True)
class Ratings:
    """In m/s and rpm."""

    wind_speed: float
    rotor_speed: float | None
    min_rotor_speed: float

    @classmethod
    def of(cls, files: Mapping[str, InputFile], described: Turbine) -> Self | None:
        """The deck's own. `described` gives what it lacks, if that has the same rotor."""
        try:
            own = deck_turbine(files)
        except InputError:
            return None
        diameter = own.rotor_diameter or math.nan
        if not math.isclose(diameter, described.rotor_diameter or 0, rel_tol=0.02):
            described = Turbine()
        speed = described.rated_wind_speed
        if power := own.rated_power or described.rated_power:
            flux = 1000 * power / (math.pi * diameter**2 / 4)
            speed = (2 * flux / AIR_DENSITY / _POWER_COEFFICIENT) ** (1 / 3)
        rated = own.rated_rotor_speed or described.rated_rotor_speed
        least = own.min_rotor_speed or described.min_rotor_speed or 0
        return cls(speed, rated, least) if speed else None

    def start(self, case: Case) -> dict[str, float]:
        """By ElastoDyn's names, for the wind that the rotor meets and its set-point."""
        ratio = case.get("waked_wind_speed", case["wind_speed"]) / self.wind_speed
        shed = max(ratio**2 - case.get("setpoint", 1) ** (2 / 3), 0)
        values = {"BlPitch": min(_PITCH_SCALE * math.sqrt(shed), _FEATHERED)}
        if self.rotor_speed:
            values["RotSpeed"] = max(self.rotor_speed * min(ratio, 1), self.min_rotor_speed)
        return {name: round(value, 2) for name, value in values.items()}
