"""Moving `production`: promotion after checks, and rollback."""

import math

from mlflow.entities.model_registry import RegisteredModel

from windfatigue.errors import InputError, listing, warn
from windfatigue.registry import packaging
from windfatigue.registry.history import Move, move_aliases, moves_in_force
from windfatigue.registry.store import Store
from windfatigue.registry.thresholds import PromotionSettings, shortfalls
from windfatigue.registry.versions import (
    CHAMPION,
    PRODUCTION,
    Version,
    aliases_of,
    models_named,
    resolve,
    version_of,
)

LONGEST_REASON = 1000


def promote(
    store: Store, reference: str, settings: PromotionSettings, *, force: bool, reason: str
) -> dict[str, Move]:
    """Make MODEL, by default its champion, production. A dataset's turbines move all or none."""
    _check_length(reason)
    with store.lock():
        versions = _all_of(store, reference)
        targets, refusals, doubts = {}, [], []
        for version in (version for version in versions if PRODUCTION not in version.aliases):
            _verify(store, version)
            found = shortfalls(version.card(store), settings)
            refusals += [f"{version}: {miss}" for miss in found.missed]
            doubts += [f"{version}: {doubt}" for doubt in found.doubts]
            targets[version.name] = (
                version.number,
                f"{reason} [{found}]" if reason else str(found),
            )
        if refusals and not force:
            raise InputError(
                "Nothing was promoted, as these miss the thresholds of conf/promotion.yaml:\n  "
                + "\n  ".join(refusals)
                + "\nTrain a better model, or add --force --reason 'WHY'."
            )
        if doubts:
            warn(f"{'; '.join(doubts)}. Test on more rows before relying on those bounds.")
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
