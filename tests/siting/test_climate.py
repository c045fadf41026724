import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from windfatigue.errors import InputError
from windfatigue.siting.climate import read_climate
from windfatigue.siting.layout import Layout

EDGES = np.arange(2.5, 26)
F, A, K = np.array([0.1, 0.2, 0.3, 0.4]), np.array([7.0, 8, 9, 10]), np.array([1.8, 2, 2.2, 2.4])
ROSE = pd.DataFrame({"direction": [0, 90, 180, 270], "frequency": F, "A": A, "k": K, "TI": 0.1})
PAIR = Layout("pair", ("A", "B"), np.array([0.0, 500]), np.array([0.0, 250]))


def weibull(scale, shape):
    return np.diff(stats.weibull_min.cdf(EDGES, shape, scale=scale))


def field(data, *dims):
    return {"data": np.asarray(data).tolist(), "dims": dims}


def windio(**changes):
    rose = {"sector_probability": F, "weibull_a": A, "weibull_k": K}
    resource = {key: field(values, "wind_direction") for key, values in rose.items()}
    resource |= {"wind_direction": [0, 90, 180, 270], "turbulence_intensity": field(0.1)}
    return {key: value for key, value in (resource | changes).items() if value is not None}


def binned(probability, speeds, **changes):
    gone = dict.fromkeys(("sector_probability", "weibull_a", "weibull_k"))
    return windio(probability=probability, wind_speed=list(speeds), **gone | changes)


@pytest.fixture
def read(tmp_path):
    def climate_of(source, **options):
        if isinstance(source, dict):
            (tmp_path / "wind.yaml").write_text(json.dumps({"wind_resource": source}), "utf-8")
            path = tmp_path / "system.yaml"
            path.write_text("site: {energy_resource: !include wind.yaml}", "utf-8")
        else:
            source.to_csv(path := tmp_path / "wind.csv", index=False)
        climate = read_climate(path, **{"hub_height": 90} | options)
        whole = climate.probability.sum(axis=(1, 2)) + climate.below + climate.above
        assert whole == pytest.approx(1)
        return climate

    return climate_of


def noted(climate, text):
    return any(text in note for note in climate.notes)


@pytest.mark.parametrize(
    ("name", "mean", "iref"), [("IIB", 8.5, 0.14), ("ia+", 10, 0.18), ("IEC 3C", 7.5, 0.12)]
)
def test_a_class_is_the_standards(name, mean, iref):
    climate = read_climate(name, speeds=range(3, 26), bounds=(3, 25), directions=12)
    rayleigh = 1 - np.exp(-math.pi * (EDGES.clip(3, 25) / 2 / mean) ** 2)
    assert climate.probability[0, 5] == pytest.approx(np.diff(rayleigh) / 12)
    assert (*climate.below, *climate.above) == pytest.approx((rayleigh[0], 1 - rayleigh[-1]))
    normal = iref * (0.75 + 5.6 / climate.speeds)
    assert climate.representative_turbulence[0, 5] == pytest.approx(normal, rel=2e-3)
    assert noted(climate, "all directions equally often")


def test_the_levels_give_a_high_moment_of_the_log_normal_law():
    climate = read_climate("IB", speeds=[10], directions=1)
    levels, weights = climate.turbulence_levels()
    moment = (0.14 * 1.13) ** 10 * (1 + (1.4 / 11.3) ** 2) ** 45
    assert (weights @ levels.ravel() ** 10) ** 0.1 == pytest.approx(moment**0.1, rel=3e-3)


