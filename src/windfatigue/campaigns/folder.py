"""A campaign's folder: its table of cases, its settings and its lock."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from windfatigue.campaigns.cases import CASES_FILE
from windfatigue.campaigns.config import Campaign
from windfatigue.errors import InputError

# The settings that the folder's cases were planned and run with.
CAMPAIGN_FILE = "campaign.yaml"


def find_cases(path: Path) -> Path:
    """The table of cases, given it or a plan's folder."""
    table = path / CASES_FILE if path.is_dir() else path
    if not table.is_file():
        raise InputError(
            f"{table} does not exist. Give a table of cases, or a folder that `windfatigue "
            "campaign plan` wrote."
        )
    return table


def stored_campaign(folder: Path) -> Campaign | None:
    path = folder / CAMPAIGN_FILE
    return Campaign.from_yaml(path) if path.is_file() else None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Two commands at once would replace each other's files."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the campaign.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another command is at work on the campaign in {folder}. Wait for it, or stop it."
        ) from None
    with lock:
        yield
