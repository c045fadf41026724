"""ingest.json: how a dataset was made. It lies with the data, so DVC versions both together."""

import json
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field

from windfatigue.errors import InputError, require_format
from windfatigue.settings import Settings

FORMAT_VERSION = 1
RECEIPT = "ingest.json"

Kind = Literal["simulations", "histories", "tables"]


class Receipt(Settings):
    kind: Kind
    # Every option's value, defaults included. Those of tables are in the dataset's YAML instead.
    options: dict[str, Any] = Field(default_factory=dict)
    # What was proposed for the YAML, which tells the user's changes from the rest.
    proposed: dict[str, Any] = Field(default_factory=dict)
    # Why each file was left out, by its path within the source.
    skipped: dict[str, str] = Field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        path = folder / RECEIPT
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

    def write(self, folder: Path) -> None:
        values = {"format_version": FORMAT_VERSION, **self.model_dump(mode="json")}
        (folder / RECEIPT).write_text(json.dumps(values, indent=1) + "\n", "utf-8", newline="\n")
