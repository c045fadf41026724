"""Taking cases through TurbSim, the wake and OpenFAST, to a dataset of the workspace."""

import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import chain, count
from pathlib import Path

import pandas as pd
import psutil

from windfatigue.atomic import atomic_folder
from windfatigue.campaigns.cases import CASE, CASES_FILE, cases_to_run, locked, store_campaign
from windfatigue.campaigns.conditions import Case
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.deck import FST, OUTPUT, WIND, WIND_INPUT
from windfatigue.campaigns.staging import RECORD, CaseWriter
from windfatigue.cluster import Cluster
from windfatigue.errors import InputError, is_full_disk, listing, warn
from windfatigue.formats.records import open_record
from windfatigue.formats.tables import write_table
from windfatigue.formats.turbsim import read_bts, write_bts
from windfatigue.ingestion.destination import Destination
from windfatigue.ingestion.ingest import add_simulations
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.progress import progress, track
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

_LOG_TAIL_BYTES = 8192
_MESSAGE_LINES = 8
_CHATTER = re.compile(
    r"(Time|Timestep): +\d+ of|Aborting \w+\.|Note: The following floating|Error termination\."
    r"|#\d+ +0x|STOP \d|Backtrace for|Simulation error level|\W+$"
    r"|[A-Z]\w*:\W*$"  # a name before an empty message, as ROSCO's when it is shut down
)
# OpenFAST gives the cause in the paragraph before this one.
_CLOSING = re.compile(r"\w+ encountered an error")

_running: set[subprocess.Popen[bytes]] = set()
_interrupted = threading.Event()


class ProgramFailed(Exception):
    """Its arguments are the program's name and what went wrong."""


def find_program(command: str, option: str) -> str:
    # Before Python 3.12, Windows' ending is tried only for a name without a folder.
    found = shutil.which(command) or shutil.which(f"{command}.exe")
    if found is None:
        raise InputError(
            f"'{command}' is not a program that can be run. Give its path with {option}, or write "
            "the input folders for another machine with --write-only."
        )
    return str(Path(found).absolute())


def log_of(folder: Path, name: str) -> Path:
    return folder / f"{name}.log"


def run_program(name: str, arguments: Sequence[str], folder: Path, timeout: float) -> None:
    """Run it in `folder`. Nothing that it started outlives it, or `timeout` seconds."""
    with log_of(folder, name).open("wb") as log:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                # On Windows this does nothing, and Ctrl-C reaches the program through the console.
                start_new_session=True,
                # The workers fill the cores, and a killed Fortran program loses buffered messages.
                env={"OMP_NUM_THREADS": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y", **os.environ},
            )
        except OSError as error:
            raise ProgramFailed(name, f"{arguments[0]} did not start: {error.strerror}.") from None
    _running.add(process)
    try:
        code = process.wait(0 if _interrupted.is_set() else timeout)
    except subprocess.TimeoutExpired:
        raise ProgramFailed(
            name, f"Stopped after {timeout:g} s. If it is only slow, raise simulation.timeout."
        ) from None
    finally:
        _kill(process)
        process.wait()
        _running.discard(process)
    if code:
        ending = f"Ended by signal {-code}." if code < 0 else f"Exit code {code}."
        raise ProgramFailed(name, f"{last_words(folder, name)} {ending}".strip())


@contextmanager
def stopping_programs_on_error() -> Iterator[None]:
    """Ctrl-C reaches only the main thread, so this ends the programs that other threads run."""
    _interrupted.clear()
    try:
        yield
    except BaseException:
        _interrupted.set()
        for process in _running.copy():
            _kill(process)
        raise


def last_words(folder: Path, name: str) -> str:
    """The last paragraph of a program's log that is not progress or a backtrace, on one line."""
    with log_of(folder, name).open("rb") as log:
        log.seek(max(0, log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES))
        lines = [line.strip(" \t\a") for line in log.read().decode("utf-8", "replace").splitlines()]
    text = "\n".join(line for line in lines if not _CHATTER.match(line))
    text = re.sub(r"(?m)^(\S{98})\n(?=.)", r"\1", text)  # OpenFAST breaks a longer word
    paragraphs = [each.split("\n") for each in re.split(r"\n\n+", text.strip())]
    said = paragraphs[-2:] if _CLOSING.match(paragraphs[-1][0]) else paragraphs[-1:]
    return " ".join(" ".join(line for each in said for line in each[-_MESSAGE_LINES:]).split())


def _kill(process: subprocess.Popen[bytes]) -> None:
    # The tree holds children that left the process group, and the group those that lost a parent.
    if process.poll() is None:
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
        process.kill()
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


