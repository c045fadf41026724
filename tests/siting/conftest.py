import pytest

from windfatigue import load_model

TARGETS = "data.targets=[RootMyb1_del,TwrBsMyt_del]"


@pytest.fixture(scope="session")
def site_root(new_workspace, train):
    """A workspace with two small models: `free`, and `derate` with a set-point."""
    root, quick = new_workspace().root, ("model=polynomial", "features=conditions", TARGETS)
    train("data=free", *quick, cwd=root)
    inputs = "data.inputs=[waked_wind_speed,waked_turbulence_intensity,setpoint]"
    train("data=derate", inputs, *quick, cwd=root)
    return root


@pytest.fixture
def site_model(site_root, monkeypatch):
    """The model of `free`, whose workspace becomes the current folder."""
    monkeypatch.chdir(site_root)
    return load_model("free")
