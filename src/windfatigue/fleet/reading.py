"""SCADA files as rows of the model's period."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, STD, TURBINE
from windfatigue.datasets.screening.faults import without_codes
from windfatigue.datasets.screening.limits import POWER, POWER_MIN, STOPPED, WIND
from windfatigue.errors import InputError, listing
from windfatigue.ingestion import loading
from windfatigue.ingestion.farm import Farm, FarmPart, open_farm
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.ingestion.sources import identify, name_of
from windfatigue.prediction.inputs import Preparation, conformed, mapping_advice
from windfatigue.prediction.model import Model
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

DIRECTIONS = ("nacelle_position_mean", "wind_direction_mean")
# Read where the files have them: they tell the operating state, the direction and the drift.
CONTEXT = (
    WIND,
    "wind_speed_std",
    POWER,
    "power_std",
    POWER_MIN,
    "pitch_mean",
    "pitch_max",
    STOPPED,
)


def is_virtual_sensor(model: Model) -> bool:
    return model.preparation.source.kind == "histories"


def require_dels(model: Model) -> None:
    targets = model.task.targets
    if not is_virtual_sensor(model) and not any(each.is_del for each in targets.values()):
        raise InputError(
            f"{listing(model.versions)} predicts {listing(targets)}, and none is a DEL, so there "
            "is no damage. Train on a DEL; data.wohler says which targets are DELs."
        )


@contextmanager
def open_given(
    model: Model, paths: Sequence[Path], changed: Callable[[ReadOptions], ReadOptions]
) -> Iterator[tuple[Farm, list[Path]]]:
    """The rows of files or of a dataset's name, and their paths. `changed` adds the user's options.

    A dataset, or a copy of its files, is read with its own mapping, and all else with the model's.
    """
    workspace, reading = Workspace.search(), model.reading
    known = loading.dataset_at(paths, workspace) if workspace else None
    paths = [Path(known.path)] if known else list(paths)
    if workspace and (
        known := known or loading.dataset_holding(paths, workspace, model.preparation.dataset)
    ):
        own = known.name == model.preparation.dataset
        reading = loading.overlaid(known.reading, reading) if own else known.reading
        logger.info("Reading the SCADA as the dataset %s does.", known.name)
    reading = changed(reading)
    loading.require_scada(paths, workspace)
    with open_scada(model, paths, reading) as farm:
        if known and workspace:
            farm = replace(farm, empty=loading.described(farm.empty, known, workspace))
        yield farm, paths


@contextmanager
def open_scada(
    model: Model, paths: Sequence[Path], reading: ReadOptions | None = None
) -> Iterator[Farm]:
    """The model's inputs and, where the files have them, measured DELs and the layout.

    Unlike for `predict`, a turbine's stamp is kept once, as `reading.repeats` says.
    """
    require_dels(model)
    holds = identify(paths, "tables" if model.preparation.takes_scada else "records")
    records, name = holds != "tables", name_of(paths)
    if is_virtual_sensor(model):
        if not records:
            with open_farm(paths, name, reading or ReadOptions()) as farm:
                if farm.empty.schema.dels:
                    yield farm
                    return
        raise InputError(
            f"{model.versions[0]} predicts time histories, and {name} holds no DELs. Write "
            "them with `windfatigue predict MODEL FILE... --dels TABLE`, and give that table."
        )
    reading = (reading or model.reading).replace(reduce_to=model.preparation.period)
    also = [*CONTEXT, *DIRECTIONS, *(n for n, c in model.task.targets.items() if c.is_del)]
    if records or model.task.series is not None:
        rows = model.read_files(paths, reading, also=also)
        if (rows.table[TURBINE] == "").all():
            rows = replace(rows, table=rows.table.assign(**{TURBINE: DEFAULT_TURBINE}))
        yield Farm.of(rows)
        return
    only = list(dict.fromkeys([*model.task.inputs, *model.optional_columns, *also]))
    with open_farm(paths, name, reading, only=only) as farm:
        lacking = model.task.inputs.keys() - set(farm.empty.table)
        if lacking == {STD} and model.preparation.source.recipe:
            raise InputError(
                f"{name} lacks the model's input {STD}. {mapping_advice(STD, farm.headers)} "
                + loading.WITHOUT_TURBULENCE
            )
        Reader(model.preparation, farm.empty, given=False).conformed(farm.empty, farm.headers)
        yield farm


@dataclass(frozen=True)
class Reader:
    """Brings a turbine's rows to the model's units."""

    preparation: Preparation
    # The farm without rows. Its layout and its turbine's description go before a part's.
    empty: Dataset
    # Whether the rows' own DELs are summed.
    given: bool

    def read(self, part: FarmPart) -> Dataset:
        rows, inputs = part.read(), self.preparation.task.inputs
        table, layout = rows.table.reset_index(drop=True), self.empty.layout
        rows = replace(rows, table=table, schema=self.empty.schema, layout=layout)
        if self._as_read:
            # The inputs are screened later, with the faults that the report lists.
            rows = without_codes(rows, (name for name in CONTEXT if name not in inputs))
        return self.conformed(rows)

    def conformed(self, rows: Dataset, headers: Sequence[str] = ()) -> Dataset:
        if not self._as_read:
            return rows
        unperiodic = replace(rows, schema=rows.schema.replace(period=None))
        checked = conformed(unperiodic, self.preparation, self.preparation.task, headers)
        return replace(checked, schema=checked.schema.replace(period=rows.schema.period))

    @property
    def _as_read(self) -> bool:
        """Whether they are a table that the model has not yet conformed."""
        tabular = self.empty.schema.kind in ("scada", "table") and self.empty.series is None
        return tabular and not self.given
