"""What `damage` finds on the simulated ../shared/farm, and how often its intervals hold.

It trains on the twelve-week sample and on the whole farm.
"""

import numpy as np
from harness import FARM, needs_shared, show, train, workspace

from windfatigue.fleet.assessment import assess, job_of
from windfatigue.fleet.reading import open_scada
from windfatigue.fleet.records import Records
from windfatigue.prediction.metrics import damage_of
from windfatigue.prediction.uncertainty import combined
from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model
from windfatigue.workspace import Workspace

SAMPLE_ENDS = np.datetime64("2014-04-01")
SPANS = {"a week": 1008, "four weeks": 4 * 1008, "half a year": 26 * 1008}


def findings(name, assessment):
    table = assessment.table
    first = table.query("target == 'tower_fore_aft_del' and rank == 1")["turbine"].item()
    ungauged = table.query("basis == 'fleet' and damage > 0")["turbine"].unique()
    alarms = "; ".join(map(str, assessment.drift.alarms))
    return [name, ", ".join(sorted(ungauged)), first, alarms]


def estimated(fleet, farm):
    """Each turbine's records, models, estimates and measurements."""
    for turbine, choice in fleet.choices.items():
        records, job = (
            Records(farm.parts[turbine], fleet.plan),
            job_of(fleet.model, farm, turbine, choice),
        )
        estimator = job.estimator(fleet.plan)
        yield (
            records,
            estimator,
            records.estimates(estimator, job.beside(records)),
            records.measured(),
        )


def coverage(turbines, target, size):
    """Over consecutive spans after the sample's end, on the rows that have a sound measurement."""
    held, widths = [], []
    for records, estimator, estimates, loads in turbines:
        times = records.plan.timeline.times
        measured = records.spread(damage_of(loads[target], records.plan.targets[target]))
        predicted = np.where(
            np.isnan(measured), np.nan, records.spread(estimates[f"{target}_damage"])
        )
        doubt = records.spread(estimates[f"{target}_margin"] * estimates["outside"])
        for start in range(np.searchsorted(times, SAMPLE_ENDS), len(times) - size + 1, size):
            span = slice(start, start + size)
            if total := np.nansum(ours := predicted[span]):
                domain = np.nansum(ours * doubt[span]) / total
                widths.append(combined(estimator.margin(target, ours), domain))
                held.append(abs(np.log(measured[span][~np.isnan(ours)].sum() / total)) < widths[-1])
    return f"{np.mean(held):.0%} of {len(held)}", f"{np.exp(np.median(widths)):.2f}"


def report(store):
    found, spans, whole = [], [], []
    for name in ("scada", "farm"):
        model = open_model(store, name)
        with open_scada(model, [FARM]) as farm:
            assessment = assess(model, farm)
            turbines = list(estimated(assessment.fleet, farm)) if name == "scada" else []
        label = "twelve weeks" if name == "scada" else "the whole farm"
        found.append(findings(label, assessment))
        gauged = assessment.table.dropna(subset="measured_ratio")
        held = (gauged["damage"] * gauged["measured_ratio"]).between(
            gauged["damage_lower"], gauged["damage_upper"]
        )
        whole.append([label, f"{held.sum()} of {len(held)}", "90%"])
        if name == "scada":
            spans = [
                [target, span, *coverage(turbines, target, size), "90%"]
                for target in assessment.fleet.plan.targets
                for span, size in SPANS.items()
            ]
    found.append(["*target*", "T07, T08", "T06", "T04's anemometer, 8% higher from 2015-04-01"])
    show("Findings", ["trained on", "damage without gauges", "first tower", "alarms"], found)
    header = ["trained on", "intervals that hold", "target"]
    show("The gauges' 21 months, the training period included", header, whole)
    header = ["DEL", "span", "intervals that hold", "median factor", "target"]
    show("Unseen spans, with the models of twelve weeks", header, spans)


def main():
    needs_shared()
    with workspace() as root:
        train("data=scada", cwd=root)
        train("data=scada", f"data.path='{FARM}'", "data.name=farm", cwd=root)
        report(Store.open(Workspace(root)))


if __name__ == "__main__":
    main()
