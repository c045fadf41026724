"""Planted faults found, sound rows flagged, and the cost of the check, on the simulated farm.

It reads ../shared/farm, or else the packaged sample, which lacks the anemometer's step.
"""

import importlib
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import windfatigue
from windfatigue.datasets.exports import read_exports
from windfatigue.datasets.quality import check_dataset
from windfatigue.datasets.screening import FilterSettings, find_shifts, screen
from windfatigue.datasets.task import Task
from windfatigue.errors import InputWarning

FARM = Path(__file__).resolve().parents[2] / "shared/farm"
SAMPLE = Path(windfatigue.__file__).parent / "sample/scada"
# The end of each is excluded.
PLANTED = {
    "T02": ("2014-02-03", "2014-02-08"),
    "T03": ("2014-03-10 06:00", "2014-03-10 09:00"),
    "T05": ("2014-02-17", "2014-02-18"),
}


def main() -> None:
    warnings.simplefilter("ignore", InputWarning)
    farm = read_exports([FARM if FARM.is_dir() else SAMPLE], "farm").dataset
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
        planted = np.zeros(len(rows), bool)
        if turbine in PLANTED:
            planted = rows.table.timestamp.between(*PLANTED[turbine], inclusive="left").to_numpy()
        flagged.append(~result.keep[present])
        faulty.append(planted[present])
    found, true = np.concatenate(flagged), np.concatenate(faulty)
    steps = "; ".join(f"{s.turbine} {s.change:+.1%} from {s.start}" for s in find_shifts(farm))

    importlib.import_module("great_expectations")
    seconds = []
    with TemporaryDirectory() as cache:
        for rows in (farm.take(range(len(farm) // 10)), farm, farm):
            start = time.process_time()
            check_dataset(rows, task=task, cache=Path(cache))
            seconds.append(time.process_time() - start)

    print(f"| Data quality, {len(farm):,} simulated rows | measured | target |\n|---|---|---|")
    print(f"| Faulty rows flagged | {found[true].sum():,} of {true.sum():,} | all |")
    print(f"| Sound rows flagged | {found[~true].sum():,} of {(~true).sum():,} | under 0.1 % |")
    expected = "T04 +8 % from 2015-04-01" if FARM.is_dir() else "none"
    print(f"| Lasting steps | {steps or 'none'} | {expected} |")
    print(f"| Check, CPU time without imports | {seconds[1]:.1f} s; cached {seconds[2]:.1f} s | |")
    print(f"| Check, ten times the rows | {seconds[1] / seconds[0]:.1f}× | at most 12× |")


if __name__ == "__main__":
    main()
