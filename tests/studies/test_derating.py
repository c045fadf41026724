from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from windfatigue.datasets.schema import Task
from windfatigue.errors import InputError
from windfatigue.studies.derating import Scenarios, jackknife
from windfatigue.studies.variants import DeratingSettings

INPUTS = ["wind_speed", "upstream_setpoint", "setpoint"]


def plan_of(rows, inputs=INPUTS):
    columns = rows.schema.columns
    targets = {name: columns[name] for name in ("GenPwr_mean", "TwrBsMyt_del")}
    task = Task(inputs={name: columns[name] for name in inputs}, targets=targets)
    return SimpleNamespace(task=task, dataset=rows)


def changes(rows):
    def predict(dataset):
        wind, upstream, own = dataset.values(INPUTS).T
        power, load = wind * own * (1 - 0.2 * upstream), wind * own**0.5 * (1 + upstream)
        return pd.DataFrame({"GenPwr_mean": power, "TwrBsMyt_del": load})

    plan = plan_of(rows)
    scenarios = Scenarios(DeratingSettings(), plan, rows.turbines[0])
    return scenarios.changes(SimpleNamespace(predict=predict, task=plan.task))


def test_changes_follow_a_turbine_whose_response_is_known(derate):
    found = changes(derate)
    own, upstream = found.loc[("own", 0.7)], found.loc[("upstream", 0.7)]
    assert own["GenPwr_mean"] == pytest.approx(-0.3)
    assert own["TwrBsMyt_del"] == pytest.approx(0.7**0.5 - 1)
    assert upstream["GenPwr_mean"] == pytest.approx(0.86 / 0.8 - 1)
    assert upstream["pair"] == pytest.approx((0.7 + 0.86) / (1 + 0.8) - 1)
    assert upstream["TwrBsMyt_del"] == pytest.approx(1.7 / 2 - 1)
    assert list(found.loc["upstream"].index) == [1.0, 0.9, 0.8, 0.7]


def test_power_is_the_target_with_that_role_whatever_its_name(derate):
    rows = derate.with_columns(
        {"Pel": derate.table["GenPwr_mean"]}, {"Pel": derate.schema.columns["GenPwr_mean"]}
    )
    plan = plan_of(rows)
    targets = {name: rows.schema.columns[name] for name in ("TwrBsMyt_del", "GenPwr_std", "Pel")}
    plan.task = plan.task.replace(targets=targets)
    assert Scenarios(DeratingSettings(), plan, rows.turbines[0]).power == "Pel"


def test_without_runs_of_a_lone_turbine_the_pair_has_no_energy(derate):
    found = changes(derate.take(derate.table["upstream_setpoint"] > 0))
    assert "pair" not in found
    assert found.loc["upstream"].index[-1] == 0.6


def test_an_input_that_follows_from_the_upstream_setpoint_is_refused(derate):
    plan = plan_of(derate, [*INPUTS, "waked_wind_speed"])
    with pytest.raises(InputError, match="waked_wind_speed is an input"):
        Scenarios(DeratingSettings(), plan, derate.turbines[0])


def test_the_jackknife_of_a_mean_is_students_interval():
    values = np.array([3.0, 1.0, 4.0, 1.5, 9.0])
    found = jackknife(values.mean(), [np.delete(values, at).mean() for at in range(5)])
    expected = stats.t.interval(0.9, 4, values.mean(), stats.sem(values))
    assert (found.lower, found.upper) == pytest.approx(expected)
