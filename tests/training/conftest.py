import pytest


@pytest.fixture
def without_plots(monkeypatch):
    """For a test that does not look at them. They take most of a small run's time."""
    monkeypatch.setattr("windfatigue.charts.png", lambda _: b"")
