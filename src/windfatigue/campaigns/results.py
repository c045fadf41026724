"""A campaign's folder taken through the simulators, to a dataset of the workspace."""

import re
import shutil
from dataclasses import asdict, dataclass
from itertools import chain, count
from pathlib import Path
from typing import Self

import pandas as pd

from windfatigue.atomic import atomic_folder, write_text
from windfatigue.campaigns.cases import CASE, CASES_FILE
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.folder import CAMPAIGN_FILE, locked, stored_campaign
from windfatigue.campaigns.running import Failure, Runs
from windfatigue.cluster import Cluster
from windfatigue.errors import InputError
from windfatigue.formats.tables import write_table
from windfatigue.ingestion.destination import Destination
from windfatigue.ingestion.ingest import add_simulations
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.workspace import Workspace

RESULTS = "results"
FAILURES_FILE = "failures.csv"
# Marks a folder of results as ours to replace.
_MARK = ".campaign"


@dataclass(frozen=True)
class Results:
    # None if no case is finished.
    dataset: str | None
    finished: int
    failed: list[Failure]


def write_inputs(table: Path, campaign: Campaign) -> list[Path]:
    """The folders of the unfinished cases, written for another scheduler to run."""
    with locked(table.parent):
        return _open_runs(table, campaign).write()


def run_campaign(
    table: Path, campaign: Campaign, name: str | None, cluster: Cluster, collect: bool = False
) -> Results:
    """Run the unfinished cases, unless they are only to be collected, and ingest the finished."""
    destination = Collection.of(table, name)
    with locked(table.parent):
        runs = _open_runs(table, campaign)
        with cluster:
            failures = runs.unfinished() if collect else runs.run(cluster)
            _write_failures(failures, table.parent)
            if runs.outputs:
                failures += destination.ingest(runs, campaign, cluster)
                _write_failures(failures, table.parent)
    finished = len(runs.cases) - len(failures)
    return Results(destination.name if finished else None, finished, failures)


def _open_runs(table: Path, campaign: Campaign) -> Runs:
    """The settings are remembered once they have proved usable."""
    runs = Runs(table, campaign)
    if campaign != stored_campaign(table.parent):
        write_text(table.parent / CAMPAIGN_FILE, campaign.as_yaml())
    return runs


@dataclass(frozen=True)
class Collection:
    workspace: Workspace
    name: str
    # The finished outputs under their cases' names, and those cases: what `ingest` reads.
    source: Path

    @classmethod
    def of(cls, table: Path, name: str | None) -> Self:
        """By default the folder's name, numbered if another dataset has it."""
        workspace, folder = Workspace.find(), table.resolve().parent
        if name is None:
            stem = folder.name if table.name == CASES_FILE else f"{folder.name}_{table.stem}"
            stem = re.sub(r"^(?![A-Za-z])", "runs_", re.sub(r"[^A-Za-z0-9_-]", "_", stem))[:60]
            taken = {each.casefold() for each in workspace.options("data")}
            name = next(
                each
                for each in chain([stem], (f"{stem}_{number}" for number in count(2)))
                if (folder / RESULTS / each / _MARK).exists()
                or not (each.casefold() in taken or (workspace.data / each).exists())
            )
        Destination.of(workspace, name)  # refuses a name now, rather than after hours of simulation
        source = folder / RESULTS / name
        if source.exists() and not (source / _MARK).exists():
            raise InputError(
                f"{source} is not a campaign's, and would be replaced. Move it away, or give the "
                "dataset another --name."
            )
        return cls(workspace, name, source)

    def ingest(self, runs: Runs, campaign: Campaign, cluster: Cluster) -> list[Failure]:
        """Make the dataset, and return the cases that it refused, such as unstable ones."""
        outputs = runs.outputs
        with atomic_folder(self.source) as folder:
            (folder / _MARK).touch()
            write_table(runs.cases[runs.cases[CASE].isin(outputs)], folder / CASES_FILE)
            for case, output in outputs.items():
                _link(output, folder / f"{case}{output.suffix}")
        options = SimulationOptions(
            **campaign.ingest.model_dump(),
            duration=campaign.simulation.duration,
            wind_points=runs.wind_points,
            cases=self.source / CASES_FILE,
            skip_bad=True,
        )
        report = add_simulations(self.workspace, self.source, self.name, options, cluster)
        return [Failure(Path(file).stem, "ingest", cause) for file, cause in report.skipped.items()]


def _write_failures(failures: list[Failure], folder: Path) -> None:
    if failures:
        write_table(pd.DataFrame(map(asdict, failures)), folder / FAILURES_FILE)
    else:
        (folder / FAILURES_FILE).unlink(missing_ok=True)


def _link(output: Path, link: Path) -> None:
    try:
        link.symlink_to(Path("..", "..", *output.parts[-3:]))
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(output, link)
