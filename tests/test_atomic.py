import os
from pathlib import Path

import pytest

from windfatigue.atomic import atomic_file, atomic_files, atomic_folder, write_text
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


@pytest.fixture
def folder(tmp_path):
    for name in ("a", "c", "mine"):
        (tmp_path / name).write_text("old")
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(folder):
    with atomic_files([folder / name for name in "abc"]) as paths:
        for path in paths:
            path.write_text("new")


def test_files_are_replaced_together_and_others_are_left(folder):
    write(folder)
    assert contents(folder) == {"a": "new", "b": "new", "c": "new", "mine": "old"}


@pytest.mark.parametrize("error", [PermissionError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", range(5))
def test_a_failure_at_any_move_leaves_the_folder_as_it_was(folder, monkeypatch, error, failing):
    before, replace, moves = contents(folder), Path.replace, iter(range(99))

    def unreliable(source, target):
        if next(moves) == failing:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(error):
        write(folder)
    assert contents(folder) == before
