import numpy as np
import pytest

from windfatigue.errors import InputError
from windfatigue.models.storage import ARRAYS, DESCRIPTION, read_state, write_state

STATE = {
    "strided": np.arange(12.0).reshape(3, 4).T[::2],
    "nested": [{"$array": "0", "raw": b"\x00\xff"}, None, np.float32(0.5)],
    "empty": np.zeros((0, 3), bool),
}


def test_a_state_comes_back_as_it_was(tmp_path):
    write_state(STATE, tmp_path / "model")
    np.testing.assert_equal(read_state(tmp_path / "model"), STATE)


@pytest.mark.parametrize(
    ("file", "spoil", "message"),
    [
        (ARRAYS, lambda content: content[:-1] + b"\x07", "has changed since it was saved"),
        (DESCRIPTION, lambda content: content[:40], "surrogate.json is missing or damaged"),
        (DESCRIPTION, lambda content: content.replace(b": 2,", b": 9,", 1), "Upgrade windfatigue"),
        (DESCRIPTION, lambda _: b"[]", "no valid format version"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(tmp_path, file, spoil, message):
    write_state(STATE, tmp_path)
    (tmp_path / file).write_bytes(spoil((tmp_path / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        read_state(tmp_path)


def test_saving_does_not_remove_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        write_state(STATE, tmp_path)
    assert (tmp_path / "notes.txt").exists()


def test_a_newer_model_is_known_as_such_whatever_its_other_files(tmp_path):
    (tmp_path / DESCRIPTION).write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="Upgrade windfatigue"):
        read_state(tmp_path)
    (tmp_path / DESCRIPTION).write_text('{"format_version": 1}')
    with pytest.raises(InputError, match=r"lacks its arrays\.safetensors"):
        read_state(tmp_path)


@pytest.mark.parametrize("value", [{1: 2.0}, np.array(["a"]), object(), {1.5}])
def test_what_would_not_come_back_is_refused(tmp_path, value):
    with pytest.raises(InputError, match="cannot be stored without pickle"):
        write_state({"value": value}, tmp_path / "model")
    assert not list(tmp_path.iterdir())
