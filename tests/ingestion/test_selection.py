import json

import pytest

from windfatigue.errors import InputError, collected_warnings
from windfatigue.ingestion.scada import read_scada_tables
from windfatigue.ingestion.selection import Data, DataSettings, FeatureSettings, define_task

LOADS = "wind_speed_mean,tower_del [MNm],root_DEL10,blade_del\n8,2.5,3,4\n9,-999,4,5\n10,9999,5,6\n"


@pytest.fixture
def load(tmp_path):
    def load(text=LOADS, **values):
        (tmp_path / "loads.csv").write_text(text, encoding="utf-8")
        settings = DataSettings.parse({"name": "loads", "path": "loads.csv", **values})
        with collected_warnings() as notes:
            exports = read_scada_tables([tmp_path / "loads.csv"], "loads", dels=settings.dels)
        return Data(exports.dataset, exports.reading, tuple(notes)), settings

    return load


def test_the_given_definition_is_read_stored_and_not_called_assumed(load):
    data, settings = load(targets=["tower_del", "blade_del"], wohler=[5, None], neq=1e7)
    entry = data.reading.columns["tower_del [MNm]"]
    assert (entry.wohler_exponent, entry.equivalent_cycles) == (5, 1e7)
    assert data.selected(settings).schema.columns["tower_del"].wohler_exponent == 5
    (note,) = data.notes
    assert "assumed from the component for blade_del (m = 10)." in note


def test_an_exponent_that_a_header_contradicts_is_reported(load):
    (note,) = load(wohler=4)[0].notes
    assert "'root_DEL10' names the exponent 10, but it is taken as 4" in note


def test_settings_that_read_differently_have_another_origin():
    plain = DataSettings(name="a", path="a", targets=["x"])
    assert plain.origin == plain.replace(size=5, targets=("y",)).origin
    given = plain.replace(wohler=4)
    assert len({plain.origin, given.origin, given.replace(targets=("y",)).origin}) == 3


@pytest.mark.parametrize("targets", [None, ["tower_del"]])
def test_a_list_of_exponents_needs_as_many_targets(load, targets):
    with pytest.raises(InputError, match=r"data\.wohler has 2 exponents"):
        load(targets=targets, wohler=[4, 10])


def test_a_target_named_by_its_header_keeps_its_unit_and_its_sentinels(load):
    data, settings = load(targets=["tower_del [MNm]"])
    assert data.selected(settings).table["tower_del [MNm]"].tolist() == [2.5, -999, 9999]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "no values in a column that looks like a DEL.*It has x, wind_speed_mean"),
        ({"targets": ["y"]}, "'y' of loads does not exist"),
        ({"targets": ["site"]}, "is not numeric"),
        ({"targets": ["x"], "inputs": ["x"]}, "both an input and a target"),
        ({"targets": ["wind_speed_mean"]}, "No inputs are named"),
        ({"targets": ["x"], "exclude": ["z"]}, "has no row 'z'"),
        ({"targets": ["x"], "window": 60}, "cuts series"),
    ],
)
def test_a_choice_that_the_data_cannot_give_is_refused(load, values, message):
    data, settings = load("wind_speed_mean,x,site\n8,1,a\n", **values)
    with pytest.raises(InputError, match=message):
        define_task(data, data.selected(settings), settings, FeatureSettings(), takes_series=False)


def test_data_saved_by_a_later_release_is_refused(tmp_path):
    (tmp_path / "origin.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        Data.load(tmp_path)
