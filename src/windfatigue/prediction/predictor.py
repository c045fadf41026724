"""One turbine's predictor, and sending rows to their predictors in batches."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from windfatigue.atomic import write_text
from windfatigue.cluster import Cluster, threads_here
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TIMESTAMP, TURBINE, Task
from windfatigue.datasets.screening.limits import without_faults
from windfatigue.datasets.screening.states import STATE_COLUMNS
from windfatigue.datasets.turbine_match import Reference
from windfatigue.errors import InputError, listing
from windfatigue.models.base import IN_DOMAIN, BaseSurrogate
from windfatigue.models.kinds import load_surrogate
from windfatigue.prediction.inputs import Preparation
from windfatigue.prediction.kinds import kind_of
from windfatigue.prediction.rows import Places, TargetKind
from windfatigue.progress import progress
from windfatigue.signals.turbine import Turbine, find_turbine
from windfatigue.workspace import TEMPLATE, Workspace

_PREPARATION = "preparation.json"
_SURROGATE = "surrogate"


@dataclass(frozen=True)
class Predictor:
    preparation: Preparation
    surrogate: BaseSurrogate

    @property
    def name(self) -> str:
        return f"{self.preparation.dataset}.{self.preparation.turbine}"

    @property
    def task(self) -> Task:
        return self.preparation.task

    @property
    def kind(self) -> TargetKind:
        return kind_of(self.preparation.source)

    @property
    def optional_columns(self) -> list[str]:
        """What is used, where a table has it, beside the task's inputs."""
        neighbours, states = self.preparation.neighbours, self.preparation.states
        names = [TURBINE, TIMESTAMP, *neighbours.source_columns] if neighbours.inputs else []
        names += [*self.kind.keys, *self.preparation.assumed]
        names += STATE_COLUMNS if states or self.preparation.takes_state else ()
        return [name for name in dict.fromkeys(names) if name not in self.task.inputs]

    @property
    def reference(self) -> Reference:
        """The turbine that it was fitted on. Release 0.1.0 stored only its name and its targets."""
        preparation, packaged = self.preparation, Workspace(TEMPLATE)
        turbine, power = preparation.source.turbine, preparation.source.find("power", "mean")
        if turbine is None and preparation.turbine in packaged.options("turbine"):
            turbine = find_turbine(preparation.turbine, packaged)
        elif turbine is None and power in self.task.targets and not preparation.states:
            turbine = Turbine(rated_power=self.surrogate.facts["targets"][power]["max"] or None)
        return Reference.of(turbine, preparation.states)

    def prepare(self, own: Dataset, farm: Dataset) -> Dataset:
        """The surrogate's inputs: impossible values blanked, and the neighbours' from `farm`."""
        own = self.preparation.completed(own)
        return self.preparation.neighbours.join(without_faults(own, self.task.inputs)[0], farm)

    def predict(self, own: Dataset, farm: Dataset) -> pd.DataFrame:
        rows = self.prepare(own, farm)
        predictions = self.surrogate.predict(rows)
        if (unfitted := self._in_unfitted_state(rows)).any():
            predictions[IN_DOMAIN] &= ~unfitted
        return predictions

    def blame(
        self, own: Dataset, farm: Dataset, predictions: pd.DataFrame | None = None
    ) -> dict[str, int]:
        """How many of these rows each input, or the operating state, puts outside the domain."""
        rows = self.prepare(own, farm)
        state = int(self._in_unfitted_state(rows).sum())
        causes = self.surrogate.blame(rows, predictions)
        return causes | ({"the operating state": state} if state else {})

    def _in_unfitted_state(self, rows: Dataset) -> np.ndarray:
        states = self.preparation.states
        return np.zeros(len(rows), bool) if states is None else states.unseen(rows)

    def save(self, folder: Path) -> None:
        self.surrogate.save(folder / _SURROGATE)
        write_text(folder / _PREPARATION, self.preparation.model_dump_json(indent=1))

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls(Preparation.read(folder / _PREPARATION), load_surrogate(folder / _SURROGATE))


# A predictor, and the positions of its rows.
Route = tuple[Predictor, Places]


def route(
    source: str, counts: dict[str, int], by_turbine: dict[str, Predictor], strict: bool
) -> tuple[dict[str, Predictor], list[str]]:
    """The predictor of each turbine that has one, and notes. `counts` are the turbines' rows.

    Unless `strict`, a lone model takes others' rows too.
    """
    spaced = {" ".join(name.split()): name for name in by_turbine}
    names = [n if n in by_turbine else spaced.get(" ".join(n.split()), n) for n in counts]
    named = [name for name in names if name not in ("", DEFAULT_TURBINE)]
    first = next(iter(by_turbine.values()))
    generic = first.preparation.turbine == DEFAULT_TURBINE or first.preparation.source.recipe
    notes = []
    if not counts or (len(by_turbine) == 1 and (generic or not named or not strict)):
        others = [name for name in named if name != first.preparation.turbine]
        if others and not generic:
            notes.append(
                f"The model of {first.preparation.turbine} was used for {listing(others)}."
            )
        return dict.fromkeys(counts, first), notes + _absent_neighbours([first], named)
    if not named:
        raise InputError(
            f"The rows of {source} name no turbine, so none of the models of "
            f"{first.preparation.dataset} can be chosen. Add a turbine column, or name one "
            f"model, such as {first.name}."
        )
    without = [name or "no turbine" for name in names if name not in by_turbine]
    if len(without) == len(names):
        raise InputError(
            f"{first.preparation.dataset} has models of {listing(by_turbine)}, and "
            f"{source} has rows of {listing(without)}. To use one turbine's model for "
            f"another, name it, as in {first.name}."
        )
    routed = {
        given: by_turbine[n] for given, n in zip(counts, names, strict=True) if n in by_turbine
    }
    if without:
        count = sum(rows for name, rows in counts.items() if name not in routed)
        notes.append(
            f"{count:,} rows have no prediction, as there is no model for {listing(without)}. "
            "`windfatigue damage` estimates turbines without gauges."
        )
    return routed, notes + _absent_neighbours(list(routed.values()), named)


