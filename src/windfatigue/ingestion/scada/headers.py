"""What a header names: a signal and its statistic, or a DEL and its definition."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from windfatigue.datasets.dataset import Dataset
from windfatigue.formats.tables import split_unit
from windfatigue.settings import YamlFile
from windfatigue.signals.catalogue import (
    Catalogue,
    Rule,
    catalogue,
    fold,
    role_of,
    roles,
    split_name,
)

WORDS = YamlFile.read(Path(__file__).with_name("vocabulary.yaml")).values
STATISTICS, _UNIT_SUFFIXES = WORDS["statistics"], WORDS["unit_suffixes"]
_THESIS_CHANNELS = ("wind_speed", "power", "pitch", "generator_speed", "nacelle_position")
# A word of its own, or capitals that end a word in mixed case; never `model` or `delta`.
_DEL = r"(?:(?<![A-Za-z])(?i:dels?)|(?<=[a-z])(?:DEL|Del))(?=m\d|[^a-z]|$)(?![A-Z]{2})"
_SPELLED_OUT = r"(?i:damage[ _-]?equivalent|equivalent[ _-]?(?:fatigue[ _-]?)?(?:load|moment))"
_NUMBER = r"(\d+(?:\.\d+)?)(?![\d.]|[ _]?(?i:hz|min|e\d))"
_ABOUT_A_DEL = re.compile(r"(?i)[ _](lower|upper|damage|flag|count|error|exponent|neq)$")
_PLAUSIBLE = (2.5, 20)
_OF_SCADA = (None, "scada", "vendors")
_LONGEST_NAME = 120


@dataclass(frozen=True)
class DelDefinition:
    """The Wöhler exponent and Neq, as far as they are known."""

    exponent: float | None = None
    cycles: float | None = None


@lru_cache(maxsize=16_384)
def recognise_del(header: str) -> DelDefinition | None:
    # In Spanish and Italian headers, "del" between two words is a preposition.
    text = re.sub(r"(?<=[a-z]) del (?=[^\W\d]{3})", " ", header)
    if not re.search(f"{_DEL}|{_SPELLED_OUT}", text) or _ABOUT_A_DEL.search(text):
        return None
    stated = re.search(rf"(?:(?<![A-Za-z])|(?<=DEL)|(?<=del))m ?[=_]? ?{_NUMBER}", text)
    found = stated or re.search(rf"{_DEL}[ _-]?{_NUMBER}", text)
    exponent = float(found[1]) if found else None
    if exponent is not None and not _PLAUSIBLE[0] <= exponent <= _PLAUSIBLE[1]:
        exponent = None
    cycles = re.search(r"(?i)n_?eq ?[=_]? ?([1-9]\d{0,11}(?:\.\d+)?(?:e\+?\d\d?)?)", text)
    return DelDefinition(exponent, float(cycles[1]) if cycles else None)


def component_exponent(*names: str) -> float:
    """The usual exponent of a load, or a DEL, that goes by these names."""
    channels = (part for name in names for part in (name, *re.split(_DEL, name)) if fold(part))
    known = min(map(catalogue().load, channels), key=lambda signal: signal.rank, default=None)
    return (known and known.wohler_exponent) or 4.0


@dataclass(frozen=True)
class SignalHeader:
    """A header that names an operating signal."""

    role: str
    statistic: str | None
    # A unit that is part of the name, as in `power_mw`.
    unit: str | None = None
    from_simulator: bool = False
    # Of headers that name the same signal, the lowest is preferred. A plain name has none.
    rank: tuple[float, ...] = ()


@lru_cache(maxsize=8)
def _patterns(known: Catalogue, plain: bool) -> list[tuple[Rule, re.Pattern[str]]]:
    """Each name of an operating signal, with a statistic and a unit before or after it."""
    statistic = "|".join(STATISTICS.values())
    left_out = ("conditions", "vendors") if plain else ("conditions",)
    first, before, after = "(?:wtc|wmet|wnac|wrot|wtur|wgen|scada)?", "", "(?:10min(?:ute)?)?"
    if not plain:
        first = before = f"(?:{WORDS['before_name']}){{0,3}}"
        after = f"(?:{WORDS['after_name']}){{0,3}}"
    patterns = []
    for rule in known.rules:
        role, entry = role_of(rule.role), rule.entry
        is_wanted = role.scada or (rule.role == "other" and not rule.source)
        if is_wanted and (entry.name or entry.pattern) and rule.source not in left_out:
            units = "|".join(_UNIT_SUFFIXES.get(role.unit or "", ["$."]))
            pattern = (
                rf"{first}(?P<before>{statistic})?{before}(?:{entry.expression})"
                rf"(?P<unit>{units})??{after}(?P<after>{statistic})?(?P<last>{units})?"
            )
            if plain or rule.source in _OF_SCADA:
                patterns.append((rule, re.compile(pattern + ("" if plain else after), re.I)))
    return patterns


def statistic_named(word: str | None) -> str | None:
    return next((s for s, words in STATISTICS.items() if re.fullmatch(words, word or "")), None)


@lru_cache(maxsize=16_384)
def name_and_unit(header: str) -> tuple[str, str | None]:
    """As `split_unit`, except that `Power (min)` is a statistic and not a time."""
    name, unit = split_unit(header)
    return (header, None) if statistic_named(fold(unit or "")) else (name, unit)


def recognise(header: str) -> SignalHeader | None:
    """The signal that a header names, if all of the header is accounted for."""
    return _recognised(header, catalogue())


@lru_cache(maxsize=16_384)
def _recognised(header: str, known: Catalogue) -> SignalHeader | None:
    text, unit = name_and_unit(unicodedata.normalize("NFKC", header))
    if "%" in text or len(text) > _LONGEST_NAME:
        return None
    for folded, plain in _spellings(text):
        for rank, (rule, pattern) in enumerate(_patterns(known, plain)):
            if not (match := pattern.fullmatch(folded)) or (match["before"] and match["after"]):
                continue
            is_code = plain and match["after"] and re.match(r"\w\w?[_ .]", text)
            if rule.entry.needs_statistic and not is_code:
                continue
            if rule.role == "other":
                return None
            suffixes = _UNIT_SUFFIXES[role_of(rule.role).unit or ""]
            return SignalHeader(
                rule.role,
                statistic_named(match["before"] or match["after"]),
                unit or suffixes.get(match["unit"] or match["last"]) or rule.entry.unit,
                from_simulator=rule.source not in _OF_SCADA,
                rank=() if plain else (-sensor_height(text), rank),
            )
    return None


def sensor_height(text: str) -> float:
    """Of a sensor, by its name. The turbine's own has no number, and goes before any mast's."""
    if stated := re.search(
        r"(?<![F\d])([1-9]\d{1,2})(?:\.\d+)?(?: ?[m米](?![a-z])|$|_(?!Anem))", text
    ):
        return float(stated[1])
    return 0.0 if re.search(r"\d", text) else math.inf


def _spellings(text: str) -> Iterator[tuple[str, bool]]:
    """A name folded, and whether it is plain: as it is, respelled, and with its statistic last."""
    yield re.sub("^10min(?:ute)?", "", fold(text)), True
    for written, meant in WORDS["respelled"].items():
        text = re.sub(written, meant, text)
    yield fold(text), False
    words = [
        fold(word)
        for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])|(平均|最[大小])(?!值)", text)
        if word
    ]
    for at, word in enumerate(words[1:-1], 1):
        if statistic_named(word):
            yield "".join([*words[:at], *words[at + 1 :], word]), False


def plainly_spaced(names: Iterable[str]) -> dict[str, str]:
    """One spelling for names that differ only in their spaces. A name without a twin stays."""
    plain = {name: " ".join(name.replace("\u200b", "").split()) for name in names}
    twins = Counter(plain.values())
    return {name: spelled if twins[spelled] > 1 else name for name, spelled in plain.items()}


def signal_named(name: str) -> SignalHeader | None:
    """The signal of a canonical name such as `power_std`, or of a bare role's."""
    role, statistic = split_name(name)
    return SignalHeader(role, statistic) if role_of(role).scada and statistic != "del" else None


def usual_signals(dataset: Dataset) -> list[str]:
    """Those of the twenty usual statistics that are well filled, else any other such signals.

    Some columns are seldom or never logged, and as an input each would cost the rows that lack it.
    So a column needs half as many values as the fullest, among the rows with loads.
    """
    table, dels = dataset.table, measured_dels(dataset)
    rows = table[dels].notna().any(axis=1) if dels else True
    for channels in (_THESIS_CHANNELS, [name for name, role in roles().items() if role.scada]):
        names = (f"{channel}_{statistic}" for channel in channels for statistic in STATISTICS)
        counts = {n: (table[n].notna() & rows).sum() for n in names if n in dataset.schema.columns}
        if counts:
            return [name for name in counts if 2 * counts[name] >= max(counts.values())]
    return []


def measured_dels(dataset: Dataset) -> list[str]:
    return [name for name in dataset.schema.dels if dataset.table[name].notna().any()]
