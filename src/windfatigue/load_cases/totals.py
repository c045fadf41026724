"""A life's DELs, damage, extremes and cycles, from its load cases."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.quality.divergence import beyond_physics, diverged_runs
from windfatigue.datasets.storage import read_dataset
from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.fatigue.equivalent_load import power_sum
from windfatigue.formats.tables import json_rows
from windfatigue.ingestion.loading import dataset_at
from windfatigue.ingestion.sources import identify, is_there, name_of, refuse_or_skip
from windfatigue.load_cases.case_table import EVENT, HOURS_PER_YEAR, OPERATING, STATES
from windfatigue.load_cases.options import LifetimeOptions
from windfatigue.load_cases.runs import Runs, read_runs, stored_runs
from windfatigue.load_cases.weights import seeds_together, time_shares
from windfatigue.workspace import Workspace

# Fewer equivalent cycles than this are those of a run, and not of a life.
_FEW_CYCLES = 1e4

_Total = tuple[dict[str, Any], pd.DataFrame]


@dataclass(frozen=True)
class Lifetime:
    """`table` has a row for each channel and exponent, and `shares` one for each case of those."""

    runs: Runs
    table: pd.DataFrame
    shares: pd.DataFrame
    # In sentences: what was assumed, and what to beware of.
    basis: list[str]
    notes: list[str]

    @property
    def description(self) -> dict[str, Any]:
        return {"basis": self.basis, "notes": self.notes, "shares": json_rows(self.shares)}


def assess(paths: Sequence[Path], options: LifetimeOptions) -> Lifetime:
    try:
        with collected_warnings() as notes:
            return _weighed(_sound(_read(paths, options)), notes)
    except InputError:
        for note in notes:
            if note.startswith("Skipped"):  # which may explain it
                warn(note)
        raise


def _weighed(runs: Runs, notes: list[str]) -> Lifetime:
    cases, options = runs.cases, runs.options
    measured = runs.statistics.wind_speed if cases["wind_speed"].isna().all() else None
    if measured:
        speeds = runs.statistics.table[measured][cases.index].dropna().groupby(cases["state"])
        cases["wind_speed"] = speeds.transform(lambda own: seeds_together(own.to_numpy()))
    cases["time_share"], climate = time_shares(cases, runs.source, options)
    cases["hours"] = cases["time_share"] * options.years * HOURS_PER_YEAR
    # How many times each run happens in the life.
    cases["repeats"] = cases["hours"] * 3600 / cases["duration"] + cases["occurrences"].fillna(0)
    if not cases["repeats"].any():
        raise InputError(f"No case of {runs.source} has any time or count. Check the weights.")
    if options.neq and options.neq < _FEW_CYCLES:
        warn(f"--neq is the cycles of the whole life, such as 1e7, and is only {options.neq:g}.")
    groups = runs.loads.join(cases, on="case", how="inner").groupby(["channel", "m"], sort=False)
    totals = [_total(own, options) for _, own in groups]
    rows, shares = zip(*_worst_directions(totals, options), *totals, strict=True)
    table = pd.DataFrame(rows)
    if len(dead := table["channel"][table["lifetime_del"] == 0].unique()):
        warn(f"Constant in every case that counts, and so without damage: {listing(dead)}.")
    return Lifetime(runs, table, pd.concat(shares), _basis(runs, climate, bool(measured)), notes)


def _read(paths: Sequence[Path], options: LifetimeOptions) -> Runs:
    workspace = None if all(map(is_there, paths)) else Workspace.search()
    if workspace and (known := dataset_at(paths, workspace)):
        paths = [Path(known.path)]
        if identify(paths) != "dataset":
            raise InputError(f"{known.name} is SCADA. For that, use `windfatigue damage`.")
    if identify(paths) == "dataset":
        return stored_runs(read_dataset(paths[0], paths[0].resolve().name), options)
    return read_runs(paths, name_of(paths), options)


def _sound(runs: Runs) -> Runs:
    """Without the runs that diverged. Those that only look odd are kept, with a warning."""
    cases, measured = runs.cases, runs.statistics
    impossible = {cases.index[row]: why for row, why in sorted(beyond_physics(measured).items())}
    causes = [f"{name} diverged: {why}. Run it again." for name, why in impossible.items()]
    refuse_or_skip(causes, len(cases), runs.options.skip_bad)
    kept = ~cases.index.isin(list(impossible))
    for name, why in diverged_runs(measured.take(kept & (cases["state"] != EVENT))).items():
        warn(f"{name} may have diverged: {why}. It is counted, so check it.")
    if power := measured.schema.find("power", "max"):
        idle = kept & (cases["state"] == OPERATING) & (measured.table[power] <= 0)
        if idle.any() and (measured.table[power] > 0).any():
            warn(
                f"Counted as operating, though they produce no power: {listing(cases.index[idle])}"
                ". If they are parked, say so in the column state of --cases."
            )
    return replace(runs, cases=cases[kept].copy())


def _total(own: pd.DataFrame, options: LifetimeOptions) -> _Total:
    """The row of one channel and exponent, and its cases' shares."""
    channel, m, unit = own.iloc[0][["channel", "m", "unit"]]
    neq, seconds = options.neq or options.seconds, own["repeats"] * own["duration"]
    load = power_sum(own["load"].to_numpy(), m, seconds.to_numpy() / neq)
    parts, damage = seconds * (own["load"] / (load or 1)) ** m, np.nan
    if options.curve(channel, m):
        parts = own["repeats"] * own["damage"]
        damage = parts.sum()
    share = parts / (parts.sum() or 1)
    row = {"channel": channel, "m": m, "neq": neq, "lifetime_del": load, "unit": unit}
    row["goodman"] = options.goodman and channel in options.ultimate_load
    row |= {"damage": damage, "life_years": options.years / damage if damage else np.inf}
    row["worst_case"] = own["case"][share.idxmax()] if load else None
    row["worst_case_share"] = share.max()
    for key, pick in (("min", pd.Series.idxmin), ("max", pd.Series.idxmax)):
        at = own.loc[pick(own[key])] if own[key].notna().any() else {}
        row |= {key: at.get(key, np.nan), f"{key}_case": at.get("case")}
        row[f"{key}_time"] = at.get(f"{key}_time", np.nan)
        if abs(row[key]) >= (ultimate := options.ultimate_load.get(channel, np.inf)):
            raise InputError(
                f"{channel} reaches {row[key]:g} in {at['case']}, and its ultimate load is only "
                f"{ultimate:g}. Give that in {unit if pd.notna(unit) else 'the same unit'}."
            )
    keys = ["channel", "m", "case", "file", "state", "wind_speed", "duration", "time_share"]
    shares = own[[*keys, "hours", "occurrences"]].assign(del_1hz=own["load"], damage_share=share)
    return row, shares


