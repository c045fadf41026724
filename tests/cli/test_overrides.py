import pytest

from windfatigue.cli.arguments import apply_overrides
from windfatigue.errors import InputError


@pytest.mark.parametrize(
    ("text", "value"),
    [("3", 3), ("-0.5", -0.5), ("true", True), ("null", None), ("[a, 2]", ["a", 2])]
    + [(name, name) for name in ("007", "NO", "+01:00", "#", "[", "=1+1", "${oc.env:HOME}", "")],
)
def test_numbers_and_lists_are_read_and_names_stay_text(text, value):
    assert apply_overrides({"a": {"c": 1}}, [f"a.b={text}"]) == {"a": {"b": value, "c": 1}}


@pytest.mark.parametrize("header", ["P", "Power Avg.", "DEL (m=4)", "T01.power"])
def test_a_header_may_hold_points_and_equals_signs(header):
    def columns(override):
        return apply_overrides({}, [f"reading.columns.{override}"])["reading"]["columns"]

    assert columns(f"{header}.unit=W") == {header: {"unit": "W"}}
    assert columns(f"{header}=ignore") == {header: "ignore"}


def test_a_setting_without_a_value_is_refused():
    with pytest.raises(InputError, match="KEY=VALUE"):
        apply_overrides({}, ["transient"])
