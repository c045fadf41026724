"""The turbines that headers name, in a table with a set of columns for each."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from windfatigue.errors import InputError, listing
from windfatigue.ingestion.scada.headers import (
    WORDS,
    fold,
    name_and_unit,
    recognise,
    recognise_del,
)
from windfatigue.ingestion.scada.options import NOT_SET, ReadState

# A turbine's name as it stands in a file's name or a header, such as T01 or WTG-7.
_USUAL_NAME = r"(?i:wtg|wt|wea|wec|turbine|turb|t)[\s_-]?\d{1,4}"
USUAL_TURBINE = re.compile(rf"(?<![^\W_])({_USUAL_NAME})(?![^\W_])")
_LEADING = re.compile(rf"({_USUAL_NAME}|[A-Za-z]*[ _-]?[A-Za-z]*\d+)[\W_]+(.+)")
_TRAILING = re.compile(rf"(.+?)[ _.:/(-]+({_USUAL_NAME}|[A-Za-z]+\d+)\)?(\s*[(\[].*[)\]])?")
_WITHIN = re.compile(rf"(?<![^\W_])(?:{_USUAL_NAME}|([^\W\d_]*)(\d+))(?![^\W_])")
# Vestas ends each header with the number of its column.
_COLUMN_NUMBER = re.compile(r" \(\d+\)$")
_NOT_TURBINE = re.compile(WORDS["no_turbine"], re.I)
_PRODUCTION = re.compile(WORDS["production"], re.I)
_MARKS = " _.,;:/|\\#-"


class Split(NamedTuple):
    turbine: str
    label: str
    # The turbine begins or ends the header, and is more than a number within it.
    at_edge: bool = False
    # What stands before the turbine in a historian's tag, and is left out of the label.
    site: str = ""


def splits(header: str, pattern: str | None) -> tuple[Split, ...]:
    """The ways to read a header as a turbine and a column, as for `T01_power` or `pow_001`."""
    signal = recognise(header)
    return _by_pattern(header, pattern) + (() if signal and not signal.rank else _splits(header))


def tells_of_turbine(label: str) -> bool:
    """Whether a column is evidence that its owner is a turbine."""
    return bool(recognise(label) or _PRODUCTION.search(label))


def _without(header: str, start: int, end: int) -> str:
    before, after = header[:start], header[end:]
    if before.endswith(("(", "[")) and after.startswith((")", "]")):
        before, after = before[:-1], after[1:]
    rest = before.rstrip(_MARKS) + after if before.strip(_MARKS) else after.lstrip(_MARKS)
    return _COLUMN_NUMBER.sub("", rest)


def _by_pattern(header: str, pattern: str | None) -> tuple[Split, ...]:
    match = re.search(pattern, header) if pattern else None
    if not match or not match[group := min(match.re.groups, 1)]:
        return ()
    labels = [_without(header, *match.span(group)), _without(header, *match.span())]
    label = next(filter(recognise, labels), labels[0])
    return (Split(match[group], label),) if label else ()


@lru_cache(maxsize=16_384)
def _splits(header: str) -> tuple[Split, ...]:
    found = []
    if match := _LEADING.fullmatch(header):
        found.append(Split(match[1], _COLUMN_NUMBER.sub("", match[2]), at_edge=True))
    if match := _TRAILING.fullmatch(header):
        found.append(Split(match[2], match[1] + (match[3] or ""), at_edge=True))
    name = name_and_unit(_COLUMN_NUMBER.sub("", header))[0]
    # The last first, as in blade_1_pitch_2.
    for match in list(_WITHIN.finditer(name))[::-1]:
        site = header[: match.start()]
        if site and not match[0].isdigit() and not _NOT_TURBINE.match(site):
            found.append(Split(match[0], _without(header, 0, match.end()), site=site))
        found.append(Split(match[0], _without(header, *match.span())))
        if match[1]:
            found.append(Split(match[2], _without(header, *match.span(2))))
    return tuple(each for each in found if each.label and not _NOT_TURBINE.match(each.turbine))


def wide_columns(
    headers: Sequence[str], name: str, place: str, state: ReadState
) -> dict[str, tuple[str, str]]:
    """Header → its turbine and the rest. `place` is the file's path, as for a turbine's name."""
    reading, pattern = state.options, state.options.turbine_pattern
    wide = {header: each for header in headers for each in _by_pattern(header, pattern)}
    several = len({each.turbine for each in wide.values()}) > 1 and 2 * len(wide) > len(headers)
    if not wide or (pattern and re.search(pattern, place) and not several):
        wide = _guessed(headers)
    if any(h in (state.only or ()) or (h in state.asked and not wide[h].at_edge) for h in wide):
        return {}
    entries = {header: reading.columns.get(header, NOT_SET) for header in wide}
    names = [entry.name for entry in entries.values() if entry.name and not entry.turbine]
    if (
        names
        and reading.is_stored_for(headers)
        and len(set(names)) == len(names)
        and not (pattern and several)
    ):
        # They were stored as columns of their own.
        wide = {header: each for header, each in wide.items() if entries[header].turbine}
    turbines = {each.turbine for each in wide.values()}
    spelled = {turbine: " ".join(turbine.split()) for turbine in turbines}
    if len(set(map(fold, turbines))) < len(set(spelled.values())):
        raise InputError(
            f"{name} spells a turbine in two ways among {listing(sorted(turbines))}. "
            "Use one spelling in all headers."
        )
    # Where only the number tells two columns of a turbine apart, it is part of their names.
    claims = Counter(each[:2] for each in wide.values())
    numbers = {h: _COLUMN_NUMBER.search(h) for h, each in wide.items() if claims[each[:2]] > 1}
    return {
        header: (spelled[each.turbine], each.label + (n[0] if (n := numbers.get(header)) else ""))
        for header, each in wide.items()
    }


def _guessed(headers: Sequence[str]) -> dict[str, Split]:
    ways = {header: splits(header, None) for header in headers}
    sites = Counter(
        (each.turbine, each.site) for found in ways.values() for each in found if each.site
    )
    uses = Counter(
        turbine for found in ways.values() for turbine in {each.turbine for each in found}
    )
    # All of a turbine's tags begin with its site. A word that only some have is part of the name.
    ways = {
        header: tuple(w for w in found if not w.site or sites[w.turbine, w.site] == uses[w.turbine])
        for header, found in ways.items()
    }
    has: dict[str, set[str]] = defaultdict(set)
    for each in (each for found in ways.values() for each in found):
        if signal := recognise(each.label):
            has[each.turbine] |= {signal.role, *(["edge"] if each.at_edge else [])}
        elif recognise_del(each.label):
            has[each.turbine].add("del")
        elif _PRODUCTION.search(each.label):
            has[each.turbine].add("production")
    usual = {t for t in has if USUAL_TURBINE.fullmatch(t) and has[t] != {"production"}}
    # Other labels may be heights, sensors or phases, unless each produces as a turbine does.
    powered = {
        turbine
        for turbine, found in has.items()
        if ("power" in found and len(found - {"production"}) > 1)
        or found >= {"production", "wind_speed"}
        or ("000" in has and re.fullmatch(r"\d{3}", turbine))  # FLASC counts from 000
    }
    plain = [s for s in map(recognise, headers) if s and s.role == "power" and not s.rank]
    if plain and len(powered) < 2:
        return {}
    turbines = usual | (powered if len(powered) > 1 else set())
    # A turbine whose power is not exported is named as the others are.
    forms = {re.sub(r"\d", "0", turbine) for turbine in turbines if not turbine.isdigit()}
    turbines |= {t for t in has if re.sub(r"\d", "0", t) in forms and "wind_speed" in has[t]}
    ways = {h: tuple(w for w in found if w.turbine in turbines) for h, found in ways.items()}
    owners = Counter(label for _, label in {w[:2] for found in ways.values() for w in found})
    wide = {
        header: max(found, key=lambda w: (w.at_edge, w.at_edge or (bool(w.site), owners[w.label])))
        for header, found in ways.items()
        if found
    }
    # A number that no other turbine's column has in its place may be anything's.
    return {
        header: w
        for header, w in wide.items()
        if w.at_edge or not w.turbine.isdigit() or owners[w.label] > 1 or recognise(w.label)
    }
