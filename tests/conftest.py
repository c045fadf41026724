import io
import json
import logging
import os
import runpy
import shutil
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

import windfatigue
from windfatigue.cli.app import main
from windfatigue.datasets.storage import read_dataset
from windfatigue.workspace import Workspace

TESTS = Path(__file__).parent
SHARED = Path(__file__).resolve().parents[2] / "shared"
SAMPLE = Path(windfatigue.__file__).parent / "sample"

# Tests must not reach a user's own workspace or servers.
for name in ("WINDFATIGUE_HOME", "WINDFATIGUE_OPTUNA_STORAGE", "MLFLOW_TRACKING_URI"):
    os.environ.pop(name, None)

# Nor may any test, or any process that one starts, reach another machine.
WATCH = TESTS / "release" / "watch"
_scratch = TemporaryDirectory()
ATTEMPTS = Path(_scratch.name, "attempts.txt")
os.environ["NETWORK_ATTEMPTS"] = str(ATTEMPTS)
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(WATCH), os.environ.get("PYTHONPATH")]))
runpy.run_path(str(WATCH / "sitecustomize.py"))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
# Hypothesis also draws on constants in whichever modules are loaded, and so on the tests' order.
providers._get_local_constants = lambda: providers._local_constants

# These folders hold the long tests. They go first, so that no worker is left with one at the end.
LONG = {"training", "team", "registry", "serving", "release"}
# These train many times and never look at a plot, whose drawing is a third of a small training.
UNDRAWN = {
    *("test_gate", "test_promotion", "test_store", "test_locks", "test_sweep"),
    *("test_small_datasets", "test_reproduction", "test_app"),
}


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """The workers have a core each. NumPy reads this when it is imported, so before they start."""
    os.environ["OMP_NUM_THREADS"] = "1"


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.relative_to(TESTS).parts[0] not in LONG)
    for item in items:
        if "shared" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.shared)


@pytest.fixture(autouse=True)
def network_attempts():
    """Takes the record of attempts to reach another machine. A test fails if it leaves any."""

    def take():
        attempts = ATTEMPTS.read_text(encoding="utf-8") if ATTEMPTS.exists() else ""
        ATTEMPTS.unlink(missing_ok=True)
        return attempts

    yield take
    if attempts := take():
        pytest.fail(attempts, pytrace=False)


