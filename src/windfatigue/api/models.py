"""Training models, and moving them into production and back."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from windfatigue.api import public_call
from windfatigue.atomic import atomic_file
from windfatigue.errors import InputError
from windfatigue.formats.tables import table_from_frame
from windfatigue.registry import promotion
from windfatigue.registry.history import Move
from windfatigue.registry.store import Store
from windfatigue.workspace import Workspace

if TYPE_CHECKING:
    from windfatigue.training.recording import Result, RunSummary

_MULTIRUN = ("-m", "--multirun")
_NAME_DATA = ("data", "data.path")
# PyTorch's seed and its number of threads belong to the process, so trainings take turns.
_training = threading.Lock()


@dataclass(frozen=True)
class AliasMove:
    """`alias` of `model` named the version `before`, if any, and now names `after`."""

    model: str
    alias: str
    before: int | None
    after: int | None


@public_call()
def train(*overrides: str, frame: pd.DataFrame | None = None) -> list["RunSummary"]:
    """Fit, test and register a model for each turbine, as in `train("model=tcn", "data=wake")`.

    With "-m" among the overrides, each combination is run. `frame` is trained on as `data=table`
    would a file, and is kept under outputs/frames/ for `reproduce`. Each result has `run_id`,
    `model`, `version`, `champion` and `metrics[target][name]`. If a run fails, the others finish
    and are registered before the InputError is raised.
    """
    from windfatigue.training.recording import raise_failures

    for word in overrides:
        _require("An override", word, str, 'Write train("model=ridge", "seed=1", frame=table).')
    words = [word for word in overrides if word not in _MULTIRUN]
    results = run_training(words, len(words) < len(overrides), frame)
    raise_failures(results)
    return [result.summary() for result in results]


@public_call()
def run_training(
    words: Sequence[str], multirun: bool, frame: pd.DataFrame | None = None
) -> list["Result"]:
    """With the runs that failed, and all that the command prints."""
    from windfatigue.training.composition import compose_all
    from windfatigue.training.recording import check_result_file, write_results
    from windfatigue.training.runner import Runner

    workspace = Workspace.find()
    if frame is not None:
        for word in words:
            if word.partition("=")[0].lstrip("+~") in _NAME_DATA and word != "data=table":
                raise InputError(f"'{word}' names other data than the frame. Leave one out.")
        words = [*words, "data=table", f"data.path={_kept(frame, workspace)}"]
    configs = compose_all(workspace, words, multirun)
    check_result_file(configs)
    with _training, Runner(workspace) as runner:
        results = runner.run([runner.plan(config) for config in configs])
    write_results(results)
    return results


def _kept(frame: pd.DataFrame, workspace: Workspace) -> str:
    """Write it as a file that is named by its content, and return that path in the workspace."""
    _require("frame", frame, pd.DataFrame, "Give a pandas DataFrame, or a file as data.path=FILE.")
    table = table_from_frame(frame, "The frame").frame.infer_objects()
    # Parquet takes one type in a column. A reader finds the numbers and stamps in text again.
    table = table.astype({name: "str" for name, kind in table.dtypes.items() if kind == "object"})
    content = table.to_parquet(index=False)
    path = workspace.outputs / "frames" / hashlib.sha256(content).hexdigest()[:16] / "frame.parquet"
    with atomic_file(path) as partial:
        partial.write_bytes(content)
    return path.relative_to(workspace.root).as_posix()


@public_call()
def promote(model: str, *, reason: str | None = None, force: bool = False) -> list[AliasMove]:
    """Check a version, by default the champion, and put it in production.

    `model` is such as "wake.nrel5mw@3", or a dataset for all its turbines. `force` passes over the
    thresholds of conf/promotion.yaml, and needs a `reason`. Nothing moves if it is production.
    """
    _require("force", force, bool, "Give True or False.")
    why, workspace = _reason(model, reason), Workspace.find()
    if force and not why.strip():
        raise InputError("force=True needs a reason, to be recorded.")
    thresholds = promotion.PromotionSettings.from_yaml(workspace.config_file("", "promotion"))
    with (store := Store.open(workspace)).explained():
        return _listed(promotion.promote(store, model, thresholds, force=force, reason=why))


@public_call()
def rollback(name: str, *, reason: str | None = None) -> list[AliasMove]:
    """Undo the last promotion of a model, or of a dataset's models."""
    why = _reason(name, reason)
    with (store := Store.open()).explained():
        return _listed(promotion.roll_back(store, name, why))


@public_call()
def crown(model: str, reason: str) -> list[AliasMove]:
    with (store := Store.open(Workspace.find())).explained():
        return _listed(promotion.crown(store, model, reason))


def _reason(model: str, reason: str | None) -> str:
    _require("The model", model, str, 'Give its name, as in f"{result.model}@{result.version}".')
    _require("reason", "" if reason is None else reason, str, "Give text.")
    return reason or ""


def _require(what: str, value: object, kind: type, remedy: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{what} cannot be of the type {type(value).__name__}. {remedy}")


def _listed(moves: dict[str, Move]) -> list[AliasMove]:
    return [AliasMove(name, move.alias, move.before, move.after) for name, move in moves.items()]
