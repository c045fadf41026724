"""A site's figures, against sums that use nothing of `windfatigue.siting`."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import integrate, stats

from windfatigue import assess_site
from windfatigue.workspace import TEMPLATE

pytestmark = pytest.mark.filterwarnings("ignore::windfatigue.InputWarning")

TURBINE = yaml.safe_load((TEMPLATE / "conf/turbine/nrel5mw.yaml").read_text("utf-8"))
SPEEDS = np.arange(3.0, 26)
# North, east, south and west.
SHARES, SCALES = np.array([0.1, 0.2, 0.3, 0.4]), np.array([8.0, 7, 9, 11])


def curve(name, speeds):
    return np.interp(speeds, list(TURBINE[name]), list(TURBINE[name].values()))


@pytest.fixture
def assess(site_model, tmp_path):
    """For turbines in a row from west to east. The table's index is target and turbine."""

    def run(east, spread=0.0):
        layout, climate = tmp_path / "row.csv", tmp_path / "wind.csv"
        pd.DataFrame({"x": east, "y": 0}).to_csv(layout, index=False)
        wind = {"direction": [0, 90, 180, 270], "frequency": SHARES, "A": SCALES, "k": 2.2}
        wind |= {"TI": 0.1, "shear": 0.15} | ({"TI_std": spread} if spread else {})
        pd.DataFrame(wind).to_csv(climate, index=False)
        table = assess_site(site_model, layout, climate, sensitivity=False)
        return table.set_index(["target", "turbine"])

    return run


def test_a_row_agrees_with_pywakes_own_loads(assess, site_model):
    from py_wake.deficit_models import BastankhahGaussianDeficit
    from py_wake.site import UniformWeibullSite
    from py_wake.superposition_models import SqrMaxSum, SquaredSum
    from py_wake.turbulence_models.stf import IECWeight, STF2017TurbulenceModel
    from py_wake.wind_farm_models import PropagateDownwind
    from py_wake.wind_turbines import WindTurbine
    from py_wake.wind_turbines.power_ct_functions import PowerCtTabular

    east, speeds = [0, 630, 1500], np.r_[0, 2.999, np.arange(30, 301) / 10]
    power, thrust = (
        curve(n, speeds) * (speeds >= 3) for n in ("power_curve", "thrust_coefficient")
    )
    curves, loads = PowerCtTabular(speeds, power, "kW", thrust), site_model.for_pywake(shear=0.15)
    farm = PropagateDownwind(
        UniformWeibullSite(SHARES, SCALES, [2.2] * 4, ti=0.1),
        WindTurbine("", 126, 90, curves, loadFunction=loads),
        BastankhahGaussianDeficit(),
        SquaredSum(),
        turbulenceModel=STF2017TurbulenceModel([1.5, 0.8], SqrMaxSum(), IECWeight()),
    )
    flow = farm(east, [0] * 3, wd=np.arange(360), ws=SPEEDS)
    theirs = flow.loads("OneWT", lifetime_years=20, n_eq_lifetime=20 * 365 * 86400).LDEL
    ours = assess(east)
    for target in loads.output_keys:
        own = ours.loc[target]
        assert list(own.equivalent_del) == pytest.approx(theirs.sel(sensor=target).data, rel=0.005)
    assert list(own.energy_mwh) == pytest.approx(1e3 * flow.aep().sum(["wd", "ws"]).data, rel=0.005)


def test_a_lone_turbine_agrees_with_a_direct_integral(assess, site_model):
    speeds = np.linspace(2.5, 25.5, 461)

    def lifetime_del(target, m, density, turbulence, shear):
        rows = {"wind_speed": speeds, "turbulence_intensity": turbulence, "shear": shear}
        damage = site_model.predict(pd.DataFrame(rows))[f"{target}_damage"]
        return (integrate.simpson(density * damage, x=speeds) / 600) ** (1 / m)

    site = SHARES @ stats.weibull_min.pdf(speeds, 2.2, scale=SCALES[:, None])
    # Class IB: a Rayleigh law with a mean of 10 m/s, and the normal turbulence model.
    design = stats.rayleigh.pdf(speeds, scale=10 * np.sqrt(2 / np.pi))
    for (target, _), row in assess([0]).iterrows():
        m = row.wohler_exponent
        here = lifetime_del(target, m, site, 0.1, 0.15)
        allowed = lifetime_del(target, m, design, 0.14 * (0.75 + 5.6 / speeds), 0.2)
        assert [row.equivalent_del, row.design_del] == pytest.approx([here, allowed], rel=0.005)
        assert row.life_years == pytest.approx(20 * (allowed / here) ** m, rel=0.005 * m)


def test_a_pair_has_the_effective_turbulence_of_the_standard(assess):
    """IEC 61400-1, Annex E: a neighbour's wake fills 6 % of the directions.

    The site counts 21 whole degrees for those 21.6, which the tolerance allows for.
    """
    ours, spacing, ambient = assess([0, 630], spread=0.02), 5, 0.1 + 1.28 * 0.02
    added = 1 / (1.5 + 0.8 * spacing / np.sqrt(curve("thrust_coefficient", SPEEDS)))
    edges = stats.weibull_min.cdf(np.arange(2.5, 26), 2.2, scale=SCALES[:, None])
    time = SHARES[:, None] * np.diff(edges)
    for (_, turbine), row in ours.iterrows():
        m, sector = row.wohler_exponent, {"T01": 1, "T02": 3}[turbine]
        waked = 4 * 0.06 * time[sector] / time.sum(axis=0)
        powers = (1 - waked) * ambient**m + waked * np.hypot(ambient, added) ** m
        overall = np.average(powers, weights=time.sum(axis=0) * SPEEDS**m) ** (1 / m)
        ratios = powers ** (1 / m) / (0.14 * (0.75 + 5.6 / SPEEDS))
        assert row.effective_turbulence == pytest.approx(overall, rel=0.005)
        assert row.turbulence_ratio == pytest.approx(ratios[SPEEDS >= 0.6 * 11.4].max(), rel=0.005)
