"""What a file, a folder or a named dataset holds, and what is wrong with it."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from windfatigue.datasets.database import is_database, read_database
from windfatigue.datasets.description import describe_dataset
from windfatigue.datasets.exports import Reading, read_exports
from windfatigue.datasets.loading import Data, load_data
from windfatigue.datasets.quality import check_dataset
from windfatigue.datasets.simulations.description import describe_file
from windfatigue.datasets.simulations.sources import find_outputs, is_simulation_source
from windfatigue.errors import InputError, collected_warnings, suggestion
from windfatigue.progress import track
from windfatigue.training.composition import compose
from windfatigue.workspace import Workspace


def inspect(path: Path, corrected: Callable[[Reading], Reading]) -> dict[str, Any]:
    """Plain values, with sentences under `problems`. `corrected` applies the user's settings."""
    workspace = Workspace.search()
    named = workspace.options("data") if workspace else {}
    if workspace and str(path) in named and not path.exists():
        settings = compose(workspace, [f"data={path}", "model=ridge"]).data
        with collected_warnings():
            data = load_data(workspace, settings.replace(reading=corrected(settings.reading)))
    elif not path.exists() and not any(mark in str(path) for mark in "*?["):
        hint = suggestion(str(path), named) if named and len(path.parts) == 1 else "Check the path."
        raise InputError(f"{path} is no file, folder or dataset. {hint}")
    elif is_database(path):
        data = Data(read_database(path, path.resolve().name))
    elif is_simulation_source(path):
        return _describe_folder(path) if path.is_dir() else describe_file(path)
    else:
        with collected_warnings():
            exports = read_exports([path], path.resolve().name, corrected(Reading()))
        data = Data(exports.dataset, exports.reading, exports.notes)
    with TemporaryDirectory() as scratch:
        cache = workspace.cache / "checks" if workspace else Path(scratch)
        own = workspace.expectations(data.dataset.name) if workspace else None
        report = check_dataset(data.dataset, task=None, cache=cache, user_expectations=own)
    about = describe_dataset(data.dataset, data.reading, data.notes)
    return about | {"problems": [*report.errors, *report.warnings]}


def _describe_folder(folder: Path) -> dict[str, Any]:
    files, problems = [], []
    paths = find_outputs(folder)
    for path in track(paths, "Reading outputs", len(paths)):
        name = path.relative_to(folder).as_posix()
        try:
            with collected_warnings():
                about = describe_file(path)
        except InputError as error:
            problems.append(str(error))
            continue
        problems += [f"{name}: {problem}" for problem in about["problems"]]
        facts = {key: about[key] for key in ("format", "duration", "time_step")}
        files.append({"file": name, **facts, "channels": len(about["channels"])})
    return {"path": str(folder), "files": files, "problems": problems}
