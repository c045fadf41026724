"""The load cases in a set of files or a dataset: what each run is, and what was counted on it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import DEFAULT_TURBINE, TURBINE, Column, Schema
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.fatigue.counting import Cycles, rainflow, residue_of
from windfatigue.fatigue.equivalent_load import miner_damage, power_sum
from windfatigue.formats.records import absolute
from windfatigue.formats.units import convert, standard_unit
from windfatigue.ingestion.simulations.cases import FILE, Cases
from windfatigue.ingestion.simulations.channels import Channels, Rules, usual_targets
from windfatigue.ingestion.simulations.named import conditions_in_names
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.runs import open_run
from windfatigue.ingestion.simulations.summary import columns_of, measure
from windfatigue.ingestion.simulations.window import TEN_MINUTES, Window, cut
from windfatigue.ingestion.sources import (
    cause_of,
    farm_turbine,
    find_outputs,
    refuse_or_skip,
    root_of,
    usual_sensors,
)
from windfatigue.load_cases.case_table import EVENT, CaseTable, has_weights
from windfatigue.load_cases.options import LifetimeOptions
from windfatigue.progress import track
from windfatigue.signals.catalogue import split_name

# So many files are asked which loads there are.
_VOTERS = 7
_REMEDY = "Give the runs' files instead."


class RunLoad(NamedTuple):
    """Of one run, channel and exponent. `load` is its 1 Hz DEL, and `damage` on the S–N curve."""

    case: str
    channel: str
    m: float
    unit: str | None
    load: float
    damage: float = np.nan
    min: float = np.nan
    min_time: float = np.nan
    max: float = np.nan
    max_time: float = np.nan


@dataclass(frozen=True)
class Runs:
    """`cases` is as `CaseTable.described` gives it, with each run's `file` and `duration`.

    `loads` has a row for each `RunLoad`, and `options` the channels that were counted.
    """

    source: str
    cases: pd.DataFrame
    loads: pd.DataFrame
    options: LifetimeOptions
    # The columns of the table of cases that were used, and the rule for counting.
    columns: list[str]
    counting: str
    # For each case, the columns of a dataset by which a run is judged, and its measured wind.
    statistics: Dataset
    # None for a dataset, which has no cycles.
    rules: Rules | None = None

    def cycles(self, units: Mapping[str, str | None]) -> Iterator[tuple[str, str, Cycles]]:
        """Those of each case and channel, counted again: all of them need not fit in memory."""
        assert self.rules is not None
        for case in track(self.cases.itertuples(), "Filling the matrices", len(self.cases)):
            known = _open(Path(case.file), self.rules)
            window = _window(known, list(units), case.state, self.options)
            for name, unit in units.items():
                yield case.Index, name, _cycles(window.signal(name, unit)[1], self.options)


@dataclass
class _Counted:
    duration: float
    start: float
    notes: list[str]
    loads: list[RunLoad] = field(default_factory=list)
    values: dict[str, float] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)


def _table_of(paths: Sequence[Path], options: LifetimeOptions) -> tuple[CaseTable, list[Path]]:
    """The rows of --cases for these files, and the files that have one."""
    assert options.cases is not None
    cases = Cases(options.cases)
    unmatched = cases.unmatched(paths)
    refuse_or_skip(list(unmatched.values()), len(paths), options.skip_bad)
    paths = [path for path in paths if path not in unmatched]
    rows, every = [cases.row_of(path) for path in paths], list(range(len(cases)))
    owners = cases.turbines(every, options.turbine or "")
    wanted = [row for row in every if options.turbine in (None, owners[row])]
    names = [name for group in cases.split(()) for name in group]
    if lacking := [cases.name(row) for row in sorted(set(wanted) - set(rows))]:
        fault = f"{len(lacking):,} of the cases in {cases.path} have no run: {listing(lacking)}."
        if has_weights(names, lacking) and not options.skip_bad:
            raise InputError(f"{fault} Run them, or leave them out with --skip-bad.")
        warn(f"{fault} The life is that of the others.")
    cells: dict[str, object] = {name: cases.labels(name, rows) for name in names}
    cells |= {FILE: list(map(str, paths)), TURBINE: cases.turbines_of(paths, _turbines(paths))}
    frame = pd.DataFrame(cells, cases.names(paths))
    return CaseTable(str(cases.path), frame, {name: cases.unit(name) for name in names}), paths


def _turbines(paths: Sequence[Path]) -> list[str]:
    return [farm_turbine(path)[1] or DEFAULT_TURBINE for path in paths]


def read_runs(given: Sequence[Path], source: str, options: LifetimeOptions) -> Runs:
    paths, root = find_outputs(given, ignore=options.cases), root_of(given)
    within = {str(path): absolute(path).relative_to(root) for path in paths}
    if options.cases:
        table, _ = _table_of(paths, options)
    else:
        names = [path.with_suffix("").as_posix() for path in within.values()]
        cells = pd.DataFrame({FILE: list(within), TURBINE: _turbines(paths)}, names)
        table = CaseTable(source, cells, {})
        if (beside := root / "cases.csv").is_file():
            warn(f"{beside} is not used. If it describes these runs, give it with --cases.")
    cases, columns = table.described(options)
    cases = cases[table.of_turbine(options.turbine)]
    options, rules = _resolved(list(map(Path, cases["file"])), options)
    counted: dict[str, _Counted] = {}
    causes: dict[str, str] = {}
    with Cluster(None, threads=True) as cluster:
        tasks = zip(cases.index, map(Path, cases["file"]), cases["state"], strict=True)
        outcomes = cluster.map(_count, tasks, rules, options)
        for outcome in track(outcomes, "Counting cycles", len(cases)):
            name, path, _ = outcome.item
            if outcome.error is None:
                counted[name] = outcome.result()
            else:
                causes[name] = cause_of(path, outcome.error)
    refuse_or_skip([causes[n] for n in cases.index if n in causes], len(cases), options.skip_bad)
    runs = [counted[name] for name in cases.index if name in counted]
    cases = cases.drop(index=list(causes)).assign(duration=[run.duration for run in runs])
    for note in dict.fromkeys(note for run in runs for note in run.notes):
        warn(note)
    if options.transient is None and any(run.start == 0 for run in runs):
        warn("Runs are counted from 0 s, with any start-up transient. Drop it with --transient.")
    timed = cases["duration"][cases["state"] != EVENT]
    if len(short := timed[timed < 0.99 * min(timed.max(), TEN_MINUTES)]):
        warn(
            f"Shorter than the other runs, and perhaps aborted: "
            f"{listing(f'{name} ({seconds:g} s)' for name, seconds in short.items())}. Each "
            "counts by its own length. Give --duration to refuse short runs."
        )
    loads = _in_one_unit(pd.DataFrame([load for run in runs for load in run.loads]), options)
    measured = pd.DataFrame([run.values for run in runs], cases.index).assign(**{TURBINE: ""})
    if cases["wind_speed"].isna().all():
        shown = measured.filter(["wind_speed"]).dropna(axis=1).to_dict("list")
        named = conditions_in_names([within[file] for file in cases[FILE]], rules.catalogue, shown)
        if "wind_speed" in named:
            cases["wind_speed"] = named["wind_speed"]
            columns.append("the wind speed in the file's name")
    described = {name: column for run in runs for name, column in run.columns.items()}
    statistics = Dataset(source, measured, Schema(kind="simulations", columns=described))
    counting = f"{options.method}, residue {residue_of(options.method, options.residue)}"
    return Runs(table.source, cases, loads, options, columns, counting, statistics, rules)


def _resolved(paths: list[Path], options: LifetimeOptions) -> tuple[LifetimeOptions, Rules]:
    """With the channels that are asked for, or else the loads of most files, the usual first."""
    sensors, names = usual_sensors(paths, [*options.channels, *filter(None, [options.hub_wind])])
    roses = options.roses
    asked = {
        each: exponents
        for name, exponents in options.channels.items()
        for each in roses.get(name.casefold(), [names[name]])
    }
    reading = SimulationOptions(
        channels=dict.fromkeys(asked),
        derive=options.derive,
        hub_wind=options.hub_wind and names[options.hub_wind],
        keep_extremes=options.keep_extremes,
        modules=not asked,
    )
    rules = Rules(reading, sensors=sensors)
    voters, faults = [], []
    for path in paths[:: 1 + len(paths) // _VOTERS]:
        try:
            voters.append(_open(path, rules).signals)
        except InputError as error:  # it is reported with the others
            faults.append(cause_of(path, error))
    if not voters:
        raise InputError(faults[0])
    signals = {name: signal for own in voters for name, signal in own.items()}
    usual = {name: each.wohler_exponent for name, each in signals.items() if each.wohler_exponent}
    if not asked:
        votes = Counter(name.casefold() for own in voters for name in own)
        ordered = (name for name in (*usual_targets(signals), *usual) if name in usual)
        loads = list({name.casefold(): name for name in ordered}.values())
        asked = {name: () for name in loads if 2 * votes[name.casefold()] > len(voters)}
        if rare := [name for name in loads if name not in asked]:
            warn(f"Left out, since many runs lack them: {listing(rare)}.")
    if bare := [name for name, given in asked.items() if not given and name not in usual]:
        _open(paths[0], rules).file.unit(bare[0])  # if it is not there, this says so
    if bare or not asked:
        raise InputError(
            f"{bare[0] if bare else 'No channel'} is {'not ' if bare else ''}known as a force or a "
            f"moment. Give a load with its Wöhler exponent, as in -c {(*bare, 'NAME')[0]}:4."
        )
    return options.for_channels({name: m or (usual[name],) for name, m in asked.items()}), rules


def _open(path: Path, rules: Rules) -> Channels:
    how = rules.options
    extras = {"modules": how.modules, "keep_extremes": how.keep_extremes}
    return Channels.of(open_run(path, how.asked, rules.sensors, how.formulas, **extras), rules)


def _window(known: Channels, channels: list[str], state: str, options: LifetimeOptions) -> Window:
    """An event lasts as long as it does."""
    duration = None if state == EVENT else options.duration
    window = cut(known.file, channels, options.transient, duration)
    loads = [name for name in channels if name in options.channels]
    return window.screened(known.file, loads, options.despike)


def _cycles(values: np.ndarray, options: LifetimeOptions) -> Cycles:
    return rainflow(values, method=options.method, residue=options.residue)


def _count(task: tuple[str, Path, str], rules: Rules, options: LifetimeOptions) -> _Counted:
    case, path, state = task
    known = _open(path, rules)
    window = _window(known, list(options.channels), state, options)
    # Seven digits are what a time step in single precision has.
    run = _Counted(float(f"{window.record.duration:.7g}"), window.start, window.notes)
    for name, exponents in options.channels.items():
        time, values = window.signal(name)
        cycles, low, high = _cycles(values, options), values.argmin(), values.argmax()
        # A load above the ultimate is refused later, so that --skip-bad cannot drop the worst run.
        if options.goodman and abs(values).max() < options.ultimate_load.get(name, 0):
            cycles = cycles.goodman(options.ultimate_load[name])
        extremes = values[low], round(time[low], 4), values[high], round(time[high], 4)
        for m in exponents:
            load = power_sum(cycles.ranges, m, cycles.counts / run.duration)
            damage = miner_damage(cycles, curve) if (curve := options.curve(name, m)) else np.nan
            run.loads.append(RunLoad(case, name, m, window.unit(name), load, damage, *extremes))
    _measure(run, known, state, options)
    return run


def _measure(run: _Counted, known: Channels, state: str, options: LifetimeOptions) -> None:
    """The hub's wind, and what shows a diverged run, as far as the file has them sound."""
    for name in (*usual_targets(known.signals), *known.having("shaft_torque", "rotor_speed")):
        with suppress(InputError):
            window, m = _window(known, [name], state, options), known.signals[name].wohler_exponent
            units, exponents = {name: standard_unit(window.unit(name))}, {name: m} if m else {}
            counted = SimulationOptions(neq=run.duration)
            for key, column in columns_of(units, exponents, known.signals, counted).items():
                run.values[key], run.columns[key] = measure(window, key, column), column
    with suppress(InputError):
        if hub := known.hub:
            winds = [hub, *filter(None, [known.lateral.get(hub)])]
            window = _window(known, winds, state, options).along_wind([hub], known.lateral)
            run.values["wind_speed"] = abs(window.signal(hub, "m/s")[1].mean())
            run.columns["wind_speed"] = Column(unit="m/s", role="wind_speed")
            run.notes += [note.replace("--set hub_wind=", "--hub-wind ") for note in known.notes]


