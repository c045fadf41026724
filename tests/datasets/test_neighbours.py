from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from windfatigue.datasets.neighbours import Neighbours, NeighbourSettings, choose_neighbours
from windfatigue.datasets.schema import Task
from windfatigue.datasets.screening.filters import FilterSettings
from windfatigue.errors import InputError

CONF = Path(__file__).parents[2] / "conf"


def choose(farm, turbine, fitted_at=None, **settings):
    task = Task(inputs={}, targets={name: farm.schema.columns[name] for name in farm.schema.dels})
    return choose_neighbours(farm, turbine, task, NeighbourSettings(**settings), fitted_at)


def test_the_nearest_turbines_that_have_the_columns_are_chosen(farm):
    assert set(choose(farm, "T04", method="scada", count=2).turbines) == {"T03", "T08"}
    assert choose(farm, "T04", method="loads", count=2).turbines == ["T03", "T02"]
    assert choose(farm, "T04", method="loads", turbines={"T04": ["T01"]}).turbines == ["T01"]
    assert choose(farm, "T04").join(farm, farm) is farm


def test_a_join_matches_times_and_keeps_every_row_in_order(farm):
    own = farm.of_turbine("T01")
    own = own.take(np.random.default_rng(0).permutation(len(own)))
    stored = choose(farm, "T01", method="scada", turbines={"T01": ["T04"]}).model_dump_json()
    neighbours = Neighbours.model_validate_json(stored)
    gappy = farm.take(np.arange(len(farm)) % 7 > 0)
    joined = neighbours.join(own, gappy)
    expected = own.table[["timestamp"]].merge(gappy.of_turbine("T04").table, how="left")
    assert joined.table.index.equals(own.table.index)
    assert len(neighbours.source_columns) == 4
    for name in neighbours.source_columns:
        np.testing.assert_array_equal(joined.table[f"T04.{name}"], expected[name])
        assert joined.schema.columns[f"T04.{name}"].optional
    assert neighbours.columns["T04.nacelle_position_mean"].circular


def test_a_neighbour_s_faults_become_gaps(farm):
    own = farm.of_turbine("T01")
    columns = ["power_mean", *farm.schema.dels]
    named = {"T01": ["T02", "T03", "T05"]}
    joined = choose(farm, "T01", method="loads", turbines=named, columns=columns).join(own, farm)
    table = joined.table.set_index("timestamp")
    assert table.loc["2014-02-03":"2014-02-07", "T02.blade_flap_del"].isna().all()
    assert table.loc["2014-03-10 06:00":"2014-03-10 08:40", "T03.tower_fore_aft_del"].isna().all()
    assert table.loc["2014-02-17", "T05.power_mean"].isna().all()
    assert table["T03.blade_flap_del"].notna().mean() > 0.98


def test_an_absent_turbine_or_column_leaves_gaps(farm):
    own, neighbours = farm.of_turbine("T01"), choose(farm, "T01", method="loads")
    bare = replace(farm, schema=farm.schema.replace(columns={}))
    for lacking in (own, bare, farm.take([])):
        joined = neighbours.join(own, lacking)
        assert len(joined) == len(own)
        assert joined.table[list(neighbours.columns)].isna().all(axis=None)


def test_a_repeated_stamp_counts_only_where_its_values_agree(farm):
    own, other = farm.of_turbine("T01").take([0, 1]), farm.of_turbine("T02").table.iloc[:2]
    repeated = replace(farm, table=pd.concat([other, other.assign(pitch_mean=[33.0, np.nan])]))
    joined = choose(farm, "T01", method="scada").join(own, repeated).table
    assert joined["T02.power_mean"].tolist() == other.power_mean.tolist()
    assert joined["T02.pitch_mean"].isna().tolist() == [True, False]


def test_test_rows_do_not_move_the_fences(farm):
    late = farm.table.timestamp >= "2014-02-15"
    changed = farm.with_columns({n: farm.table[n].mask(late, 1e6) for n in farm.schema.dels}, {})
    times = farm.table.timestamp[~late]
    assert choose(farm, "T01", times, method="loads") == choose(
        changed, "T01", times, method="loads"
    )


def test_another_unit_is_refused(farm):
    watts = {"power_mean": farm.schema.columns["power_mean"].replace(unit="W")}
    with pytest.raises(InputError, match="power_mean is in W"):
        choose(farm, "T01", method="scada").join(
            farm.of_turbine("T01"), farm.with_columns({}, watts)
        )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"turbines": {"T01": ["T2"]}}, "Did you mean 'T02'"),
        ({"turbines": {"T01": ["T07"]}}, "T07 has no blade_flap_del"),
        ({"turbines": {"T01": ["T01"]}}, "that turbine itself"),
        ({"columns": ["power_men"]}, "Did you mean 'power_mean'"),
        ({"columns": []}, "nothing to take"),
    ],
)
def test_wrong_settings_are_explained(farm, settings, message):
    with pytest.raises(InputError, match=message):
        choose(farm, "T01", method="loads", **settings)


def test_a_layout_is_needed_only_where_there_is_a_choice(farm, free):
    unplaced = replace(farm, layout=None)
    assert len(choose(unplaced, "T01", method="loads", count=5).turbines) == 5
    with pytest.raises(InputError, match=r"layout\.csv"):
        choose(unplaced, "T01", method="loads")
    with pytest.raises(InputError, match="besides T01"):
        choose(farm.of_turbine("T01"), "T01", method="scada")
    with pytest.raises(InputError, match="no timestamps"):
        choose(free, "nrel5mw", method="loads")


def test_the_shipped_configuration_is_valid(farm):
    for name in ("none", "scada", "loads"):
        assert NeighbourSettings.from_yaml(CONF / "neighbours" / f"{name}.yaml").method == name
    for name in ("none", "normal", "transient"):
        assert FilterSettings.from_yaml(CONF / "filter" / f"{name}.yaml").method == name
    thesis = [
        path for path in (CONF / "features").glob("*.yaml") if b"Tsaklis" in path.read_bytes()
    ]
    sets = [set(yaml.safe_load(path.read_bytes())["columns"]) for path in thesis]
    assert sorted(map(len, sets)) == [2, 3, 4, 6, 6, 8, 10, 10, 10, 20]
    assert set().union(*sets) <= farm.schema.columns.keys()
