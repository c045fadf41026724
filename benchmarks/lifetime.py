"""Lifetime DELs and damage of the same load cases, by `windfatigue lifetime` and by pCrunch.

The cases are the simulated runs of ../shared/nrel5mw/free/raw, with the parked run and the events
of event/raw, for 20 years at an availability of 95 %. Both take pCrunch's Weibull probabilities,
and close the residue by repetition. pCrunch's lifetime DEL is worked out from its lifetime damage,
as its own total is an arithmetic mean of DELs. It sorts a signal into 256 levels, and ranges into
100 bins unless told otherwise; ours are exact. In closing the residue it also loses a cycle of some
runs. A difference in DEL is m times as large in damage.
"""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import SHARED, needs_shared, show
from pCrunch import Crunch, FatigueParams, OpenFASTBinary

import windfatigue

CHANNELS = dict.fromkeys(["RootMxb1", "RootMyb1"], 10) | dict.fromkeys(
    ["YawBrMxp", "YawBrMyp", "TwrBsMxt", "TwrBsMyt"], 4
)
YEARS, AVAILABILITY, EVENTS = 20, 0.95, 1000
# The range that one cycle fails at, in kN·m.
INTERCEPT = 1e6


def compare(bins: int) -> None:
    operating, (parked, *events) = (
        sorted((SHARED / "nrel5mw" / name / "raw").glob("*.outb")) for name in ("free", "event")
    )
    paths, count = [*operating, parked, *events], len(operating)
    curves = {
        n: FatigueParams(slope=m, S_intercept=INTERCEPT, bins=bins) for n, m in CHANNELS.items()
    }
    crunch = Crunch([OpenFASTBinary(str(path)) for path in paths], fatigue_channels=curves)
    crunch.process_outputs()
    crunch.set_probability_wind_distribution("Wind1VelX", 8.5, idx=list(range(count)))
    _, totals = crunch.compute_total_fatigue(
        # Its year has 365 days.
        lifetime=YEARS * 365.25 / 365,
        availability=AVAILABILITY,
        idx=list(range(count)),
        idx_park=[count],
        idx_fault=list(range(count + 1, len(paths))),
        n_fault=EVENTS,
    )
    cases = {
        "case": [path.stem for path in paths],
        "state": ["operating"] * count + ["parked"] + ["event"] * len(events),
        "probability": [*crunch.prob[:count], 0, *[np.nan] * len(events)],
        "occurrences": [np.nan] * (count + 1) + [EVENTS] * len(events),
    }
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        pd.DataFrame(cases).to_csv(table := Path(folder, "cases.csv"), index=False)
        ours = windfatigue.lifetime(
            *paths,
            cases=table,
            channels=CHANNELS,
            years=YEARS,
            availability=AVAILABILITY,
            residue="repeat",
            sn_curve=dict.fromkeys(CHANNELS, (INTERCEPT, 1)),
        )
    rows = []
    for row in ours.itertuples():
        damage = totals.loc["Weighted", row.channel]
        load = INTERCEPT * (damage / row.neq) ** (1 / row.m)
        differences = (
            f"{a / b - 1:+.2%}" for a, b in ((row.lifetime_del, load), (row.damage, damage))
        )
        rows.append(
            [row.channel, f"{row.m:g}", f"{row.lifetime_del:,.1f}", f"{load:,.1f}", *differences]
        )
    header = ["channel", "m", "our DEL (kN·m)", "pCrunch's", "difference (target: 0.5 %)"]
    show(
        f"{len(paths)} cases, with {bins:,} bins in pCrunch",
        [*header, "difference in damage"],
        rows,
    )


if __name__ == "__main__":
    needs_shared()
    compare(100)
    compare(10_000)
