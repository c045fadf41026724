"""Making a new workspace."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from windfatigue.atomic import PARTIAL_PREFIX, atomic_file, write_text
from windfatigue.datasets.versioning import lay_sample
from windfatigue.errors import InputError
from windfatigue.workspace import TEMPLATE, Workspace

_DVC_FILES = ("data.dvc", "dvc.yaml", "params.yaml", ".dvcignore", ".dvc/config", ".dvc/.gitignore")
_IGNORED = ("/.cache/", "/data", "/mlruns/", "/outputs/")


def create_workspace(root: Path) -> Workspace:
    """Add whatever `root` lacks of a workspace. No existing file is overwritten."""
    if root.exists() and not root.is_dir():
        raise InputError(f"{root} is a file. Name a folder for the workspace.")
    workspace = Workspace(root.resolve())
    if (workspace.conf / "config.yaml").exists() and not workspace.exists():
        raise InputError(f"{workspace.conf} belongs to another project. Name another folder.")
    # config.yaml marks a workspace, and so comes last: an interrupted `init` leaves none.
    configs = sorted((TEMPLATE / "conf").rglob("*.yaml"), key=lambda at: at.name == "config.yaml")
    names = ["train.py", *_DVC_FILES, *(path.relative_to(TEMPLATE).as_posix() for path in configs)]
    if workspace.data.exists() and not workspace.exists():
        names.remove("data.dvc")  # it would describe the sample alone
    ignore = workspace.root / ".gitignore"
    lines = ignore.read_text(encoding="utf-8").splitlines() if ignore.exists() else []
    if added := [line for line in _IGNORED if line not in lines]:
        write_text(ignore, "\n".join([*lines, *added]) + "\n")
    # DVC's commands need a repository. Dulwich is DVC's own git, so none need be installed.
    if not any((folder / ".git").exists() for folder in (workspace.root, *workspace.root.parents)):
        from dulwich.repo import Repo

        with TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=workspace.root) as scratch:
            Repo.init(scratch).close()
            Path(scratch, ".git").rename(workspace.root / ".git")
    for name in names:
        if not (workspace.root / name).exists():
            with atomic_file(workspace.root / name) as partial:
                shutil.copyfile(TEMPLATE / name, partial)
    lay_sample(workspace)
    return workspace
