"""Judging outputs against each other: which are incomplete, and what the rest have in common."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from windfatigue.datasets.schema import Recipe
from windfatigue.errors import InputError, listing
from windfatigue.formats.record_file import Sensor
from windfatigue.formats.units import in_unit
from windfatigue.ingestion.simulations.channels import usual_targets
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.ingestion.simulations.summary import Summary, SummaryCache, wind_of
from windfatigue.signals.catalogue import Signal


@dataclass(frozen=True)
class Survey:
    """The channels that all of some outputs have, under the names and units that most give."""

    units: dict[str, str | None]
    exponents: dict[str, float]
    signals: dict[str, Signal]
    sensors: dict[str, Sensor]
    series: list[str]
    # The channels that some lack, with the cause.
    lacking: dict[str, str]
    # Those that at least half have, and a default model needs.
    needed: list[str]
    recipe: Recipe
    hub: str | None
    # The output that ends last, with that time and its length, among those of about one window.
    longest: tuple[float, float, Path] | None
    notes: list[str]


def survey(paths: Sequence[Path], summaries: SummaryCache, options: SimulationOptions) -> Survey:
    spellings: dict[str, str] = {}
    units: dict[str, Counter[str | None]] = defaultdict(Counter)
    exponents: dict[str, float] = {}
    signals: dict[str, Signal] = {}
    sensors: dict[str, Sensor] = {}
    lateral: dict[str, str] = {}
    series: Counter[str] = Counter()
    hubs: Counter[str | None] = Counter()
    steps: Counter[float] = Counter()
    starts: set[float] = set()
    lacking: dict[str, str] = {}
    longest, long, notes = None, [], []

    def spelt(name: str) -> str:
        return spellings.setdefault(name.casefold(), name)

    for path in paths:
        summary = summaries.load(path)
        for name, unit in summary.units.items():
            units[spelt(name)][unit] += 1
        exponents |= {spelt(name): m for name, m in summary.exponents.items()}
        signals |= {spelt(name): signal for name, signal in summary.signals.items()}
        sensors |= {spelt(name): sensor for name, sensor in summary.sensors.items()}
        lateral |= {spelt(name): spelt(other) for name, other in summary.lateral.items()}
        lacking |= {spelt(name): cause for name, cause in summary.unusable.items()}
        series.update(map(spelt, summary.series_names))
        hubs[summary.hub and spelt(summary.hub)] += 1
        steps[float(f"{summary.time_step:.5g}")] += 1
        starts.add(round(summary.start, 3))
        notes += summary.notes
        length = summary.last - summary.first
        # Is much more left out than a start-up transient?
        if options.transient is None:
            is_long = length >= 1.99 * options.duration
        else:
            is_long = summary.last - summary.start > 1.1 * options.duration
        if is_long:
            long.append(path.name)
        elif longest is None or (summary.last, length) > longest[:2]:
            longest = (summary.last, length, path)
    counts = {name: found.total() for name, found in units.items()}
    lacking |= {
        name: f"is missing from {len(paths) - count:,} of the files"
        for name, count in counts.items()
        if count < len(paths)
    }
    common = {
        name: next((unit for unit, _ in found.most_common() if unit), None)
        for name, found in units.items()
    }
    if assumed := [f"{n} in {unit}" for n, unit in common.items() if unit and None in units[n]]:
        taken = f"are taken to have {listing(assumed)}"
        notes.append(f"Some files give no units, and {taken}. Check that they do.")
    if long:
        notes.append(
            f"Only {options.duration:g} s of these longer records were used: {listing(long)}. "
            "Use more with --set duration=SECONDS."
        )
    if 0.0 in starts and options.transient is None:
        notes.append(
            "Rows begin at 0 s, so they hold any start-up transient. To drop it, keep less of "
            "each run with --set duration=SECONDS."
        )
    if lacking:
        notes.append(f"Channels left out: {listing(f'{n} ({why})' for n, why in lacking.items())}.")
    hub = hubs.most_common(1)[0][0]
    usual = {name: each for name, each in signals.items() if 2 * counts[name] >= len(paths)}
    vital = dict.fromkeys([*usual_targets(usual), *series, *filter(None, [hub])])
    # Of channels that only a few have, none is the hub's for all.
    signals = {n: s for n, s in signals.items() if s.role != "wind_speed" or n == hub}
    signals = {name: signal for name, signal in signals.items() if name not in lacking}
    whole = [name for name, count in series.items() if count == len(paths)]
    turned = [name for name in series if name not in whole]
    return Survey(
        units=common,
        exponents=exponents,
        signals=signals,
        sensors={name: sensor for name, sensor in sensors.items() if name not in lacking},
        series=whole,
        lacking=lacking,
        needed=[name for name in vital if 2 * counts.get(name, 0) >= len(paths)],
        recipe=Recipe(
            duration=options.duration,
            transient=options.transient,
            start=next(iter(starts)) if len(starts) == 1 else None,
            time_step=steps.most_common(1)[0][0],
            keep_extremes=options.keep_extremes,
            conditions_from_wind=options.cases is None,
            wind=wind_of({name: signals[name] for name in signals if name not in turned}),
            lateral={name: other for name, other in lateral.items() if other not in lacking},
        ),
        hub=hub,
        longest=longest,
        notes=notes,
    )


def fault_of(path: Path, summary: Summary, found: Survey) -> str | None:
    """If the output ended early, lacks a needed channel, or has one of another quantity."""
    # The last ten minutes of a run that aborted late are as long as any others.
    if found.longest and found.recipe.transient is None:
        end, length, other = found.longest
        slack = 2 * summary.time_step + 1e-3
        if summary.last < end - slack and summary.last - summary.first < length - slack:
            return (
                f"{path} ends at {summary.last:g} s, and {other.name} at {end:g} s. If it aborted, "
                "run it again; if the runs differ in length, give --set transient=SECONDS."
            )
    own = {name.casefold(): unit for name, unit in summary.units.items()}
    for name in found.needed:
        if name.casefold() not in own:
            cause = summary.unusable.get(name, "is missing")
            return f"{path}: the channel {name} {cause}, though other files have it. Run it again."
    if found.hub and summary.hub and summary.hub.casefold() != found.hub.casefold():
        return (
            f"{path} has the wind at the hub in {summary.hub}, and other files in {found.hub}. "
            "Name a channel that all have with --set hub_wind=NAME."
        )
    try:
        for name, unit in found.units.items():
            if (given := own.get(name.casefold())) != unit:
                in_unit(1.0, given, unit, f"{path}, channel {name}")
    except InputError as error:
        return str(error)
    return None
