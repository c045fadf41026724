"""Which code made a run."""

import hashlib
import json
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import windfatigue
from windfatigue.datasets.database import digest_of


@cache
def code_version() -> str:
    """The release and a hash of the source, which tells an edited copy from the release."""
    sources = sorted(Path(windfatigue.__file__).parent.rglob("*.py"), key=Path.as_posix)
    return f"{windfatigue.__version__}+{digest_of(sources)[:12]}"


@cache
def git_commit(folder: Path) -> str | None:
    """Of the workspace, with "-dirty" if tracked files have changed. None without a commit."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        answer = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    except OSError:
        return None
    return answer.stdout.decode(errors="replace").strip() or None


def fingerprint(value: Any) -> str:
    """A short hash of whatever JSON holds."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]
