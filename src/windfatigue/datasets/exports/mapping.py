"""From a table's headers to the names of its numeric columns."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from windfatigue.datasets.exports import keys
from windfatigue.datasets.exports.reading import ColumnReading, Findings, Reading
from windfatigue.datasets.exports.signals import CHANNELS, Signal, fold, recognise, signal_named
from windfatigue.datasets.schema import ID, TIMESTAMP, TURBINE
from windfatigue.errors import InputError
from windfatigue.formats import units
from windfatigue.formats.tables import RawTable, split_unit

_NOT_SET = ColumnReading()
# Kept with `only`, since they tell rows apart or make up a layout.
_ALWAYS_READ = ("seed", "value")


@dataclass(frozen=True)
class Measurement:
    """A numeric column of a file, and where it goes."""

    header: str
    # The header without its turbine.
    label: str
    name: str
    turbine: str | None
    # As the file states it.
    unit: str | None
    entry: ColumnReading

    @property
    def signal(self) -> Signal | None:
        return signal_named(self.name)


def map_headers(
    headers: Sequence[str],
    table: RawTable,
    reading: Reading,
    findings: Findings,
    *,
    timed: bool,
    wide: Mapping[str, tuple[str, str]],
    only: Collection[str] | None,
) -> list[Measurement]:
    wanted = {fold(name): name for name in only or ()}
    rivals: dict[tuple[str | None, str], list[Measurement]] = defaultdict(list)
    for header in headers:
        entry = reading.columns.get(header, _NOT_SET)
        turbine, label = wide.get(header, (None, header))
        signal = recognise(label)
        unit = table.units.get(header) or split_unit(label)[1] or (signal and signal.unit) or None
        name = entry.name or _name(label, signal, entry.unit or unit, timed, only, wanted)
        if not entry.name and signal_named(name) is None and name not in (only or ()):
            name = findings.spellings.setdefault(name.casefold(), name)
        found = Measurement(header, label, name, entry.turbine or turbine, unit, entry)
        rivals[found.turbine, name].append(found)
    own = {name for turbine, name in rivals if turbine}
    settled = []
    for (turbine, name), claims in rivals.items():
        claims.sort(key=_claim)
        # In a wide table, a mast's wind speed does not stand in for the turbines' own.
        shadowed = turbine is None and name in own
        settled += [] if shadowed else claims[:1]
        for loser in claims if shadowed else claims[1:]:
            winner = "a column of each turbine" if shadowed else f"'{claims[0].header}'"
            if loser.entry.name or (loser.label == name and not shadowed) or _is_copy(loser):
                raise InputError(
                    f"{table.name}: '{loser.header}' and {winner} would both be {name}. "
                    "Rename or ignore one of them under reading.columns."
                )
            kept = f"farm_{name}" if loser.label == name else loser.label
            if loser.signal and (only is None or name in only):
                findings.warn(
                    f"{name} is taken from {winner}, and '{loser.header}' keeps its own name. "
                    "To swap them, name the other one under reading.columns."
                )
            settled.append(replace(loser, name=kept))
    order = {header: position for position, header in enumerate(headers)}
    return sorted(settled, key=lambda found: order[found.header])


def _is_copy(found: Measurement) -> bool:
    """A signal's header that stands twice in the file: the reader marks the second with #2."""
    return found.signal is not None and " #" in found.header


def _claim(found: Measurement) -> tuple[bool, ...]:
    signal = recognise(found.label)
    return not found.entry.name, found.label != found.name, not (signal and signal.statistic)


def _name(
    label: str,
    signal: Signal | None,
    unit: str | None,
    timed: bool,
    only: Collection[str] | None,
    wanted: Mapping[str, str],
) -> str:
    bare = split_unit(label)[0]
    if bare.casefold() in (ID, TURBINE, TIMESTAMP):
        return f"{bare}_value"
    if signal and units.quantity(unit) not in (None, "ratio", _quantity(signal)):
        return label
    if signal and units.canonical(unit) == "%":
        return label
    canonical = [f"{signal.channel}_{signal.statistic or 'mean'}"] if signal else []
    if only is not None:
        plain = [signal.channel] if signal and signal.statistic in (None, "mean") else []
        if bare in only:
            return bare
        if chosen := next((name for name in [*canonical, *plain] if name in only), None):
            return chosen
        if fold(bare) in wanted:
            return wanted[fold(bare)]
    if signal and (timed or (signal.statistic and not signal.from_simulator)):
        return canonical[0]
    if signal and fold(bare).startswith(fold(signal.channel)):
        return signal.channel
    return bare


def _quantity(signal: Signal) -> str | None:
    return units.quantity(CHANNELS[signal.channel].unit)


def may_be_needed(header: str, reading: Reading, only: Collection[str]) -> bool:
    """Whether a header could end up as one of `only`, before the rest of its table is known."""
    if (entry := reading.columns.get(header)) and entry.name:
        return entry.name in (*only, TURBINE, TIMESTAMP)
    folded = fold(split_unit(header)[0])
    if folded in _ALWAYS_READ or keys.is_time_header(header):
        return True
    for label in (header, *(rest for _, rest in keys.turbine_splits(header))):
        # A power of its own is what marks a label as a turbine's.
        if (signal := recognise(label)) and label != header and signal.channel == "power":
            return True
        if signal and any(name.startswith(signal.channel) for name in only):
            return True
    return any(fold(name) in folded or fold(name).startswith(folded) for name in only)