@pytest.mark.parametrize(
    "source",
    [
        ROSE,
        ROSE[::-1].assign(direction=[-90, 180, 90, 360], frequency=F[::-1] * 101, TI=10),
        ROSE.set_axis(
            ["Sector", "Freq. [%]", "Weibull-A [m/s]", "Weibull k", "TI (%)"], axis=1
        ).assign(Sector=[1, 2, 3, 4], **{"Freq. [%]": F * 100, "TI (%)": 10}),
        ROSE.assign(direction=list("NESW"), frequency=["10%", "20%", "30%", "40%"], TI="10 %"),
        pd.concat(
            [
                ROSE.assign(direction=["315-45", "45-135", "135-225", "225-315"]),
                ROSE[:1].assign(direction="All"),
            ]
        ),
        ROSE.drop(columns="A").assign(wind_speed=stats.weibull_min.mean(K, scale=A)),
        pd.concat([ROSE, ROSE[:1].assign(direction=360)]),
        windio(),
    ],
)
def test_weibull_sectors_keep_their_mass_on_finer_directions(read, source):
    climate = read(source)
    east, south = (F[at] * weibull(A[at], K[at]) / 90 for at in (1, 2))
    assert climate.probability[0, 46:135] == pytest.approx(np.tile(east, (89, 1)))
    assert climate.probability[0, 135] == pytest.approx((east + south) / 2)
    assert climate.below == pytest.approx(F @ stats.weibull_min.cdf(2.5, K, scale=A))
    assert np.allclose(climate.turbulence, 0.1)
    assert climate.shear is None
    assert noted(climate, "no spread")


def test_the_probabilities_are_those_of_pywakes_own_site(read):
    site = pytest.importorskip("py_wake.examples.data.hornsrev1").Hornsrev1Site()
    columns = {"frequency": "Sector_frequency", "A": "Weibull_A", "k": "Weibull_k", "wd": "wd"}
    ours = read(pd.DataFrame({k: site.ds[v].values for k, v in columns.items()}).assign(TI=0.1))
    theirs = site.local_wind([0], [0], 70, wd=ours.directions, ws=ours.speeds).P_ilk
    # PyWake gives all of a direction on a sector's border to one side.
    inside = ours.directions % 30 != 15
    assert ours.probability[:, inside] == pytest.approx(theirs[:, inside])


def test_sectors_that_are_left_out_have_no_wind(read):
    climate = read(ROSE[:2].assign(direction=[240, 270], frequency=0.5))
    windy = climate.directions[climate.probability[0].sum(axis=1) > 1e-12]
    assert (windy.min(), windy.max()) == (225, 285)


@pytest.mark.parametrize("form", ["joint", "transposed", "by sector"])
def test_bins_that_leave_out_calms_are_not_scaled_up(read, form):
    laws, dims = np.array(list(map(weibull, A, K))), ("wind_direction", "wind_speed")
    joint = F[:, None] * laws
    given = {"joint": field(joint, *dims), "transposed": field(joint.T, *dims[::-1])}
    rose = {} if form in given else {"sector_probability": field(F, dims[0])}
    climate = read(binned(given.get(form, field(laws, *dims)), range(3, 26), **rose), directions=4)
    assert climate.probability[0] == pytest.approx(joint)
    assert noted(climate, f"sum to {joint.sum():.3f}")


def test_one_wind_speed_keeps_its_mean(read):
    table = ROSE.drop(columns=["A", "k"]).assign(ws=9.8)
    for climate in map(read, (binned(field(F, "wind_direction"), [9.8]), table)):
        assert (climate.probability * climate.speeds).sum() == pytest.approx(9.8)


def test_a_table_of_bins_needs_no_row_for_an_empty_one(read):
    table = pd.DataFrame({"wd": [0, 0, 180], "ws": [8, 9, 9], "freq_val": [0.2, 0.3, 0.5]})
    climate = read(table.assign(ti=[0.1, 0.2, 0.3], shear=np.nan), directions=2)
    assert climate.probability[0, :, 5:7].ravel() == pytest.approx([0.2, 0.3, 0, 0.5])
    assert climate.turbulence[0, :, 6] == pytest.approx([0.2, 0.3])


