"""Training models, and moving them into production and back."""

import hashlib
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from windfatigue.api import public_call
from windfatigue.atomic import atomic_file
from windfatigue.errors import InputError, warn
from windfatigue.workspace import Workspace

if TYPE_CHECKING:
    from windfatigue.registry.history import Move
    from windfatigue.registry.store import Store
    from windfatigue.training.recording import Result, RunSummary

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

    With "-m" among the overrides, each combination is run, and "--config-dir=DIR" adds a folder of
    config groups. `frame` is trained on as `data=table` would a file, and is kept under
    outputs/frames/ for `reproduce`. Each result has `run_id`, `model`, `version`, `champion` and
    `metrics[target][name]`. If a run fails, the others finish and are registered before the
    InputError is raised.
    """
    from windfatigue.prediction.metrics import failure_note
    from windfatigue.training.recording import raise_failures

    for word in overrides:
        _require("An override", word, str, 'Write train("model=ridge", "seed=1", frame=table).')
    words, multirun, config_dir, rest = [], False, None, iter(overrides)
    for word in rest:
        flag, _, value = word.partition("=")
        if word in ("-m", "--multirun"):
            multirun = True
        elif flag in ("--config-dir", "-cd") and (value := value or next(rest, "")):
            config_dir = value
        elif word.startswith("-"):
            raise InputError(f"'{word}' is no override. train takes -m and --config-dir=DIR too.")
        else:
            words.append(word)
    results = run_training(words, multirun, frame, config_dir)
    raise_failures(results)
    summaries = [result.summary() for result in results]
    for each in summaries:
        if each.champion and (caution := failure_note(each.metrics)):
            warn(f"{each.model}@{each.version} is the champion. {caution}")
    return summaries


@public_call()
def run_training(
    words: Sequence[str],
    multirun: bool,
    frame: pd.DataFrame | None = None,
    config_dir: str | None = None,
) -> list["Result"]:
    """With the runs that failed, and all that the command prints."""
    from windfatigue.prediction.inputs import stated_units
    from windfatigue.training.composition import compose_all
    from windfatigue.training.recording import check_result_file, write_results
    from windfatigue.training.runner import Runner

    workspace = Workspace.find().with_config_dir(config_dir)
    if frame is not None:
        for word in words:
            if (
                word.partition("=")[0].lstrip("+~") in ("data", "data.path")
                and word != "data=table"
            ):
                raise InputError(f"'{word}' names other data than the frame. Leave one out.")
        words = [*words, "data=table", f"data.path={_kept(frame, workspace)}"]
    configs = compose_all(workspace, words, multirun)
    if frame is not None:
        configs = [config.with_units(stated_units(frame)) for config in configs]
    check_result_file(configs)
    with _training, Runner(workspace) as runner:
        results = runner.run([runner.plan(config) for config in configs])
    write_results(results)
    return results


def _kept(frame: pd.DataFrame, workspace: Workspace) -> str:
    """Write it as a file that is named by its content, and return that path in the workspace."""
    from windfatigue.formats.tables import table_from_frame

    _require("frame", frame, pd.DataFrame, "Give a pandas DataFrame, or a file as data.path=FILE.")
    table = table_from_frame(frame, "The frame").frame.infer_objects()
    # Parquet takes few types. The reader finds the numbers and stamps in text again.
    table = table.astype({name: "str" for name, t in table.dtypes.items() if t.kind not in "biufM"})
    table.attrs = {}
    content = table.to_parquet(index=False)
    path = workspace.outputs / "frames" / hashlib.sha256(content).hexdigest()[:16] / "frame.parquet"
    with atomic_file(path) as written:
        written.write_bytes(content)
    return path.relative_to(workspace.root).as_posix()


@public_call()
def promote(model: str, *, reason: str | None = None, force: bool = False) -> list[AliasMove]:
    """Check a version, by default the champion, and put it in production.

    `model` is such as "wake.nrel5mw@3", or a dataset for all its turbines. `force` passes over the
    thresholds of conf/promotion.yaml, and needs a `reason`. Nothing moves if it is production.
    """
    from windfatigue.registry import promotion

    _require("force", force, bool, "Give True or False.")
    if force and not str(reason or "").strip():
        raise InputError("force=True needs a reason, to be recorded.")
    limits = promotion.PromotionSettings.from_yaml(Workspace.find().config_file("", "promotion"))
    return _moved(partial(promotion.promote, settings=limits, force=force), model, reason)


@public_call()
def rollback(name: str, *, reason: str | None = None) -> list[AliasMove]:
    """Undo the last promotion of a model, or of a dataset's models."""
    from windfatigue.registry.promotion import roll_back

    return _moved(roll_back, name, reason)


@public_call()
def crown(model: str, reason: str) -> list[AliasMove]:
    from windfatigue.registry import promotion

    return _moved(promotion.crown, model, reason)


def _moved(
    move: Callable[["Store", str, str], dict[str, "Move"]], model: str, reason: str | None
) -> list[AliasMove]:
    from windfatigue.registry.store import Store

    _require("The model", model, str, 'Give its name, as in f"{result.model}@{result.version}".')
    _require("reason", "" if reason is None else reason, str, "Give text.")
    with (store := Store.open()).explained():
        moves = move(store, model, reason or "")
    return [AliasMove(name, each.alias, each.before, each.after) for name, each in moves.items()]


def _require(what: str, value: object, kind: type, remedy: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{what} cannot be of the type {type(value).__name__}. {remedy}")
