"""Running a simulator: its log, its time limit, and what it said when it failed."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from windfatigue.errors import InputError

_LOG_TAIL_BYTES = 8192
_MESSAGE_LINES = 8
_CHATTER = re.compile(
    r"(Time|Timestep): +\d+ of|Aborting \w+\.|Note: The following floating|Error termination\."
    r"|#\d+ +0x|STOP \d|Backtrace for|Simulation error level|\W+$"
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
