"""The conditions of a campaign, a row for each: from a Sobol sequence, a grid or a site's wind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, stats
from scipy.stats import qmc

from windfatigue.campaigns.conditions import AMBIENT, UPSTREAM, Case, drawn
from windfatigue.campaigns.config import Campaign, Site, figure_of
from windfatigue.campaigns.wake import Wake, thrust_of
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN, STD, TURBINE
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.ingestion.loading import wind_records
from windfatigue.ingestion.simulations.cases import DERIVED
from windfatigue.signals.turbine import Turbine

# Beyond these a Weibull's density is unbounded at its lower end, or its skewness hardly changes.
_SHAPES = (1.0, 30.0)
MOST_CASES = 200_000
# Of a Sobol point, those that are not of further conditions: the wind's three, and the wake's.
_USUAL_AXES = 4
_CANDIDATES = 1024
_DECIMALS = dict.fromkeys((*AMBIENT, *DERIVED), 4) | {"wind_speed": 3, "waked_wind_speed": 3}


@dataclass(frozen=True)
class WindBin:
    """The records whose mean wind speed is within half a `width` of `centre`, in m/s."""

    centre: float
    width: float
    measured_std: NDArray[np.float64]
    distribution: str
    fitted: bool

    def std_at(self, probability: NDArray[np.float64]) -> NDArray[np.float64]:
        """Quantiles of the fitted wind-speed std. They stay within the measured range."""
        low, high = self.measured_std.min(), self.measured_std.max()
        if self.distribution == "uniform":
            return low + probability * (high - low)
        return self._weibull(probability).clip(low, high)

    @property
    def misfit(self) -> float:
        """The mean gap between fitted and measured quantiles, over the measured mean."""
        measured = np.sort(self.measured_std)
        fitted = self.std_at((np.arange(len(measured)) + 0.5) / len(measured))
        return float(np.abs(fitted - measured).mean() / measured.mean())

    def summary(self) -> dict[str, float | None]:
        return {
            "wind_speed": self.centre,
            "records": len(self.measured_std),
            "mean_std": float(self.measured_std.mean()) if self.fitted else None,
            "misfit": round(self.misfit, 3) if self.fitted else None,
        }

    @cached_property
    def _weibull(self) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
        """The three-parameter Weibull with the records' mean, variance and skewness.

        Loggers round the std and give it a floor, and those ties derail a likelihood fit.
        """

        def skewness(shape: float) -> float:
            return float(stats.weibull_min.stats(shape, moments="s"))

        target = np.clip(stats.skew(self.measured_std), skewness(_SHAPES[1]), skewness(_SHAPES[0]))
        shape = optimize.brentq(lambda shape: skewness(shape) - target, *_SHAPES)
        scale = self.measured_std.std() / stats.weibull_min.std(shape)
        location = self.measured_std.mean() - scale * stats.weibull_min.mean(shape)
        return stats.weibull_min(shape, location, scale).ppf


def wind_bins(scada: Dataset, site: Site) -> list[WindBin]:
    """Every bin of the site's range. A warning names those that are too thin to be `fitted`."""
    for turbine in set(site.turbines or ()) - set(scada.turbines):
        raise InputError(
            f"{scada.name} has no turbine '{turbine}'. {suggestion(turbine, scada.turbines)}"
        )
    if site.turbines:
        scada = scada.take(scada.table[TURBINE].isin(site.turbines))
    mean, std = wind_records(scada)[[MEAN, STD]].to_numpy().T
    first, last = site.wind_speed
    index = np.floor((mean - first) / site.bin_width + 0.5)
    bins = []
    for position in range(int((last - first) / site.bin_width + 1e-9) + 1):
        measured = std[index == position]
        fitted = len(measured) >= site.min_records and bool(np.ptp(measured) > 0)
        centre = round(first + position * site.bin_width, 6)
        bins.append(WindBin(centre, site.bin_width, measured, site.distribution, fitted))
    thin = [f"{each.centre:g} ({len(each.measured_std)})" for each in bins if not each.fitted]
    need = f"{site.min_records} records whose {STD} varies"
    remedy = "Give a longer period, or change site.min_records or site.bin_width."
    if len(thin) == len(bins):
        raise InputError(f"{scada.name}: no wind-speed bin has {need}. {remedy}")
    if thin:
        warn(
            f"{scada.name}: a bin needs {need}, so these are too thin to fit and get no cases, "
            f"in m/s (records): {listing(thin, most=40)}. {remedy}"
        )
    return bins


