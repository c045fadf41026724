"""Moving an alias, and the record of who moved it, when and why, which MLflow does not keep.

Each move is a tag `history.NNNNN` of the registered model, holding JSON.
"""

import json
from datetime import UTC, datetime

from mlflow.entities.model_registry import RegisteredModel

from windfatigue.errors import require_format
from windfatigue.registry.store import Store
from windfatigue.registry.tracking import current_user
from windfatigue.registry.versions import CHAMPION, PRODUCTION, aliases_of
from windfatigue.settings import Settings

FORMAT_VERSION = 1
_PREFIX = "history."


class Move(Settings):
    format_version: int = FORMAT_VERSION
    # "train", "promote", "rollback", or "outside" for a move made in MLflow itself.
    action: str
    alias: str
    before: int | None
    after: int | None
    who: str | None = None
    when: datetime | None = None
    why: str = ""


def moves_of(model: RegisteredModel) -> list[Move]:
    """Oldest first. Where an alias is not where the record left it, the last move says so."""
    moves = []
    for key in sorted(key for key in model.tags if key.startswith(_PREFIX)):
        values = json.loads(model.tags[key])
        require_format(f"The history of {model.name}", values.get("format_version"), FORMAT_VERSION)
        moves.append(Move.parse(values))
    for alias in (CHAMPION, PRODUCTION):
        recorded = next((move.after for move in reversed(moves) if move.alias == alias), None)
        if (actual := aliases_of(model).get(alias)) != recorded:
            why = "Moved in MLflow, outside windfatigue."
            moves.append(
                Move(action="outside", alias=alias, before=recorded, after=actual, why=why)
            )
    return moves


def move_aliases(
    store: Store, alias: str, action: str, targets: dict[str, tuple[int, str]]
) -> dict[str, Move]:
    """Point the alias of each named model at a version, with a reason: for all, or for none.

    Call it under the store's lock.
    """
    client, now, moves = store.client, datetime.now(UTC), {}
    written: list[tuple[str, str]] = []
    try:
        for name, (number, why) in targets.items():
            model = client.get_registered_model(name)
            moves[name] = Move(
                action=action,
                alias=alias,
                before=aliases_of(model).get(alias),
                after=number,
                who=current_user(),
                when=now,
                why=why[:2000],
            )
            stored = [int(key[len(_PREFIX) :]) for key in model.tags if key.startswith(_PREFIX)]
            unrecorded = [*moves_of(model)[len(stored) :], moves[name]]
            client.set_registered_model_alias(name, alias, str(number))
            for place, move in enumerate(unrecorded, max(stored, default=0) + 1):
                key = f"{_PREFIX}{place:05d}"
                client.set_registered_model_tag(name, key, move.model_dump_json())
                written.append((name, key))
    except BaseException:
        for name, move in moves.items():
            if move.before is None:
                client.delete_registered_model_alias(name, alias)
            else:
                client.set_registered_model_alias(name, alias, str(move.before))
        for name, key in written:
            client.delete_registered_model_tag(name, key)
        raise
    return moves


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
