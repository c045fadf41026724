"""Putting Ctrl-C off for the moment in which the registry changes.

Raised at a random place in SQLAlchemy, it can leave the database locked against the calls that
would undo the change.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver the first Ctrl-C or SIGTERM when the block has ended, and a second at once."""
    if threading.current_thread() is not threading.main_thread():  # no signal arrives elsewhere
        yield
        return
    held: list[int] = []
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def hold(number: int, _: object) -> None:
        held.append(number)
        restore()

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        restore()
    if held:
        signal.raise_signal(held[0])
