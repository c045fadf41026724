"""From a table's headers to its numeric columns: their names, units and definitions."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from windfatigue.datasets.schema import ID, TIMESTAMP, TURBINE, Column
from windfatigue.errors import InputError, listing
from windfatigue.formats import units
from windfatigue.formats.scratch import kept
from windfatigue.formats.tables import RawTable, split_unit
from windfatigue.formats.tables.numbers import parse_numbers
from windfatigue.ingestion.scada import keys
from windfatigue.ingestion.scada.headers import (
    WORDS,
    DelDefinition,
    SignalHeader,
    component_exponent,
    fold,
    name_and_unit,
    recognise,
    recognise_del,
    signal_named,
)
from windfatigue.ingestion.scada.options import NOT_SET, ColumnOptions, ReadOptions, ReadState
from windfatigue.ingestion.scada.wide import splits, tells_of_turbine
from windfatigue.signals.catalogue import catalogue, role_of

# Read whatever `only` says: a seed tells rows apart, and `value` holds every signal of a historian.
_ALWAYS_READ = ("seed", "value")
# Fewer than screening knows, as 999 or 32767 is an ordinary value in W or N·m.
SENTINELS = (-999, -999.9, -9999, -99999, 9999, 99999, 999999)
# No turbine makes 40 MW, and one that stays under 30 kW in a good wind is not a likely subject.
_MOST_KW = 40_000
_MOST_MW = 30
_GOOD_WIND = 6.0
_ROWS_TO_BE_SURE = 20

Values = NDArray[Any]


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
    state: ReadState,
    *,
    timed: bool,
    wide: Mapping[str, tuple[str, str]],
) -> list[Measurement]:
    only = state.only or ()
    wanted = {fold(name): name for name in only} | {name: name for name in only}
    rivals: dict[tuple[str | None, str], list[Measurement]] = defaultdict(list)
    present = {fold(name_and_unit(header)[0]) for header in (*headers, *state.headers)}
    for header in headers:
        entry = state.options.columns.get(header, NOT_SET)
        turbine, label = wide.get(header, (None, header))
        signal, bare = recognise(label), name_and_unit(label)[0]
        if signal and signal.rank and (entry.name == bare or bare in state.asked):
            signal = None
        for word, other, meaning in WORDS["beside"]:
            if fold(bare) == word and other in present and not entry.name:
                signal = None
                state.warn(
                    f"'{label}' is taken for {meaning}, and keeps its own name. If it is not, "
                    "name it under reading.columns."
                )
        unit = table.units.get(header)
        if unit is None or unit == split_unit(header)[1]:
            unit = name_and_unit(label)[1] or (signal.unit if signal else None)
        stated = entry.unit or unit
        if signal and not entry.name and not _may_measure(signal, stated):
            state.note(f"'{header}' is in {stated}, so it is not taken for {signal.role}.")
            name = bare if signal.rank else label
        else:
            name = entry.name or _name(label, signal, timed, wanted)
        if " #" in header and (twin := header.rpartition(" #")[0]) in headers:
            state.warn(
                f"{table.name} has several columns called '{twin}'; a later one is '{header}'. "
                "To use that instead, name both under reading.columns."
            )
        if not entry.name and signal_named(name) is None and name not in wanted:
            name = state.spellings.setdefault(name.casefold(), name)
        found = Measurement(header, label, name, entry.turbine or turbine, unit, entry)
        rivals[found.turbine, name].append(found)
    order = {header: position for position, header in enumerate(headers)}
    return sorted(_settled(rivals, table.name, state), key=lambda found: order[found.header])


def _settled(
    rivals: Mapping[tuple[str | None, str], list[Measurement]], file: str, state: ReadState
) -> list[Measurement]:
    """Of the columns that would have one turbine and name, the best gets it."""
    own = {name for turbine, name in rivals if turbine}
    # A rank stands for a sensor, as it is the same for all of its statistics.
    statistics = Counter(
        rank for claims in rivals.values() for rank in {(c.turbine, _rank(c)) for c in claims}
    )

    def claim(found: Measurement) -> tuple[Any, ...]:
        signal, rank = recognise(found.label), _rank(found)
        # Turbulence is a mean and a standard deviation of the same anemometer.
        choice = rank and (statistics[found.turbine, rank] < 2, *rank)
        return (
            not found.entry.name,
            found.label != found.name,
            choice,
            not (signal and signal.statistic),
        )

    settled, taken = [], set(rivals)
    for (turbine, name), claims in rivals.items():
        first, *losers = sorted(claims, key=claim)
        # In a wide table, a mast's wind speed does not stand in for the turbines' own.
        shadowed = turbine is None and name in own
        settled += [] if shadowed else [first]
        winner = "a column of each turbine" if shadowed else f"'{first.header}'"
        is_read = first.signal and name in (state.only or [name])
        for loser in [first, *losers] if shadowed else losers:
            if loser.entry.name or (loser.label == name and not shadowed):
                raise InputError(
                    f"{file}: '{loser.header}' and {winner} would both be {name}. "
                    "Rename or ignore one of them under reading.columns."
                )
            kept = f"farm_{name}" if loser.label == name else loser.label
            if _rank(loser) and (turbine, bare := name_and_unit(kept)[0]) not in taken:
                taken.add((turbine, kept := bare))
            elif is_read:
                state.warn(
                    f"{name} is taken from {winner}, and '{loser.header}' keeps its own name. "
                    "To swap them, name the other one under reading.columns."
                )
            settled.append(replace(loser, name=kept))
        if is_read and name.endswith("_mean") and (others := [m.label for m in losers if _rank(m)]):
            (state.warn if _rank(first) and not first.entry.name else state.note)(
                f"{name} is taken from '{first.label}', and not from {listing(others, most=3)}. "
                "To use another, name it under reading.columns."
            )
    wind = [m for m in settled if m.name in ("wind_speed_mean", "wind_speed_std")]
    numbers = {tuple(re.findall(r"\d+", m.label)) for m in wind if not m.entry.name}
    if len(numbers) > 1 and any(map(_rank, wind)):
        state.warn(
            f"{listing(dict.fromkeys(repr(m.label) for m in wind))} may be of different "
            "anemometers, which gives a wrong turbulence. If so, name a pair under reading.columns."
        )
    return settled


def _rank(found: Measurement) -> tuple[float, ...]:
    return signal.rank if (signal := recognise(found.label)) and found.signal else ()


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
        return not (signal.rank and fold(unit or "")) or units.canonical(unit) == "-"
    return units.quantity(unit) == units.quantity(role_of(signal.role).unit)


def may_be_needed(header: str, reading: ReadOptions, only: Collection[str]) -> bool:
    """Whether a header could end up as one of `only`, before the rest of its table is known."""
    if (entry := reading.columns.get(header)) and entry.name:
        return entry.name in (*only, TURBINE, TIMESTAMP)
    folded = fold(name_and_unit(header)[0])
    if folded in (*_ALWAYS_READ, *keys.CALENDAR) or keys.is_time_header(header):
        return True
    if any(tells_of_turbine(each.label) for each in splits(header, reading.turbine_pattern)):
        return True
    if (signal := recognise(header)) and any(name.startswith(signal.role) for name in only):
        return True
    return any(fold(name) in folded or fold(name).startswith(folded) for name in only)


def convert_columns(
    measurements: Sequence[Measurement], raw: Mapping[str, Values], name: str, state: ReadState
) -> dict[str, Values]:
    """One turbine's columns by name. `raw` is by header; `name` is the file's."""
    stated = {found.header: _stated_unit(found, name, state) for found in measurements}
    power = [m for m in measurements if m.signal and m.signal.role == "power"]
    if power := [found for found in power if found.name != "power"]:
        wind = next((raw[m.header] for m in measurements if m.name == "wind_speed_mean"), None)
        main = min(power, key=lambda m: (m.name != "power_mean", m.name != "power_max"))
        # A statistic of power without a unit has that of its fellows.
        unit = next(filter(None, (stated[found.header] for found in [main, *power])), None)
        if unit is None or units.quantity(unit) == "power":
            unit = _unit_by_size(main, unit, raw[main.header], wind, name, state)
        stated |= {found.header: unit for found in power if not stated[found.header]}
    return {
        found.name: kept(_convert(found, stated[found.header], raw[found.header], name, state))
        for found in measurements
    }


def required_numbers(column: pd.Series, name: str, reading: ReadOptions) -> Values:
    """A column of text that has to be numbers. `name` is the file's."""
    where = f"{name}, column '{column.name}'"
    text = column.astype("str")
    values = parse_numbers(text, where, reading.decimal)
    if values is None:
        row = int((pd.to_numeric(text, errors="coerce").isna() & text.notna()).argmax())
        raise InputError(
            f"{where}, data row {row + 1}: '{text.iloc[row][:40]}' is not a number. Give plain "
            f"numbers, or set reading.columns.{column.name}=ignore if the column is not needed."
        )
    return values


