"""Moving `production`: the thresholds, promotion and rollback."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from mlflow.entities.model_registry import RegisteredModel
from pydantic import Field, NonNegativeFloat, NonNegativeInt
from scipy.special import bdtr, ndtri

from windfatigue.errors import InputError, listing, warn
from windfatigue.models.intervals import COVERAGE
from windfatigue.prediction.metrics import Metrics, failures, stretched
from windfatigue.registry import packaging
from windfatigue.registry.history import Move, move_aliases, moves_in_force
from windfatigue.registry.store import Store
from windfatigue.registry.versions import (
    CHAMPION,
    PRODUCTION,
    Version,
    aliases_of,
    models_named,
    resolve,
    version_of,
)
from windfatigue.settings import Settings

# Among several targets with a few dozen test rows, a sound model often has one poor figure. So a
# shortfall is a miss only if a model at the thresholds would show any such one this rarely.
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


def shortfalls(rows: int, measured: Metrics, settings: PromotionSettings) -> Shortfalls:
    """Of a version with these metrics, on so many test rows."""
    found = Shortfalls()
    if rows < (settings.min_test_rows or 0):
        found.missed.append(f"it was tested on {rows} rows, fewer than {settings.min_test_rows}")
    useless, chance = failures(measured), _CHANCE / max(len(measured), 1)
    for target, metrics in measured.items():
        own = settings.targets.get(target, Thresholds())
        limits = settings.replace(**own.model_dump(exclude_unset=True))
        for name, limit in (
            ("fluctuation_r2" if "fluctuation_r2" in metrics else "r2", limits.min_r2),
            ("coverage", limits.min_coverage),
            ("damage_error", limits.max_damage_error),
        ):
            if limit is None or name not in metrics:
                continue
            if (value := metrics[name]) is None:
                found.missed.append(f"{name} of {target} is undefined")
                continue
            if name == "damage_error":
                missed, text = abs(value) > limit, f"{value:+.1%}, beyond {limit:.0%}"
            else:
                missed, text = value < limit, f"{value:.3f}, below {limit:g}"
            if not missed:
                continue
            text = f"{name} of {target} is {text}"
            if (target, name) not in useless and _by_chance(name, metrics, limit, rows, chance):
                found.doubts.append(f"{text}, which on {rows:,} rows may be chance")
            else:
                found.missed.append(text)
    return found


def _by_chance(
    name: str, metrics: Mapping[str, float | None], limit: float, rows: int, chance: float
) -> bool:
    """Whether a model at the limit would show so poor a figure more often than `chance`."""
    value = metrics[name] or 0.0
    if name == "coverage":
        return bool(bdtr(round(value * rows), rows, limit) > chance)
    end = metrics.get(f"{name}_lower" if name == "damage_error" and value > 0 else f"{name}_upper")
    if end is None:
        return False
    further = float(ndtri(chance) / ndtri((1 - COVERAGE) / 2))
    if name != "damage_error":
        return bool(1 - stretched(1 - end, 1 - value, further) >= limit)
    return bool(math.copysign(1, value) * (stretched(1 + end, 1 + value, further) - 1) <= limit)


LONGEST_REASON = 1000


def promote(
    store: Store, reference: str, reason: str, *, settings: PromotionSettings, force: bool
) -> dict[str, Move]:
    """Make MODEL, by default its champion, production. A dataset's turbines move all or none."""
    _check_length(reason)
    with store.lock():
        versions = _all_of(store, reference)
        targets, refusals, doubts = {}, [], []
        for version in (version for version in versions if PRODUCTION not in version.aliases):
            _verify(store, version)
            card = version.card(store)
            found = shortfalls(card.data.test_rows, card.metrics, settings)
            refusals += [f"{version}: {miss}" for miss in found.missed]
            doubts += [f"{version}: {doubt}" for doubt in found.doubts]
            why = f"{reason} [{found}]" if reason else str(found)
            targets[version.name] = version.number, why
        if refusals and not force:
            raise InputError(
                "Nothing was promoted, as these miss the thresholds of conf/promotion.yaml:\n  "
                + "\n  ".join(refusals)
                + "\nTrain a better model, or add --force --reason 'WHY'."
            )
        if doubts:
            warn(f"{'; '.join(doubts)}. Test on more rows before relying on it.")
        return move_aliases(store, PRODUCTION, "promote", targets)


def crown(store: Store, reference: str, reason: str) -> dict[str, Move]:
    """Make MODEL the champion by hand, where the gate could not compare it or was overruled."""
    _check_length(reason)
    with store.lock():
        versions = [v for v in _all_of(store, reference) if CHAMPION not in v.aliases]
        for version in versions:
            _verify(store, version)
        targets = {version.name: (version.number, reason) for version in versions}
        return move_aliases(store, CHAMPION, "promote", targets)


def roll_back(store: Store, name: str, reason: str) -> dict[str, Move]:
    """Return production to the version before. Each further rollback goes one further back."""
    if "@" in name:
        raise InputError(f"rollback takes a name alone. To choose a version, promote {name}.")
    _check_length(reason)
    with store.lock():
        targets, lacking = {}, []
        for model in _last_promoted(models_named(store, name)):
            present = aliases_of(model).get(PRODUCTION)
            held = reversed(moves_in_force(model, PRODUCTION))
            numbers = (move.after for move in held if move.after and move.after != present)
            earlier = next(filter(None, (version_of(store, model, n) for n in numbers)), None)
            if earlier is None:
                lacking.append(model.name)
                continue
            _verify(store, earlier)
            targets[model.name] = (earlier.number, reason or "Rolled back.")
        if not targets:
            raise InputError(
                f"{name} has no earlier production version to return to. "
                f"`windfatigue models {name}` shows its history."
            )
        if lacking:
            warn(f"{listing(lacking)} had no earlier production version, and did not move.")
        return move_aliases(store, PRODUCTION, "rollback", targets)


def _check_length(reason: str) -> None:
    if len(reason) > LONGEST_REASON:
        raise InputError(
            f"--reason has {len(reason):,} characters, and the limit is {LONGEST_REASON:,}. "
            "Shorten it."
        )


def _last_promoted(models: list[RegisteredModel]) -> list[RegisteredModel]:
    """The models that the latest promotion still in force moved, which a rollback undoes."""
    since = {}
    for model in models:
        if held := moves_in_force(model, PRODUCTION):
            # A move made in MLflow itself has no time, and came after those that have one.
            since[model.name] = held[-1].when.timestamp() if held[-1].when else math.inf
    latest = max(since.values(), default=None)
    return [model for model in models if since and since.get(model.name) == latest]


def _all_of(store: Store, reference: str) -> list[Version]:
    versions = resolve(store, reference, default=[CHAMPION])
    found = {version.name for version in versions}
    models = models_named(store, reference.rpartition("@")[0] or reference)
    if lacking := [model.name for model in models if model.name not in found]:
        raise InputError(f"Nothing was promoted, as {listing(lacking)} has no such version.")
    return versions


def _verify(store: Store, version: Version) -> None:
    try:
        predictor, run = version.load(store), version.run(store)
        with run.downloaded(packaging.PROBE) as probe:
            packaging.verify(predictor, probe)
    except InputError as error:
        raise InputError(f"Nothing was moved, as {version} is not sound: {error}") from None
    if run.deleted:
        warn(
            f"Run {run.id}, which holds the files of {version}, is deleted in MLflow. Restore it "
            "there, or `mlflow gc` will destroy the model."
        )
