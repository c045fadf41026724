"""The sparse Gaussian processes of Moynihan et al. (2024): one for each region and target.

The baseline is a periodic Matérn kernel in time plus a linear one in the acceleration of the
target's direction (their equation 22). The upgraded model adds power, rotor speed and wind speed:
linearly below rated (23), and by RBF kernels for the fore-aft moment above rated (24).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from windfatigue.datasets.time_histories import REGIONS
from windfatigue.errors import InputError
from windfatigue.models.base import Labels
from windfatigue.models.family import FitContext, State
from windfatigue.models.gaussian.posterior import SparsePosterior
from windfatigue.models.gaussian.prior import KernelName, SparseSettings, Term
from windfatigue.models.histories import HistoryFamily, HistorySettings, LoadEstimate, Samples
from windfatigue.models.scaling import Array, centre_and_scale
from windfatigue.progress import track

_OPERATION = ("power", "rotor_speed", "wind_speed")
_FEWEST_ROWS = 100
# Seconds. The paper does not say where its search for the period starts.
_FIRST_PERIOD = 600.0


class PeriodicGPSettings(HistorySettings):
    family: str = "periodic_gp"
    variant: Literal["baseline", "upgraded"] = "upgraded"
    inducing_points: int = Field(64, ge=8, le=1000)
    max_iterations: PositiveInt = 20
    coverage: float = Field(0.95, gt=0, lt=1)
    calibrate: bool = False

    def sparse(self, kernels: Iterable[KernelName]) -> SparseSettings:
        return _SumSettings(
            summands=tuple(
                Term(kernel, [place], period=None if place else _FIRST_PERIOD)
                for place, kernel in enumerate(kernels)
            ),
            inducing_points=self.inducing_points,
            max_iterations=self.max_iterations,
            noise_trend=False,
            patience=None,
            clip=False,
        )


class _SumSettings(SparseSettings):
    """A sparse process whose kernel is spelt out."""

    summands: tuple[Term, ...]

    def terms(self, features: int) -> tuple[Term, ...]:
        return self.summands


@dataclass(frozen=True)
class _Process:
    # The signals that it takes, after the time.
    roles: list[str]
    # Of the target within the region.
    centre: float
    scale: float
    posterior: SparsePosterior


@dataclass
class PeriodicGP(HistoryFamily):
    Settings = PeriodicGPSettings
    libraries = ("windfatigue.models.gaussian.search",)

    # [region][target]. A region without training rows has the nearest one's.
    processes: list[list[_Process]]

    @classmethod
    def check_trainer(cls, *_: object) -> set[str]:
        return {"accelerator"}

    @classmethod
    def fitter(
        cls, settings: PeriodicGPSettings, rows: Samples, folds: Labels, context: FitContext
    ) -> Callable[[int | None], HistoryFamily]:
        return lambda fold: cls._fit(settings, rows, folds != fold, context)

    @classmethod
    def _fit(
        cls,
        settings: PeriodicGPSettings,
        rows: Samples,
        known: NDArray[np.bool_],
        context: FitContext,
    ) -> Self:
        from windfatigue.models.gaussian.variational import fit_sparse

        assert rows.targets is not None
        masks = [known & (rows.shares.argmax(axis=1) == at) for at in range(len(REGIONS))]
        seen = np.flatnonzero([mask.sum() >= _FEWEST_ROWS for mask in masks])
        if not len(seen):
            raise InputError(f"No region has {_FEWEST_ROWS} rows to fit on. Give longer records.")
        roles = [column.role for column in context.task.targets.values()]
        work = [(region, target) for region in seen for target in range(len(roles))]
        fitted = {}
        for region, target in track(work, "Fitting the processes", len(work)):
            kernels = _kernels(settings.variant, REGIONS[region], roles[target], rows.roles)
            signals, mask = list(kernels)[1:], masks[region]
            (centre,), (scale,) = centre_and_scale(rows.targets[mask, target, None])
            data = _inputs(rows, signals)[mask], (rows.targets[mask, target] - centre) / scale
            posterior = fit_sparse(settings.sparse(kernels.values()), data, data, context)[0]
            fitted[region, target] = _Process(signals, centre, scale, posterior)
        nearest = seen[np.abs(seen - np.arange(len(REGIONS))[:, None]).argmin(axis=1)]
        return cls([[fitted[at, target] for target in range(len(roles))] for at in nearest])

    def estimate(self, rows: Samples, wanted: NDArray[np.bool_]) -> LoadEstimate:
        mean, spread = np.zeros((2, len(rows), len(self.processes[0])))
        for shares, processes in zip(rows.shares.T, self.processes, strict=True):
            if not (used := wanted & (shares > 0)).any():
                continue
            for target, each in enumerate(processes):
                inputs, share = _inputs(rows, each.roles)[used], shares[used]
                mean[used, target] += share * (
                    each.posterior.mean(inputs) * each.scale + each.centre
                )
                spread[used, target] += share * each.posterior.spread(inputs) * each.scale
        return LoadEstimate(mean[wanted], spread[wanted], np.ones(wanted.sum()))

    def state(self) -> State:
        def stored(process: _Process) -> State:
            return vars(process) | {"posterior": process.posterior.state()}

        return {"processes": [list(map(stored, region)) for region in self.processes]}

    @classmethod
    def restore(cls, settings: PeriodicGPSettings, state: State) -> Self:
        def restored(stored: State) -> _Process:
            posterior = SparsePosterior.restore(stored["posterior"])
            return _Process(stored["roles"], stored["centre"], stored["scale"], posterior)

        return cls([list(map(restored, region)) for region in state["processes"]])


def _kernels(
    variant: str, region: str, role: str | None, present: Sequence[str | None]
) -> dict[str, KernelName]:
    """The paper's table 2: the kernel in time, and then that of each signal, by its role.

    A target of no known direction takes both accelerations.
    """
    ways = [role.removesuffix("_moment")] if role else ["fore_aft", "side_side"]
    kernels: dict[str, KernelName] = {f"{way}_acceleration": "linear" for way in ways}
    if variant == "upgraded" and region == "below_rated":
        kernels |= dict.fromkeys(_OPERATION, "linear")
    elif variant == "upgraded" and region == "above_rated" and role != "side_side_moment":
        kernels |= dict.fromkeys(_OPERATION, "rbf")
    in_time: KernelName = "matern52" if region == "idling" else "matern12"
    return {"time": in_time} | {name: kind for name, kind in kernels.items() if name in present}


def _inputs(rows: Samples, roles: Sequence[str]) -> Array:
    signals = rows.signals()
    return np.column_stack([rows.time, *(signals[role] for role in roles)])
