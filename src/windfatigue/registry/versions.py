"""Registered models and their versions: names, references such as `wake.nrel5mw@3`, and loading."""

import hashlib
import json
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from windfatigue.errors import InputError, listing, require_format, suggestion, warn
from windfatigue.prediction.model import Model
from windfatigue.prediction.predictor import Predictor
from windfatigue.registry import card, packaging
from windfatigue.registry.store import Store, every_page
from windfatigue.registry.tracking import Run

logger = logging.getLogger(__name__)

CHAMPION = "champion"
PRODUCTION = "production"
_LONGEST_DESCRIPTION = 4900


def model_name(dataset: str, turbine: str) -> str:
    """`<dataset>.<turbine>`. A turbine's name that a URI could not hold is changed, uniquely."""
    clean = re.sub(r"[^\w\-. ]+|\.{2,}", "_", turbine)[:100].strip(". ")
    if clean != turbine:
        clean = f"{clean.strip('_')}-{hashlib.sha256(turbine.encode()).hexdigest()[:6]}"
    return f"{dataset}.{clean}"


@dataclass(frozen=True)
class Version:
    name: str
    number: int
    run_id: str
    created: datetime
    tags: dict[str, str]
    aliases: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}@{self.number}"

    @classmethod
    def of(cls, version: ModelVersion, aliases: Mapping[str, int]) -> Self:
        number = int(version.version)
        return cls(
            version.name,
            number,
            version.run_id,
            datetime.fromtimestamp(version.creation_timestamp // 1000, UTC),
            dict(version.tags),
            tuple(sorted(alias for alias, at in aliases.items() if at == number)),
        )

    def load(self, store: Store) -> Predictor:
        with Run.get(store, self.run_id).downloaded(packaging.PREDICTOR) as folder:
            return Predictor.load(folder)

    def card(self, store: Store) -> dict[str, Any]:
        with Run.get(store, self.run_id).downloaded(card.FILE) as path:
            content: dict[str, Any] = json.loads(path.read_bytes())
        require_format(f"The card of {self}", content.get("format_version"), card.FORMAT_VERSION)
        return content


def aliases_of(model: RegisteredModel) -> dict[str, int]:
    return {alias: int(number) for alias, number in model.aliases.items()}


def all_models(store: Store) -> list[RegisteredModel]:
    """Ours, by name. A team's server may hold others."""
    found = every_page(store.client.search_registered_models, max_results=1000)
    return sorted((model for model in found if "turbine" in model.tags), key=lambda m: m.name)


def find_model(store: Store, name: str) -> RegisteredModel | None:
    try:
        return store.client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            return None
        raise


def models_named(store: Store, name: str) -> list[RegisteredModel]:
    """The model of that name, or all those of the dataset of that name."""
    if "." in name and (model := find_model(store, name)):
        return [model]
    models = all_models(store)
    spelt = [m for m in models if name == f"{m.tags['dataset']}.{m.tags['turbine']}"]
    if found := spelt or [model for model in models if model.tags["dataset"] == name]:
        return found
    if not models:
        raise InputError(f"There is no model '{name}', nor any other yet. Train one first.")
    names = {*(model.name for model in models), *(model.tags["dataset"] for model in models)}
    raise InputError(f"There is no model '{name}'. {suggestion(name, names)}")


def versions_of(store: Store, model: RegisteredModel) -> list[Version]:
    # `model_name` lets no quote through.
    found = every_page(store.client.search_model_versions, f"name = '{model.name}'")
    aliases = aliases_of(model)
    return sorted((Version.of(version, aliases) for version in found), key=lambda v: v.number)


def version_of(store: Store, model: RegisteredModel, number: int) -> Version | None:
    try:
        version = store.client.get_model_version(model.name, str(number))
    except MlflowException as error:
        if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            return None
        raise
    return Version.of(version, aliases_of(model))


def resolve(
    store: Store, reference: str, default: Sequence[str] = (PRODUCTION, CHAMPION)
) -> list[Version]:
    """The versions that MODEL means: one, or one for each turbine of a dataset."""
    name, at, selector = reference.rpartition("@")
    if not at:
        name, selector = reference, ""
    models = models_named(store, name)
    if selector.isdecimal() and len(models) > 1:
        raise InputError(
            f"Each turbine of {name} numbers its own versions. "
            f"Name one, as in {models[0].name}@{selector}, or use an alias."
        )
    chosen = {m.name: _select(store, m, [selector] if selector else default) for m in models}
    lacking = [name for name, version in chosen.items() if version is None]
    wanted = selector or " or ".join(default)
    if len(lacking) == len(models):
        raise InputError(
            f"{name} has no version '{wanted}'. `windfatigue models {name}` lists those it has."
        )
    if lacking:
        warn(f"No version of {listing(lacking)} is '{wanted}'.")
    return [version for version in chosen.values() if version is not None]


def _select(store: Store, model: RegisteredModel, selectors: Sequence[str]) -> Version | None:
    aliases = aliases_of(model)
    for selector in selectors:
        number = int(selector[:9]) if selector.isdecimal() else aliases.get(selector)
        if number is not None:
            return version_of(store, model, number)
    return None


def open_model(store: Store, reference: str) -> Model:
    """Load what MODEL means, and say which versions those are."""
    with store.explained():
        versions = resolve(store, reference)
        logger.info("Using %s", ", ".join(map(described, versions)))
        predictors = {str(version): version.load(store) for version in versions}
    return Model(predictors, routes=names_a_dataset(reference))


def load_model(reference: str) -> Model:
    """A registered model, such as "wake.nrel5mw" or "scada.T03@production", or a dataset's fleet.

    It is found in the current workspace, or where MLFLOW_TRACKING_URI points.
    """
    return open_model(Store.open(), reference)


def names_a_dataset(reference: str) -> bool:
    return "." not in reference.partition("@")[0]


def described(version: Version) -> str:
    role = PRODUCTION if PRODUCTION in version.aliases else ", ".join(version.aliases)
    return f"{version} ({role})" if role else str(version)


def register(run: Run, dataset: str, turbine: str, tags: Mapping[str, str], text: str) -> Version:
    """Make the run's model the next version. Call it under the store's lock."""
    client, name = run.store.client, model_name(dataset, turbine)
    if find_model(run.store, name) is None:
        summary = "Fatigue loads of one turbine. Each version's description is its model card."
        client.create_registered_model(name, {"dataset": dataset, "turbine": turbine}, summary)
    if len(text) > _LONGEST_DESCRIPTION:
        rest = f"\n\nThe rest is in the run's {card.PAGE}."
        text = text[: _LONGEST_DESCRIPTION - len(rest)].rpartition("\n")[0] + rest
    source = f"runs:/{run.id}/{packaging.MODEL}"
    created = client.create_model_version(name, source, run.id, dict(tags), description=text)
    return Version.of(created, {})