def conditions_of(campaign: Campaign, bins: Sequence[WindBin] = ()) -> pd.DataFrame:
    """A larger `count` gives the same rows first. `bins` are those of a `site` design."""
    if campaign.method == "grid":
        return _grid(campaign)
    if campaign.method == "site":
        return _site(campaign, [each for each in bins if each.fitted])
    _check_size(campaign.count * campaign.seeds)
    points = sobol_points(campaign.count, campaign.random_seed, further=len(campaign.conditions))
    return within_bounds(campaign, points)


def candidate_conditions(
    campaign: Campaign | None, turbine: Turbine | None, speeds: tuple[float, float], batch: int
) -> pd.DataFrame:
    """Ambient conditions to choose from. Without a campaign, the turbine bounds the shear."""
    sized = turbine and turbine.rotor_diameter and turbine.hub_height
    campaign = campaign or Campaign.parse({"turbine": turbine} if sized else {})
    bounds = campaign.bounds.replace(wind_speed=speeds)
    campaign = campaign.replace(bounds=bounds, wake=None, conditions={})
    return within_bounds(campaign, sobol_points(_CANDIDATES, campaign.random_seed, batch))


def with_conditions(candidates: pd.DataFrame, campaign: Campaign, batch: int) -> pd.DataFrame:
    """Give them the campaign's further conditions, within its bounds or at its levels."""
    further = campaign.conditions
    points = sobol_points(len(candidates), campaign.random_seed, batch, further=len(further))
    return drawn(candidates, further, points[:, _USUAL_AXES:], campaign.method == "grid")


def sobol_points(count: int, *seed: int, further: int = 0) -> NDArray[np.float64]:
    """The first points of a scrambled Sobol sequence, as [count, 4 + further]."""
    sequence = qmc.Sobol(_USUAL_AXES + further, seed=np.random.default_rng(seed))
    # A whole power of two is drawn, as SciPy warns of any other number.
    return sequence.random_base2((count - 1).bit_length())[:count]


def within_bounds(campaign: Campaign, points: NDArray[np.float64]) -> pd.DataFrame:
    """The conditions at points of the unit cube: wind speed, turbulence, shear, wake and others."""
    bounds, turbine = campaign.bounds, campaign.turbine
    speed = _between(*bounds.wind_speed, points[:, 0])
    highest_turbulence = normal_turbulence(bounds.iref, speed)
    slowness = bounds.wind_speed[1] / speed
    radius_ratio = figure_of(turbine, "rotor_diameter") / 2 / figure_of(turbine, "hub_height")
    spread = 1 - (0.4 * np.log(radius_ratio)) ** 2
    least_shear = bounds.reference_shear[0] - 0.23 * slowness * spread
    most_shear = bounds.reference_shear[1] + 0.4 * radius_ratio * slowness
    turbulence = _between(bounds.min_turbulence, highest_turbulence, points[:, 1])
    shear = _between(least_shear, most_shear, points[:, 2])
    return _placed(np.c_[speed, turbulence, shear], campaign, points)


def normal_turbulence(iref: float | NDArray, wind_speed: NDArray) -> NDArray[np.float64]:
    """The turbulence intensity of IEC 61400-1's normal turbulence model."""
    return iref * (0.75 + 5.6 / wind_speed)


def wake_of(case: Case, turbine: Turbine) -> Wake | None:
    """The wake in a row of cases. An `upstream_ct` that is empty or 0 follows from `turbine`."""
    given = {name: value for name, value in case.items() if pd.notna(value)}
    setpoint = given.get("upstream_setpoint", 1.0)
    if "spacing" not in given or setpoint == 0:
        return None
    thrust = given.get("upstream_ct") or round(thrust_of(turbine, given["wind_speed"], setpoint), 4)
    place = figure_of(turbine, "rotor_diameter"), given["spacing"], given.get("wake_y", 0.0)
    return Wake(*place, thrust, given["turbulence_intensity"])


