"""Progress of long work, on standard error: a bar in a terminal, now and then a line elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from windfatigue.errors import redacted

T = TypeVar("T")
logger = logging.getLogger(__name__)

_SECONDS_BEFORE_BAR = 0.5
_SECONDS_BETWEEN_LINES = 5.0


class StderrHandler(logging.Handler):
    """Writes to the standard error of the moment, which a progress bar replaces while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(redacted(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1, note="")`. Quick work shows nothing, nor does a silenced logger."""
    shown_at = time.monotonic()
    done = 0.0
    in_terminal = sys.stderr.isatty()
    update_bar: Callable[[float, str], None] | None = None

    def advance(steps: float = 1, note: str = "") -> None:
        nonlocal done, shown_at, update_bar
        done += steps
        waited = time.monotonic() - shown_at
        if not logger.isEnabledFor(logging.INFO):
            return
        if in_terminal and waited >= _SECONDS_BEFORE_BAR:
            update_bar = update_bar or stack.enter_context(_bar(description, total))
            update_bar(done, note)
        elif waited >= _SECONDS_BETWEEN_LINES:
            shown_at = time.monotonic()
            count = f"{done:,.0f}" if total is None else f"{done:,.0f} of {total:,.0f}"
            logger.info("%s: %s%s", description, count, f", {note}" if note else "")

    with ExitStack() as stack:
        yield advance


def track(items: Iterable[T], description: str, total: float | None) -> Iterator[T]:
    with progress(description, total) as advance:
        for item in items:
            yield item
            advance()


@contextmanager
def _bar(description: str, total: float | None) -> Iterator[Callable[[float, str], None]]:
    from rich import get_console, reconfigure
    from rich import progress as bars

    if not get_console().stderr:
        reconfigure(stderr=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[note]}", markup=False),
    )
    with bars.Progress(*columns, transient=True, redirect_stdout=False) as display:
        task = display.add_task(description, total=total, note="")
        yield lambda done, note: display.update(task, completed=done, note=note)
