import pytest

from windfatigue.datasets.exports import read_exports
from windfatigue.errors import collected_warnings


@pytest.fixture(scope="session")
def farm(sample):
    """The sample's SCADA. The tests of exports have a far smaller farm of their own."""
    with collected_warnings():
        return read_exports([sample / "scada"], "scada").dataset