RUNS, RESULTS, FAILURES_FILE = "runs", "results", "failures.csv"
# Marks a folder of results as ours to replace.
_MARK = ".campaign"
_TURBSIM, _OPENFAST, _US = "TurbSim", "OpenFAST", "windfatigue"


@dataclass(frozen=True)
class FailedCase:
    case: str
    # Whose message it is: TurbSim, OpenFAST, ingest or windfatigue.
    program: str
    message: str


class CaseFolders:
    """The folders of a table of cases, in runs/ beside it.

    A case is finished when its folder holds the inputs that it would be given now and an output
    that reaches the end. Nothing else is recorded, so it does not matter who ran the programs.
    """

    def __init__(self, path: Path, campaign: Campaign) -> None:
        self.folder = path.absolute().parent / RUNS
        self._writer = writer = CaseWriter(campaign)
        self.cases = cases = cases_to_run(path, writer.from_case.values(), campaign.turbine)
        if "upstream_ct" in cases and (cases["upstream_ct"] > 0).any():
            writer.check_turbine()
        self.wind_points, self.turbine = writer.wind_points, writer.simulated_turbine()
        self._waiting: dict[str, Case] = {}
        self._changed: set[str] = set()
        same_waves = []
        for case in track(cases.to_dict("records"), "Checking cases", len(cases)):
            name, at = case[CASE], self.folder / case[CASE]
            current = (inputs := writer.inputs(case)).are_in(at)
            if at.exists() and not (at / RECORD).exists() and any(at.iterdir()):
                raise InputError(f"{at} holds files that are not a campaign's. Move them away.")
            if not current and (at / OUTPUT).exists():
                self._changed.add(name)
            if not current or _fault_of_output(at, writer.end_time):
                self._waiting[name] = case
            elif inputs.lacks_wave_seed_in(at):
                same_waves.append(name)
        if len(same_waves) > 1:
            warn(
                f"An earlier release ran {listing(same_waves)} with the deck's one wave seed. They "
                f"are kept. To give each its own waves, delete their folders in {self.folder}."
            )
        store_campaign(campaign, path.parent)  # now that the settings have proved usable

    @property
    def outputs(self) -> dict[str, Path]:
        """The output of each finished case."""
        finished = (name for name in self.cases[CASE] if name not in self._waiting)
        return {name: self.folder / name / OUTPUT for name in finished}

    def write(self) -> list[Path]:
        """Write the folder of each unfinished case, for another scheduler to run."""
        if message := self._writer.deck.missing_controller():
            warn(message)
        self._announce("to write")
        commands = self._writer.simulation.turbsim, self._writer.simulation.openfast
        for name, case in track(self._waiting.items(), "Writing cases", len(self._waiting)):
            self._writer.inputs(case).write(self.folder / name, *commands)
        return [self.folder / name for name in self._waiting]

    def run(self, cluster: Cluster) -> list[FailedCase]:
        """Run the unfinished cases. One that fails does not stop the others."""
        if not self._waiting:
            return []
        if message := self._writer.deck.missing_controller():
            raise InputError(message)
        turbsim = find_program(self._writer.simulation.turbsim, "--turbsim")
        openfast = find_program(self._writer.simulation.openfast, "--openfast")
        self._announce("to run")
        failures: dict[str, FailedCase] = {}
        cases = list(self._waiting.values())
        with stopping_programs_on_error(), progress("Simulating", len(cases)) as advance:
            shared = (self._writer, self.folder, turbsim, openfast)
            for outcome in cluster.map(_run_case, cases, *shared):
                name, error = outcome.item[CASE], outcome.error
                if error is None:
                    del self._waiting[name]
                elif is_full_disk(error):
                    raise error  # every further case would fail too
                else:
                    cause = _US, str(error) or type(error).__name__
                    program, message = error.args if isinstance(error, ProgramFailed) else cause
                    failures[name] = FailedCase(name, program, message)
                    logger.info("%s failed. %s: %s", name, program, message)
                advance(note=f"{len(failures)} failed" if failures else "")
        return [failures[name] for name in self._waiting]

    def unfinished(self) -> list[FailedCase]:
        """Why each case that another scheduler was to run has no output that counts."""
        return [FailedCase(name, *self._cause(name)) for name in self._waiting]

    def _cause(self, name: str) -> tuple[str, str]:
        if name in self._changed:
            return _US, "Its case or the deck changed after it ran."
        for program in (_OPENFAST, _TURBSIM):
            if log_of(self.folder / name, program).exists():
                return program, last_words(self.folder / name, program)
        return _US, "It has not been run."

    def _announce(self, verb: str) -> None:
        finished = len(self.cases) - len(self._waiting)
        logger.info(f"Cases: {finished:,} finished earlier, {len(self._waiting):,} {verb}.")
        if self._changed:
            names = listing(sorted(self._changed))
            logger.info("The case or the deck has changed since these were run: %s.", names)


