"""From 1,000 OpenFAST outputs to their DELs, as a whole process, beside pCrunch.

The files are copies of ../shared/nrel5mw/free/raw, which the system has cached.
"""

import os
import shutil
import sys
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import SHARED, needs_shared, show, timed

from windfatigue.cluster import available_cores

OUTPUTS = SHARED / "nrel5mw/free/raw"
CHANNELS = dict.fromkeys(["RootMxb1", "RootMyb1"], 10) | dict.fromkeys(
    ["YawBrMxp", "YawBrMyp", "TwrBsMxt", "TwrBsMyt"], 4
)
FILES = 1000

# Each worker reads and counts its own files, and skips the statistics that pCrunch's batch class
# would add: the quickest way that we found to get DELs from it.
PCRUNCH = f"""
import multiprocessing, pathlib, sys
from pCrunch import FatigueParams, OpenFASTBinary

def dels(path):
    output = OpenFASTBinary(str(path))
    return [
        FatigueParams(slope=m).compute_del(output[name], output.elapsed_time)
        for name, m in {CHANNELS}.items()
    ]

if __name__ == "__main__":
    with multiprocessing.Pool({available_cores()}) as pool:
        print(pool.map(dels, sorted(pathlib.Path(sys.argv[1]).glob("*.outb"))))
"""
# The batch class, as pCrunch's documentation has it.
PCRUNCH_BATCH = f"""
import pathlib, sys
from pCrunch import Crunch, FatigueParams, OpenFASTBinary

if __name__ == "__main__":
    outputs = [OpenFASTBinary(str(path)) for path in pathlib.Path(sys.argv[1]).glob("*.outb")]
    channels = {{name: FatigueParams(slope=m) for name, m in {CHANNELS}.items()}}
    crunch = Crunch(outputs, fatigue_channels=channels, lean=True)
    crunch.process_outputs(cores={available_cores()})
    print(crunch.dels.to_csv())
"""


def quickest(*arguments: object, repeats: int = 1) -> tuple[float, float]:
    """Its wall-clock and CPU seconds."""
    runs = (timed(sys.executable, *arguments) for _ in range(repeats))
    return min((run.seconds, run.cpu_seconds) for run in runs)


def main() -> None:
    needs_shared()
    outputs = sorted(OUTPUTS.glob("*.outb"))
    ours = ["-m", "windfatigue", "del", *(f"--channel={name}:{m}" for name, m in CHANNELS.items())]
    with TemporaryDirectory() as scratch:
        few, many = Path(scratch, "few"), Path(scratch, "many")
        few.mkdir()
        many.mkdir()
        for index, output in zip(range(FILES), cycle(outputs)):
            copy = shutil.copyfile(output, few / f"{index}.outb")
            for link in range(10):
                os.link(copy, many / f"{index}_{link}.outb")
        wall, cpu = quickest(*ours, few, repeats=3)
        rows = [
            ("windfatigue del", FILES, (wall, cpu), ""),
            ("windfatigue del", 10 * FILES, quickest(*ours, many), "at most 11"),
        ]
        for name, code, repeats in (
            ("pCrunch, its batch class", PCRUNCH_BATCH, 1),
            ("pCrunch, its reader and counter alone", PCRUNCH, 3),
        ):
            script = Path(scratch, "peer.py")
            script.write_text(code, encoding="utf-8")
            rows.append((name, FILES, quickest(script, few, repeats=repeats), "at least 10"))
    show(
        f"{len(CHANNELS)} channels a file",
        ["program", "files", "seconds", "CPU seconds", "over ours for 1,000", "target"],
        (
            [name, f"{files:,}", f"{seconds:.2f}", f"{cpu:.2f}", f"{seconds / wall:.1f}", target]
            for name, files, (seconds, cpu), target in rows
        ),
    )


if __name__ == "__main__":
    main()
