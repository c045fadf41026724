from pathlib import Path

import pytest
from hypothesis import settings

import windfatigue
from windfatigue.datasets.database import read_database

SHARED = Path(__file__).resolve().parents[2] / "shared"
SAMPLE = Path(windfatigue.__file__).parent / "sample"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.shared)


@pytest.fixture(scope="session")
def shared():
    """The folder of large and third-party files. A test that asks for it skips without it."""
    if not SHARED.is_dir():
        pytest.skip("needs the files in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def sample():
    """The folder of the packaged sample."""
    return SAMPLE


@pytest.fixture(scope="session")
def free():
    return read_database(SAMPLE / "free", "free")


@pytest.fixture(scope="session")
def wake():
    return read_database(SAMPLE / "wake", "wake")


@pytest.fixture(scope="session")
def derate():
    return read_database(SAMPLE / "derate", "derate")
