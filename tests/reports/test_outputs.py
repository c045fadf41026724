from pathlib import Path

import pytest

from windfatigue.errors import InputError
from windfatigue.reports.outputs import atomic_files, page_path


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


@pytest.mark.parametrize("name", ["../x", "..\\x", "/x", "C:x", "..", "${oc.env:HOME}", "é" * 300])
def test_no_name_leads_a_page_out_of_its_folder(name, tmp_path):
    path = page_path(tmp_path, name)
    path.touch()
    assert list(tmp_path.iterdir()) == [path]
    assert not set(path.name) & set("\\:$") and not path.name.startswith(".")


def test_a_place_under_a_file_is_refused(folder):
    with pytest.raises(InputError, match="mine is a file"):
        page_path(folder / "mine" / "pages" / "a.html", "a")
