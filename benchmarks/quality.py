"""Planted faults found, sound rows flagged, and the cost of the check, on the simulated farm.

It reads ../shared/farm.
"""

import importlib
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import FARM, needs_shared, planted, show

from windfatigue.datasets.quality.check import check_dataset
from windfatigue.datasets.schema import Task
from windfatigue.datasets.screening.filters import FilterSettings, screen
from windfatigue.datasets.screening.findings import find_shifts
from windfatigue.errors import InputWarning
from windfatigue.ingestion.scada import read_scada_tables


def main() -> None:
    needs_shared()
    warnings.simplefilter("ignore", InputWarning)
    farm = read_scada_tables([FARM], "farm").dataset
    columns = farm.schema.columns
    task = Task(
        inputs={n: c for n, c in columns.items() if not n.startswith(("blade", "tower"))},
        targets={name: columns[name] for name in farm.schema.dels},
    )
    flagged, faulty = [], []
    for turbine in farm.turbines:
        rows = farm.of_turbine(turbine)
        result = screen(rows, task, FilterSettings(), np.ones(len(rows), bool), seed=0)
        present = result.reasons != "missing"
        flagged.append(~result.keep[present])
        faulty.append(planted(rows.table).to_numpy()[present])
    found, true = np.concatenate(flagged), np.concatenate(faulty)
    steps = "; ".join(f"{s.turbine} {s.change:+.1%} from {s.start}" for s in find_shifts(farm))

    importlib.import_module("great_expectations")
    seconds = []
    with TemporaryDirectory() as cache:
        for rows in (farm.take(range(len(farm) // 10)), farm, farm):
            start = time.process_time()
            check_dataset(rows, task=task, cache=Path(cache))
            seconds.append(time.process_time() - start)

    figures = [
        ["Faulty rows flagged", f"{found[true].sum():,} of {true.sum():,}", "all"],
        ["Sound rows flagged", f"{found[~true].sum():,} of {(~true).sum():,}", "under 0.1 %"],
        ["Lasting steps", steps or "none", "T04 +8 % from 2015-04-01"],
        ["Check, CPU time without imports", f"{seconds[1]:.1f} s; cached {seconds[2]:.1f} s", ""],
        ["Check, ten times the rows", f"{seconds[1] / seconds[0]:.1f}×", "at most 12×"],
    ]
    show(f"{len(farm):,} simulated rows", ["figure", "measured", "target"], figures)


if __name__ == "__main__":
    main()