def _worst_directions(totals: list[_Total], options: LifetimeOptions) -> Iterator[_Total]:
    """For each rose, that of the whole life: another may be the worst in any one run."""
    for degrees in options.roses.values():
        own = [total for total in totals if total[0]["channel"] in degrees]
        for m in dict.fromkeys(row["m"] for row, _ in own):
            if len(alike := [total for total in own if total[0]["m"] == m]) == len(degrees):
                key = "damage" if alike[0][0]["damage"] > 0 else "lifetime_del"
                row, shares = max(alike, key=lambda total: total[0][key])
                name = row["channel"].rpartition("_")[0]
                # The rose's extremes may lie in other directions.
                row = {k: None if k.startswith(("min", "max")) else v for k, v in row.items()}
                named = {"channel": name, "direction": degrees[row["channel"]]}
                yield row | named, shares.assign(channel=name)


def _basis(runs: Runs, climate: str, measured: bool) -> list[str]:
    cases, options = runs.cases, runs.options
    counts = cases["state"].value_counts()
    states = listing(f"{counts[state]:,} {state}" for state in STATES if state in counts)
    neq = f"{options.neq:.4g} cycles" if options.neq else f"{options.seconds:.4g} cycles (1 Hz)"
    window = f", from {options.transient:g} s on" if options.transient else ""
    basis = [
        f"Life: {options.years:g} years, at an availability of {100 * options.availability:g} %. "
        f"DELs are ranges, for Neq = {neq} in that life.",
        f"Climate: {climate}. The turbulence is that of the runs.",
        f"Cases: {states}, which stand for {cases['time_share'].sum():.1%} of the time"
        + (f" and {cases['occurrences'].sum():,g} events" if EVENT in counts else "")
        + (f". Read from {runs.source}: {listing(runs.columns)}" if runs.columns else "")
        + (". Wind speeds are the means at the hub." if measured else "."),
        f"Counting: rainflow, {runs.counting}{window}.",
    ]
    curves: dict[str, list[str]] = {}
    for name, exponents in options.channels.items():
        ultimate = options.ultimate_load.get(name)
        if curve := options.curve(name, exponents[0]):
            told = f"N = {curve.reference_cycles:g} at a range of {curve.reference_range:g}"
            told += "" if name in options.sn_curve else " (twice the ultimate load, as in MLife)"
            told += f", and m = {curve.m2:g} from N = {curve.knee_cycles:g}" if curve.m2 else ""
            mean = "The mean load is not corrected for"
            if options.goodman and ultimate:
                mean = f"DEL and damage have Goodman's correction to zero mean, for {ultimate:g}"
            curves.setdefault(f"{told}. {mean}.", []).append(name)
    return basis + [f"S–N curve of {listing(names, 4)}: {told}" for told, names in curves.items()]
