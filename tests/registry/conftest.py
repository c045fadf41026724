import pytest


@pytest.fixture(scope="module", autouse=True)
def _without_plots():
    """They take most of a small run's time, and the registry does not look at them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("windfatigue.training.fitting.run_plots", lambda *_: {})
        yield
