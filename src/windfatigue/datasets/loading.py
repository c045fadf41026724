"""Reading the dataset that the `data` group names."""

import hashlib
import logging
from dataclasses import replace
from pathlib import Path

from windfatigue.datasets.data import Data
from windfatigue.datasets.data_settings import DataSettings
from windfatigue.datasets.database import is_database, read_database
from windfatigue.datasets.exports import Reading, read_exports
from windfatigue.datasets.exports.stamps import UTC_IS_ASSUMED
from windfatigue.datasets.simulations.sources import is_simulation_source
from windfatigue.datasets.site import read_scada, wind_records, with_scada_wind
from windfatigue.datasets.versioning import lay_sample
from windfatigue.errors import InputError, collected_warnings, warn
from windfatigue.formats.paths import is_pattern
from windfatigue.workspace import Workspace

__all__ = ["Data", "DataSettings", "load_data"]

logger = logging.getLogger(__name__)


def load_data(workspace: Workspace, settings: DataSettings) -> Data:
    lay_sample(workspace)
    path = workspace.root / Path(settings.path).expanduser()
    if not path.exists() and not is_pattern(path):
        tracked = path.is_relative_to(workspace.data)
        remedy = "Fetch it with `dvc pull` or `dvc checkout`." if tracked else "Check data.path."
        raise InputError(f"The data of '{settings.name}', {path}, does not exist. {remedy}")
    with collected_warnings() as notes:
        if is_database(path):
            dataset, reading = read_database(path, settings.name), Reading()
        elif is_simulation_source(path):
            raise InputError(
                f"{path} holds time series. Make a dataset of them first: "
                "`windfatigue ingest PATH --name NAME`, and then use data=NAME."
            )
        else:
            exports = read_exports([path], settings.name, settings.reading, dels=settings.dels)
            dataset, reading = exports.dataset, exports.reading
    for note in notes:
        warn(note)
    if settings.simulated:
        dataset = replace(dataset, schema=dataset.schema.replace(simulated=True))
    data = Data(with_scada_wind(dataset) if settings.hybrid else dataset, reading, tuple(notes))
    return _weighted(data, workspace, settings) if settings.site else data


def _weighted(data: Data, workspace: Workspace, settings: DataSettings) -> Data:
    """The digest covers the site's bytes too, as they decide which runs are learnt from."""
    from windfatigue.datasets.weighting import weigh

    runs = data.dataset
    if runs.schema.kind not in ("simulations", "table"):
        raise InputError(f"data.site weights simulations, and {settings.path} holds none.")
    with collected_warnings() as notes:
        scada = read_scada([settings.site_path(workspace)], Reading(), workspace)
        weighting = weigh(runs, wind_records(scada), scada.name)
    notes = [note for note in notes if note != UTC_IS_ASSUMED]  # the hour plays no part
    summary, *doubts = weighting.notes
    logger.info("%s", summary)
    for note in (*notes, *doubts):
        warn(note)
    digest = hashlib.sha256(f"{runs.digest} {scada.digest}".encode()).hexdigest()
    return replace(
        data,
        dataset=replace(runs, digest=digest),
        notes=(*data.notes, *weighting.notes, *notes),
        site=settings.site,
        undrawn=tuple(runs.table.index[~weighting.kept]),
    )
