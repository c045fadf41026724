import pytest

from windfatigue.errors import InputError
from windfatigue.pages import page_path


@pytest.mark.parametrize("name", ["../x", "..\\x", "/x", "C:x", "..", "${oc.env:HOME}", "é" * 300])
def test_no_name_leads_a_page_out_of_its_folder(name, tmp_path):
    path = page_path(tmp_path, name)
    path.touch()
    assert list(tmp_path.iterdir()) == [path]
    assert not set(path.name) & set("\\:$") and not path.name.startswith(".")


def test_a_place_under_a_file_is_refused(tmp_path):
    (tmp_path / "mine").touch()
    with pytest.raises(InputError, match="mine is a file"):
        page_path(tmp_path / "mine" / "pages" / "a.html", "a")
