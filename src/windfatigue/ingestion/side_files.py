"""What a run leaves beside its output: its log, and its modules' own outputs."""

import os
import re
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

import yaml

from windfatigue.formats.openfast import SIDE_FILE
from windfatigue.formats.records import absolute

# In order of preference.
_MODULE_SUFFIXES = (".outb", ".out")
_LOG_BYTES = 2**14


def module_outputs(path: Path) -> dict[str, Path]:
    """By module, such as MD for run.MD.out beside run.outb."""
    if path.suffix.lower() in _MODULE_SUFFIXES:
        with suppress(OSError):
            folder = path.parent.absolute()
            found = modules_in(folder, folder.stat().st_mtime_ns).get(path.stem, {})
            return {module: path.with_name(name) for module, name in found.items()}
    return {}


@lru_cache(maxsize=16)
def modules_in(folder: Path, modified: int) -> dict[str, dict[str, str]]:
    """By run and module. Listing a folder anew for each of its runs would take quadratic time."""
    found: dict[str, dict[str, str]] = {}
    names = sorted(os.listdir(folder))  # noqa: PTH208
    for suffix in _MODULE_SUFFIXES:
        for name in names:
            side = name.lower().endswith(suffix) and SIDE_FILE.fullmatch(name[: -len(suffix)])
            # The file of one line or node, such as run.MD.Line1.out, is no module's.
            if side and not side[3]:
                found.setdefault(side[1], {}).setdefault(side[2], name)
    return found


@cache
def known_as(kind: str) -> re.Pattern[str]:
    """An entry of runs.yaml."""
    text = yaml.safe_load(Path(__file__).with_name("runs.yaml").read_bytes())[kind]
    return re.compile(text, re.IGNORECASE | re.MULTILINE)


def is_log(path: Path) -> bool:
    """An empty or damaged output is none, nor is all that a run left before it failed."""
    if path.suffix.lower() != ".out" or known_as("output_text").search(text := _text(path)):
        return False
    if known_as("log_name").search(path.stem):
        return True
    # Beside an input file and no output, it is all that the run wrote.
    if path.with_suffix(".fst").exists() and not path.with_suffix(".outb").exists():
        return False
    if any(map(known_as("log_folder").search, absolute(path).parts[-3:-1])):
        return True
    return bool(known_as("log_text").search(text)) and not has_failed(path)


def has_failed(log: Path) -> bool:
    return bool(known_as("failure_text").search(_text(log, last=True)))


def _text(path: Path, *, last: bool = False) -> str:
    """The start or the end of a file. One that cannot be read is reported with the others."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _LOG_BYTES) if last else 0)
        return file.read(_LOG_BYTES).replace(b"\0", b"").decode("latin-1")
    return ""
