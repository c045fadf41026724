"""data/ under DVC: laying the sample there, keeping data.dvc current, and getting old versions."""

import logging
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock

from windfatigue.atomic import atomic_file, atomic_folder
from windfatigue.errors import InputError, missing_package, redacted, warn
from windfatigue.workspace import SAMPLE, TEMPLATE, Workspace

logger = logging.getLogger(__name__)

POINTER = "data.dvc"
# What data.dvc named in earlier releases, and the parts of today's sample that theirs lacked.
_EARLIER_SAMPLES: dict[str | None, set[str]] = {
    "1ca41a03995a7e86e11e3a334e9607ce.dir": {"offshore", "event"}
}


def tracked_hash(root: Path) -> str | None:
    """The version of data/ that data.dvc names. The files themselves may have changed since."""
    try:
        return str(yaml.safe_load((root / POINTER).read_bytes())["outs"][0]["md5"])
    except (OSError, LookupError, TypeError, yaml.YAMLError):
        return None


def lay_sample(workspace: Workspace) -> None:
    """Copy what data/ lacks of the sample, unless data.dvc has moved on to the user's own data."""
    # There from the first copy until DVC has the files, so that a later command finishes the job.
    unfinished = workspace.cache / "laying-sample"
    if not _missing_samples(workspace) and not unfinished.exists():
        return
    with data_lock(workspace):
        if missing := _missing_samples(workspace):
            logger.info("Laying the simulated sample in %s", workspace.data)
            unfinished.touch()
        for source in missing:
            # Without the permissions of the package's files, which may be read-only.
            if source.is_dir():
                with atomic_folder(workspace.data / source.name) as folder:
                    for file in source.iterdir():
                        shutil.copyfile(file, folder / file.name)
            else:
                with atomic_file(workspace.data / source.name) as file:
                    shutil.copyfile(source, file)
        if unfinished.exists():
            track_data(workspace)
            unfinished.unlink()


def _missing_samples(workspace: Workspace) -> list[Path]:
    tracked = tracked_hash(workspace.root)
    if tracked not in (None, tracked_hash(TEMPLATE), *_EARLIER_SAMPLES):
        return []
    missing = sorted(path for path in SAMPLE.iterdir() if not (workspace.data / path.name).exists())
    added_since = _EARLIER_SAMPLES.get(tracked, set())
    return [] if {path.name for path in missing} <= added_since else missing


def data_lock(workspace: Workspace) -> FileLock:
    """Held while data/ changes."""
    workspace.cache.mkdir(exist_ok=True)
    return FileLock(workspace.cache / "data.lock")


def track_data(workspace: Workspace) -> None:
    """Put data/ as it is now in DVC's cache and in data.dvc."""
    from dvc.exceptions import DvcException

    try:
        with _repository(workspace) as repository:
            # To relink is to delete each file and copy it back, which Ctrl-C could cut short.
            repository.add(str(workspace.data), relink=False)
    except (DvcException, sqlite3.Error) as error:  # DVC keeps the files' hashes in SQLite
        warn(f"{POINTER} could not be updated: {error}. Run `dvc add data` to version the data.")


def restore_data(workspace: Workspace, version: str, scratch: Workspace) -> None:
    """Lay that version of data/ in a scratch workspace, from DVC's cache or else its remote."""
    from dvc.exceptions import DvcException

    pointer = {"outs": [{"md5": version, "hash": "md5", "path": "data"}]}
    (scratch.root / POINTER).write_text(yaml.safe_dump(pointer), encoding="utf-8")
    targets = [str(scratch.root / POINTER)]
    try:
        with _repository(workspace) as repository:
            config = {"cache": {"dir": repository.cache.local_cache_dir}}
            config["remote"] = repository.config["remote"]
            remote = repository.config["core"].get("remote")
        with _repository(scratch, config) as repository:
            try:
                repository.checkout(targets)
            except DvcException:
                if remote is None:
                    raise
                _try_remote(repository, remote)
                repository.pull(targets, remote=remote)
    except DvcException:
        raise InputError(
            f"Version {version} of data/ is neither in DVC's cache nor on its remote."
        ) from None


def _try_remote(repository: Any, remote: str) -> None:
    """`pull` would take a remote that it cannot reach for one that lacks the files."""
    try:
        found = repository.cloud.get_remote(remote)
        found.fs.exists(found.path)
    except ImportError as error:
        raise InputError(missing_package(f"DVC's remote '{remote}'", error)) from None
    except Exception as error:  # each kind of remote has its own
        raise InputError(
            f"DVC's remote '{remote}' failed: {redacted(str(error)).rstrip('.')}. Check its "
            "address and credentials with `dvc status --cloud`."
        ) from None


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
