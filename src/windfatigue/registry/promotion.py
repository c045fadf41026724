"""Moving aliases: the record of who moved each and why, the thresholds, promotion and rollback.

Each move is a tag of the registered model, holding JSON. MLflow's UI hides a tag whose key starts
with `mlflow.`, and shows any other above the versions, as it does release 0.1.0's `history.NNNNN`.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count
from typing import Literal

from mlflow.entities.model_registry import RegisteredModel
from mlflow.exceptions import MlflowException
from pydantic import Field, NonNegativeFloat, NonNegativeInt
from scipy.special import bdtr, ndtri

from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.errors import InputError, listing, require_format, warn
from windfatigue.models.intervals import COVERAGE
from windfatigue.prediction.metrics import Metrics, failures, stretched
from windfatigue.registry import packaging
from windfatigue.registry.store import Store
from windfatigue.registry.versions import (
    CHAMPION,
    PRODUCTION,
    Version,
    aliases_of,
    all_models,
    models_named,
    resolve,
    version_of,
    versions_of,
)
from windfatigue.settings import Settings

FORMAT_VERSION = 1
_HIDDEN, _SHOWN = "mlflow.windfatigue.history.", "history."
# Of a reason. With JSON's escapes, a move then fits the 5,000 characters of a tag's column.
_KEPT_CHARACTERS = 2000

# "outside" is a move that was made in MLflow itself.
Action = Literal["train", "promote", "rollback", "outside"]


class Move(Settings):
    format_version: int = FORMAT_VERSION
    action: Action
    alias: str
    before: int | None
    after: int | None
    who: str | None = None
    when: datetime | None = None
    why: str = ""


def moves_of(model: RegisteredModel) -> list[Move]:
    """Oldest first. Where an alias is not where the record left it, the last move says so."""
    moves = [_read(model, key) for key in _keys(model)]
    for alias in (CHAMPION, PRODUCTION):
        recorded = next((move.after for move in reversed(moves) if move.alias == alias), None)
        if (actual := aliases_of(model).get(alias)) != recorded:
            move = Move(action="outside", alias=alias, before=recorded, after=actual)
            moves.append(move.replace(why="Moved in MLflow, outside windfatigue."))
    return moves


def _keys(model: RegisteredModel) -> list[str]:
    """Of the moves, oldest first. A tag that `hide_history` copied and did not delete is one."""
    hidden, shown = _numbered(model, _HIDDEN), _numbered(model, _SHOWN)
    is_copied = bool(hidden and shown) and model.tags[hidden[-1]] == model.tags[shown[0]]
    return hidden + shown[is_copied:]


def _numbered(model: RegisteredModel, prefix: str) -> list[str]:
    return sorted(key for key in model.tags if re.fullmatch(re.escape(prefix) + "[0-9]{5}", key))


def _free_keys(model: RegisteredModel) -> Iterator[str]:
    last = max((int(key[-5:]) for key in _numbered(model, _HIDDEN)), default=0)
    return (f"{_HIDDEN}{place:05d}" for place in count(last + 1))


def hide_history(store: Store, name: str) -> RegisteredModel:
    """Move release 0.1.0's tags to hidden keys, and return the model. Call it under the lock.

    The history reads the same after each step, so an interruption loses nothing.
    """
    model = store.client.get_registered_model(name)
    shown, kept, free = _numbered(model, _SHOWN), _keys(model), _free_keys(model)
    for key in shown:
        if key in kept:
            _read(model, key)  # a damaged one stays where it can be seen
            store.client.set_registered_model_tag(name, next(free), model.tags[key])
        store.client.delete_registered_model_tag(name, key)
    return store.client.get_registered_model(name) if shown else model


def _read(model: RegisteredModel, key: str) -> Move:
    what = f"The tag {key} of {model.name}"
    try:
        values = dict(json.loads(model.tags[key]))
    except (ValueError, TypeError):
        remedy = "Delete it with MlflowClient().delete_registered_model_tag."
        raise InputError(f"{what} is damaged. {remedy}") from None
    require_format(what, values.get("format_version"), FORMAT_VERSION)
    return Move.parse(values, source=what)


def move_aliases(
    store: Store, alias: str, action: Action, targets: dict[str, tuple[int, str]]
) -> dict[str, Move]:
    """Point the alias of each named model at a version, with a reason: for all, or for none.

    Call it under the store's lock.
    """
    now = datetime.now(UTC)
    moves: dict[str, Move] = {}
    records: dict[str, dict[str, Move]] = {}
    for name, (number, why) in targets.items():
        model = hide_history(store, name)
        moves[name] = Move(
            action=action,
            alias=alias,
            before=aliases_of(model).get(alias),
            after=number,
            who=store.user,
            when=now,
            why=why[:_KEPT_CHARACTERS],
        )
        unrecorded = [*moves_of(model)[len(_keys(model)) :], moves[name]]
        records[name] = dict(zip(_free_keys(model), unrecorded, strict=False))
    try:
        with uninterrupted():
            for name, move in moves.items():
                store.client.set_registered_model_alias(name, alias, str(move.after))
                for key, record in records[name].items():
                    store.client.set_registered_model_tag(name, key, record.model_dump_json())
    except BaseException:
        if stuck := [n for n, move in moves.items() if not _undone(store, n, move, records[n])]:
            warn(
                f"The {alias} alias of {listing(stuck)} may have moved, and could not be moved "
                "back. Check with `windfatigue models` before you go on."
            )
        raise
    return moves


def _undone(store: Store, name: str, move: Move, keys: Iterable[str]) -> bool:
    """Whether the model is again as it was before the move, of which any part may have failed."""
    client = store.client
    try:
        model = client.get_registered_model(name)
        if aliases_of(model).get(move.alias) != move.before:
            if move.before is None:
                client.delete_registered_model_alias(name, move.alias)
            else:
                client.set_registered_model_alias(name, move.alias, str(move.before))
        for key in model.tags.keys() & keys:
            client.delete_registered_model_tag(name, key)
    except MlflowException:
        return False
    return True


def moves_in_force(model: RegisteredModel, alias: str) -> list[Move]:
    """The moves that put a version under the alias, oldest first, less those rolled back."""
    held: list[Move] = []
    for move in moves_of(model):
        if move.alias != alias or move.after is None:
            continue
        if move.action == "rollback" and any(earlier.after == move.after for earlier in held):
            while held[-1].after != move.after:
                held.pop()
        else:
            held.append(move)
    return held


@dataclass(frozen=True)
class ModelListing:
    name: str
    dataset: str
    turbine: str
    aliases: dict[str, int]
    versions: list[Version]
    history: list[Move]


def list_models(store: Store, name: str | None) -> list[ModelListing]:
    """All the models, or those of that name or dataset."""
    models = all_models(store) if name is None else models_named(store, name)
    return [
        ModelListing(
            model.name,
            model.tags["dataset"],
            model.tags["turbine"],
            aliases_of(model),
            versions_of(store, model),
            moves_of(model),
        )
        for model in models
    ]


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
            text = f"{name} of {target} is {text}"
            if not missed:
                continue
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
    if name == "r2":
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