def test_turbines_of_a_resource_have_their_own_heights(read):
    by_turbine = {"height": field([45, 90], "wind_turbine"), "wind_turbine": ["B", "A"]}
    source = windio(weibull_a=field([9, 8], "wind_turbine"), **by_turbine)
    climate = read(source, layout=PAIR, directions=4, shear=0.2)
    expected = 0.2 * np.array([weibull(8, 2), weibull(9 * 2**0.2, 2)])
    assert climate.probability[:, 1] == pytest.approx(expected)


def test_waves_and_turbulence_by_wind_speed(read):
    by_speed = pd.DataFrame({"wind_speed": [5, 25], "Hs": [1, 5], "TI": [20, 10], "depth": 30})
    climate = read(ROSE.drop(columns="TI").merge(by_speed, how="cross"), wanted=["depth"])
    at = {key: each[0, 200, 12] for key, each in climate.conditions.items()}
    assert at == pytest.approx({"wave_height": 3, "depth": 30})
    assert climate.turbulence[0, 200, [0, 12]] == pytest.approx([0.2, 0.15])


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (ROSE.assign(height=45, shear=0.2), {}),
        (ROSE, {"height": 45, "shear": 0.2}),
        (windio(shear={"alpha": 0.2, "h_ref": 45}), {}),
        (
            windio(height=[45, 180], weibull_a=field([A, A * 4**0.2], "height", "wind_direction")),
            {},
        ),
        (
            windio(
                height=[45, 20], weibull_a=field([A, A / 2.25**0.2], "height", "wind_direction")
            ),
            {},
        ),
    ],
)
def test_the_wind_is_moved_to_the_hub(read, source, options):
    climate = read(source, directions=4, **options)
    assert climate.probability[0, 3] == pytest.approx(0.4 * weibull(10 * 2**0.2, 2.4))
    assert np.allclose(climate.shear, 0.2)


@pytest.mark.parametrize(
    "changes",
    [
        {"wind_turbine": [0, 1], "weibull_a": field([8, 9], "wind_turbine")},
        {"wind_turbine": ["B", "A"], "weibull_a": field([9, 8], "wind_turbine")},
        {"x": [500, 0], "y": [250, 0], "weibull_a": field([9, 8], "wind_turbine")},
        {"x": [0, 1000], "y": [0, 1000], "weibull_a": field([[8, 9], [10, 11]], "y", "x")},
    ],
)
def test_each_turbine_gets_its_own_wind(read, changes):
    climate = read(windio(**changes), layout=PAIR, directions=4)
    assert climate.probability[:, 1] == pytest.approx(
        0.2 * np.array([weibull(8, 2), weibull(9, 2)])
    )


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_an_included_netcdf_file(read, tmp_path):
    with pytest.importorskip("netCDF4").Dataset(tmp_path / "wind.nc", "w") as file:
        file.createDimension("wind_direction", 4)
        keys = ("wind_direction", "sector_probability", "weibull_a", "weibull_k", "TI")
        for key, column in zip(keys, ROSE, strict=True):
            file.createVariable(key, "f8", ["wind_direction"])[:] = ROSE[column].to_numpy()
    (tmp_path / "nc.yaml").write_text("wind_resource: !include wind.nc", "utf-8")
    assert np.allclose(read_climate(tmp_path / "nc.yaml").probability, read(ROSE).probability)


def test_a_masts_turbulence_by_sector_with_gaps_calms_and_sparse_bins(read):
    rows = [(10, 1.0, 270), (10, 2.0, 270), (10, 0.5, 90), (10, 0.5, 91)] * 20
    rows += [(0, 0, np.nan)] * 18 + [(10, 3.0, 180), (30, 3, 0)]
    rows += [(-999, -999, 10), (99.99, 1, 10), (8, 1, 9999), (np.nan, 1, 10)]
    climate = read(pd.DataFrame(rows, columns=["Wind speed", "Wind speed std", "Direction"]))
    assert (climate.probability[0, 270, 7], *climate.below, *climate.above) == pytest.approx(
        (0.4, 0.18, 0.01)
    )
    # A lone record counts for a tenth, and all directions for the rest.
    assert climate.turbulence[0, [270, 90, 180], 7] == pytest.approx(
        [0.15, 0.05, 0.03 + 0.9 * 8.3 / 81]
    )
    assert climate.representative_turbulence[0, [270, 90], 7] == pytest.approx([0.214, 0.05])
    assert noted(climate, "4 of 104 records are left out")