def _stated_unit(found: Measurement, name: str, state: ReadState) -> str | None:
    given, written = units.tidy(found.entry.unit), units.tidy(found.unit)
    if written == "-" and (found.signal or recognise_del(found.label)):
        written = None
    if given and units.canonical(written) and given != written:
        state.warn(
            f"{name} gives '{found.header}' in {written}, but it is read as {given}, "
            f"as reading.columns.{found.header}.unit says."
        )
    return given or written


def _unit_by_size(
    power: Measurement,
    unit: str | None,
    values: Values,
    wind: Values | None,
    name: str,
    state: ReadState,
) -> str | None:
    """The unit of a column of power: `unit` if one is stated, checked against the values' size."""
    step = max(1, len(values) // 50_000)
    values = values[::step]
    producing = (values > 0) & ~_is_sentinel(values) & (values != 65_535)
    windy = producing if wind is None else producing & (wind[::step] > _GOOD_WIND)
    size = np.sort(values[producing]) if producing.any() else np.zeros(1)
    high = units.convert(float(size[round(0.9 * (len(size) - 1))]), unit or "kW", "kW")
    setting = f"reading.columns.{power.header}.unit"
    if unit is None:
        where = f"'{power.header}' of {name}"
        if high > _MOST_KW:
            state.in_watts = where
        elif (wind is None or windy.sum() < _ROWS_TO_BE_SURE) and (np.abs(values) > 0).any():
            state.in_watts_or_kilowatts = where
        # A calm day in W is as large as a windy one in kW, so no file is judged on its own.
        if state.in_watts and state.in_watts_or_kilowatts:
            raise InputError(
                f"Power has no unit. By its size, {state.in_watts} is in W, and "
                f"{state.in_watts_or_kilowatts} may be in W or kW. Set "
                "reading.columns.HEADER.unit, or write the unit in the headers, as in Power [kW]."
            )
    if high > _MOST_KW and unit is None:
        state.warn(
            f"'{power.header}' has no unit and is too large for kW, so power is read as W. "
            f"If that is wrong, set {setting}."
        )
        return "W"
    if high > _MOST_KW:
        state.warn(f"{name}: '{power.header}' is too large for {unit}. Check {setting}.")
    # The spread and the minimum are small in any unit.
    telling = power.name in ("power_mean", "power_max")
    if high < (_MOST_MW if telling else _MOST_MW / 10):
        small = f"{name}: '{power.header}' reaches only {size[-1]:.3g}"
        if unit is None and telling and windy.sum() >= _ROWS_TO_BE_SURE:
            raise InputError(
                f"{small} and has no unit, so it may be in MW. Set {setting} to MW or kW."
            )
        if windy.any() and not (unit == "kW" and power.unit):
            state.warn(f"{small} and is read as {unit or 'kW'}. If not, set {setting}.")
    return unit


def converted(values: Values, column: Column, from_unit: str, to_unit: str) -> Values:
    """The column's values in another unit. Sentinels stay, so that screening still knows them."""
    changed = units.convert(values, from_unit, to_unit, difference=column.is_spread)
    return np.where(_is_sentinel(values), values, changed)


def _is_sentinel(values: Values) -> NDArray[np.bool_]:
    return (values[:, None] == np.array(SENTINELS, np.result_type(values, np.float32))).any(axis=1)


def _convert(
    found: Measurement, unit: str | None, values: Values, name: str, state: ReadState
) -> Values:
    column, entry = _describe(found, unit, state)
    earlier = state.columns.setdefault(found.name, column)
    definition = (column.wohler_exponent, column.equivalent_cycles)
    if definition != (earlier.wohler_exponent, earlier.equivalent_cycles):
        raise InputError(
            f"{name}: '{found.header}' has another exponent or Neq than other columns that become "
            f"{found.name}. Make them agree, or name them apart, under reading.columns."
        )
    if (earlier.unit is None) != (column.unit is None):
        state.warn(
            f"Only some files give a unit for {found.name}; "
            f"the others are taken to be in {earlier.unit or column.unit}."
        )
        earlier = state.columns[found.name] = earlier if earlier.unit else column
    # A unit that differs between files cannot be set for all of them.
    if state.mapping.setdefault(found.header, entry).unit != entry.unit:
        state.mapping[found.header] = entry.replace(unit=None)
    if unit is None or earlier.unit is None or unit == earlier.unit:
        return values
    try:
        values = converted(values, column, unit, earlier.unit)
    except InputError as error:
        raise InputError(
            f"{name}, column '{found.header}': {error} "
            f"The unit can be set with reading.columns.{found.header}.unit."
        ) from None
    state.note(f"{found.name} was converted from {unit} to {earlier.unit}.")
    return values


def _describe(
    found: Measurement, unit: str | None, state: ReadState
) -> tuple[Column, ColumnOptions]:
    """The column as the dataset will hold it, and the entry that would read it so again."""
    entry, signal = found.entry, found.signal
    target, circular = unit, False
    definition = _definition(found, state)
    exponent, cycles = definition.exponent, definition.cycles
    if signal:
        channel = role_of(signal.role)
        circular = channel.circular and signal.statistic != "std"
        target = channel.unit if unit or signal.statistic else None
        if target and not unit:
            state.assumed_units[found.name] = target
    if exponent and units.quantity(unit) in ("moment", "force"):
        target = units.standard_unit(unit)
    column = Column(
        unit=target,
        wohler_exponent=exponent,
        equivalent_cycles=cycles,
        circular=circular if entry.circular is None else entry.circular,
    ).with_role(found.name, catalogue())
    resolved = ColumnOptions(
        name=found.name,
        unit=unit,
        turbine=found.turbine,
        wohler_exponent=exponent,
        equivalent_cycles=cycles,
        circular=entry.circular,
    )
    return column, resolved


def _definition(found: Measurement, state: ReadState) -> DelDefinition:
    """From the user, else from the name, else by custom. Of a column that is no DEL, nothing."""
    exponent, cycles = found.entry.wohler_exponent, found.entry.equivalent_cycles
    in_name = recognise_del(found.label) or recognise_del(found.name)
    if found.signal or not (in_name or exponent or cycles):
        return DelDefinition(exponent, cycles)
    in_name, given = in_name or DelDefinition(), state.given_del(found.name, found.header)
    exponent = given.exponent or exponent or in_name.exponent
    if given.exponent and in_name.exponent not in (None, given.exponent):
        state.warn(
            f"'{found.header}' names the exponent {in_name.exponent:g}, but it is taken as "
            f"{given.exponent:g}, as data.wohler says. Its values are not converted."
        )
    if exponent is None:
        exponent = component_exponent(found.name, found.label)
        state.assumed_exponents[found.name] = exponent
    return DelDefinition(exponent, given.cycles or cycles or in_name.cycles)
