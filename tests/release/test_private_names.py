"""What the source uses of other libraries beyond their documented interfaces.

pyproject.toml admits later releases, which may drop any of it without notice.
"""

import inspect
import pkgutil
from importlib.metadata import version
from pathlib import Path

import mlflow
import pytest

from windfatigue.registry import local_store

# The module of ours that uses it, the name, and the arguments that it is given by keyword.
NAMES = [
    ("registry/store", "mlflow.utils.credentials:read_mlflow_creds"),
    ("registry/store", "mlflow.utils.credentials:MlflowCreds.username"),
    ("registry/local_store", "mlflow.store.tracking.sqlalchemy_store:SqlAlchemyStore"),
    ("registry/packaging", "mlflow.types.schema:AnyType"),
    ("training/sweep_storage", "optuna.storages:RDBStorage.get_all_versions"),
    ("training/sweep_storage", "optuna.storages:RDBStorage.get_current_version"),
    ("training/sweep_storage", "optuna.storages:RDBStorage.get_head_version"),
    ("training/sweep_storage", "optuna.storages:RDBStorage.upgrade"),
    ("training/composition", "hydra.core.utils:JobRuntime"),
    ("training/composition", "hydra.version:VersionBase.instance"),
    ("training/composition", "hydra.core.override_parser.overrides_parser:OverridesParser.create"),
    ("training/hydra_words", "hydra.core.override_parser.types:IntervalSweep"),
    ("training/hydra_words", "hydra.core.override_parser.types:RangeSweep"),
    (
        "models/networks/training",
        "pytorch_lightning.utilities.exceptions:MisconfigurationException",
    ),
    ("datasets/versioning", "dvc.repo:Repo", "config"),
    ("datasets/versioning", "dvc.repo:Repo.add", "relink"),
    ("datasets/versioning", "dvc.repo:Repo.checkout"),
    ("datasets/versioning", "dvc.repo:Repo.pull", "remote"),
    ("datasets/versioning", "dvc.data_cloud:DataCloud.get_remote"),
]


def changed(library, what, user):
    return (
        f"{library} {version(library)} no longer has {what}, which windfatigue/{user}.py uses. "
        "Adapt that, or exclude the release in pyproject.toml."
    )


@pytest.mark.parametrize("entry", NAMES, ids=[entry[1] for entry in NAMES])
def test_a_private_name_is_still_there(entry):
    user, name, *keywords = entry
    library = name.partition(".")[0].replace("hydra", "hydra-core")
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        pytest.fail(changed(library, name, user), pytrace=False)
    for keyword in keywords:
        assert keyword in inspect.signature(found).parameters, changed(library, keyword, user)


def test_mlflows_tables_and_migrations_are_where_a_store_is_moved_and_upgraded(workspace):
    """MLflow has no call that changes an artifact's path, or that tells a schema's age."""
    database, user = workspace.mlruns / local_store.DATABASE, "registry/local_store"
    with local_store.transaction(database) as connection:
        for table, column in local_store._ARTIFACT_COLUMNS.items():
            columns = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
            assert column in columns, changed("mlflow", f"the column {table}.{column}", user)
    assert local_store._former_root(database), changed("mlflow", "a root in experiment 0", user)
    steps = Path(mlflow.__file__).parent.glob("store/db_migrations/versions/*.py")
    revision = local_store.revision_of(database)
    assert any(revision in step.name for step in steps), changed("mlflow", "db_migrations", user)


def test_optuna_still_offers_its_engine_and_dvc_its_cache(workspace):
    from dvc.repo import Repo
    from optuna.storages import RDBStorage

    storage = RDBStorage("sqlite://")
    assert hasattr(storage, "engine"), changed("optuna", "RDBStorage.engine", "training/sweeps")
    with Repo(str(workspace.root)) as repository:
        there = hasattr(repository.cache, "local_cache_dir")
    assert there, changed("dvc", "cache.local_cache_dir", "datasets/versioning")