def _run_case(case: Case, writer: CaseWriter, runs: Path, turbsim: str, openfast: str) -> None:
    folder, simulation = runs / case[CASE], writer.simulation
    inputs = writer.inputs(case)
    inputs.write(folder, turbsim, openfast)
    run_program(_TURBSIM, [turbsim, WIND_INPUT], folder, simulation.timeout)
    if not (folder / WIND).exists():
        raise ProgramFailed(_TURBSIM, f"It wrote no wind field. {last_words(folder, _TURBSIM)}")
    if inputs.wake is not None:
        write_bts(folder / WIND, inputs.wake.apply(read_bts(folder / WIND)))
    try:
        run_program(_OPENFAST, [openfast, FST], folder, simulation.timeout)
    except ProgramFailed:
        # What it wrote helps to find the cause, and must not pass as finished.
        with suppress(FileNotFoundError):
            (folder / OUTPUT).replace(folder / f"{OUTPUT}.failed")
        raise
    if fault := _fault_of_output(folder, writer.end_time):
        raise ProgramFailed(_OPENFAST, f"{fault} {last_words(folder, _OPENFAST)}")
    if not simulation.keep_wind:
        (folder / WIND).unlink()


def _fault_of_output(folder: Path, end_time: float) -> str | None:
    if not (folder / OUTPUT).exists():
        return "It wrote no output."
    try:
        time = open_record(folder / OUTPUT).time
    except InputError as error:
        return str(error)
    if len(time) < 2 or time[-1] + 1.5 * (time[-1] - time[-2]) < end_time:
        return f"Its output ends at {time.max(initial=0):g} s, not {end_time:g} s."
    return None


@dataclass(frozen=True)
class Results:
    # None if no case is finished.
    dataset: str | None
    finished: int
    failed: list[FailedCase]


def run_campaign(
    table: Path, campaign: Campaign, name: str | None, cluster: Cluster, collect: bool = False
) -> Results:
    """Run the unfinished cases, unless they are only to be collected, and ingest the finished."""
    workspace = Workspace.find()
    source = _results_folder(workspace, table, name)
    with locked(table.parent):
        runs = CaseFolders(table, campaign)
        with cluster:
            failures = runs.unfinished() if collect else runs.run(cluster)
            _write_failures(failures, table.parent)
            if runs.outputs:
                failures += _ingest(workspace, source, runs, campaign, cluster)
                _write_failures(failures, table.parent)
    finished = len(runs.cases) - len(failures)
    return Results(source.name if finished else None, finished, failures)


def _results_folder(workspace: Workspace, table: Path, name: str | None) -> Path:
    """It has the dataset's name: by default the campaign folder's, numbered if that is taken."""
    folder = table.resolve().parent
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
    Destination.of(workspace, name)  # refuses it now, not after hours of simulation
    source = folder / RESULTS / name
    if source.exists() and not (source / _MARK).exists():
        raise InputError(
            f"{source} is not a campaign's, and would be replaced. Move it away, or give "
            "the dataset another --name."
        )
    return source


def _ingest(
    workspace: Workspace, source: Path, runs: CaseFolders, campaign: Campaign, cluster: Cluster
) -> list[FailedCase]:
    """Make the dataset, and return the cases that it refused, such as unstable ones."""
    outputs = runs.outputs
    # The source holds what `ingest` reads: the finished outputs by case, and those cases.
    with atomic_folder(source) as folder:
        (folder / _MARK).touch()
        write_table(runs.cases[runs.cases[CASE].isin(outputs)], folder / CASES_FILE)
        for case, output in outputs.items():
            link = folder / f"{case}{output.suffix}"
            try:
                link.symlink_to(Path("..", "..", *output.parts[-3:]))
            except OSError:  # Windows allows links only to some users
                shutil.copyfile(output, link)
    options = SimulationOptions(
        **campaign.ingest.model_dump(),
        duration=campaign.simulation.duration,
        wind_points=runs.wind_points,
        cases=source / CASES_FILE,
        skip_bad=True,
    )
    destination = Destination.of(workspace, source.name)
    report = add_simulations(destination, [source], options, cluster, turbine=runs.turbine)
    return [FailedCase(Path(at).stem, "ingest", cause) for at, cause in report.skipped.items()]


def _write_failures(failures: list[FailedCase], folder: Path) -> None:
    if failures:
        write_table(pd.DataFrame(map(asdict, failures)), folder / FAILURES_FILE)
    else:
        (folder / FAILURES_FILE).unlink(missing_ok=True)
