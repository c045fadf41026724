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
def test_without_an_interval_nothing_is_allowed_for_chance(changes):
    assert len(judged(**changes).missed) == 1


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"r2": 0.75, "r2_upper": 0.85}, "Accepted"),
        ({"r2": 0.75, "r2_upper": 0.79}, "Forced"),
        ({"damage_error": 0.4, "damage_error_lower": 0.1}, "Accepted"),
        ({"damage_error": 0.4, "damage_error_lower": 0.3}, "Forced"),
        ({"damage_error": -0.4, "damage_error_upper": -0.2}, "Accepted"),
        ({"damage_error": -0.4, "damage_error_upper": -0.3}, "Forced"),
        # No chance excuses a useless model.
        ({"damage_error": 5.4, "damage_error_lower": -0.1}, "Forced"),
        ({"r2": -0.5, "r2_upper": 0.9}, "Forced"),
    ],
)
def test_accuracy_and_damage_are_missed_only_beyond_chance(changes, verdict):
    assert str(judged(**changes)).startswith(verdict)


def test_more_targets_allow_more_for_chance():
    sound = {"r2": 0.9, "coverage": 0.9}
    metrics = {"load": sound | {"damage_error": 0.45, "damage_error_lower": 0.28}}
    assert shortfalls(40, metrics, SETTINGS).missed
    assert not shortfalls(40, metrics | dict.fromkeys("abcde", sound), SETTINGS).missed
