"""A dataset's place in the workspace: its folder, its manifest and its YAML."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

import yaml
from pydantic import Field

from windfatigue.atomic import atomic_file, atomic_folder, write_text
from windfatigue.datasets.schema import Schema
from windfatigue.datasets.storage import read_ids, read_schema
from windfatigue.datasets.versioning import data_lock, lay_sample, track_data
from windfatigue.errors import InputError, listing, require_format, warn
from windfatigue.formats.records import absolute
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.settings import Settings, YamlFile, escaped
from windfatigue.workspace import DATASET_FILE, SAMPLE, Workspace, check_name

FORMAT_VERSION = 1
MANIFEST = "ingest.json"

Kind = Literal["simulations", "histories", "tables"]


class Manifest(Settings):
    kind: Kind
    # The files, folders and patterns that were given.
    paths: list[str] = Field(default_factory=list)
    # Every option's value, defaults included. Those of tables are in the dataset's YAML instead.
    options: dict[str, Any] = Field(default_factory=dict)
    # What was proposed for the YAML, which tells the user's changes from the rest.
    proposed: dict[str, Any] = Field(default_factory=dict)
    # Why each file was left out, by its path within the source.
    skipped: dict[str, str] = Field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        path = folder / MANIFEST
        if not path.is_file():
            return None
        try:
            values = json.loads(path.read_bytes())
            version = values.pop("format_version", None)
        except (ValueError, AttributeError, TypeError):
            raise InputError(
                f"{path} is damaged. Restore it with `dvc checkout`, or ingest with --reset and "
                "all the options."
            ) from None
        require_format(path, version, FORMAT_VERSION)
        return cls.parse(values, source=path)


_HEADING = (
    "# Written by `windfatigue ingest`. Correct it freely: ingesting again keeps your changes.\n"
)


def read_config(path: Path) -> dict[str, Any]:
    """With its texts as they were before they were escaped for Hydra; empty if there is no file."""
    if not path.exists():
        return {}
    if not isinstance(values := YamlFile.read(path).values, dict):
        raise InputError(f"{path} holds no keys. Correct it, or ingest with --reset.")
    return dict(_unescaped(values))


def config_text(values: dict[str, Any]) -> str:
    return _HEADING + yaml.safe_dump(
        escaped(values), width=100, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def with_model(model: str) -> dict[str, Any]:
    """The key by which a dataset chooses its model, unless the user does."""
    return {"defaults": [{"override /model@_global_.model": model}]}


def merged(
    path: Path,
    stored: dict[str, Any],
    earlier: dict[str, Any],
    proposed: dict[str, Any],
    columns: Collection[str],
) -> dict[str, Any]:
    """What is `proposed` now, with the changes that the user made to the `earlier` proposal.

    `stored` is the file's content. A choice of columns stays only while those exist.
    """
    edits = {key: value for key, value in stored.items() if (key, value) not in earlier.items()}
    removed = earlier.keys() - stored.keys() if stored else set()
    for key in ("inputs", "targets", "controls"):
        if gone := [name for name in names_in(edits.get(key)) if name not in columns]:
            warn(f"{path}: {key} are chosen anew, as the data no longer has {listing(gone)}.")
            del edits[key]
    if chosen := names_in(edits.get("inputs")):
        known = [*chosen, *names_in(earlier.get("inputs"))]
        if new := [name for name in names_in(proposed.get("inputs")) if name not in known]:
            warn(f"{path} lacks the inputs {listing(new)}. Add any that matter.")
    return {key: value for key, value in proposed.items() if key not in removed} | edits


def names_in(value: Any) -> list[str]:
    """One name may stand for a list of it."""
    if value is None:
        return []
    return [str(name) for name in (value if isinstance(value, list) else [value])]


def _unescaped(value: Any) -> Any:
    """The inverse of `escaped`."""
    if isinstance(value, dict):
        return {key: _unescaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unescaped(item) for item in value]
    return re.sub(r"(\\*)\1\\\$\{", r"\1${", value) if isinstance(value, str) else value


# Datasets that come with the product. One that a later release adds must give way to a user's own.
_RESERVED = ("table", "hybrid", "free", "wake", "derate", "scada", "tower")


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


@dataclass(frozen=True)
class Destination:
    """A dataset's name, and what earlier ingests left under it: its YAML and its manifest."""

    workspace: Workspace
    name: str
    stored: dict[str, Any] = field(default_factory=dict)
    manifest: Manifest | None = None
    reset: bool = False

    @classmethod
    def of(cls, workspace: Workspace, name: str, *, reset: bool = False) -> Self:
        """Refuses a name that cannot be used. With `reset`, nothing earlier is kept."""
        check_name(name)
        if name.casefold() in _RESERVED:
            raise InputError(f"data={name} comes with windfatigue. Choose another --name.")
        for other in workspace.options("data"):
            if other != name and other.casefold() == name.casefold():
                raise InputError(
                    f"'{name}' differs from the dataset '{other}' only in case, which some disks "
                    "do not tell apart. Use that name, or another."
                )
        destination = cls(workspace, name, reset=True)
        folder = destination.folder
        is_ours = (folder / MANIFEST).is_file() or (folder / DATASET_FILE).is_file()
        if not is_ours and (folder.is_file() or any(folder.glob("*"))):
            raise InputError(
                f"{folder} was not made by `ingest`, which would replace it. Move it out of "
                f"{workspace.data}, or choose another --name."
            )
        if (SAMPLE / name).is_dir() and not (folder / MANIFEST).is_file():
            warn(f"data={name} is a sample, and your data takes its place in this workspace.")
            reset = True
        if reset:
            return destination
        return cls(workspace, name, read_config(destination.config_file), Manifest.read(folder))

    @property
    def config_file(self) -> Path:
        return self.workspace.conf / "data" / f"{self.name}.yaml"

    @property
    def folder(self) -> Path:
        return self.workspace.data / self.name

    @property
    def kind(self) -> Kind | None:
        return self.manifest.kind if self.manifest else None

    @property
    def earlier(self) -> Schema | None:
        """That of the dataset which is being replaced, unless it is to be forgotten."""
        with suppress(InputError):
            return None if self.reset else read_schema(self.folder)
        return None

    @property
    def reading(self) -> ReadOptions:
        """With the user's corrections."""
        values = self.stored.get("reading") or {}
        return ReadOptions.parse(values, prefix="reading", source=self.config_file)

    def relative(self, path: Path) -> str:
        """To the workspace where possible, so that it is found from any folder and in a clone."""
        path, root = path.parent.resolve() / path.name, self.workspace.root
        return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()

    @contextmanager
    def replacing(
        self, kind: Kind, sources: Sequence[Path], cases: Path | None = None
    ) -> Iterator[Draft]:
        """Yield a draft to fill from `sources`. If the block succeeds, it becomes the dataset.

        The data and the YAML are both written before either replaces what was there.
        """
        self.require_kind(kind)
        self.require_outside([*sources, *filter(None, [cases])])
        lay_sample(self.workspace)
        with data_lock(self.workspace):
            with ExitStack() as stack:
                draft = Draft(stack.enter_context(atomic_folder(self.folder)))
                yield draft
                changes = list(_changes(kind, self.folder, draft.folder))
                manifest = Manifest(
                    kind=kind,
                    paths=[self.relative(absolute(path)) for path in sources],
                    options=draft.options,
                    proposed=draft.proposed,
                    skipped=draft.skipped,
                )
                content = {"format_version": FORMAT_VERSION, **manifest.model_dump(mode="json")}
                write_text(draft.folder / MANIFEST, json.dumps(content, indent=1) + "\n")
                if (values := self._config(draft)) != self.stored:
                    partial = stack.enter_context(atomic_file(self.config_file))
                    partial.write_text(config_text(values), encoding="utf-8", newline="\n")
            for message in changes:
                warn(message)
            track_data(self.workspace)

    def require_kind(self, kind: Kind) -> None:
        if self.kind not in (None, kind):
            raise InputError(
                f"data={self.name} holds {self.kind}, and these files are {kind}. Choose "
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
        earlier = self.manifest.proposed if self.manifest else {}
        values = merged(self.config_file, self.stored, earlier, draft.proposed, draft.columns)
        return place | values | place | draft.found  # The first gives the order of the keys.


def _changes(kind: Kind, old: Path, new: Path) -> Iterator[str]:
    """Sentences on what the dataset in `new` lacks of the one it replaces, or defines otherwise."""
    contents = _files if kind == "tables" else read_ids
    try:
        held = contents(old)
    except InputError:  # There is none, or ingesting again is how a damaged one is mended.
        return
    if gone := sorted(set(held) - set(contents(new))):
        yield (
            f"data={old.name} no longer holds {listing(gone, most=4)}. `ingest` replaces a "
            "dataset, so give it the earlier files together with the new ones."
        )
    if kind == "tables":
        return
    before, now = read_schema(old), read_schema(new)
    if gone := [name for name in before.dels if name not in now.dels]:
        yield f"data={old.name} no longer has {listing(gone, most=4)}."
    changed = [
        f"{name} ({before.columns[name].definition}; now {now.columns[name].definition})"
        for name in before.dels
        if name in now.dels and before.columns[name] != now.columns[name]
    ]
    if changed:
        yield (
            f"data={old.name} defines these anew, so earlier models do not compare with later "
            f"ones: {listing(changed, most=1)}."
        )
    if gone := [name for name in before.conditions if name not in now.conditions]:
        yield f"data={old.name} no longer has the conditions {listing(gone)}."


def _files(folder: Path) -> list[str]:
    """By name alone, since the folders that a copy keeps depend on the other files."""
    return [path.name for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST]
