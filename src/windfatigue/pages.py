"""Self-contained HTML pages, with no scripts and every value escaped, and where they go."""

import base64
import math
import os
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windfatigue import __version__, charts
from windfatigue.errors import InputError, warn

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure


def render(template: str, **values: Any) -> str:
    """Fill a file of templates/. One that extends page.html takes `title` and `simulated`."""
    return _environment().get_template(template).render(version=__version__, **values)


def shown(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "–"


def between(line: Any, name: str, form: str, scale: float = 1) -> str:
    """A table row's `name`, with its `_lower` and `_upper` bounds in brackets if it has them."""
    value, low, high = (getattr(line, name + end) / scale for end in ("", "_lower", "_upper"))
    return shown(value, form) + (f" ({low:{form}} to {high:{form}})" if math.isfinite(low) else "")


def _embedded(figure: "Figure") -> str:
    return "data:image/png;base64," + base64.b64encode(charts.png(figure)).decode()


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("windfatigue"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embedded"] = _embedded
    environment.globals["most"] = charts.IN_VIEW
    return environment


_PAGE_SUFFIXES = (".html", ".htm")
# In characters, which may take four of a file name's 255 bytes each.
_LONGEST_NAME = 56


def file_name(text: str) -> str:
    """A name for a default output, which no model's or dataset's name can lead elsewhere."""
    return re.sub(r"[^\w.@-]|^\.|\.$", "_", text[:_LONGEST_NAME])


def require_folder(folder: Path) -> None:
    """Refuse a place that cannot be written to, before the work that would fill it."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Name a folder with -o.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing} cannot be written to. Choose another place with -o.")


def require_inputs_kept(folder: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
    """Refuse a folder in which the report would replace one of its inputs."""
    written = [(folder / name).resolve() for name in names]
    for given in inputs:
        if given.resolve() in written:
            raise InputError(f"{given} is an input too, and would be lost. Name another folder.")
        if folder.resolve().is_relative_to(given.resolve()):
            warn(f"The report goes into the input {given}. Move it before that is read again.")


def page_path(output: Path, name: str) -> Path:
    """`output` if it names a page, and otherwise the page `name` in that folder."""
    if output.is_dir() or not output.suffix:
        output = output / f"{file_name(name)}.html"
    elif output.suffix.lower() not in _PAGE_SUFFIXES:
        raise InputError(f"{output} cannot name a page. End it in .html, or name a folder.")
    require_folder(output.parent)
    return output
