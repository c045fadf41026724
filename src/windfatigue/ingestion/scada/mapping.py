"""From a table's headers to the names of its numeric columns."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from windfatigue.datasets.schema import ID, TIMESTAMP, TURBINE
from windfatigue.errors import InputError
from windfatigue.formats import units
from windfatigue.formats.tables import RawTable, split_unit
from windfatigue.ingestion.scada import keys
from windfatigue.ingestion.scada.headers import (
    SignalHeader,
    fold,
    name_and_unit,
    recognise,
    signal_named,
)
from windfatigue.ingestion.scada.options import ColumnOptions, Findings, ReadOptions
from windfatigue.signals.catalogue import role_of

_NOT_SET = ColumnOptions()
# Read whatever `only` says: a seed tells rows apart, and `value` holds every signal of a historian.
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
    entry: ColumnOptions

    @property
    def signal(self) -> SignalHeader | None:
        return signal_named(self.name)


def map_headers(
    headers: Sequence[str],
    table: RawTable,
    reading: ReadOptions,
    findings: Findings,
    *,
    timed: bool,
    wide: Mapping[str, tuple[str, str]],
    only: Collection[str] | None,
) -> list[Measurement]:
    wanted = {fold(name): name for name in only or ()} | {name: name for name in only or ()}
    rivals: dict[tuple[str | None, str], list[Measurement]] = defaultdict(list)
    for header in headers:
        entry = reading.columns.get(header, _NOT_SET)
        turbine, label = wide.get(header, (None, header))
        signal = recognise(label)
        unit = table.units.get(header)
        if unit is None or unit == split_unit(header)[1]:
            unit = name_and_unit(label)[1] or (signal.unit if signal else None)
        stated = entry.unit or unit
        if signal and not entry.name and not _may_measure(signal, stated):
            findings.note(f"'{header}' is in {stated}, so it is not taken for {signal.role}.")
            name = label
        else:
            name = entry.name or _name(label, signal, timed, wanted)
        if " #" in header and (twin := header.rpartition(" #")[0]) in headers:
            findings.warn(
                f"{table.name} has several columns called '{twin}'; a later one is '{header}'. "
                "To use that instead, name both under reading.columns."
            )
        if not entry.name and signal_named(name) is None and name not in wanted:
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
            if loser.entry.name or (loser.label == name and not shadowed):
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


def _claim(found: Measurement) -> tuple[bool, ...]:
    signal = recognise(found.label)
    return not found.entry.name, found.label != found.name, not (signal and signal.statistic)


def _name(label: str, signal: SignalHeader | None, timed: bool, wanted: Mapping[str, str]) -> str:
    """`wanted` are the names that a model needs, by themselves and by their folded form."""
    bare = name_and_unit(label)[0]
    if wanted.get(bare) == bare:
        return bare
    if bare in (ID, TURBINE, TIMESTAMP):
        return f"{bare}_value"
    if signal is None:
        return wanted.get(fold(bare), bare)
    canonical = f"{signal.role}_{signal.statistic or 'mean'}"
    plain = signal.role if signal.statistic in (None, "mean") else canonical
    if chosen := wanted.get(canonical) or wanted.get(fold(bare)) or wanted.get(plain):
        return chosen
    if timed or (signal.statistic and not signal.from_simulator):
        return canonical
    return signal.role if fold(bare).startswith(fold(signal.role)) else bare


def _may_measure(signal: SignalHeader, unit: str | None) -> bool:
    """A unit of something else, as in `Power (%)`, shows that the column is not that signal."""
    if units.canonical(unit) in (None, "-"):
        return True
    return units.quantity(unit) == units.quantity(role_of(signal.role).unit)


def may_be_needed(header: str, reading: ReadOptions, only: Collection[str]) -> bool:
    """Whether a header could end up as one of `only`, before the rest of its table is known."""
    if (entry := reading.columns.get(header)) and entry.name:
        return entry.name in (*only, TURBINE, TIMESTAMP)
    folded = fold(name_and_unit(header)[0])
    if folded in (*_ALWAYS_READ, *keys.CALENDAR) or keys.is_time_header(header):
        return True
    for label in (header, *(rest for _, rest in keys.turbine_splits(header))):
        # A power of its own is what marks a label as a turbine's.
        if (signal := recognise(label)) and label != header and signal.role == "power":
            return True
        if signal and any(name.startswith(signal.role) for name in only):
            return True
    return any(fold(name) in folded or fold(name).startswith(folded) for name in only)
