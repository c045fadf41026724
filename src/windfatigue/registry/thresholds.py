"""What a version must reach on its test rows before it goes into production."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import Field, NonNegativeFloat, NonNegativeInt
from scipy.special import bdtr

from windfatigue.settings import Settings

# Coverage is a count of rows. Among several targets with a few dozen test rows, sound bounds often
# have one low count, so it is a miss only if bounds at the threshold would give it this rarely.
_CHANCE = 0.05


class Thresholds(Settings):
    min_r2: float | None = None
    min_coverage: float | None = Field(None, ge=0, le=1)
    max_damage_error: NonNegativeFloat | None = None


class PromotionSettings(Thresholds):
    min_test_rows: NonNegativeInt | None = None
    targets: dict[str, Thresholds] = Field(default_factory=dict)


@dataclass
class Shortfalls:
    missed: list[str] = field(default_factory=list)
    # Those that chance can explain.
    doubts: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        """For the history of a promotion that went ahead."""
        if not self.missed and not self.doubts:
            return "Met the thresholds."
        start = "Forced" if self.missed else "Accepted"
        return f"{start}, although {'; '.join(self.missed + self.doubts)}."


def shortfalls(card: dict[str, Any], settings: PromotionSettings) -> Shortfalls:
    found, rows = Shortfalls(), card["data"]["test_rows"]
    if rows < (settings.min_test_rows or 0):
        found.missed.append(f"it was tested on {rows} rows, fewer than {settings.min_test_rows}")
    for target, metrics in card["metrics"].items():
        own = settings.targets.get(target, Thresholds())
        limits = settings.replace(**own.model_dump(exclude_unset=True))
        for name, least in (("r2", limits.min_r2), ("coverage", limits.min_coverage)):
            if least is not None and metrics[name] is None:
                found.missed.append(f"{name} of {target} is undefined")
            elif least is not None and metrics[name] < least:
                text = f"{name} of {target} is {metrics[name]:.3f}, below {least:g}"
                if name == "coverage" and bdtr(round(metrics[name] * rows), rows, least) > _CHANCE:
                    found.doubts.append(f"{text}, which on {rows:,} rows may be chance")
                else:
                    found.missed.append(text)
        most, error = limits.max_damage_error, metrics.get("damage_error", 0)
        if most is not None and error is None:
            found.missed.append(f"damage_error of {target} is undefined")
        elif most is not None and abs(error) > most:
            found.missed.append(f"damage_error of {target} is {error:+.1%}, beyond {most:.0%}")
    return found
