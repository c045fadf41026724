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
        (DESCRIPTION, lambda content: content[:40], "not a whole saved model"),
        (DESCRIPTION, lambda content: content.replace(b": 1,", b": 2,", 1), "Upgrade windfatigue"),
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
