"""Where a report goes."""

import os
import re
from pathlib import Path

from windfatigue.errors import InputError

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


def page_path(output: Path, name: str) -> Path:
    """`output` if it names a page, and otherwise the page `name` in that folder."""
    if output.is_dir() or not output.suffix:
        output = output / f"{file_name(name)}.html"
    elif output.suffix.lower() not in _PAGE_SUFFIXES:
        raise InputError(f"{output} cannot name a page. End it in .html, or name a folder.")
    require_folder(output.parent)
    return output
