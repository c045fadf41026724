"""From 1,000 OpenFAST outputs to their DELs, as a whole process, beside pCrunch.

The files are copies of ../shared/nrel5mw/free/raw, or of the folder given as an argument.
"""

import importlib.util
import os
import shutil
import sys
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import SHARED, SKIPPED, timed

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
    outputs = sorted(Path(sys.argv[1] if len(sys.argv) > 1 else OUTPUTS).glob("*.outb"))
    if not outputs:
        print("Not run: give a folder of OpenFAST outputs with the channels", *CHANNELS)
        sys.exit(SKIPPED)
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
        print(f"{len(CHANNELS)} channels a file, {available_cores()} cores, cached files.\n")
        print("| program | files | seconds | CPU seconds | over ours for 1,000 | target |")
        print("|---|--:|--:|--:|--:|---|")
        print(f"| windfatigue del | {FILES:,} | {wall:.2f} | {cpu:.2f} | 1 | |")
        rows = [("windfatigue del", 10 * FILES, quickest(*ours, many), "at most 11")]
        if importlib.util.find_spec("pCrunch"):
            for name, code, target in (
                ("pCrunch, its batch class", PCRUNCH_BATCH, "at least 10"),
                ("pCrunch, its reader and counter alone", PCRUNCH, "at least 10"),
            ):
                script = Path(scratch, "peer.py")
                script.write_text(code)
                rows.append((name, FILES, quickest(script, few), target))
        else:
            print("| pCrunch is not installed | | | | | at least 10 |")
    for name, files, (seconds, cpu), target in rows:
        print(
            f"| {name} | {files:,} | {seconds:.2f} | {cpu:.2f} | {seconds / wall:.1f} | {target} |"
        )


if __name__ == "__main__":
    main()
