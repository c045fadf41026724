"""The main job, `python train.py model=tcn data=wake`, on as many runs as a paper has.

The simulated `wake` runs are repeated with noise on their series, conditions and DELs, so each has
a condition of its own. Each job starts in a new workspace, and pretrains on the 256 runs of `free`.
Repeated runs cannot show accuracy.

Added memory is the peak resident size less that of the job on 256 runs, over the size of
`series.npy`, which is in half precision. Mapped pages count in it.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import Timed, show, train, workspace

from windfatigue.datasets.storage import SERIES, read_dataset, write_dataset, write_series
from windfatigue.workspace import SAMPLE


def enlarge(name: str, runs: int, folder: Path) -> float:
    """Write it a row at a time, since a command's peak memory starts from this process's own."""
    sample, random = read_dataset(SAMPLE / name, name), np.random.default_rng(0)
    places = np.arange(runs) % len(sample)
    table = sample.table.iloc[places].set_axis([f"{name}_{run}" for run in range(runs)])
    for column in (*sample.schema.conditions, *sample.schema.dels):
        table[column] = table[column] * random.normal(1, 0.01, runs)
    folder.mkdir(parents=True)
    write_dataset(replace(sample, table=table, series=None), folder)
    series, shape = sample.series.astype(np.float32), sample.series.shape[1:]
    rows = (series[at] * (1 + 0.005 * random.standard_normal(shape, np.float32)) for at in places)
    write_series(folder, rows, (runs, *shape), sample.series.dtype)
    return (folder / SERIES).stat().st_size / 1e6


def job(runs: int) -> tuple[Timed, float]:
    """What it took, and the megabytes of its series."""
    with workspace() as root:
        megabytes = enlarge("wake", runs, root / "many")
        return train("model=tcn", "data=wake", "data.path=many", cwd=root)[1], megabytes


def main() -> None:
    small = job(256)[0]
    seconds = [f"{each:.0f} s" for each in (small.seconds, small.cpu_seconds)]
    rows = [["256", *seconds, f"{small.megabytes:,.0f} MB", ""]]
    for runs, target in {8192: "6× the CPU time", 32768: "600 s on two cores"}.items():
        took, megabytes = job(runs)
        cpu = f"{took.cpu_seconds / small.cpu_seconds:.1f}× ({took.cpu_seconds:.0f} s)"
        added = took.megabytes - small.megabytes
        memory = f"{added / megabytes:.1f} copies added ({added:,.0f} MB)"
        rows.append([f"{runs:,}", f"{took.seconds:.0f} s", cpu, memory, f"{target}; 2 copies"])
    show("Many runs", ["runs", "wall time", "CPU time", "peak memory", "target, at most"], rows)


if __name__ == "__main__":
    main()