def _absent_neighbours(predictors: list[Predictor], present: list[str]) -> list[str]:
    notes = []
    for preparation in (predictor.preparation for predictor in predictors):
        if absent := [name for name in preparation.neighbours.turbines if name not in present]:
            notes.append(
                f"There are no rows of {listing(absent)}, which the model of "
                f"{preparation.turbine} uses. It does without, with wider bounds."
            )
    return notes


_BATCH_ROWS = 100_000
# Of each batch. The causes of further rows outside the domain are estimated from these.
_BLAMED_ROWS = 20_000


@dataclass(frozen=True)
class Predictions:
    """Predictions in the order of their rows, and what the user should know about them."""

    predictions: pd.DataFrame
    notes: list[str]


@dataclass(frozen=True)
class Tally:
    """Rows outside the domain and without a prediction, and how many each input accounts for."""

    outside: int = 0
    lacking: int = 0
    blamed: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "Tally") -> "Tally":
        outside, lacking = self.outside + other.outside, self.lacking + other.lacking
        return Tally(outside, lacking, self.blamed + other.blamed)

    def notes(self, total: int) -> list[str]:
        parts = []
        if self.outside:
            parts.append(f"{self.outside:,} of {total:,} rows are outside the training domain")
        if self.lacking:
            parts.append(
                f"{self.lacking:,} of {total:,} rows have no prediction, as an input is missing "
                "or impossible"
            )
        causes = listing((f"{name} ({n:,})" for name, n in self.blamed.most_common()), most=6)
        return [f"{', and '.join(parts)}. Because of: {causes}."] if parts else []


def predict_fleet(rows: Dataset, by_turbine: dict[str, Predictor], strict: bool) -> Predictions:
    """A row that goes to no predictor gets NaN, and is outside the domain."""
    codes, names = pd.factorize(rows.table[TURBINE], sort=True)
    counts = dict(zip(names.tolist(), np.bincount(codes).tolist(), strict=True))
    chosen, notes = route(rows.name, counts, by_turbine, strict)
    if not counts or (len(by_turbine) == 1 and len(chosen) == len(counts)):
        routes = [(next(iter(by_turbine.values())), np.arange(len(rows)))]
    else:
        own = ((at, name) for at, name in enumerate(counts) if name in chosen)
        routes = [(chosen[name], np.flatnonzero(codes == at)) for at, name in own]
    predictions, tally = predict_routes(rows, routes, rows)
    return Predictions(predictions, notes + tally.notes(len(rows)))


def predict_routes(
    rows: Dataset, routes: list[Route], farm: Dataset, *, quiet: bool = False
) -> tuple[pd.DataFrame, Tally]:
    """`farm` has the neighbours' rows. `quiet` shows no progress."""
    columns: dict[str, np.ndarray | pd.Categorical] = {}
    blamed: Counter[str] = Counter()
    lacking = outside = 0
    batches = ((p, part) for p, at in routes for part in p.kind.batches(rows, at, _BATCH_ROWS))
    workers = threads_here() if len(rows) > _BATCH_ROWS else 1
    with (
        threadpool_limits(1, "blas") if workers > 1 else nullcontext(),
        Cluster(workers, threads=True) as cluster,
        progress("Predicting", len(rows)) as advance,
    ):
        for done in cluster.map(_predict_batch, batches, rows, farm, workers > 1):
            (_, places), (part, causes) = done.item, done.result()
            if len(places) < len(rows):  # else this batch is the only one, and the result
                for name in part:
                    if name not in columns:
                        columns[name] = _blank(part[name].dtype, len(rows))
                    columns[name][places] = part[name].array
            unpredicted = np.isnan(part.iloc[:, 0].to_numpy())
            lacking += int(unpredicted.sum())
            outside += int((~part[IN_DOMAIN].to_numpy() & ~unpredicted).sum())
            blamed.update(causes)
            if not quiet:
                advance(len(places))
    whole = pd.DataFrame(columns, rows.table.index, copy=False) if columns else part
    return whole, Tally(outside, lacking, blamed)


def _predict_batch(
    batch: Route, rows: Dataset, farm: Dataset, one_thread: bool
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The predictions, and how many rows each input puts outside the domain."""
    predictor, places = batch
    own = rows if len(places) == len(rows) else rows.take(places)
    # OpenMP's limit is the calling thread's own.
    with threadpool_limits(1, "openmp") if one_thread else nullcontext():
        predictions = predictor.predict(own, farm)
    suspects = np.flatnonzero(~predictions[IN_DOMAIN].to_numpy())
    if not len(suspects):
        return predictions, {}
    judged = predictor.kind.context(own, suspects[:: 1 + len(suspects) // _BLAMED_ROWS])
    causes = predictor.blame(own.take(judged), farm, predictions.iloc[judged])
    scale = max(1, len(suspects) / len(judged))
    return predictions, {name: round(count * scale) for name, count in causes.items()}


def _blank(dtype: object, rows: int) -> np.ndarray | pd.Categorical:
    if isinstance(dtype, pd.CategoricalDtype):
        return pd.Categorical.from_codes(np.full(rows, -1), dtype=dtype)
    return np.zeros(rows, bool) if dtype == np.bool_ else np.full(rows, np.nan)
