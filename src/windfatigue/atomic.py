"""Writing files and folders whole or not at all."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from windfatigue.errors import InputError

# Begins the name of whatever is still being written, which DVC and the data hash ignore.
PARTIAL_PREFIX = ".partial-"


def _partial(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f"{PARTIAL_PREFIX}{os.urandom(4).hex()}-{path.name}")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a path to write, with the same suffix; it replaces `path` if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
        raise InputError(f"{path} is not an ordinary file. Name a file to write.")
    partial = _partial(path)
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_files(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a path to write for each. They replace `paths` all together, or not at all.

    The old files are first moved aside, since Windows refuses that for one that is open in a
    spreadsheet, and come back if anything fails.
    """
    aside: dict[Path, Path | None] = {}
    try:
        with ExitStack() as stack:
            yield [stack.enter_context(atomic_file(path)) for path in paths]
            for path in paths:
                old = path.with_name(f"{PARTIAL_PREFIX}old-{path.name}")
                aside[path] = path.replace(old) if path.exists() else None
    except BaseException:
        for path, kept in aside.items():
            if kept is None:
                path.unlink(missing_ok=True)
            else:
                kept.replace(path)
        raise
    for kept in filter(None, aside.values()):
        kept.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder to fill; it replaces `path`, and all in it, if the block succeeds."""
    partial, old = _partial(path), _partial(path)
    partial.mkdir()
    try:
        yield partial
        if path.exists():
            path.rename(old)
        partial.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(partial, ignore_errors=True)
        if old.is_symlink():
            old.unlink()
        shutil.rmtree(old, ignore_errors=True)
