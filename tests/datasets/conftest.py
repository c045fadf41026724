import pytest

from windfatigue.errors import collected_warnings
from windfatigue.ingestion.scada import read_scada_tables


@pytest.fixture(scope="session")
def farm(sample):
    """The sample's SCADA. The tests of exports have a far smaller farm of their own."""
    with collected_warnings():
        return read_scada_tables([sample / "scada"], "scada").dataset
