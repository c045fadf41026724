"""Every study with its defaults on the simulated sample, each as a whole process on one thread."""

import json

from harness import show, windfatigue, workspace

THE_EIGHT = (
    *("importance", "models", "filtering", "size"),
    *("neighbour_scada", "neighbour_loads", "generalisation", "damage"),
)
OTHERS = ("derating", "window", "size data=free")


def main() -> None:
    rows, findings = {}, {}
    with workspace() as root:
        for study in (*THE_EIGHT, *OTHERS):
            took = windfatigue("study", *study.split(), "--json", cwd=root)
            summary = json.loads(took.out)
            runs = sum(len(variant["runs"]) for variant in summary["variants"].values())
            rows[study] = runs, took.seconds, took.cpu_seconds
            findings[study] = summary["findings"][0]
    together = tuple(map(sum, zip(*(rows[study] for study in THE_EIGHT), strict=True)))
    lines = [(study, rows[study], "") for study in THE_EIGHT]
    lines += [("**the eight together**", together, "under 900 s")]
    lines += [(study, rows[study], "") for study in OTHERS]
    cells = (
        [name, runs, f"{wall:.0f}", f"{cpu:.0f}", target]
        for name, (runs, wall, cpu), target in lines
    )
    show("Time", ["study", "runs", "seconds", "CPU seconds", "target"], cells)
    show("Findings", ["study", "finding, with 90 % intervals"], findings.items())


if __name__ == "__main__":
    main()
