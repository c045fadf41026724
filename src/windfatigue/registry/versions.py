"""Registered models and their versions: references such as `wake.nrel5mw@3`, and loading."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Self

from windfatigue.errors import InputError, listing, require_format, suggestion, warn
from windfatigue.prediction.model import LoadedModel, Model
from windfatigue.prediction.predictor import Predictor
from windfatigue.registry import card, packaging
from windfatigue.registry.store import MISSING, Store, every_page, tolerating
from windfatigue.registry.tracking import Run, model_name

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion, RegisteredModel

logger = logging.getLogger(__name__)

CHAMPION = "champion"
PRODUCTION = "production"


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
    def of(cls, version: "ModelVersion", aliases: Mapping[str, int]) -> Self:
        number = int(version.version)
        return cls(
            version.name,
            number,
            version.run_id or "",
            datetime.fromtimestamp(version.creation_timestamp // 1000, UTC),
            dict(version.tags),
            tuple(sorted(alias for alias, at in aliases.items() if at == number)),
        )

    @property
    def simulated(self) -> bool:
        return self.tags.get("simulated") == "true"

    def metric(self, name: str) -> float | None:
        """`r2` or `abs_damage_error`, as a mean over the targets."""
        try:
            return float(self.tags.get(name, ""))
        except ValueError:  # the metric was undefined, or the tag has been edited
            return None

    def run(self, store: Store) -> Run:
        """The run that made it, which holds its files."""
        if (run := Run.find(store, self.run_id)) is None:
            raise InputError(
                f"The run that held the files of {self} is gone from MLflow, as after `mlflow gc`. "
                f"Choose another version from `windfatigue models {self.name}`, or train again."
            )
        return run

    def load(self, store: Store) -> Predictor:
        with self.run(store).downloaded(packaging.PREDICTOR) as folder:
            return Predictor.load(folder)

    def card(self, store: Store) -> card.Card:
        values = json.loads(self.run(store).read(card.FILE))
        require_format(f"The card of {self}", values.get("format_version"), card.FORMAT_VERSION)
        return card.Card.parse(values, source=f"The card of {self}")


def aliases_of(model: "RegisteredModel") -> dict[str, int]:
    return {alias: int(number) for alias, number in model.aliases.items()}


def all_models(store: Store) -> list["RegisteredModel"]:
    """Ours, by name. A team's server may hold others."""
    found = every_page(store.client.search_registered_models, max_results=1000)
    return sorted(filter(_is_ours, found), key=lambda model: model.name)


def _is_ours(model: "RegisteredModel") -> bool:
    return "dataset" in model.tags and "turbine" in model.tags


def find_model(store: Store, name: str) -> "RegisteredModel | None":
    with tolerating(*MISSING):
        model = store.client.get_registered_model(name)
        # MySQL and SQL Server ignore case, and would answer with another turbine's model.
        return model if model.name == name and _is_ours(model) else None
    return None


def models_named(store: Store, name: str) -> list["RegisteredModel"]:
    """The model of that name, or all those of the dataset of that name."""
    dataset, dot, turbine = name.partition(".")
    # A turbine may be spelt as in the data, or as its model's name has it.
    for spelling in dict.fromkeys([name, model_name(dataset, turbine)]) if dot else ():
        if model := find_model(store, spelling):
            return [model]
    models = all_models(store)
    # One that was renamed in MLflow has left the fleet, where it would double its turbine.
    if fleet := [m for m in models if m.name == model_name(name, m.tags["turbine"])]:
        return fleet
    if renamed := [model for model in models if model.name == name]:
        return renamed
    if not models:
        raise InputError(f"There is no model '{name}', nor any other yet. Train one first.")
    names = {*(model.name for model in models), *(model.tags["dataset"] for model in models)}
    raise InputError(f"There is no model '{name}'. {suggestion(name, names)}")


def versions_of(store: Store, model: "RegisteredModel") -> list[Version]:
    # A filter has no escapes. Only a name that was given in MLflow's UI can hold a quote.
    quote = '"' if "'" in model.name else "'"
    found = every_page(store.client.search_model_versions, f"name = {quote}{model.name}{quote}")
    aliases = aliases_of(model)
    return sorted((Version.of(version, aliases) for version in found), key=lambda v: v.number)


def version_of(store: Store, model: "RegisteredModel", number: int) -> Version | None:
    with tolerating(*MISSING):
        version = store.client.get_model_version(model.name, str(number))
        return Version.of(version, aliases_of(model))
    return None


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


def _select(store: Store, model: "RegisteredModel", selectors: Sequence[str]) -> Version | None:
    aliases = aliases_of(model)
    for selector in selectors:
        is_number = selector.isdecimal() and len(selector) < 10  # a database's integers end there
        number = int(selector) if is_number else aliases.get(selector)
        if number is not None:
            return version_of(store, model, number)
    return None


def open_model(store: Store, reference: str) -> Model:
    """Load what MODEL means, and say which versions those are."""
    store = store.for_opening_models()
    with store.explained():
        versions = resolve(store, reference)
        logger.info("Using %s", ", ".join(map(described, versions)))
        predictors = {str(version): version.load(store) for version in versions}
    model = Model(predictors, routes=names_a_dataset(reference))
    model.runs = {str(version): version.run_id for version in versions}
    return model


def load_model(reference: str) -> LoadedModel:
    """A registered model, such as "wake.nrel5mw" or "scada.T03@production", or a dataset's fleet.

    It is found in the current workspace, or where MLFLOW_TRACKING_URI points.
    """
    return LoadedModel(open_model(Store.open(), reference))


def names_a_dataset(reference: str) -> bool:
    return "." not in reference.partition("@")[0]


def described(version: Version) -> str:
    role = PRODUCTION if PRODUCTION in version.aliases else ", ".join(version.aliases)
    return f"{version} ({role})" if role else str(version)
