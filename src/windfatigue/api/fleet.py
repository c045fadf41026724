"""A fleet's accumulated damage."""

from collections.abc import Mapping
from datetime import date
from os import PathLike

import pandas as pd

from windfatigue.api import File, as_path, merged, public_call
from windfatigue.api.clusters import open_cluster
from windfatigue.cluster import Cluster, threads_here
from windfatigue.errors import InputError, warn
from windfatigue.fleet.design import Design
from windfatigue.fleet.report import report_damage
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.prediction.model import LoadedModel
from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model

# Each holds a turbine's rows, so memory must not grow with the machine's cores.
_MOST_THREADS = 3


@public_call()
def damage(
    model: str | LoadedModel,
    *paths: File,
    output: File | None = None,
    layout: File | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    design: File | Mapping[str, object] | None = None,
    reading: Mapping[str, object] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> pd.DataFrame:
    """The table of damage.csv for these SCADA files, or for a dataset's name.

    The report is written only if `output` is given. `attrs` holds `versions`, the `drift` alarms
    and the `notes`. `start` and `end` are the first and last day. `design` is a file or its keys,
    and `reading` the keys of `--set reading.KEY`. `workers` and `cluster` are as the options.
    """
    if not isinstance(model, str | LoadedModel):
        raise InputError(f"model must be a name such as 'scada', not a {type(model).__name__}.")
    files, days = list(map(as_path, paths)), (_day("start", start), _day("end", end))
    if isinstance(design, str | PathLike):
        designed = Design.from_yaml(as_path(design))
    else:
        designed = Design.parse(design or {}, prefix="design")
    opened = open_model(Store.open(), model) if isinstance(model, str) else model._model

    def changed(options: ReadOptions) -> ReadOptions:
        return options.changed(lambda values: merged(values, {"reading": reading or {}}))

    folder, positions = (None if at is None else as_path(at) for at in (output, layout))
    pool = fleet_workers(workers, cluster)
    assessment = report_damage(opened, files, changed, designed, *days, positions, folder, pool)
    for message in assessment.warnings:
        warn(message)
    assessment.table.attrs = assessment.description
    return assessment.table


def fleet_workers(workers: int | None, cluster: str | None) -> Cluster:
    usual = None if cluster else min(threads_here(), _MOST_THREADS)
    return open_cluster(workers or usual, cluster, threads=False)


def _day(name: str, day: date | str | None) -> date | None:
    try:
        return None if day is None else date.fromisoformat(str(day).removesuffix(" 00:00:00"))
    except ValueError:
        raise InputError(f"{name} cannot be {day!r}. Give a day, as in '2015-04-01'.") from None
