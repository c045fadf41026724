"""Registering a finished run's model, and putting it through the gate."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from io import BytesIO

import pandas as pd

from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.errors import InputError
from windfatigue.registry import card, packaging
from windfatigue.registry.gate import Candidate, Verdict
from windfatigue.registry.history import move_aliases, moves_of
from windfatigue.registry.store import TAKEN, Store, StoreError, mlflow_errors, tolerating
from windfatigue.registry.tracking import Run, model_name
from windfatigue.registry.versions import (
    CHAMPION,
    Version,
    aliases_of,
    all_models,
    find_model,
    version_of,
    versions_of,
)

# A run's artifact with each row's `id`, its `split` and its validation `fold`.
SPLITS = "splits.parquet"
# Another with the test rows' predictions, and each target as `T_true`.
TEST_PREDICTIONS = "test_predictions.parquet"
# A run's tag with the version that its transfer started from.
SOURCE_TAG = "source_model"
_KEPT_CHARACTERS = 2000
# The column of a description holds 5,000 characters, which PostgreSQL enforces.
_LONGEST_DESCRIPTION = 4900
_ONLY_A_SOURCE = Verdict(False, "It was trained as a source of transfer only.", compared=False)


def register(
    run: Run,
    dataset: str,
    turbine: str,
    tags: Mapping[str, str],
    description: str,
    against: Callable[[Candidate], Verdict] | None,
    caution: str | None = None,
) -> tuple[Version, Verdict]:
    """Register the model, move `champion` if it wins, and end the run: all three, or none.

    The lock makes runs that finish together meet the champion one after the other.
    """
    store, name = run.store, model_name(dataset, turbine)
    with store.lock():
        verdict = _verdict(store, name, against) if against else _ONLY_A_SOURCE
        if caution and verdict.wins:
            verdict = replace(verdict, reason=f"{verdict.reason} {caution}")
        outcome = "won" if verdict.wins else "lost" if verdict.compared else "not compared"
        tags = {**tags, "gate": outcome, "gate_reason": verdict.reason[:_KEPT_CHARACTERS]}
        # Raised within SQLAlchemy, Ctrl-C can leave the database locked against the undoing.
        with uninterrupted():
            try:
                _ensure_model(store, dataset, turbine)
                version = _create_version(run, name, tags, description)
                run.log(tags={"registered_as": str(version), "gate": outcome})
                run.end()
                if verdict.wins:
                    won = {name: (version.number, verdict.reason)}
                    move_aliases(store, CHAMPION, "train", won)
            except BaseException as error:
                _withdraw(run, name)
                run.end(error)
                raise
    return replace(version, aliases=(CHAMPION,) if verdict.wins else ()), verdict


def fitted_ids(store: Store, version: Version) -> pd.Index:
    """The rows that it has learnt from, itself or through the weights that it started from."""
    run = version.run(store)
    ids = fitted_in(splits_of(run))
    name, _, number = run.logged()[1].get(SOURCE_TAG, "").rpartition("@")
    model = find_model(store, name) if name == version.name else None
    if model is not None and (source := version_of(store, model, int(number))):
        return ids.union(fitted_ids(store, source), sort=False)
    return ids


def first_split(store: Store, dataset: str) -> str | None:
    """How the dataset's earliest version that set test rows aside chose them."""
    models = (model for model in all_models(store) if model.tags["dataset"] == dataset)
    versions = (version for model in models for version in versions_of(store, model))
    for version in sorted(versions, key=lambda version: version.created):
        with suppress(InputError):  # its run is gone
            if (split := version.card(store).data.split) not in ("kfold", "leave_out"):
                return split
    return None


def splits_of(run: Run) -> pd.DataFrame:
    return pd.read_parquet(BytesIO(run.read(SPLITS)))


def fitted_in(splits: pd.DataFrame) -> pd.Index:
    return pd.Index(splits["id"][splits["split"].isin(("train", "validation"))])


def _verdict(store: Store, name: str, against: Callable[[Candidate], Verdict]) -> Verdict:
    model = find_model(store, name)
    number = None if model is None else aliases_of(model).get(CHAMPION)
    if number is None or (champion := version_of(store, model, number)) is None:
        return Verdict(True, "There was no champion.")
    try:
        predictor, run, tested = champion.load(store), champion.run(store), None
        if champion.card(store).data.split == "kfold":
            tested = pd.read_parquet(BytesIO(run.read(TEST_PREDICTIONS)))
        candidate = Candidate(str(champion), predictor, fitted_ids(store, champion), tested)
    except StoreError:
        raise
    except InputError as error:
        return Verdict(False, f"{champion} cannot be loaded: {error}", compared=False)
    return against(candidate)


def _withdraw(run: Run, name: str) -> None:
    with suppress(*mlflow_errors(), InputError):
        if (model := find_model(run.store, name)) is None:
            return
        versions = versions_of(run.store, model)
        # A model whose versions a user has deleted keeps its history.
        if all(version.run_id == run.id for version in versions) and not moves_of(model):
            run.store.client.delete_registered_model(name)
        else:
            for version in (version for version in versions if version.run_id == run.id):
                run.store.client.delete_model_version(name, str(version.number))
        for tag in ("registered_as", "gate"):
            run.store.client.delete_tag(run.id, tag)


def _create_version(run: Run, name: str, tags: dict[str, str], text: str) -> Version:
    """Make the run's model the next version. Call it under the store's lock."""
    if len(text) > _LONGEST_DESCRIPTION:
        rest = f"\n\nThe rest is in the run's {card.PAGE}."
        text = text[: _LONGEST_DESCRIPTION - len(rest)].rpartition("\n")[0] + rest
    source = f"runs:/{run.id}/{packaging.MODEL}"
    created = run.store.client.create_model_version(name, source, run.id, tags, description=text)
    return Version.of(created, {})


def _ensure_model(store: Store, dataset: str, turbine: str) -> None:
    name, tags = model_name(dataset, turbine), {"dataset": dataset, "turbine": turbine}
    model = find_model(store, name)
    if model is not None and tags.items() <= model.tags.items():
        return
    summary = "Fatigue loads of one turbine. Each version's description is its model card."
    with tolerating(TAKEN):
        store.client.create_registered_model(name, tags, summary)
        return
    raise InputError(
        f"MLflow has a model named {name} that is not of turbine '{turbine}' of {dataset}. "
        "Its database may ignore case. Rename that model, or give another data.name."
    )
