"""Each request's own warnings. `errors.collected_warnings` would mix those of several threads."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from windfatigue.errors import InputWarning

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def warnings_by_thread() -> Iterator[None]:
    """Within this block, which one thread opens, any thread may use `taking_notes`."""
    shown = warnings.showwarning

    def route(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if (notes := _notes.get()) is None:
            shown(message, category, *place, **more)
        elif category is InputWarning and str(message) not in notes:
            notes.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = route
        yield


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
