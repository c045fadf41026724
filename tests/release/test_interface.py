import runpy
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("interface.py")
RELEASED = set(SCRIPT.with_suffix(".txt").read_text(encoding="utf-8").splitlines())


@pytest.fixture(scope="module")
def offered():
    return runpy.run_path(str(SCRIPT))["offered"]()


def test_nothing_that_was_released_is_gone_or_changed(offered):
    assert not sorted(RELEASED - offered), "Programs may rely on these. Keep them working."


def test_nothing_is_offered_by_accident(offered):
    advice = f"Once released, these stay. If you mean that, run tests/release/{SCRIPT.name}."
    assert not sorted(offered - RELEASED), advice
