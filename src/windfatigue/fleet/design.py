"""What the turbines were designed for."""

from collections.abc import Collection
from datetime import date

from pydantic import PositiveFloat

from windfatigue.errors import InputError, suggestion
from windfatigue.settings import Settings


class Design(Settings):
    # The design DEL of each target, in the target's unit and for its Wöhler exponent.
    dels: dict[str, PositiveFloat] = {}  # noqa: RUF012
    life_years: PositiveFloat | None = None
    # The design DELs' cycles in the whole life, such as 1e7. None: at the rate of the model's.
    equivalent_cycles: PositiveFloat | None = None
    # Of all turbines, or of each. Without it, life is counted from the start of the period.
    commissioned: date | dict[str, date] | None = None

    def check(self, targets: Collection[str], turbines: Collection[str]) -> None:
        for name in self.dels.keys() - set(targets):
            raise InputError(
                f"The design DEL '{name}' is of no target. {suggestion(name, targets)}"
            )
        if self.dels and self.life_years is None:
            raise InputError("A design DEL needs its life. Give --design-life or life_years.")
        if not self.dels and (self.life_years or self.equivalent_cycles):
            raise InputError("A design life needs its DELs. Give --design-del TARGET=DEL or dels.")
        dated = self.commissioned if isinstance(self.commissioned, dict) else {}
        for name in dated.keys() - set(turbines):
            raise InputError(
                f"commissioned names '{name}', which has no rows. {suggestion(name, turbines)}"
            )

    def commissioning_of(self, turbine: str) -> date | None:
        dates = self.commissioned
        return dates.get(turbine) if isinstance(dates, dict) else dates
