"""How the product tells its user that something is wrong."""

import errno
import re
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy."""


class InputWarning(UserWarning):
    """The work went on, but rows were left out, trimmed or assumed something about."""


class Assumption(str):
    """The text of a warning that tells how the input was read, and of no fault in it."""


class Counted(str):
    """The text of a warning with counts, which add up over the parts of the data."""

    # With COUNT in the place of each.
    template: str
    counts: tuple[int, ...]


COUNT = "\0"


def counted(template: str, *counts: int) -> Counted:
    text = template
    for count in counts:
        text = text.replace(COUNT, f"{count:,}", 1)
    message = Counted(text)
    message.template, message.counts = template, tuple(map(int, counts))
    return message


def summed(messages: Iterable[str]) -> list[str]:
    """Each message once, and of those that are `counted` the totals."""
    alike: dict[str, list[tuple[int, ...]]] = {}
    for each in messages:
        key, counts = (each.template, each.counts) if isinstance(each, Counted) else (each, ())
        alike.setdefault(key, []).append(counts)
    return [
        counted(text, *map(sum, zip(*counts, strict=True))) if counts[0] else text
        for text, counts in alike.items()
    ]


# As the system, SQLite, NumPy and Windows word it, where a library keeps only the text.
_FULL_DISK = re.compile(
    r"No space left on device|Disk quota exceeded|database or disk is full"
    r"|^\d+ requested and \d+ written|not enough space on the disk"
)

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    if (messages := _collected.get()) is None:
        warnings.warn(message, InputWarning, stacklevel=_callers_level())
    elif message not in messages:
        messages.append(message)


def _callers_level() -> int:
    """The stack level, for `warn`, of the user's own line that called into the package."""
    frames = traceback.walk_stack(sys._getframe(1))
    modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
    inside = ("windfatigue", "contextlib")
    return next((n for n, name in enumerate(modules, 1) if not name.startswith(inside)), 1)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back the messages of `warn` in this list. Other threads keep their own."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that names the valid choice nearest to `name`, or lists the choices."""
    by_folded = {choice.casefold(): choice for choice in valid}
    if not by_folded:
        return "There is none to choose from."
    if nearest := get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.55):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from {listing(sorted(by_folded.values()), most=24)}."


def require_format(what: object, found: object, supported: int) -> None:
    """Refuse a stored thing whose format version this release cannot read."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{what} has no valid format version, so it is damaged or not ours.")
    if found > supported:
        raise InputError(
            f"{what} has format version {found}, and this release reads up to {supported}. "
            "Upgrade windfatigue to open it."
        )


def missing_package(what: str, error: ImportError) -> str:
    """The message for a remote store whose client is not installed."""
    cause = error.__cause__ if isinstance(error.__cause__, ImportError) else error
    name = (cause.name or "").partition(".")[0]
    is_s3 = "boto" in name or "s3" in name
    remedy = "Run: pip install 'windfatigue[s3]'" if is_s3 else "Install it."
    return f"{what} needs the package {name or cause}, which is not installed. {remedy}"


def is_full_disk(error: BaseException | None) -> bool:
    """Whether a full disk or quota caused it, however deeply a library has wrapped that."""
    seen: list[BaseException] = []
    while error is not None and error not in seen:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return True
        if _FULL_DISK.search(str(error)):
            return True
        seen.append(error)
        error = error.__cause__ or error.__context__
    return False


def redacted(text: str) -> str:
    """The text without the passwords of any URIs in it."""
    text = re.sub(r"(://[^\s:/@]*:)\S*@", r"\1***@", text)
    return re.sub(r"(?i)([?&](?:password|pwd|token)=)[^&\s]+", r"\1***", text)
