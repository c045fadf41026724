"""Channels that are computed from others: a resultant, a load rose or a linear combination.

A formula is parsed as an expression, and only its tree is read. Nothing of it is run.
"""

import ast
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from windfatigue.errors import InputError
from windfatigue.formats.record_file import Floats, RecordFile
from windfatigue.formats.units import canonical, in_unit, quantity

FORMS = (
    "Write NAME=resultant(X,Y), NAME=rose(X,Y[,DEGREES]) or a sum such as "
    "NAME[MPa]=0.002*X[kN-m]-Y[kN]/350, with quotes around a channel that is not one word."
)
_NAME = re.compile(r"\s*([^\W\d]\w*)\s*(?:\[(.+)\])?\s*")
_ROSE_STEP = 15
_LONGEST = 2000


class Addend(NamedTuple):
    """A constant has no channel. `unit` is the one in which the factor takes the channel."""

    factor: float
    channel: str = ""
    unit: str | None = None


@dataclass(frozen=True)
class Derived:
    """The sum of its terms or, for a resultant, their root sum of squares."""

    name: str
    unit: str | None
    terms: tuple[Addend, ...]
    resultant: bool = False
    # A rose has no samples of its own, but a channel for each of these degrees from X towards Y.
    directions: Mapping[str, int] | None = None

    @property
    def sources(self) -> list[str]:
        return [term.channel for term in self.terms if term.channel]


def parse_derived(formulas: Mapping[str, str] | None) -> dict[str, Derived]:
    """By name in lower case, from formulas by NAME or NAME[UNIT]. Each may use those before it."""
    found: dict[str, Derived] = {}
    for head, formula in (formulas or {}).items():
        for each in _parse(head, formula):
            if each.name.casefold() in found:
                raise InputError(f"The channel {each.name} is derived twice. Keep one.")
            found[each.name.casefold()] = each
    return found


def needed(derived: Mapping[str, Derived], channels: Iterable[str]) -> list[Derived]:
    """Those that it takes to compute these channels, in order."""
    names = {name.casefold() for name in channels}
    for key, each in reversed(list(derived.items())):
        if key in names:
            names |= {source.casefold() for source in each.sources}
    return [each for key, each in derived.items() if key in names]


def directions_of(derived: Mapping[str, Derived], channel: str) -> Mapping[str, int]:
    """The degrees of each channel of a rose; none for any other channel."""
    each = derived.get(channel.casefold())
    return (each and each.directions) or {}


def formula_of(derived: Mapping[str, Derived], channel: str) -> str | None:
    """All that defines a channel, however it was typed; None if it is a file's own."""

    def text(each: Derived) -> str:
        terms = [f"{t.factor:+.9g} {t.channel}{f'[{t.unit}]' * bool(t.unit)}" for t in each.terms]
        kind = f"worst of {len(each.directions)}" if each.directions else "sum"
        return f"{each.name} = {'resultant' if each.resultant else kind} ({' '.join(terms)})"

    return "; ".join(map(text, needed(derived, [channel]))) or None


@lru_cache(maxsize=256)
def _parse(head: str, formula: str) -> tuple[Derived, ...]:
    try:
        if not (named := _NAME.fullmatch(head)):
            raise ValueError("its name is not one word")
        if len(text := formula.strip()) > _LONGEST:
            raise ValueError(f"it has over {_LONGEST:,} characters")
        return _channels(named[1], named[2] and _unit(named[2]), text)
    except (ValueError, SyntaxError, ArithmeticError, RecursionError, MemoryError) as error:
        cause = error if type(error) is ValueError else "it is no formula"
        raise InputError(f"{head}={formula[:200]} cannot be derived: {cause}. {FORMS}") from None


def _channels(name: str, unit: str | None, text: str) -> tuple[Derived, ...]:
    match node := ast.parse(text, mode="eval").body:
        case ast.Call(ast.Name("resultant"), [_, _, *_] as parts, []):
            return (Derived(name, unit, _components(parts, text), resultant=True),)
        case ast.Call(ast.Name("rose"), [first, second, *rest], []) if len(rest) < 2:
            step = _number(_terms(rest[0], text)) if rest else _ROSE_STEP
            if step not in range(1, 91) or 180 % step:
                raise ValueError("its step is not a whole number of degrees that divides 180")
            x, y = _components([first, second], text)
            # Opposite directions have the same ranges.
            directions = {f"{name}_{at:03d}": at for at in range(0, 180, int(step))}
            made = [Derived(name, unit, (x, y), directions=directions)]
            for channel, angle in directions.items():
                cos, sin = (round(f(math.radians(angle)), 15) for f in (math.cos, math.sin))
                made.append(Derived(channel, unit, (*_times([x], cos), *_times([y], sin))))
            return tuple(made)
    each = Derived(name, unit, tuple(terms := _terms(node, text)))
    if not each.sources:
        raise ValueError("it names no channel")
    if unit is None and len(each.sources) < len(terms):
        raise ValueError(f"a constant needs the result's unit, as in {name}[kN-m]")
    return (each,)


