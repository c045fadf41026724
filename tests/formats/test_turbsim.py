from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windfatigue.errors import InputError
from windfatigue.formats.turbsim import WindField, read_bts, write_bts

Y, Z, TIME = np.array([-10.0, 0, 10]), np.array([70.0, 100]), np.arange(20) * 0.5
U = TIME[:, None, None] + 0.1 * Y[:, None] + 2 * Z
FIELD = WindField(np.array([U, -U, 0 * U]), Y, Z, 0.5, 90, 10, False, np.ones((3, 20, 2)))


def test_a_field_survives_writing(tmp_path):
    write_bts(tmp_path / "a.bts", FIELD)
    field = read_bts(tmp_path / "a.bts")
    for name in ("velocity", "tower", "y", "z", "hub_height", "periodic"):
        np.testing.assert_allclose(getattr(field, name), getattr(FIELD, name), atol=3e-3)


def test_only_a_field_that_is_not_periodic_starts_half_its_width_downwind():
    assert FIELD.at(5, 90, np.array([0.25])) == pytest.approx(1.25 + 0.5 + 180)
    assert replace(FIELD, periodic=True).at(5, 90, np.array([10.25])) == pytest.approx(180.75)
    with pytest.raises(InputError, match="outside the grid"):
        FIELD.at(11, 90, TIME)


@pytest.mark.parametrize("change", [{"y": Y + 1}, {"z": Y}, {"tower": FIELD.tower * np.nan}])
def test_a_field_that_the_format_cannot_hold_is_not_written(tmp_path, change):
    with pytest.raises(InputError, match="not written"):
        write_bts(tmp_path / "a.bts", replace(FIELD, **change))


@given(st.integers(0, 69), st.binary(min_size=1, max_size=4))
def test_a_damaged_header_is_refused_or_gives_finite_speeds(tmp_path_factory, at, noise):
    path = tmp_path_factory.mktemp("bts") / "a.bts"
    write_bts(path, FIELD)
    whole = path.read_bytes()
    path.write_bytes(whole[:at] + noise + whole[at + len(noise) :])
    try:
        assert np.isfinite(read_bts(path).velocity).all()
    except InputError as error:
        assert str(path) in str(error)
