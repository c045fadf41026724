"""Finding and fetching a model in a workspace's own store, without starting MLflow.

Importing MLflow and opening its database take longer than a whole short prediction.
"""

import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from windfatigue.registry.local_store import BUSY_SECONDS

_OF_MODEL = "WHERE workspace = 'default' AND name = ?"


class LocalReader:
    """Stands in for MLflow's client, with only the fields that opening a model reads.

    Whatever is not found here is asked of the client itself, which then answers or explains.
    """

    def __init__(self, database: Path, client: Callable[[], Any]) -> None:
        self._database, self._client = database, client

    def __getattr__(self, call: str) -> Callable[..., Any]:
        def answer(*arguments: Any, **options: Any) -> Any:
            if read := getattr(_Tables, call, None):
                with (
                    suppress(sqlite3.Error, OSError, ValueError),
                    closing(sqlite3.connect(self._database, timeout=BUSY_SECONDS)) as connection,
                ):
                    connection.execute("BEGIN")  # so that its queries see one state
                    return read(_Tables(connection), *arguments, **options)
            return getattr(self._client(), call)(*arguments, **options)

        return answer


class _Page(list[Any]):
    token = None


class _Tables:
    """The client's calls. Unpacking a row that is not there raises the ValueError."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def _select(self, query: str, *values: object) -> list[Any]:
        return self._execute(f"SELECT {query}", values).fetchall()

    def search_registered_models(self, max_results: int, page_token: None) -> _Page:
        names = self._select("name FROM registered_models WHERE workspace = 'default'")
        return _Page(self.get_registered_model(name) for (name,) in names)

    def get_registered_model(self, name: str) -> SimpleNamespace:
        ((name,),) = self._select(f"name FROM registered_models {_OF_MODEL}", name)
        tags = self._select(f"key, value FROM registered_model_tags {_OF_MODEL}", name)
        aliases = self._select(f"alias, version FROM registered_model_aliases {_OF_MODEL}", name)
        return SimpleNamespace(name=name, tags=dict(tags), aliases=dict(aliases))

    def get_model_version(self, name: str, version: str) -> SimpleNamespace:
        own, key = f"{_OF_MODEL} AND version = ?", (name, int(version))
        kept = f"{own} AND current_stage != 'Deleted_Internal'"
        ((run, created),) = self._select(f"run_id, creation_time FROM model_versions {kept}", *key)
        tags = dict(self._select(f"key, value FROM model_version_tags {own}", *key))
        return SimpleNamespace(
            name=name, version=version, run_id=run, creation_timestamp=created, tags=tags
        )

    def get_run(self, run_id: str) -> SimpleNamespace:
        own = "WHERE run_uuid = ?"
        ((stage, experiment),) = self._select(
            f"lifecycle_stage, experiment_id FROM runs {own}", run_id
        )
        tags = dict(self._select(f"key, value FROM tags {own}", run_id))
        info = SimpleNamespace(lifecycle_stage=stage, experiment_id=str(experiment))
        return SimpleNamespace(info=info, data=SimpleNamespace(tags=tags))

    def download_artifacts(self, run_id: str, path: str, folder: str) -> Path:
        on_disk = "WHERE run_uuid = ? AND artifact_uri LIKE 'file:///%'"
        ((uri,),) = self._select(f"artifact_uri FROM runs {on_disk}", run_id)
        return shutil.copytree(Path(url2pathname(urlsplit(uri).path), path), Path(folder, path))
