import pytest

from windfatigue.errors import InputError
from windfatigue.settings import YamlFile


def test_a_key_given_twice_is_found_within_a_list(tmp_path):
    (path := tmp_path / "a.yaml").write_text("wind:\n  - name: U\n    unit: m/s\n    unit: km/h\n")
    with pytest.raises(InputError, match="line 4: 'unit' is given twice"):
        YamlFile.read(path, keys_once=True)
