"""The Lightning callbacks and loggers that a user names by `_target_`."""

from pkgutil import resolve_name
from typing import Any

from pytorch_lightning import Callback
from pytorch_lightning.loggers import Logger
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from windfatigue.errors import InputError
from windfatigue.models.family import reach_workspace
from windfatigue.models.trainer import TrainerSettings


def components(settings: TrainerSettings, key: str) -> list[Any]:
    """New instances of `trainer.callbacks` or `trainer.logger`.

    Unlike Hydra's `instantiate`, this calls nothing else: `reproduce` takes others' configurations.
    """
    kind, made = {"callbacks": Callback, "logger": Logger}[key], []
    for arguments in map(dict, getattr(settings, key)):
        target = arguments.pop("_target_")
        # Lightning has two names, and its classes work only with the Trainer of the same name.
        path = target.replace("lightning.pytorch.", "pytorch_lightning.")
        try:
            reach_workspace(path.partition(".")[0])
            found = resolve_name(path)
            if not isinstance(found, type) or not issubclass(found, kind):
                raise TypeError(f"it is no subclass of pytorch_lightning's {kind.__name__}")
            made.append(found(**arguments))
        except (ImportError, AttributeError, SyntaxError, *_REFUSALS) as error:
            raise InputError(
                f"trainer.{key} cannot make '{target}': {str(error).rstrip('.')}. Correct its "
                "entry, install its package, or put its file in the workspace beside train.py."
            ) from error
    return made


_REFUSALS = (TypeError, ValueError, MisconfigurationException)
