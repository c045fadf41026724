"""The one description of a turbine, which travels with its dataset and its models."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat

from windfatigue.errors import InputError, suggestion
from windfatigue.settings import Settings
from windfatigue.workspace import Workspace

Thrust = Annotated[float, Field(gt=0, lt=1)]


class Turbine(Settings):
    """Whatever is None is not known, and is estimated from the data where it is needed."""

    # In metres.
    rotor_diameter: PositiveFloat | None = None
    hub_height: PositiveFloat | None = None
    # Electrical, in kW.
    rated_power: PositiveFloat | None = None
    # In rpm.
    rated_rotor_speed: PositiveFloat | None = None
    min_rotor_speed: PositiveFloat | None = None
    # In m/s.
    rated_wind_speed: PositiveFloat | None = None
    # Of the first bending mode, in Hz, with the rotor and the foundation in place.
    tower_frequency: PositiveFloat | None = None
    # In kW, against wind speed.
    power_curve: Annotated[dict[float, NonNegativeFloat], Field(min_length=2)] | None = None
    # Below rated wind speed, or a curve against wind speed.
    thrust_coefficient: Thrust | Annotated[dict[float, Thrust], Field(min_length=1)] | None = None

    def __hash__(self) -> int:
        return hash(tuple(frozenset(v.items()) if isinstance(v, dict) else v for _, v in self))


def find_turbine(reference: str, workspace: Workspace) -> Turbine:
    """The turbine of conf/turbine/`reference`.yaml, or of the file at that path."""
    named = workspace.options("turbine")
    path = named.get(reference, Path(reference).expanduser())
    if not path.is_file():
        raise InputError(
            f"'{reference}' is neither a file nor a turbine in conf/turbine/. "
            f"{suggestion(reference, named)} To select turbines of a farm, use data.turbines=[…]."
        )
    return Turbine.from_yaml(path)
