"""The whole chain with the real programs. Name them, and an NREL 5 MW deck with ROSCO, in
WINDFATIGUE_TEST_OPENFAST, WINDFATIGUE_TEST_TURBSIM and WINDFATIGUE_TEST_DECK."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.designs import wake_of
from windfatigue.datasets.storage import read_dataset

GIVEN = {
    name: os.environ.get(f"WINDFATIGUE_TEST_{name.upper()}")
    for name in ("openfast", "turbsim", "deck")
}
# A minute of a coarse model for each case, so that the test takes a minute or two.
CAMPAIGN = """
count: 24
bounds: {wind_speed: [6, 22]}
wake: {spacing: [5], wake_y: [-30, 30], upstream_setpoint: [0, 1]}
simulation:
  duration: 60
  transient: 20
  parameters:
    turbsim: {TimeStep: 0.25}
    openfast: {DT: 0.05}
    EDFile:
      {DrTrDOF: false, YawDOF: false, TwFADOF2: false, TwSSDOF2: false, BldNodes: 10, TwrNodes: 9,
       NBlGages: 0, NTwGages: 0,
       BlPitch: {column: wind_speed, curve: {11.4: 0, 13: 6.6, 18: 14.9, 25: 23.5}}}
"""


@pytest.mark.skipif(not all(GIVEN.values()), reason="needs OpenFAST, TurbSim and a deck")
def test_from_a_plan_to_a_trained_model(tmp_path):
    def windfatigue(*words):
        environment = os.environ | {"WINDFATIGUE_HOME": str(tmp_path)}
        subprocess.run([sys.executable, "-m", "windfatigue", *words], env=environment, check=True)

    windfatigue("init", tmp_path)
    (tmp_path / "conf/campaign/trial.yaml").write_text(CAMPAIGN)
    windfatigue("campaign", "plan", "trial", "-o", tmp_path / "trial")
    windfatigue("campaign", "run", tmp_path / "trial", *(f"--{k}={v}" for k, v in GIVEN.items()))

    table = read_dataset(tmp_path / "data/trial", "trial").table
    waked = table.upstream_setpoint > 0
    assert (len(table), waked.sum()) == (24, 12)
    speed, turbulence = table.waked_wind_speed, table.waked_turbulence_intensity
    # The record is three quarters of a field with an exact mean and standard deviation, so its own
    # mean is off by at most 1/√3 of that deviation.
    wakes = [wake_of(case, Campaign().turbine) for case in table.to_dict("records")]
    at_hub = table.wind_speed * [1 - wake.deficit(0, 0) if wake else 1 for wake in wakes]
    assert ((table.Wind1VelX_mean - at_hub).abs() < 0.6 * speed * turbulence).all()
    assert np.median(table.Wind1VelX_std / (speed * turbulence)) == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(table.GenPwr_mean[speed > 17], 5000, rtol=0.05)

    result = tmp_path / "result.json"
    windfatigue("train", "data=trial", "model=ridge", f"result={result}")
    (run,) = json.loads(result.read_text())["runs"]
    assert np.isfinite(run["metrics"]["TwrBsMyt_del"]["mae"])