def _components(nodes: Sequence[ast.expr], text: str) -> tuple[Addend, ...]:
    parts = [_terms(node, text) for node in nodes]
    if any(len(terms) != 1 or not terms[0].channel for terms in parts):
        raise ValueError("each component must be one channel, so derive a sum first")
    return tuple(terms[0] for terms in parts)


def _terms(node: ast.expr, text: str) -> list[Addend]:
    typed = partial(ast.get_source_segment, text)
    match node:
        case ast.Constant(str(channel)) if channel and not channel.isdecimal():
            return [Addend(1.0, channel)]
        case ast.Constant(int(number) | float(number)):
            return _times([Addend(1.0)], number)
        case ast.Name():
            return [Addend(1.0, str(typed(node)))]
        case ast.Subscript(ast.Name() | ast.Constant(str()) as channel, unit):
            stated = _unit(str(typed(unit)).strip("'\""))
            return [_terms(channel, text)[0]._replace(unit=stated)]
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _times(_terms(operand, text), -1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            factor = -1 if isinstance(sign, ast.Sub) else 1
            return _terms(left, text) + _times(_terms(right, text), factor)
        case ast.BinOp(left, ast.Div(), right):
            return _times(_terms(left, text), 1 / _number(_terms(right, text)))
        case ast.BinOp(left, ast.Mult(), right):
            first, second = _terms(left, text), _terms(right, text)
            if any(term.channel for term in second):
                first, second = second, first
            return _times(first, _number(second))
    raise ValueError(f"{typed(node)} is no number, channel's name or sum of their multiples")


def _times(terms: list[Addend], factor: float) -> list[Addend]:
    if not all(math.isfinite(term.factor * factor) for term in terms):
        raise ValueError("a number is too large")
    return [term._replace(factor=term.factor * factor) for term in terms]


def _number(terms: list[Addend]) -> float:
    if channel := next((term.channel for term in terms if term.channel), None):
        raise ValueError(f"a number must stand where {channel} does")
    return sum(term.factor for term in terms)


def _unit(text: str) -> str:
    if not (unit := canonical(text)):
        raise ValueError(f"'{text}' is not a known unit")
    return unit


def with_derived(file: RecordFile, derived: Iterable[Derived]) -> RecordFile:
    """The file with these channels too."""
    for each in derived:
        if each.name in file:
            raise InputError(f"{file.path} has a channel {each.name}. Derive under another name.")
        if each.directions:
            first = next(iter(each.directions))
            cause = f"is a load rose, whose samples are those of its directions, such as {first}"
            file = file.with_channel(each.name, None, unusable=cause)
            continue
        unit, units = _units(each, file)
        home, *others = (file.modules.get(name.casefold()) for name in each.sources)
        if home and all(other is home for other in others) and all(n in home for n in each.sources):
            home = home.with_channel(each.name, unit, partial(_values, each, home, units))
            keys = [key for key, module in file.modules.items() if module.path == home.path]
            modules = dict.fromkeys([*keys, each.name.casefold()], home)
            file = replace(file, modules={**file.modules, **modules})
        file = file.with_channel(each.name, unit, partial(_values, each, file, units))
    return file


def _units(each: Derived, file: RecordFile) -> tuple[str | None, list[str | None]]:
    """That of the result, and the one in which each term takes its channel."""
    terms = [term for term in each.terms if term.channel]
    own = [file.unit(term.channel) for term in terms]
    result = each.unit or terms[0].unit or own[0]
    for term, unit in zip(terms, own, strict=True):
        taken = term.unit or unit
        # A factor may turn one unit into another only where both are stated.
        if not (term.unit and each.unit) and taken != result:
            alike = quantity(taken) and quantity(taken) == quantity(result)
            if term.unit or not alike:
                raise InputError(
                    f"{file.path}: {each.name} is in {result or 'no stated unit'}, and its "
                    f"{term.channel} in {taken or 'no stated unit'}. If a factor converts it, "
                    f"state both: {each.name}[UNIT]=FACTOR*{term.channel}[{taken or 'UNIT'}]."
                )
        in_unit(1.0, unit, term.unit, f"{file.path}, channel {term.channel}")  # only to check it
    return result, [term.unit or result for term in each.terms]


def _values(each: Derived, file: RecordFile, units: Sequence[str | None]) -> Floats:
    record, total = file.read(each.sources), np.zeros(len(file.time))
    for term, unit in zip(each.terms, units, strict=True):
        part = term.factor * (record.values(term.channel, unit) if term.channel else 1.0)
        total = np.hypot(total, part) if each.resultant else total + part
    return total
