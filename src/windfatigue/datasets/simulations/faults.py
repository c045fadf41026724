"""Telling the user about every file that cannot be used, at once."""

from collections.abc import Sequence
from pathlib import Path

from windfatigue.errors import InputError, warn


def cause_of(path: Path, error: Exception) -> str:
    """The message of an InputError, made to name the file. Any other error is ours, and raised."""
    if not isinstance(error, InputError):
        raise error
    return str(error) if str(path.with_suffix("")) in str(error) else f"{path}: {error}"


def refuse_or_skip(causes: Sequence[str], files: int, skip: bool | None) -> None:
    """`skip` is None where leaving a file out is not on offer."""
    if not causes:
        return
    if skip and len(causes) < files:
        for cause in causes:
            warn(f"Skipped: {cause}")
        return
    if files == 1:
        raise InputError(causes[0])
    offer = skip is False and len(causes) < files
    raise InputError(
        f"{len(causes):,} of {files:,} files cannot be used:\n"
        + "\n".join(f"  {cause}" for cause in causes)
        + ("\nMend them, or leave them out with --skip-bad." if offer else "")
    )
