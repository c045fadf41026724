"""A registered model, with the simulations that it was trained from."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import yaml

from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError, listing
from windfatigue.ingestion.loading import load_data, read_scada
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.ingestion.selection import Data, DataSettings
from windfatigue.prediction.predictor import Predictor
from windfatigue.registry.store import Store
from windfatigue.registry.versions import Version, described, resolve
from windfatigue.training.recording import CONFIG
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trained:
    workspace: Workspace
    store: Store
    version: Version
    predictor: Predictor
    settings: DataSettings
    digest: str

    @classmethod
    def open(cls, workspace: Workspace, reference: str) -> Self:
        store = Store.open(workspace)
        with store.explained():
            version, *others = resolve(store, reference)
            if others:
                names = listing(each.name for each in (version, *others))
                raise InputError(f"{reference} has a model for each turbine. Name one of {names}.")
            logger.info("Using %s", described(version))
            predictor, run = version.load(store), version.run(store)
            with run.downloaded(CONFIG) as path:
                settings = DataSettings.parse(yaml.safe_load(path.read_bytes())["data"])
            digest = run.logged()[1]["data_hash"]
        if predictor.preparation.source.kind != "simulations":
            raise InputError(
                f"{version} was not trained on a database of simulations. Name a model of one, "
                "such as `windfatigue ingest` or `windfatigue campaign run` makes."
            )
        return cls(workspace, store, version, predictor, settings, digest)

    def site(
        self, scada: Sequence[Path] | None, reading: ReadOptions, also: Sequence[str] = ()
    ) -> Dataset:
        """The wind and the columns `also` of this SCADA, or else of the model's `data.site`."""
        if not scada and not self.settings.site:
            raise InputError(f"{self.version} has no data.site. Give the SCADA with --scada PATH.")
        paths = scada or [self.settings.site_path(self.workspace)]
        return read_scada(paths, reading, self.workspace, also)

    def data(self, settings: DataSettings) -> Data:
        """The dataset as it is now, which a campaign may have extended since."""
        data = load_data(self.workspace, settings)
        if settings == self.settings and data.dataset.digest != self.digest:
            logger.info(
                "The data has changed since %s was trained, and is used as it is now.", self.version
            )
        return data
