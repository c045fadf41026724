"""The paths that users type, and patterns that the shell left as they were, as on Windows."""

import glob
import os
from pathlib import Path


def absolute(path: Path) -> Path:
    """Without `..`, but with the names of links, which may be those of cases or turbines."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def is_pattern(path: Path) -> bool:
    return not path.exists() and glob.has_magic(str(path))


def matching(path: Path) -> list[Path]:
    """What a pattern matches, or else the path itself.

    The brackets of a folder that exists, such as `Farm [2024]`, are part of its name.
    """
    if not is_pattern(path):
        return [path]
    folder = next((parent for parent in path.parents if parent.exists()), None)
    if folder is None:
        return []
    escaped = Path(glob.escape(str(folder))) / path.relative_to(folder)
    # Path.glob takes no absolute pattern.
    return sorted(map(Path, glob.glob(str(escaped), recursive=True)))  # noqa: PTH207
