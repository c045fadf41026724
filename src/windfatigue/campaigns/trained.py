"""A registered model, with the simulations that it was trained from."""

import logging
from collections.abc import Sequence
from pathlib import Path

import yaml

from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError, listing
from windfatigue.ingestion.loading import load_data, read_scada
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.registry.store import Store
from windfatigue.registry.versions import described, resolve
from windfatigue.training.recording import CONFIG
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)


class Trained:
    def __init__(self, workspace: Workspace, reference: str) -> None:
        self.workspace, self.store = workspace, Store.open(workspace)
        with self.store.explained():
            self.version, *others = versions = resolve(self.store, reference)
            if others:
                names = listing(each.name for each in versions)
                raise InputError(f"{reference} has a model for each turbine. Name one of {names}.")
            logger.info("Using %s", described(self.version))
            self.predictor, run = self.version.load(self.store), self.version.run(self.store)
            with run.downloaded(CONFIG) as path:
                self.settings = DataSettings.parse(yaml.safe_load(path.read_bytes())["data"])
            self._digest = run.logged()[1]["data_hash"]
        if self.predictor.preparation.source.kind != "simulations":
            raise InputError(
                f"{self.version} was not trained on a dataset of simulations. Name a model of one, "
                "such as `windfatigue ingest` or `windfatigue campaign run` makes."
            )

    def site(
        self, scada: Sequence[Path] | None, reading: ReadOptions, also: Sequence[str] = ()
    ) -> Dataset:
        """The wind and the columns `also` of this SCADA, or else of the model's `data.site`."""
        if not scada and not self.settings.site:
            raise InputError(f"{self.version} has no data.site. Give the SCADA with --scada PATH.")
        paths = scada or [self.settings.site_path(self.workspace)]
        return read_scada(paths, reading, self.workspace, also)

    def data(self, settings: DataSettings) -> tuple[Data, Dataset]:
        """The data as it is now, which a campaign may have extended, and its production runs."""
        settings = settings.replace(events=None)
        data = load_data(self.workspace, settings)
        if settings == self.settings and data.dataset.digest != self._digest:
            logger.info(
                "The data has changed since %s was trained, and is used as it is now.", self.version
            )
        return data, data.selected(settings).of_turbine(self.predictor.preparation.turbine)
