"""From a folder of simulation outputs to a dataset's table and series."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.cluster import Cluster
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import ID, TURBINE, Column, Schema, SeriesLayout
from windfatigue.datasets.storage import write_dataset, write_series
from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.formats.record_file import Sensor
from windfatigue.formats.records import absolute, reader_of
from windfatigue.formats.units import convert
from windfatigue.ingestion.simulations.cases import CASE, DERIVED, FILE, Cases
from windfatigue.ingestion.simulations.channels import Rules, usual_targets
from windfatigue.ingestion.simulations.derived import formula_of
from windfatigue.ingestion.simulations.named import conditions_in_names
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.summary import (
    DIRECTION,
    NO_WIND,
    SummaryCache,
    columns_of,
    layout_of,
    summarise,
    wind_conditions,
)
from windfatigue.ingestion.simulations.survey import Survey, fault_of, survey
from windfatigue.ingestion.sources import (
    cause_of,
    farm_turbine,
    find_outputs,
    refuse_or_skip,
    root_of,
    usual_sensors,
)
from windfatigue.progress import progress, track
from windfatigue.signals.catalogue import Signal, catalogue, load_catalogue, role_of, split_name
from windfatigue.signals.turbine import Turbine, deck_wind_points, turbine_name

logger = logging.getLogger(__name__)

_PROPOSED_TARGETS = 12
# In degrees. A direction that varies less between the runs is only scatter, and no condition.
_VARIED_DIRECTION = 10.0


@dataclass(frozen=True)
class IngestReport:
    schema: Schema
    rows: int
    # Proposals for training.
    inputs: list[str]
    targets: list[str]
    # Files that were read this time, and files that had not changed since the last.
    read: int = 0
    reused: int = 0
    # The cause, by the file's path within the source.
    skipped: dict[str, str] = field(default_factory=dict)


def ingest_simulations(
    sources: Sequence[Path],
    folder: Path,
    options: SimulationOptions,
    cluster: Cluster,
    *,
    cache: Path,
    turbine: Turbine | None = None,
    earlier: Schema | None = None,
) -> IngestReport:
    """Write a dataset of the outputs in `sources` to `folder`, such as one from `atomic_folder`.

    Each output's summary is kept in the folder `cache` as soon as it is made, so a later call
    reads only what is new or changed, also after an interruption. The names of sensors and the
    exponents of DELs stay as in `earlier`, the dataset that this one replaces.
    """
    # Workers on other machines have another current folder.
    sources = list(map(absolute, sources))
    root, paths = root_of(sources), find_outputs(sources, ignore=options.cases)
    cases = Cases(options.cases) if options.cases else None
    rules = _rules(paths, options, turbine, earlier)
    if cases is None and options.named_conditions:
        with collected_warnings():
            named = conditions_in_names([p.relative_to(root) for p in paths], rules.catalogue, {})
        rules = replace(rules, has_names=bool(named))
    options, summaries = rules.options, SummaryCache(cache, rules)

    bad = cases.unmatched(paths) if cases else {}
    matched = [path for path in paths if path not in bad]
    read, unreadable = _summarise_changed(matched, summaries, rules, cluster)
    bad |= unreadable
    if sound := [path for path in matched if path not in bad]:
        found = survey(sound, summaries, options)
        bad |= {at: why for at in sound if (why := fault_of(at, summaries.load(at), found))}
    causes = {path: bad[path] for path in paths if path in bad}
    refuse_or_skip(list(causes.values()), len(paths), options.skip_bad)
    kept = [path for path in sound if path not in bad]
    if kept != sound:
        found = survey(kept, summaries, options)
    for note in dict.fromkeys(found.notes):
        warn(note)

    table, schema, inputs = _assemble(kept, root, cases, summaries, found, options)
    schema = schema.replace(turbine=turbine)
    targets = _propose_targets(table, schema, found.signals)
    table, schema = _with_worst_directions(table, schema, options)
    directions = {f"{n}_del" for each in options.formulas.values() for n in each.directions or ()}
    derived = [name for name in schema.dels if schema.columns[name].formula and table[name].any()]
    targets = list(dict.fromkeys([*targets, *derived]))
    targets = [name for name in targets if name not in directions] or targets
    folder.mkdir(exist_ok=True)
    write_dataset(Dataset(folder.name, table, schema), folder)
    if layout := schema.series:
        shape = (len(kept), len(layout.channels), layout.samples)
        write_series(folder, _series(kept, summaries, layout), shape, np.float32)
    varying = [name for name in inputs if table[name].nunique() > 1]
    return IngestReport(
        schema=schema,
        rows=len(table),
        read=read,
        reused=len(matched) - read,
        skipped={
            path.relative_to(root).as_posix(): cause.replace(f"{root}{os.sep}", "")
            for path, cause in causes.items()
        },
        inputs=varying or inputs,
        targets=targets,
    )


def _rules(
    paths: list[Path], options: SimulationOptions, turbine: Turbine | None, earlier: Schema | None
) -> Rules:
    known, exponents = load_catalogue(), {}
    sensors, names = usual_sensors(paths, options.asked, earlier.sensors if earlier else {})
    spellings = {name.casefold(): name for name in options.derived_channels}

    def named(asked: str) -> str:
        """One name for each channel, whether options give it by number or in another case."""
        name = names.get(asked, asked)
        return spellings.setdefault(name.casefold(), name)

    options = options.replace(
        channels=options.loads and {named(n): m for n, m in options.loads.items()},
        series=options.series and tuple(map(named, options.series)),
        hub_wind=options.hub_wind and named(options.hub_wind),
        wind_points={named(name): place for name, place in options.wind_points.items()},
    )
    given = {name.casefold() for name, m in (options.channels or {}).items() if m}
    for name, column in earlier.columns.items() if earlier else ():
        channel, m = split_name(name)[0], column.wohler_exponent
        if m and not column.formula and channel.casefold() not in given:
            signal = known.channel(channel, column.unit, sensors.get(channel, Sensor())[0])
            if signal and signal.wohler_exponent not in (None, m):
                exponents[channel] = m
    if exponents:
        kept = listing(f"{name} (m = {m:g})" for name, m in exponents.items())
        warn(f"The exponents of {kept} stay as in the last ingest. --reset takes the usual ones.")
    deck = Path(options.turbine)
    points = deck_wind_points(deck) if deck.suffix.lower() == ".fst" else {}
    numbered = {str(number): place for number, place in points.items()}
    hub_height = turbine.hub_height if turbine else None
    exponents = {name.casefold(): m for name, m in exponents.items()}
    return Rules(options, known, sensors, exponents, hub_height, numbered)


def _summarise_changed(
    paths: Sequence[Path], summaries: SummaryCache, rules: Rules, cluster: Cluster
) -> tuple[int, dict[Path, str]]:
    """Fill the cache. Return the number of files read, and the cause of each failure."""
    stamps: dict[Path, str] = {}
    failures = {}

    def changed() -> Iterator[Path]:
        for path in paths:
            if summaries.holds(path, stamp := summaries.stamp(path)):
                advance()
            else:
                stamps[path] = stamp
                yield path

    with progress("Reading outputs", len(paths)) as advance:
        for outcome in cluster.map(summarise, changed(), rules):
            if outcome.error is None:
                summaries.store(outcome.item, stamps[outcome.item], outcome.result())
            else:
                failures[outcome.item] = cause_of(outcome.item, outcome.error)
            advance()
    return len(stamps), failures


def _propose_targets(table: pd.DataFrame, schema: Schema, signals: dict[str, Signal]) -> list[str]:
    """The usual targets if the runs have such DELs, else the first moments; none that is dead."""

    def alive(name: str) -> bool:
        return bool((table[f"{split_name(name)[0]}_std"] > 0).any())

    columns = {n: f"{n}_del" if s.wohler_exponent else f"{n}_mean" for n, s in signals.items()}
    counted = {name: signals[name] for name in signals if columns[name] in schema.columns}
    usual = [columns[name] for name in usual_targets(counted)]
    live = {name: signal for name, signal in counted.items() if alive(columns[name])}
    targets = [columns[name] for name in usual_targets(live)]
    if not set(targets) & set(schema.dels):
        loads = list(filter(alive, schema.dels))
        moments = [name for name in loads if schema.columns[name].unit == "kN-m"]
        targets += (moments or loads)[:_PROPOSED_TARGETS]
    if not targets:
        raise InputError(
            f"Every load is constant in every file: {listing(schema.dels)}. Check the simulations, "
            "or name other loads with --channel."
        )
    if dead := [name for name in usual if name not in targets]:
        warn(f"Not taken as targets, since their channels are constant: {listing(dead)}.")
    return targets


def _with_worst_directions(
    table: pd.DataFrame, schema: Schema, options: SimulationOptions
) -> tuple[pd.DataFrame, Schema]:
    """For each rose that was counted, a run's largest DEL and the direction that has it."""
    cells, columns, formulas = {}, dict(schema.columns), options.formulas
    for rose in formulas.values():
        degrees = {f"{name}_del": angle for name, angle in (rose.directions or {}).items()}
        if degrees and all(name in columns for name in degrees):
            dels, formula = table[list(degrees)], formula_of(formulas, rose.name)
            cells[f"{rose.name}_del"] = dels.max(axis=1)
            columns[f"{rose.name}_del"] = columns[min(degrees)].replace(formula=formula)
            cells[f"{rose.name}_direction"] = dels.idxmax(axis=1).map(degrees).astype(float)
            columns[f"{rose.name}_direction"] = Column(unit="deg", formula=formula)
    table = pd.concat([table, pd.DataFrame(cells)], axis=1) if cells else table
    return table, schema.replace(columns=columns)


