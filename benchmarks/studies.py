"""Every study with its defaults on the simulated sample, each as a whole process."""

import json
import os
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from windfatigue.cluster import available_cores

THE_EIGHT = (
    *("importance", "models", "filtering", "size"),
    *("neighbour_scada", "neighbour_loads", "generalisation", "damage"),
)
OTHERS = ("derating", "window", "size data=free")


def windfatigue(*arguments: str, workspace: str) -> tuple[str, float, float]:
    """What it printed, and its wall-clock and CPU seconds."""
    environment = {k: v for k, v in os.environ.items() if k != "MLFLOW_TRACKING_URI"}
    started, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(
        [sys.executable, "-m", "windfatigue", *arguments],
        env=environment | {"WINDFATIGUE_HOME": workspace, "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
    )
    return done.stdout, time.perf_counter() - started, sum(os.times()[2:4]) - before


def main() -> None:
    rows, findings = {}, {}
    with TemporaryDirectory() as workspace:
        windfatigue("init", workspace, workspace=workspace)
        for study in (*THE_EIGHT, *OTHERS):
            text, wall, cpu = windfatigue("study", *study.split(), "--json", workspace=workspace)
            summary = json.loads(text)
            runs = sum(len(variant["runs"]) for variant in summary["variants"].values())
            rows[study], findings[study] = (runs, wall, cpu), summary["findings"][0]
    print(f"The simulated sample, {available_cores()} cores, one worker.\n")
    print("| study | runs | seconds | CPU seconds | target |")
    print("|---|--:|--:|--:|---|")
    together = tuple(map(sum, zip(*(rows[study] for study in THE_EIGHT), strict=True)))
    lines = [(study, rows[study], "") for study in THE_EIGHT]
    lines += [("**the eight together**", together, "under 900 s")]
    lines += [(study, rows[study], "") for study in OTHERS]
    for study, (runs, wall, cpu), target in lines:
        print(f"| {study} | {runs} | {wall:.0f} | {cpu:.0f} | {target} |")
    print("\n| study | finding, with 90 % intervals |")
    print("|---|---|")
    for study, finding in findings.items():
        print(f"| {study} | {finding} |")


if __name__ == "__main__":
    main()