def with_wake_columns(table: pd.DataFrame, turbine: Turbine) -> pd.DataFrame:
    """Add what the rotor meets in each row: without a wake, the ambient wind and no thrust."""
    if "spacing" not in table:
        return table
    derived = np.c_[np.zeros(len(table)), table[["wind_speed", "turbulence_intensity"]]]
    for row, case in zip(derived, table.to_dict("records"), strict=True):
        if (wake := wake_of(case, turbine)) is not None:
            ratio = wake.speed_ratio
            turbulence = wake.turbulence_intensity * wake.std_ratio / ratio
            row[:] = wake.thrust_coefficient, case["wind_speed"] * ratio, turbulence
    columns = pd.DataFrame(derived, table.index, list(DERIVED)).round(_DECIMALS)
    return table.assign(**columns)


def _between(low: float | NDArray, high: float | NDArray, share: NDArray) -> NDArray[np.float64]:
    return low + share * (high - low)


def _upstream_levels(campaign: Campaign) -> pd.DataFrame:
    """Every placing of the upstream turbine. Without one, a single row of no columns."""
    if campaign.wake is None:
        return pd.DataFrame(index=[0])
    levels = [dict.fromkeys(getattr(campaign.wake, name)) for name in UPSTREAM]
    _check_size(prod(map(len, levels)))
    return pd.DataFrame(product(*levels), columns=list(UPSTREAM))


def _placed(wind: NDArray, campaign: Campaign, points: NDArray) -> pd.DataFrame:
    ambient = pd.DataFrame(wind, columns=list(AMBIENT)).round(_DECIMALS)
    levels, share = _upstream_levels(campaign), points[:, 3]
    chosen = levels.iloc[np.minimum(share * len(levels), len(levels) - 1).astype(int)]
    table = drawn(ambient, campaign.conditions, points[:, _USUAL_AXES:])
    return with_wake_columns(table.join(chosen.reset_index(drop=True)), campaign.turbine)


def _site(campaign: Campaign, bins: Sequence[WindBin]) -> pd.DataFrame:
    _check_size(campaign.count * campaign.seeds * len(bins))
    further = len(campaign.conditions)
    draws = np.empty((campaign.count, len(bins), _USUAL_AXES + further))
    for position, each in enumerate(bins):
        seed = campaign.random_seed, round(1000 * each.centre)
        points = sobol_points(campaign.count, *seed, further=further)
        # Short of the upper edge, which rounding would otherwise reach.
        speed = each.centre - each.width / 2 + (each.width - 0.001) * points[:, 0]
        draws[:, position] = np.c_[speed, each.std_at(points[:, 1]) / speed, points[:, 2:]]
    rows = draws.reshape(-1, draws.shape[-1])
    return _placed(np.c_[rows[:, :2], np.full(len(rows), campaign.site.shear)], campaign, rows)


def _grid(campaign: Campaign) -> pd.DataFrame:
    grid = campaign.grid
    operation = [
        {**upstream, "setpoint": setpoint}
        for upstream in _upstream_levels(campaign).to_dict("records") or [{}]
        for setpoint in (grid.setpoint if upstream.get("upstream_setpoint") else grid.free_setpoint)
        or grid.setpoint
    ]
    levels = (grid.wind_speed, grid.iref, grid.shear)
    further = [len(each) for each in campaign.conditions.values()]
    _check_size(prod(map(len, levels)) * len(operation) * prod(further) * campaign.seeds)
    wind = pd.DataFrame(product(*levels), columns=["wind_speed", "iref", "shear"], dtype=float)
    wind["turbulence_intensity"] = normal_turbulence(*wind[["iref", "wind_speed"]].to_numpy().T)
    table = wind.round(_DECIMALS).merge(pd.DataFrame(operation), how="cross")
    shares = np.array([*product(*((np.arange(count) + 0.5) / count for count in further))])
    crossed = table.loc[table.index.repeat(len(shares))]
    table = drawn(crossed, campaign.conditions, np.tile(shares, (len(table), 1)), is_grid=True)
    table = with_wake_columns(table.drop_duplicates(ignore_index=True), campaign.turbine)
    order = (*AMBIENT, *UPSTREAM, *DERIVED, "iref", "setpoint", *campaign.conditions)
    return table[[name for name in order if name in table]]


def _check_size(cases: int) -> None:
    if cases > MOST_CASES:
        raise InputError(
            f"The plan would have {cases:,} cases, and the limit is {MOST_CASES:,}. "
            "Lower count or seeds, or give fewer levels."
        )
