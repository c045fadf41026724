import os

import pytest

from windfatigue.atomic import atomic_file, atomic_folder, write_text
from windfatigue.errors import InputError


@pytest.mark.parametrize("stop", [OSError, KeyboardInterrupt])
def test_a_stopped_write_leaves_the_old_file_and_nothing_else(tmp_path, stop):
    write_text(tmp_path / "a.txt", "old")
    with pytest.raises(stop), atomic_file(tmp_path / "a.txt") as partial:
        partial.write_text("ne")
        raise stop
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.txt", "old")]


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path):
    write_text(tmp_path / "set" / "old.txt", "old")
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / "set") as partial:
        write_text(partial / "new.txt", "new")
        raise KeyboardInterrupt
    assert [p.name for p in tmp_path.rglob("*")] == ["set", "old.txt"]
    with atomic_folder(tmp_path / "set") as partial:
        write_text(partial / "new.txt", "new")
    assert [p.name for p in tmp_path.rglob("*")] == ["set", "new.txt"]


def test_a_folder_is_not_taken_for_a_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        write_text(tmp_path, "text")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_or_device_is_never_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not an ordinary file"):
        write_text(tmp_path / "pipe", "text")
    assert (tmp_path / "pipe").is_fifo()
