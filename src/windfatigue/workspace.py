"""The folder that holds a user's configuration, data and runs."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from windfatigue.errors import InputError, suggestion

HOME_VARIABLE = "WINDFATIGUE_HOME"
# Marks the folder of a stored dataset.
DATASET_FILE = "dataset.json"
# The folders of conf/ from which a run takes one file each.
GROUPS = (
    *("data", "model", "features", "split", "filter", "neighbours", "transfer"),
    *("sweep", "cluster", "trainer", "callbacks", "logger", "experiment"),
)

_PACKAGE = Path(__file__).resolve().parent
SAMPLE = _PACKAGE / "sample"
# What `init` copies. A wheel carries it; an editable install reads it from the checkout.
TEMPLATE = _PACKAGE / "template" if (_PACKAGE / "template").is_dir() else _PACKAGE.parents[1]

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
# YAML reads these as something other than text, and Windows reserves the rest.
_RESERVED = re.compile(r"true|false|null|yes|no|on|off|nan|inf|con|prn|aux|nul|(com|lpt)\d", re.I)


@dataclass(unsafe_hash=True)
class Workspace:
    root: Path
    # A further folder of config groups, from --config-dir.
    config_dir: Path | None = None

    def __post_init__(self) -> None:
        self.conf = self.root / "conf"
        self.data = self.root / "data"
        self.mlruns = self.root / "mlruns"
        self.outputs = self.root / "outputs"
        # What can be computed again, and so deleted at any time.
        self.cache = self.root / ".cache"

    @classmethod
    def find(cls) -> Self:
        """The workspace that WINDFATIGUE_HOME names, else the nearest from the current folder."""
        if (found := cls.search()) is not None:
            return found
        raise InputError(
            f"No workspace is in {Path.cwd()} or above it. Make one with `windfatigue init DIR`, "
            f"or set {HOME_VARIABLE}."
        )

    @classmethod
    def search(cls) -> Self | None:
        """As `find`, but None where no workspace is in reach."""
        if home := os.environ.get(HOME_VARIABLE):
            workspace = cls(Path(home).expanduser().resolve())
            if not workspace.exists():
                raise InputError(
                    f"{HOME_VARIABLE} is {home}, which is not a workspace. Make it one with "
                    "`windfatigue init`, or correct the variable."
                )
            return workspace
        here = Path.cwd().resolve()
        return next((cls(at) for at in (here, *here.parents) if cls(at).exists()), None)

    def with_config_dir(self, folder: str | Path | None) -> Self:
        if folder is None:
            return self
        path = Path(folder).expanduser().resolve()
        if not path.is_dir():
            raise InputError(
                f"--config-dir {folder} is not a folder. Name one that is laid out as conf/ is, "
                "with files such as experiment/NAME.yaml."
            )
        return replace(self, config_dir=path)

    def exists(self) -> bool:
        # Other Hydra projects have a conf/config.yaml too, but not this group beside it.
        return (self.conf / "config.yaml").is_file() and (self.conf / "transfer").is_dir()

    @property
    def conf_folders(self) -> list[Path]:
        """Where config files are looked for. The package supplies those that a workspace lacks."""
        return list(dict.fromkeys(filter(None, [self.conf, self.config_dir, TEMPLATE / "conf"])))

    def expectations(self, dataset: str) -> Path:
        return self.conf / "expectations" / f"{dataset}.yaml"

    def options(self, group: str) -> dict[str, Path]:
        """The files of a config group, by name."""
        folders = reversed(self.conf_folders)
        return {path.stem: path for at in folders for path in sorted((at / group).glob("*.yaml"))}

    def config_file(self, group: str, name: str) -> Path:
        options = self.options(group)
        if name not in options:
            raise InputError(f"There is no {group} named '{name}'. {suggestion(name, options)}")
        return options[name]


def check_name(name: str) -> str:
    """A dataset's name becomes a folder, a config file and part of a model's name."""
    if not _NAME.fullmatch(name) or _RESERVED.fullmatch(name):
        raise InputError(
            f"'{name}' cannot name a dataset. Start with a letter, use up to 64 letters, digits, "
            "'_' and '-', and avoid words such as 'true' and 'null'."
        )
    return name