def _assemble(
    paths: Sequence[Path],
    root: Path,
    cases: Cases | None,
    summaries: SummaryCache,
    found: Survey,
    options: SimulationOptions,
) -> tuple[pd.DataFrame, Schema, list[str]]:
    """A row for each output, with its conditions and what was measured on it; and the inputs."""
    files = [path.relative_to(root) for path in paths]
    farm = [farm_turbine(path)[1] if options.farm_turbines else None for path in paths]
    cells: dict[str, Any] = {
        CASE: [file.with_suffix("").as_posix() for file in files],
        FILE: [file.as_posix() for file in files],
        TURBINE: [name or turbine_name(options.turbine) for name in farm],
    }
    units = {name: unit for name, unit in found.units.items() if name not in found.lacking}
    exponents = {name: m for name, m in found.exponents.items() if name in units}
    measured = columns_of(units, exponents, found.signals, options)
    if cases is None:
        given = {}
        from_wind = wind_conditions(found.recipe.wind) | {DIRECTION: "deg"} if found.hub else {}
        conditions = list(from_wind)
        measured = {n: Column(unit=unit, role=n) for n, unit in from_wind.items()} | measured
        yaw = ("nacelle_position", "mean")
        conditions += [name for name, c in measured.items() if (c.role, c.statistic) == yaw]
    else:
        rows = [cases.row_of(path) for path in paths]
        numeric, labels = cases.split([*found.units, *found.lacking])
        values, conditions = _conditions(cases, numeric, rows)
        given = {name: cases.column(name) for name in values}
        cells[CASE] = cases.names(paths)
        cells[TURBINE] = cases.turbines_of(paths, cells[TURBINE])
        cells |= {name: cases.labels(name, rows) for name in labels} | values
    cells |= zip(measured, _gather(paths, summaries, measured).T, strict=True)
    columns, named = given | measured, {}
    if cases is None and options.named_conditions:
        # A name's direction may be counted the other way, or from another axis.
        shown = {name: cells[name] for name in from_wind if name != DIRECTION}
        cells |= (named := conditions_in_names(files, catalogue(), shown))
        columns = {name: Column(unit=role_of(name).unit, role=name) for name in named} | columns
        conditions = list(dict.fromkeys([*named, *conditions]))
    if named:
        spans = listing(f"{name} {min(own):g} to {max(own):g}" for name, own in named.items())
        logger.info("From the files' names (unless --set named_conditions=false): %s", spans)
    elif cases is None and not found.hub:
        raise InputError(f"{paths[0]} {NO_WIND}")
    for name in list(conditions):
        angles = np.array(cells[name] if role_of(columns[name].role).circular else [np.nan])
        spread = min(np.ptp(angles), np.ptp(angles % 360))
        if cases is None and name not in named and spread < _VARIED_DIRECTION:
            conditions.remove(name)
        elif np.ptp(angles) > 180:
            columns[name] = columns[name].replace(circular=True)
    if DIRECTION in measured and DIRECTION not in conditions:
        del columns[DIRECTION], cells[DIRECTION]
    schema = Schema(
        kind="simulations",
        columns=columns,
        sensors=found.sensors,
        # What is measured differs between the seeds of a case, which a split must keep together.
        conditions=tuple(named or conditions),
        series=layout_of(found.series, units, found.signals, options),
        recipe=found.recipe.replace(from_names=(*named, *[TURBINE] * any(farm)) or None),
        derive=options.derive,
        simulated=(reader := reader_of(paths[0])) is None or reader.simulated,
    )
    return pd.DataFrame(cells, index=pd.Index(cells[CASE], name=ID)), schema, conditions


