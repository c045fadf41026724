"""The registry as plain values, for listing."""

from datetime import datetime
from typing import Any

from windfatigue.registry.history import moves_of
from windfatigue.registry.store import Store
from windfatigue.registry.versions import Version, aliases_of, all_models, models_named, versions_of


def describe_models(store: Store, name: str | None) -> list[dict[str, Any]]:
    """All the models, or those of that name or dataset."""
    return [
        {
            "name": model.name,
            "dataset": model.tags["dataset"],
            "turbine": model.tags["turbine"],
            "aliases": aliases_of(model),
            "versions": [_describe(version) for version in versions_of(store, model)],
            "history": [
                move.model_dump(exclude={"format_version"}) | {"when": _stamp(move.when)}
                for move in moves_of(model)
            ],
        }
        for model in (all_models(store) if name is None else models_named(store, name))
    ]


def _describe(version: Version) -> dict[str, Any]:
    tags = version.tags
    return {
        "version": version.number,
        "aliases": list(version.aliases),
        "run_id": version.run_id,
        "created": _stamp(version.created),
        "simulated": tags.get("simulated") == "true",
        **{key: tags.get(key) for key in ("family", "gate", "gate_reason")},
        **{key: _number(tags.get(key, "")) for key in ("r2", "abs_damage_error")},
    }


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:  # the metric was undefined, or the tag has been edited
        return None


def _stamp(moment: datetime | None) -> str | None:
    return None if moment is None else f"{moment:%Y-%m-%dT%H:%M:%SZ}"
