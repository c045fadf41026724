"""An exact Gaussian process for each target."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from windfatigue.datasets.schema import Task
from windfatigue.errors import InputError
from windfatigue.models.family import DirectFit, FitContext, Rows, State
from windfatigue.models.gaussian.family import Curves, ProcessFamily, each_target, observed
from windfatigue.models.gaussian.posterior import ExactPosterior
from windfatigue.models.gaussian.prior import ExactSettings
from windfatigue.models.scaling import Array

MOST_ROWS = 5000


@dataclass
class ExactGP(ProcessFamily[ExactPosterior], DirectFit):
    """`stand_ins` pairs a target with the feature that its prediction replaces for the others."""

    Settings = ExactSettings
    process_type = ExactPosterior

    stand_ins: dict[int, int] = field(default_factory=dict)

    @classmethod
    def check(cls, settings: ExactSettings, rows: int, features: int) -> None:
        if rows > MOST_ROWS:
            raise InputError(
                f"model=gp takes up to {MOST_ROWS:,} training rows, since its time grows with "
                f"their cube, and here are {rows:,}. Use model=sparse_gp, or fewer rows with "
                f"data.size={MOST_ROWS}."
            )

    @classmethod
    def refit(
        cls, settings: ExactSettings, members: Sequence[Self], rows: Rows, context: FitContext
    ) -> Self:
        from windfatigue.models.gaussian.search import fit_exact

        def fit(
            settings: ExactSettings, table: Array, target: int
        ) -> tuple[ExactPosterior, Curves]:
            hints = tuple(member.processes[target].prior for member in members)
            return fit_exact(settings, table, observed(rows, target)[1], context, hints)

        stand_ins = _waked_inputs(context.task) if settings.waked_inputs else {}
        # A wake model has no scatter, and a trend in the noise would explain its bends away.
        steady = settings.replace(noise_trend=False)
        fits = {target: fit(steady, rows.table, target) for target in stand_ins}
        waked = rows.table.copy()
        for target, feature in stand_ins.items():
            waked[:, feature] = fits[target][0].mean(rows.table)
        fits |= {i: fit(settings, waked, i) for i in each_target(rows) if i not in stand_ins}
        model = cls._reported([fits[target] for target in sorted(fits)], context)
        return cls(model.processes, stand_ins)

    def covariance(self, first: Rows, second: Rows) -> Array:
        """The posterior covariance of the latent function, as [target, first row, second row].

        Like `noise_variance`, it is on the scale of `Rows.targets`.
        """
        pairs = zip(self._paired(first), self._paired(second), strict=True)
        return np.stack([process.covariance(a, b) for (process, a), (_, b) in pairs])

    def noise_variance(self, rows: Rows) -> Array:
        """The variance of an observation about the latent function, as [row, target]."""
        return np.column_stack([process.noise(table) for process, table in self._paired(rows)])

    def state(self) -> State:
        return {**super().state(), "stand_ins": [list(pair) for pair in self.stand_ins.items()]}

    @classmethod
    def restore(cls, settings: ExactSettings, state: State) -> Self:
        return cls([*map(ExactPosterior.restore, state["processes"])], dict(state["stand_ins"]))

    def _paired(self, rows: Rows) -> Iterator[tuple[ExactPosterior, Array]]:
        waked = rows.table.copy()
        for target, feature in self.stand_ins.items():
            waked[:, feature] = self.processes[target].mean(rows.table)
        for target, process in enumerate(self.processes):
            yield process, rows.table if target in self.stand_ins else waked


def _waked_inputs(task: Task) -> dict[int, int]:
    """The place of each target `waked_<input>`, and that of its input."""
    places = {f"waked_{name}": place for place, name in enumerate(task.inputs)}
    return {target: places[name] for target, name in enumerate(task.targets) if name in places}
