"""data/ under DVC: laying the sample there, keeping data.dvc current, and getting old versions."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock

from windfatigue.atomic import atomic_file, atomic_folder
from windfatigue.errors import InputError, warn
from windfatigue.workspace import SAMPLE, TEMPLATE, Workspace

logger = logging.getLogger(__name__)

POINTER = "data.dvc"


def tracked_hash(root: Path) -> str | None:
    """The version of data/ that data.dvc names. The files themselves may have changed since."""
    try:
        return str(yaml.safe_load((root / POINTER).read_bytes())["outs"][0]["md5"])
    except (OSError, LookupError, TypeError, yaml.YAMLError):
        return None


def lay_sample(workspace: Workspace) -> None:
    """Copy what data/ lacks of the sample, unless data.dvc has moved on to the user's own data."""
    if not _missing_samples(workspace):
        return
    with data_lock(workspace):
        missing = _missing_samples(workspace)
        if not missing:
            return
        logger.info("Laying the simulated sample in %s", workspace.data)
        for source in missing:
            if source.is_dir():
                with atomic_folder(workspace.data / source.name) as folder:
                    for file in source.iterdir():
                        shutil.copyfile(file, folder / file.name)
            else:
                with atomic_file(workspace.data / source.name) as file:
                    shutil.copyfile(source, file)
        track_data(workspace)


def _missing_samples(workspace: Workspace) -> list[Path]:
    if tracked_hash(workspace.root) not in (None, tracked_hash(TEMPLATE)):
        return []
    return [path for path in sorted(SAMPLE.iterdir()) if not (workspace.data / path.name).exists()]


def data_lock(workspace: Workspace) -> FileLock:
    """Held while data/ changes."""
    workspace.cache.mkdir(exist_ok=True)
    return FileLock(workspace.cache / "data.lock")


def track_data(workspace: Workspace) -> None:
    """Put data/ as it is now in DVC's cache and in data.dvc."""
    from dvc.exceptions import DvcException

    try:
        with _repository(workspace) as repository:
            repository.add(str(workspace.data))
    except DvcException as error:
        warn(f"{POINTER} could not be updated: {error}. Run `dvc add data` to version the data.")


def restore_data(workspace: Workspace, version: str, folder: Path) -> Path:
    """Lay that version of data/ in a scratch folder, from DVC's cache or else its remote."""
    from dvc.exceptions import DvcException

    with _repository(workspace) as repository:
        config = {"cache": {"dir": repository.cache.local_cache_dir}}
        config["remote"] = repository.config["remote"]
        remote = repository.config["core"].get("remote")
    pointer = {"outs": [{"md5": version, "hash": "md5", "path": "data"}]}
    (folder / POINTER).write_text(yaml.safe_dump(pointer), encoding="utf-8")
    try:
        with _repository(Workspace(folder), config) as scratch:
            try:
                scratch.checkout([str(folder / POINTER)])
            except DvcException:
                if remote is None:
                    raise
                scratch.pull([str(folder / POINTER)], remote=remote)
    except DvcException:
        raise InputError(
            f"Version {version} of data/ is neither in DVC's cache nor on its remote."
        ) from None
    return folder / "data"


@contextmanager
def _repository(workspace: Workspace, config: dict[str, Any] | None = None) -> Iterator[Any]:
    from dvc.repo import Repo

    (workspace.root / ".dvc").mkdir(exist_ok=True)
    # Git plays no part in hashing data, and a workspace need not be in a repository.
    config = {**(config or {}), "core": {"no_scm": True}}
    logging.getLogger("dvc").setLevel(logging.CRITICAL)
    with (
        redirect_stdout(StringIO()),
        redirect_stderr(StringIO()),
        Repo(str(workspace.root), config=config) as repository,
    ):
        yield repository
