import pytest

from windfatigue.registry.promotion import PromotionSettings, shortfalls

SETTINGS = PromotionSettings(min_r2=0.8, min_coverage=0.75, max_damage_error=0.25, min_test_rows=20)


def judged(rows=40, **changes):
    metrics = {"r2": 0.9, "coverage": 0.9, "damage_error": 0.1} | changes
    return shortfalls(rows, {"load": metrics}, SETTINGS)


@pytest.mark.parametrize(
    ("rows", "inside", "verdict"),
    # At 75 %, at most 25 of 40 has the probability 0.054, and at most 24 has 0.026.
    [(40, 30, "Met"), (40, 25, "Accepted"), (40, 24, "Forced"), (4000, 2900, "Forced")],
)
def test_coverage_is_missed_only_beyond_chance(rows, inside, verdict):
    assert str(judged(rows, coverage=inside / rows)).startswith(verdict)


@pytest.mark.parametrize(
    "changes",
    [{"r2": 0.799}, {"r2": None}, {"damage_error": -0.251}, {"damage_error": None}, {"rows": 19}],
)
def test_the_other_thresholds_allow_nothing_for_chance(changes):
    assert len(judged(**changes).missed) == 1
