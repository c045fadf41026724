from dataclasses import astuple

import numpy as np
import pytest

from windfatigue.datasets.screening.findings import find_faults, find_shifts
from windfatigue.datasets.screening.limits import without_faults
from windfatigue.errors import InputError
from windfatigue.ingestion.scada import read_scada_tables

PLANTED = {
    ("T02", "blade_flap_del", "stuck", "2014-02-03 00:00", "2014-02-07 23:50", 720),
    ("T03", "tower_fore_aft_del", "spike", "2014-03-10 06:00", "2014-03-10 08:50", 18),
    *(
        ("T05", f"power_{each}", "sentinel", "2014-02-17 00:00", "2014-02-17 23:50", 144)
        for each in ("mean", "std", "min", "max")
    ),
}


def since(farm, turbine, day):
    return ((farm.table.turbine == turbine) & (farm.table.timestamp >= day)).to_numpy()


def test_the_sample_s_planted_faults_are_found_and_nothing_else(farm):
    assert {astuple(each)[:-1] for each in find_faults(farm)} == PLANTED
    assert find_shifts(farm) == []


def test_the_whole_farm_s_planted_faults_are_found_and_nothing_else(shared):
    farm = read_scada_tables([shared / "farm"], "farm").dataset
    assert {astuple(each)[:-1] for each in find_faults(farm)} == PLANTED
    (shift,) = find_shifts(farm)
    assert (shift.turbine, shift.column) == ("T04", "wind_speed_mean")
    assert "2015-03-29" <= shift.start <= "2015-04-03"
    assert shift.change == pytest.approx(0.08, abs=0.01)


def test_the_measured_blade_s_faulty_rows_are_found(shared):
    findings = find_faults(read_scada_tables([shared / "public/mhkit_loads"], "mhkit").dataset)
    assert {each.column[:3] for each in findings} == {"BL1"}
    found = {each.column for each in findings if (each.first, each.last) == (290, 299)}
    assert {"BL1_FlapMom_std", "BL1_EdgeMom_std"} <= found


def test_scattered_faults_make_few_findings_that_count_them_all(turbine, plant):
    rows = np.arange(0, len(turbine), 400)
    found = find_faults(plant(turbine, ["pitch_std"], rows, lambda v: -9999))
    findings = [each for each in found if each.column == "pitch_std"]
    assert len(findings) == 5
    assert sum(each.count for each in findings) == len(rows)
    assert (
        astuple(findings[0])[:3] == ("T01", "pitch_std", "sentinel") and findings[0].value == -9999
    )


def test_an_unknown_column_is_named(turbine):
    with pytest.raises(InputError, match="Did you mean 'pitch_std'"):
        turbine.values(["pich_std"])


def test_steps_are_laid_at_the_right_turbines_doors(farm, plant):
    farm = plant(farm, ["wind_speed_mean"], since(farm, "T01", "2014-02-20"), lambda v: v * 0.94)
    farm = plant(farm, ["wind_speed_mean"], since(farm, "T08", "2014-01-25"), lambda v: v * 1.05)
    farm = plant(farm, ["blade_flap_del"], since(farm, "T04", "2014-02-10"), lambda v: v * 1.5)
    shifts = find_shifts(farm)
    assert [(each.turbine, each.column) for each in shifts] == [
        ("T01", "wind_speed_mean"),
        ("T08", "wind_speed_mean"),
        ("T04", "blade_flap_del"),
    ]
    assert [each.change for each in shifts] == pytest.approx([-0.06, 0.05, 0.5], rel=0.2)
    assert "% lower" in str(shifts[0]) and "2014-02-19" <= shifts[0].start <= "2014-02-22"


def test_what_all_turbines_share_is_the_season_s_doing(farm, plant):
    winter = (farm.table.timestamp >= "2014-02-10").to_numpy()
    assert find_shifts(plant(farm, ["wind_speed_mean"], winter, lambda v: v * 1.08)) == []


def test_a_lone_turbine_needs_a_larger_step(turbine, plant):
    rows = since(turbine, "T01", "2014-02-10")
    assert find_shifts(plant(turbine, ["wind_speed_mean"], rows, lambda v: v * 1.04)) == []
    (shift,) = find_shifts(plant(turbine, ["wind_speed_mean"], rows, lambda v: v * 1.1))
    assert not shift.against_fleet


@pytest.mark.parametrize("count", [4, 11_000])
def test_without_faults_blanks_impossible_values_only(turbine, plant, count):
    rows = turbine.take(range(count))
    rows = plant(rows, ["power_mean"], [0, 1, 2], lambda v: [-999, 999, 9999])
    rows = plant(rows, ["wind_speed_mean"], [3], lambda v: np.inf)
    cleaned, counts = without_faults(
        rows, ["power_mean", "wind_speed_mean", "pitch_mean", "absent"]
    )
    assert counts == {"power_mean": 2, "wind_speed_mean": 1}
    np.testing.assert_array_equal(cleaned.table.power_mean[:3], [np.nan, 999, np.nan])
    assert rows.table.power_mean.iloc[0] == -999
    assert without_faults(turbine, turbine.schema.columns) == (turbine, {})


def test_a_large_turbine_can_make_9999_kw(turbine, plant):
    row = plant(turbine.take([0]), ["power_mean"], [0], lambda v: 9999)
    assert without_faults(plant(row, ["power_max"], [0], lambda v: 10100), ["power_mean"])[1] == {}
