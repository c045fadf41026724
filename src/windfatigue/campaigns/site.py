"""A site's turbulence: the distribution of wind-speed std in each bin of mean wind speed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

from windfatigue.campaigns.config import Site
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import MEAN, STD, TURBINE
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.ingestion.loading import wind_records

# Beyond these a Weibull's density is unbounded at its lower end, or its skewness hardly changes.
_SHAPES = (1.0, 30.0)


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
    mean, std = _wind_records(scada, site)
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


def _wind_records(scada: Dataset, site: Site) -> NDArray[np.float64]:
    if site.turbines:
        for turbine in site.turbines:
            if turbine not in scada.turbines:
                raise InputError(
                    f"{scada.name} has no turbine '{turbine}'. "
                    + suggestion(turbine, scada.turbines)
                )
        scada = scada.take(scada.table[TURBINE].isin(site.turbines))
    return wind_records(scada)[[MEAN, STD]].to_numpy().T