@pytest.fixture(scope="module", autouse=True)
def _undrawn_plots(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.path.stem in UNDRAWN:
            patch.setattr("windfatigue.charts.png", lambda figure: b"")
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of large and third-party files. A test that asks for it skips without it."""
    if not SHARED.is_dir():
        pytest.skip("needs the files in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def cases():
    """Small made-up inputs, a folder for each fault that they once showed."""
    return TESTS / "cases"


@pytest.fixture(scope="session")
def sample():
    """The folder of the packaged sample."""
    return SAMPLE


@pytest.fixture(scope="session")
def free():
    return read_dataset(SAMPLE / "free", "free")


@pytest.fixture(scope="session")
def wake():
    return read_dataset(SAMPLE / "wake", "wake")


@pytest.fixture(scope="session")
def derate():
    return read_dataset(SAMPLE / "derate", "derate")


@pytest.fixture(scope="session")
def _template(tmp_path_factory):
    """A workspace with an empty MLflow store. Making one takes seconds, and copying it does not."""
    from windfatigue.registry.store import Store
    from windfatigue.training.scaffold import create_workspace

    workspace = create_workspace(tmp_path_factory.mktemp("template"))
    Store.open(workspace)
    return workspace


@pytest.fixture(scope="session")
def new_workspace(_template, tmp_path_factory):
    """Makes a workspace, in a path with a space and an accent. They share their cache of checks."""

    def make():
        root = tmp_path_factory.mktemp("workspace") / "wind färm"
        shutil.copytree(_template.root, root, ignore=shutil.ignore_patterns("checks"))
        checks = _template.cache / "checks"
        checks.mkdir(exist_ok=True)
        with suppress(OSError):  # Windows may not allow links
            (root / ".cache" / "checks").symlink_to(checks, target_is_directory=True)
        return Workspace(root)

    return make


@pytest.fixture
def workspace(new_workspace, monkeypatch):
    """A fresh workspace, which is also the current folder."""
    made = new_workspace()
    monkeypatch.chdir(made.root)
    return made


@dataclass
class Answer:
    code: int
    out: str
    err: str


@pytest.fixture(scope="session")
def cli():
    """Runs the command line in this process, which saves its imports, and expects `code`."""

    def run(*arguments, code=0, cwd=None):
        streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2)]
        logger = logging.getLogger("windfatigue")
        before = logger.handlers, logger.level, logger.propagate, logging.root.handlers
        with (
            chdir(cwd or Path.cwd()),
            redirect_stdout(streams[0]),
            redirect_stderr(streams[1]),
            warnings.catch_warnings(),
            pytest.raises(SystemExit) as ended,
        ):
            try:
                main([str(argument) for argument in arguments])
            finally:
                logger.handlers, level, logger.propagate, logging.root.handlers = before
                logger.setLevel(level)
        answer = Answer(ended.value.code or 0, *(s.buffer.getvalue().decode() for s in streams))
        assert answer.code == code, answer.out + answer.err
        return answer

    return run


@pytest.fixture(scope="session")
def train(cli):
    """Runs `train` with these overrides, and returns the runs of its `result=` file."""

    def run(*overrides, cwd=None):
        with TemporaryDirectory() as folder:
            result = Path(folder, "result.json")
            cli("train", *overrides, f"result={result}", cwd=cwd)
            return json.loads(result.read_text())["runs"]

    return run


@pytest.fixture(scope="session")
def loads():
    """Makes a table of loads with a known, noisy dependence on wind speed and turbulence."""

    def make(rows=400, seed=0, noise=0.03):
        random = np.random.default_rng(seed)
        wind, turbulence = random.uniform(4, 24, rows), random.uniform(0.05, 0.25, rows)
        moment = (1500 + 900 * np.sin(wind / 3) + 90 * wind) * (0.5 + 4 * turbulence)
        moment *= np.exp(noise * random.standard_normal(rows))
        return pd.DataFrame({"wind": wind, "turbulence": turbulence, "moment": moment}).round(5)

    return make


@pytest.fixture
def table(workspace, loads):
    """The overrides that train on such a table, which lies in the workspace as loads.csv."""
    loads().to_csv(workspace.root / "loads.csv", index=False)
    columns = ["data.inputs=[wind,turbulence]", "data.targets=[moment]", "data.wohler=4"]
    return ["data=table", "data.path=loads.csv", *columns]


@pytest.fixture(scope="session")
def write_run():
    """Writes OpenFAST text output: wind at the hub, SCADA channels, and loads that follow them."""

    def write(path, wind=10.0, turbulence=0.1, seed=0, seconds=600, rate=2):
        random = np.random.default_rng(seed)
        time = np.arange(round(seconds * rate) + 1) / rate
        gusts = np.convolve(random.standard_normal(len(time) + 19), np.hanning(20), "valid")
        speed = wind * (1 + turbulence * (gusts - gusts.mean()) / gusts.std())
        channels = {
            "Time (s)": time,
            "Wind1VelX (m/s)": speed,
            "GenPwr (kW)": np.minimum(3.5 * np.abs(speed) ** 3, 5000 + 3 * speed),
            "RootMyb1 (kN-m)": 500 * speed + 300 * np.sin(1.2 * time),
            "TwrBsMyt (kN-m)": 2500 * speed + 40 * wind * np.sin(2 * time),
        }
        names, units = zip(*(header.split() for header in channels), strict=True)
        header = "\nSimulated for a test\n\n" + "\t".join(names) + "\n" + "\t".join(units)
        path.parent.mkdir(parents=True, exist_ok=True)
        values = np.column_stack(list(channels.values()))
        np.savetxt(path, values, "%.6e", "\t", header=header, comments="")
        return path

    return write


@pytest.fixture
def on_disk(tmp_path_factory, monkeypatch):
    """Tiny tables are read as huge ones are, by way of the scratch folder that this gives."""
    monkeypatch.setenv("WINDFATIGUE_SCRATCH", str(folder := tmp_path_factory.mktemp("scratch")))
    monkeypatch.setattr("windfatigue.formats.scratch.HELD_BYTES", 0)
    monkeypatch.setattr("windfatigue.ingestion.scada.groups.GROUP_ROWS", 1)
    monkeypatch.setattr("windfatigue.datasets.dataset._MANY_ROWS", 2)
    return folder