@pytest.mark.parametrize("header", ["Spd{}mN{}", "Ch1_Anem_{}.00m_N_{}_m/s", "WS_{}m_{}"])
def test_a_loggers_heights_give_the_shear(read, header):
    columns = {"Timestamp": pd.date_range("2024", periods=20, freq="10min"), "Dir58m": 200.0}
    for height in (10, 40, 60):
        speed = 12 * (height / 90) ** 0.25 if height > 10 else 3
        columns |= {header.format(height, "Avg"): speed, header.format(height, "SD"): height / 50}
    climate = read(pd.DataFrame(columns))
    at = (0, 200, 9)
    assert (climate.probability[at], climate.turbulence[at], climate.shear[at]) == pytest.approx(
        (1, 0.1, 0.25)
    )
    assert noted(climate, "less than a year")


def test_a_coarse_vane_leaves_no_empty_directions(read):
    series = {"wind_speed": [8] * 160, "wind_direction": np.tile(np.arange(16) * 22.5, 10).tolist()}
    climate = read({"time": list(range(160))} | series, turbulence="B")
    assert climate.probability[0, :, 5] == pytest.approx(np.full(360, 1 / 360))
    assert climate.turbulence[0, 0, 12] == pytest.approx(0.14 * (0.75 + 3.8 / 15))


def test_the_manuals_sectors_are_read():
    climate = read_climate(Path(__file__).parents[2] / "docs/journeys/sectors.csv")
    assert climate.turbulence[0, 210, 12] == pytest.approx(0.101, rel=0.005)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (ROSE.assign(frequency=F * 0.8), "sum to 0.8, and should sum to 1"),
        (ROSE.assign(frequency=[-0.1, 0.4, 0.3, 0.4]), "probability at 0° is -0.1"),
        (ROSE.assign(A=[7, None, 9, 10]), "at 90° is missing"),
        (ROSE.assign(TI=[0.1, 0.1, 12, 0.1]), "intensity at 180° is 12"),
        (ROSE.assign(TI=0.001), "which no site has"),
        (ROSE.drop(columns="TI"), "no turbulence.*--ambient-turbulence"),
        (ROSE.drop(columns="k"), "no column `k`"),
        (ROSE.assign(direction=[0, 90, 90, 270]), "row 3 repeats"),
        (ROSE.assign(direction=np.radians(ROSE.direction)), "radians"),
        (ROSE.assign(A=K, k=A), "not swapped"),
        (ROSE.assign(height=40), "at 40 m and no shear"),
        (pd.DataFrame({"x": [0, 1], "y": [0, 1]}), "not a climate"),
        (windio(weibull_k=None), "no complete wind resource"),
        (windio(weibull_k=field([2, 2], "wind_direction")), r"`weibull_k` has the shape \[2\]"),
        (windio(weibull_k=field([2, 2, 2], "wind_turbine")), "3 turbines, and the layout has 2"),
        (windio(x=[0, 100], weibull_k=field([2, 3], "x")), "covers x from 0 to 100"),
        (binned(field(weibull(9, 2) / 5, "wind_speed"), range(3, 26)), "sum to 0.74"),
    ],
)
def test_a_faulty_climate_gets_one_message(read, source, message):
    with pytest.raises(InputError, match=message):
        read(source, layout=PAIR)


def test_neither_a_file_nor_a_class():
    with pytest.raises(InputError, match="'IVB' is neither a file nor an IEC class"):
        read_climate("IVB")
