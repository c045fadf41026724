"""Saying what a dataset loses or redefines when it is ingested again."""

from collections.abc import Collection, Iterator
from pathlib import Path

from windfatigue.datasets.database import is_database, read_ids, read_schema
from windfatigue.datasets.schema import Schema
from windfatigue.errors import InputError, listing


def database_changes(old: Path, new: Path) -> list[str]:
    """Sentences on what the database in `new` lacks of that in `old`, or defines otherwise."""
    if not is_database(old):
        return []
    try:
        schema, ids = read_schema(old), read_ids(old)
    except InputError:  # Ingesting again is how a damaged database is mended.
        return []
    return [*losses(old, ids, read_ids(new)), *_redefinitions(old.name, schema, read_schema(new))]


def losses(folder: Path, before: Collection[str], now: Collection[str]) -> list[str]:
    """`before` and `now` name a dataset's runs, records or files."""
    if not (gone := sorted(set(before) - set(now))):
        return []
    return [
        f"data={folder.name} no longer holds {listing(gone, most=4)}. `ingest` replaces a dataset, "
        "so give it the earlier files together with the new ones."
    ]


def _redefinitions(name: str, old: Schema, new: Schema) -> Iterator[str]:
    if gone := [column for column in old.dels if column not in new.dels]:
        yield f"data={name} no longer has {listing(gone, most=4)}."
    changed = [
        f"{column} ({old.columns[column].definition}; now {new.columns[column].definition})"
        for column in old.dels
        if column in new.dels and old.columns[column] != new.columns[column]
    ]
    if changed:
        yield (
            f"data={name} defines these anew, so earlier models do not compare with later ones: "
            f"{listing(changed, most=1)}."
        )
    if gone := [column for column in old.conditions if column not in new.conditions]:
        yield f"data={name} no longer has the conditions {listing(gone)}."