def _in_one_unit(loads: pd.DataFrame, options: LifetimeOptions) -> pd.DataFrame:
    for name, own in loads.groupby("channel", sort=False):
        first = own.drop_duplicates("unit").fillna({"unit": "no unit"})
        if len(first) == 1:
            continue
        mixed = f"{name} has " + listing(first["unit"] + " in " + first["case"])
        if name in options.sn_curve or name in options.ultimate_load:
            raise InputError(f"{mixed}, and its S–N curve has one unit. Write all runs in that.")
        unit = str(standard_unit(own["unit"].dropna().iloc[0]))
        try:
            for given, rows in own.groupby("unit").groups.items():
                for key in ("load", "min", "max"):
                    values = loads.loc[rows, key]
                    loads.loc[rows, key] = convert(values, given, unit, difference=key == "load")
        except InputError as error:
            raise InputError(f"{mixed}. {error}") from None
        if own["unit"].isna().any() and set(own["unit"].dropna()) != {unit}:
            raise InputError(f"{mixed}. State the unit in every file.")
        loads.loc[own.index, "unit"] = unit
        warn(f"{mixed}. All its results are in {unit}.")
    return loads


def stored_runs(dataset: Dataset, options: LifetimeOptions) -> Runs:
    """A dataset keeps each run's DELs and statistics, but not its cycles."""
    schema, source = dataset.schema, f"The dataset {dataset.name}"
    if schema.kind != "simulations" or schema.recipe is None:
        raise InputError(
            f"{source} is not one of load cases. Give simulations; for SCADA, use "
            "`windfatigue damage`."
        )
    reading = ("transient", "duration", "despike", "keep_extremes", "hub_wind", "derive")
    flags = options.given("goodman", "method", "residue", *reading)
    if flags or any(len(curve) > 2 for curve in options.sn_curve.values()):
        raise InputError(
            f"{source} keeps DELs and no cycles, so it cannot take "
            f"{flags or 'an S–N curve of two slopes'}. {_REMEDY}"
        )
    files = dataset.table.get(FILE, dataset.table.index.to_series() + ".out")
    if options.cases:
        table, kept = _table_of(list(map(Path, files)), options)
        dataset = dataset.take(files.map(Path).isin(kept))
    else:
        units = {name: column.unit for name, column in schema.columns.items()}
        given = [
            name
            for name in dataset.table
            if name not in schema.columns or not schema.columns[name].statistic
            if name != "wind_speed" or not schema.recipe.conditions_from_wind
        ]
        cells = dataset.table[given].assign(file=files)
        table = CaseTable(f"the dataset {dataset.name}", cells, units)
    cases, columns = table.described(options)
    own = table.of_turbine(options.turbine)
    cases = cases[own]
    dataset, seconds = dataset.take(own), schema.recipe.duration
    dataset.table.index = cases.index
    dels = {split_name(name)[0]: schema.columns[name] for name in schema.dels}
    names, channels = {name.casefold(): name for name in dels}, {}
    # A rose's own column has each run's worst direction, and those must not be summed.
    options = options.replace(derive=schema.derive)
    wanted = {
        each: exponents
        for name, exponents in (options.channels or dict.fromkeys(dels, ())).items()
        for each in options.roses.get(name.casefold(), [name])
    }
    for asked, exponents in wanted.items():
        if (name := names.get(asked.casefold().removesuffix("_del"))) is None:
            raise InputError(f"{source} has no DEL of '{asked}'. {suggestion(asked, dels)}")
        channels[name] = (m := float(dels[name].wohler_exponent or 0),)
        if set(exponents) - {m}:
            raise InputError(f"{source} has the DEL of {name} for m = {m:g} alone. {_REMEDY}")
    options, parts = options.for_channels(channels), []
    for name, (m,) in channels.items():
        load, low, high = (dataset.table.get(f"{name}_{k}", np.nan) for k in ("del", "min", "max"))
        if len(blank := cases.index[pd.isna(load)]):
            raise InputError(f"{source} has no DEL of {name} for {listing(blank)}. {_REMEDY}")
        cycles, curve = dels[name].equivalent_cycles or seconds, options.curve(name, m)
        damage: Any = cycles * curve.damage_per_cycle(load) if curve else np.nan
        load = load * (cycles / seconds) ** (1 / m)
        row = RunLoad(cases.index, name, m, dels[name].unit, load, damage, low, np.nan, high)
        parts.append(pd.DataFrame(row._asdict()))
    warn(
        "A dataset keeps each run's DELs and no cycles, so there is no range–mean matrix, and an "
        "extreme has no time. For those, give the runs' files."
    )
    counting = listing({f"residue {dels[name].counting or 'unknown'}" for name in channels})
    loads, cases = pd.concat(parts, ignore_index=True), cases.assign(duration=seconds)
    return Runs(table.source, cases, loads, options, columns, counting, dataset)