def _series(
    paths: Sequence[Path], summaries: SummaryCache, layout: SeriesLayout
) -> Iterator[NDArray[np.float32]]:
    """Each output's [channel, time], in the layout's order and units."""
    for path in paths:
        summary = summaries.load(path)
        positions = {name.casefold(): at for at, name in enumerate(summary.series_names)}
        row = np.empty((len(layout.channels), layout.samples), np.float32)
        for index, channel in enumerate(layout.channels):
            at = positions[channel.name.casefold()]
            values, unit = summary.series[at], summary.units[summary.series_names[at]]
            row[index] = convert(values, unit, channel.unit) if unit and channel.unit else values
        yield row


def _conditions(
    cases: Cases, numeric: list[str], rows: list[int]
) -> tuple[dict[str, NDArray[np.float64]], list[str]]:
    """The columns that have numbers for these rows, and the names of those that define a case."""
    values = {name: cases.values(name, rows, cases.column(name).unit) for name in numeric}
    values = {name: column for name, column in values.items() if not np.isnan(column).all()}
    if partial := [name for name, column in values.items() if np.isnan(column).any()]:
        warn(f"{cases.path} has empty cells in {listing(partial)}: not taken as conditions.")
    conditions = [name for name in values if name not in (*partial, *DERIVED)]
    if not conditions:
        raise InputError(
            f"{cases.path} has no column of numbers for all these runs. Add the conditions, "
            "such as wind_speed, or leave out --cases to take them from the wind."
        )
    if unused := len(cases) - len(rows):
        warn(f"{unused:,} of the {len(cases):,} cases in {cases.path} have no usable output.")
    return values, conditions


def _gather(
    paths: Sequence[Path], summaries: SummaryCache, columns: dict[str, Column]
) -> NDArray[np.float64]:
    """[output, column], in the columns' units."""
    table = np.empty((len(paths), len(columns)))
    keys = [(name.casefold(), split_name(name)[0].casefold()) for name in columns]
    for row, path in enumerate(track(paths, "Writing the dataset", len(paths))):
        summary = summaries.load(path)
        values = {name.casefold(): value for name, value in summary.values.items()}
        units = {name.casefold(): unit for name, unit in summary.units.items()}
        for position, (name, column) in enumerate(columns.items()):
            key, channel = keys[position]
            if key not in values:
                raise InputError(
                    f"{path} gives {split_name(name)[0]} no unit of force or moment, as other "
                    "files do. Give the unit, or name the loads with --channel."
                )
            value, unit = values[key], units.get(channel)
            if unit and column.unit and unit != column.unit:
                value = convert(value, unit, column.unit, difference=column.is_spread)
            table[row, position] = value
    return table
