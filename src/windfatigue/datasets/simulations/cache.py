"""Keeping each output's summary, so that only new and changed outputs are read again."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from windfatigue import __version__
from windfatigue.atomic import atomic_file
from windfatigue.datasets.simulations.options import SimulationOptions
from windfatigue.datasets.simulations.summary import Summary
from windfatigue.formats.hawc2 import partner

# Raise it whenever a summary of the same output would come out otherwise.
_REVISION = 2


class SummaryCache:
    """A file for each output, by its absolute path: a line of JSON, then the series."""

    def __init__(self, folder: Path, options: SimulationOptions) -> None:
        self._folder = folder
        settings = options.model_dump_json(exclude={"cases", "turbine", "skip_bad"})
        self._settings = [_REVISION, __version__, settings, options.cases is None]

    def stamp(self, path: Path) -> str:
        """Changes when the output or the options do. Take it before reading the output."""
        states = []
        for file in (path, partner(path, ".dat"), path.with_suffix(".fst")):
            if file.exists():
                # A copy can keep the size and the time of modification, but not that of change.
                state = file.stat()
                states.append([state.st_size, state.st_mtime_ns, state.st_ctime_ns])
        return hashlib.sha256(json.dumps([self._settings, states]).encode()).hexdigest()

    def store(self, path: Path, stamp: str, summary: Summary) -> None:
        head = {**vars(summary), "series": summary.series.shape, "stamp": stamp}
        with atomic_file(self._entry(path)) as partial:
            partial.write_bytes(json.dumps(head).encode() + b"\n" + summary.series.tobytes())

    def holds(self, path: Path, stamp: str) -> bool:
        try:
            return self._read(path)[0] == stamp
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def load(self, path: Path) -> Summary:
        return self._read(path)[1]

    def _read(self, path: Path) -> tuple[str, Summary]:
        line, _, series = self._entry(path).read_bytes().partition(b"\n")
        head: dict[str, Any] = json.loads(line)
        head["series"] = np.frombuffer(series, np.float32).reshape(head["series"])
        return head.pop("stamp"), Summary(**head)

    def _entry(self, path: Path) -> Path:
        return self._folder / hashlib.sha256(bytes(path)).hexdigest()[:32]
