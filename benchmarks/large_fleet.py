"""`damage` on 100 turbines × 5 years, all of it simulated, and what would limit 1,000.

Each turbine is a Parquet file that repeats one of the sample's eight, less a week. Every tenth has
an anemometer that reads 8 % high from halfway on. One ridge regression of all the usual inputs
serves every turbine, which keeps this short; the default, XGBoost, runs on two turbines. Times are
CPU times with one worker, and memory is the peak of the largest process. The ten turbines all are
reference turbines, whose rows are screened twice, and they share the same start-up, so the ratio
of times flatters the hundred.
"""

import json
import pickle
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from harness import show, timed, train, windfatigue, workspace

from windfatigue.workspace import SAMPLE

TURBINES, YEARS = 100, 5


def write_fleet():
    sample = pd.read_parquet(SAMPLE / "scada" / "scada.parquet")
    end, kinds = sample["timestamp"].min() + pd.Timedelta(days=365.25 * YEARS), []
    for _, own in sample.groupby("turbine"):
        later = (own["timestamp"] + pd.Timedelta(weeks=12 * n) for n in range(5 * YEARS))
        rows = pd.concat([own.assign(timestamp=stamps) for stamps in later])
        kinds.append(rows[rows["timestamp"] < end])
    count, random = 0, np.random.default_rng(0)
    for number in range(TURBINES):
        rows, name = kinds[number % len(kinds)], f"T{number + 1:02}"
        gap = random.integers(len(rows))
        rows = pd.concat([rows[:gap], rows[gap + 1008 :]]).assign(turbine=name)
        if number % 10 == 9:
            rows.iloc[len(rows) // 2 :, rows.columns.str.startswith("wind_speed")] *= 1.08
        rows.to_parquet(
            f"{name}.parquet", index=False, use_dictionary=False, write_statistics=False
        )
        count += len(rows)
    print(count)


def probed(*arguments):
    """The command, with the time of its steps and the bytes that they pass."""
    from windfatigue.cli.app import main as command
    from windfatigue.fleet import assessment, plan, report

    costs, last = Counter(), {}

    def watch(module, name):
        function = getattr(module, name)

        def watched(*given):
            started = time.process_time()
            last[name] = given, function(*given)
            costs[name] += time.process_time() - started
            if name in ("_look", "summarise"):
                costs["returned"] += len(pickle.dumps(last[name][1]))
            return last.pop(name)[1] if name == "as_peer" else last[name][1]

        setattr(module, name, watched)

    watch(plan, "_look")
    for name in ("as_peer", "summarise", "corrected"):
        watch(assessment, name)
    for name in ("assess", "write_report", "report_damage"):
        watch(report, name)
    try:
        command(["damage", *arguments, "--workers", "1"])
    finally:
        fleet = last["assess"][1].fleet
        costs["shared"] = len(pickle.dumps(last["summarise"][0][3:]))
        costs["model"] = len(pickle.dumps(fleet.model.by_turbine["T01"]))
        Path("fleet.pickle").write_bytes(pickle.dumps(fleet))
        Path("costs.json").write_text(json.dumps(costs))


def tenfold():
    """The fleet step and the report, on ten copies of each summary."""
    from windfatigue.fleet.assessment import concluded
    from windfatigue.fleet.drift import drift_of
    from windfatigue.fleet.report import write_report

    stored, summaries, choices = Path("fleet.pickle").read_bytes(), [], {}
    for copy in range(10):
        for each in (fleet := pickle.loads(stored)).summaries:
            name = f"{each.turbine}-{copy}" if copy else each.turbine
            for load in each.loads.values():
                load.line["turbine"] = name
            summaries.append(replace(each, turbine=name, at_home=None if copy else each.at_home))
            choices[name] = fleet.choices[each.turbine]
    plan = replace(fleet.plan, turbines=list(choices))
    fleet, started = (
        replace(fleet, plan=plan, choices=choices, summaries=summaries),
        time.process_time(),
    )
    assessment = concluded(fleet, drift_of(plan, summaries), {}, [])
    between = time.process_time()
    write_report(assessment, Path("thousand"))
    print(between - started, time.process_time() - between)


def apart(root, function, *arguments):
    """In a process of its own, since a command's peak memory starts from this one's."""
    return timed(
        sys.executable, Path(__file__).resolve(), function, *arguments, cwd=root, threads=1
    )


def measure(root, model, files, output):
    took = apart(root, "probed", model, *files, "-o", output)
    costs = Counter(json.loads((root / "costs.json").read_text()))
    worker = sum(costs[name] for name in ("_look", "as_peer", "summarise", "corrected"))
    reading = costs["report_damage"] - costs["assess"] - costs["write_report"]
    found = {"worker": worker, "fleet": costs["assess"] - worker, "reading": reading}
    return {**costs, **found, "seconds": took.cpu_seconds, "memory": took.megabytes}


def sizes(folder):
    return " and ".join(
        f"{(folder / n).stat().st_size / 1e6:.1f} MB" for n in ("report.html", "drift.csv")
    )


def main():
    with workspace() as root:
        train("data=scada", "data.turbines=[T01]", "model=ridge", "model.folds=2", cwd=root)
        train("data=scada", "data.turbines=[T01]", "data.name=boosted", cwd=root)
        count = int(apart(root, "write_fleet").out)
        files = [root / f"T{number + 1:02}.parquet" for number in range(TURBINES)]
        boosted = measure(root, "boosted.T01", files[:2], "boosted")
        pair = measure(root, "scada.T01", files[:2], "pair")
        few = measure(root, "scada.T01", files[: TURBINES // 10], "few")
        all_ = measure(root, "scada.T01", files, "all")
        short, long = few["seconds"], all_["seconds"]
        times = f"{long / short:.1f}× ({long:.0f} s, {short:.0f} s)"
        words = ("damage", "scada.T01", *files, "-o", "dask", "--cluster", "local", "--workers", 2)
        dask = windfatigue(*words, cwd=root, threads=1)
        same = all(
            (root / "dask" / name).read_bytes() == (root / "all" / name).read_bytes()
            for name in ("damage.csv", "drift.csv")
        )
        alarms = pd.read_csv(root / "all/drift.csv").query("alarm and signal == 'wind_speed_mean'")
        alarmed, planted = set(alarms["turbine"]), {path.stem for path in files[9::10]}
        rows = [
            ["memory", f"{all_['memory']:,.0f} MB", "under 2,000 MB"],
            ["time, against ten turbines", times, "at most 11×"],
            [
                "two Dask workers: damage.csv and drift.csv",
                "the same bytes" if same else "differ",
                "the same",
            ],
            ["two Dask workers: memory", f"{dask.megabytes:,.0f} MB", "under 2,000 MB"],
            [
                "anemometers found; false alarms of wind speed",
                f"{len(alarmed & planted)}; {len(alarmed - planted)}",
                f"{len(planted)}; 0",
            ],
        ]
        show(
            f"{TURBINES} turbines, {count / 1e6:.0f} million rows",
            ["figure", "measured", "target"],
            rows,
        )
        thousand = apart(root, "tenfold")
        pages = sizes(root / "all"), sizes(root / "thousand")
    limits(all_, boosted, (boosted["worker"] - pair["worker"]) / 2, thousand, pages)


def limits(ours, boosted, slower, thousand, pages):
    """`slower` is what XGBoost adds for each turbine and model."""
    fleet, report = map(float, thousand.out.split())
    worker, reading = 10 * ours["worker"], 10 * ours["reading"]
    with_trees = worker + 10 * TURBINES * slower
    serial, worked, copies = reading + fleet + report, "worked out", "measured on copies"
    rows = [
        [
            "parsing the files, in the command's process",
            f"{ours['reading']:.0f} s",
            f"{reading:.0f} s",
            worked,
        ],
        ["the turbines' tasks, in workers", f"{ours['worker']:.0f} s", f"{worker:,.0f} s", worked],
        [
            "the same with XGBoost",
            f"{slower:.1f} s more for each turbine and model",
            f"{with_trees:,.0f} s",
            worked,
        ],
        [
            "the fleet step, in the command's process",
            f"{ours['fleet']:.0f} s",
            f"{fleet:.0f} s",
            copies,
        ],
        ["writing the report", f"{ours['write_report']:.0f} s", f"{report:.0f} s", copies],
        [
            "aggregates that workers return",
            f"{ours['returned'] / 1e6:.0f} MB",
            f"at most {ours['returned'] / 1e5:.0f} MB",
            worked,
        ],
        [
            "sent once to each worker: lent models and the reference turbines' sums",
            f"{ours['shared'] / 1e6:.0f} MB",
            "the same",
            worked,
        ],
        [
            "XGBoost models, if each turbine has its own",
            f"{boosted['model'] / 1e6:.1f} MB each",
            f"{boosted['model'] / 1e3:,.0f} MB",
            worked,
        ],
        [
            "memory of the command's process",
            f"{ours['memory']:,.0f} MB, with its worker",
            f"{thousand.megabytes:,.0f} MB, in the fleet step and report",
            copies,
        ],
        ["report.html and drift.csv", *pages, copies],
    ]
    show(
        "What would limit 1,000 turbines",
        ["cost", "100 turbines, measured", "1,000 turbines", "that figure is"],
        rows,
    )
    print(f"""
Each turbine has one model here. A figure that is worked out is in proportion to the measured one.
One that is measured on copies has ten copies of each turbine's aggregates. No cluster of several
machines was tried.

- **The command's own process limits the speed.** Parsing, the fleet step and the report add up to
  {serial / 60:.0f} minutes, of which parsing is {reading / serial:.0%}. The workers' share takes
  as long with {worker / serial:.0f} workers, or {with_trees / serial:.0f} with XGBoost, and no
  number of further workers can halve the time again. The 16 reference turbines are estimated
  before any other, on at most 16 workers.
- **Its memory limits the fleet.** It holds every turbine's aggregates and every model. A worker
  holds one turbine, that turbine's model and the lent ones. With XGBoost and two turbines, the
  command peaked at {boosted["memory"]:,.0f} MB.
- **The shared disk** must hold the parsed columns, which workers read two to four times.
- **A turbine without gauges costs one prediction for each lent model**, of which there are up
  to 12.
- **Gaps that nearly all reference turbines share** double the workers' share, if other turbines
  can fill them.""")


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["main"]
    globals()[name](*arguments)
