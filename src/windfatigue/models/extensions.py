"""Importing a user's own family, from an installed package or from the workspace."""

import sys
import traceback
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from importlib.util import find_spec

from windfatigue.errors import InputError, suggestion
from windfatigue.workspace import Workspace


def import_class(path: str) -> object:
    """What `path`, such as "mypackage.forest.Forest", names."""
    if not all(part.isidentifier() for part in path.split(".")):
        raise InputError(f"'{path}' cannot name a model family. Name your own as module.Class.")
    module_name, _, class_name = path.rpartition(".")
    _reach_workspace(module_name.partition(".")[0])
    try:
        module = import_module(module_name)
    except Exception as error:
        raise InputError(_why_not_imported(path, error)) from error
    if not hasattr(module, class_name):
        classes = [name for name, value in vars(module).items() if isinstance(value, type)]
        place = getattr(module, "__file__", None) or module_name
        raise InputError(
            f"The model family '{path}' is not in {place}. "
            + suggestion(path, (f"{module_name}.{name}" for name in classes))
        )
    return getattr(module, class_name)


def _reach_workspace(top: str) -> None:
    """Put the workspace on the search path if it alone holds this module or package.

    It goes last, so that none of its files hides an installed module. Worker processes inherit
    the path, which they need in order to unpickle the family's settings.
    """
    if top in sys.modules or (workspace := Workspace.search()) is None:
        return
    invalidate_caches()
    root = str(workspace.root)
    if root not in sys.path and find_spec(top) is None and PathFinder.find_spec(top, [root]):
        sys.path.append(root)


def _why_not_imported(path: str, error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        if path.startswith(f"{error.name}."):
            return (
                f"The model family '{path}' is not installed: there is no module '{error.name}'. "
                "Install its package, or put its file in the workspace beside train.py."
            )
        return f"The model family '{path}' needs the module '{error.name}'. Install its package."
    # A syntax error names its own place, and has no frame in the file.
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "" if isinstance(error, SyntaxError) else f" ({frame.filename}, line {frame.lineno})"
    return (
        f"The model family '{path}' cannot be imported: {type(error).__name__}: {error}{place}. "
        "Correct its code."
    )
