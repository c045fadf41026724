import pytest

from windfatigue.errors import InputError
from windfatigue.formats.units import canonical, convert

SPELLINGS = {"kN·m": "kN-m", "(kNm)": "kN-m", "m s⁻²": "m/s^2", "°": "deg", "RPM": "rpm"}
SPELLINGS |= {"(-)": "-", "m s-1": "m/s", "µε": "microstrain", "mW": None, "": None, "m1": None}


def test_spellings_are_reconciled():
    assert {text: canonical(text) for text in SPELLINGS} == SPELLINGS


def test_values_are_converted():
    assert convert(1500, "Nm", "kN-m") == pytest.approx(1.5)
    assert convert(1, "rad/s", "rpm") == pytest.approx(9.549297)
    assert convert(212, "°F", "degC") == pytest.approx(100)
    assert convert(5, "K", "degC", difference=True) == 5


@pytest.mark.parametrize("unit", ["kW", "furlong"])
def test_another_quantity_is_refused(unit):
    with pytest.raises(InputError, match=unit):
        convert(1, unit, "m")
