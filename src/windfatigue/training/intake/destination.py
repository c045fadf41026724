"""A dataset's place in the workspace: whether it may be written, and replacing it safely."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from windfatigue.atomic import atomic_file, atomic_folder
from windfatigue.datasets.database import is_database
from windfatigue.datasets.exports import Reading
from windfatigue.datasets.versioning import data_lock, lay_sample, track_data
from windfatigue.errors import InputError, warn
from windfatigue.training.intake.config_file import config_text, merged, read_config
from windfatigue.training.intake.receipt import RECEIPT, Kind, Receipt
from windfatigue.workspace import SAMPLE, Workspace, check_name

# The files of conf/data/ that come with the product, beside those of the sample.
_PACKAGED = ("table", "hybrid")


@dataclass
class Draft:
    """A dataset in the making. `folder` is empty at first, and becomes data/NAME."""

    folder: Path
    options: dict[str, Any] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    # For the YAML: keys that the user's own go before, while they name only these `columns`.
    proposed: dict[str, Any] = field(default_factory=dict)
    columns: Collection[str] = ()
    # And keys that replace what was there.
    found: dict[str, Any] = field(default_factory=dict)
    # What to say once it has replaced the earlier dataset.
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Intake:
    """A dataset's name, and what earlier ingests left under it: its YAML and its receipt."""

    workspace: Workspace
    name: str
    stored: dict[str, Any] = field(default_factory=dict)
    receipt: Receipt | None = None
    reset: bool = False

    @classmethod
    def of(cls, workspace: Workspace, name: str, *, reset: bool = False) -> Self:
        """Refuses a name that cannot be used. With `reset`, nothing earlier is kept."""
        check_name(name)
        if name.casefold() in _PACKAGED or (SAMPLE / name.casefold()).exists():
            raise InputError(f"data={name} comes with windfatigue. Choose another --name.")
        for other in workspace.options("data"):
            if other != name and other.casefold() == name.casefold():
                raise InputError(
                    f"'{name}' differs from the dataset '{other}' only in case, which some disks "
                    "do not tell apart. Use that name, or another."
                )
        intake = cls(workspace, name, reset=reset)
        folder = intake.folder
        is_ours = (folder / RECEIPT).is_file() or is_database(folder)
        if not is_ours and (folder.is_file() or any(folder.glob("*"))):
            raise InputError(
                f"{folder} was not made by `ingest`, which would replace it. Move it out of "
                f"{workspace.data}, or choose another --name."
            )
        if reset:
            return intake
        return cls(workspace, name, read_config(intake.config_file), Receipt.read(folder))

    @property
    def config_file(self) -> Path:
        return self.workspace.conf / "data" / f"{self.name}.yaml"

    @property
    def folder(self) -> Path:
        return self.workspace.data / self.name

    @property
    def reading(self) -> Reading:
        """With the user's corrections."""
        values = self.stored.get("reading") or {}
        return Reading.parse(values, prefix="reading", source=self.config_file)

    @contextmanager
    def replacing(self, kind: Kind, sources: Sequence[Path]) -> Iterator[Draft]:
        """Yield a draft to fill from `sources`. If the block succeeds, it becomes the dataset.

        The data and the YAML are both written before either replaces what was there.
        """
        self.require_kind(kind)
        self.require_outside(sources)
        lay_sample(self.workspace)
        with data_lock(self.workspace):
            with ExitStack() as stack:
                draft = Draft(stack.enter_context(atomic_folder(self.folder)))
                yield draft
                Receipt(
                    kind=kind, options=draft.options, proposed=draft.proposed, skipped=draft.skipped
                ).write(draft.folder)
                if (values := self._config(draft)) != self.stored:
                    partial = stack.enter_context(atomic_file(self.config_file))
                    partial.write_text(config_text(values), encoding="utf-8", newline="\n")
            for message in draft.warnings:
                warn(message)
            track_data(self.workspace)

    def require_kind(self, kind: Kind) -> None:
        if self.receipt is not None and self.receipt.kind != kind:
            raise InputError(
                f"data={self.name} holds {self.receipt.kind}, and these files are {kind}. Choose "
                "another --name, or replace it and its YAML with --reset."
            )

    def require_outside(self, sources: Sequence[Path]) -> None:
        for source in sources:
            if source.resolve().is_relative_to(self.folder.resolve()):
                raise InputError(
                    f"{source} lies in {self.folder}, which `ingest` replaces with all that is in "
                    "it. Keep your files in another folder, and name them there."
                )

    def _config(self, draft: Draft) -> dict[str, Any]:
        place = {"name": self.name, "path": f"data/{self.name}"}
        earlier = self.receipt.proposed if self.receipt else {}
        values = merged(self.config_file, self.stored, earlier, draft.proposed, draft.columns)
        return place | values | place | draft.found  # The first gives the order of the keys.
