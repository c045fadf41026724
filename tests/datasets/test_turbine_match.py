from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets.screening.states import OperatingStates
from windfatigue.datasets.turbine_match import Reference, match, observe
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables
from windfatigue.signals.turbine import Turbine


@pytest.fixture(scope="module")
def farm(sample):
    only = ["wind_speed_mean", "power_mean"]
    path = sample / "scada/scada.parquet"
    return read_scada_tables([path], "farm", ReadOptions(), only=only).dataset


@pytest.fixture(scope="module", params=["stated", "measured"])
def reference(request, farm):
    if request.param == "stated":
        return Reference.of(Turbine(rated_power=5000), None)
    return Reference.of(None, OperatingStates.fit(farm.of_turbine("T01"), 0.0))


def others(reference, rows, **columns):
    found = match(reference, observe(rows.with_columns(columns, {})))
    return {name for name, each in found.items() if each.difference}


@pytest.mark.parametrize("factor", [1, 1000, 0.001])
def test_a_unit_makes_no_other_turbine(reference, farm, factor):
    assert not others(reference, farm, power_mean=farm.table.power_mean * factor)


@pytest.mark.parametrize("factor", [0.4, 0.72, 1.2, 3])
def test_another_size_is_told_alone_and_in_a_mixed_farm(reference, farm, factor):
    power = farm.table.power_mean
    assert len(others(reference, farm, power_mean=power * factor)) == 8
    mixed = power * np.where(farm.table.turbine == "T03", factor, 1)
    assert others(reference, farm, power_mean=mixed) == {"T03"}
    assert len(others(reference, farm, power_mean=power * factor / 1000)) == 8
    silent = (power * factor).where(farm.table.turbine != "T03")
    assert len(others(reference, farm, power_mean=silent)) == 8


def test_no_day_however_calm_and_no_anemometer_makes_another_turbine(reference, farm):
    days = farm.table.timestamp.dt.day_of_year
    for day in days.unique():
        assert not others(reference, farm.take(days == day)), day
    for gain in (0.9, 1.1):
        assert not others(reference, farm, wind_speed_mean=farm.table.wind_speed_mean * gain)
    calm = farm.take(farm.table.wind_speed_mean < 8)
    assert not any(each.confirmed for each in match(reference, observe(calm)).values())
    assert len(others(reference, calm, power_mean=calm.table.power_mean * 0.4)) == 8


def test_a_curtailed_turbine_is_vouched_for_by_its_fleet_or_its_layout(reference, farm):
    power = farm.table.power_mean
    one = power.clip(upper=pd.Series(np.where(farm.table.turbine == "T03", 2000, 1e4), power.index))
    assert not others(reference, farm, power_mean=one)
    assert len(others(reference, farm, power_mean=power.clip(upper=2000))) == 8
    stated = replace(
        farm, layout=pd.DataFrame({"rated_power_kw": [5000] * 7 + [3600]}, farm.turbines)
    )
    assert others(reference, stated, power_mean=power.clip(upper=2000)) == {"T08"}
