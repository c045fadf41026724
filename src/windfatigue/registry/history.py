"""Moving aliases, and the record of who moved each and why.

Each move is a tag of the registered model, holding JSON. MLflow's UI hides a tag whose key starts
with `mlflow.`, and shows any other above the versions, as it does release 0.1.0's `history.NNNNN`.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from typing import TYPE_CHECKING, Literal

from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.errors import InputError, listing, require_format, warn
from windfatigue.registry.store import Store, mlflow_errors
from windfatigue.registry.versions import (
    CHAMPION,
    PRODUCTION,
    Version,
    aliases_of,
    all_models,
    models_named,
    versions_of,
)
from windfatigue.settings import Settings

if TYPE_CHECKING:
    from mlflow.entities.model_registry import RegisteredModel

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


def moves_of(model: "RegisteredModel") -> list[Move]:
    """Oldest first. Where an alias is not where the record left it, the last move says so."""
    moves = [_read(model, key) for key in _keys(model)]
    for alias in (CHAMPION, PRODUCTION):
        recorded = next((move.after for move in reversed(moves) if move.alias == alias), None)
        if (actual := aliases_of(model).get(alias)) != recorded:
            move = Move(action="outside", alias=alias, before=recorded, after=actual)
            moves.append(move.replace(why="Moved in MLflow, outside windfatigue."))
    return moves


def _keys(model: "RegisteredModel") -> list[str]:
    """Of the moves, oldest first. A tag that `hide_history` copied and did not delete is one."""
    hidden, shown = _numbered(model, _HIDDEN), _numbered(model, _SHOWN)
    is_copied = bool(hidden and shown) and model.tags[hidden[-1]] == model.tags[shown[0]]
    return hidden + shown[is_copied:]


def _numbered(model: "RegisteredModel", prefix: str) -> list[str]:
    return sorted(key for key in model.tags if re.fullmatch(re.escape(prefix) + "[0-9]{5}", key))


def _free_keys(model: "RegisteredModel") -> Iterator[str]:
    last = max((int(key[-5:]) for key in _numbered(model, _HIDDEN)), default=0)
    return (f"{_HIDDEN}{place:05d}" for place in count(last + 1))


def hide_history(store: Store, name: str) -> "RegisteredModel":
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


def _read(model: "RegisteredModel", key: str) -> Move:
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
    except mlflow_errors():
        return False
    return True


def moves_in_force(model: "RegisteredModel", alias: str) -> list[Move]:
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
