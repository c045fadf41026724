"""Telling a damage-equivalent load, and its definition, from a column's name."""

import re
from dataclasses import dataclass
from functools import lru_cache

# A word of its own, or capitals that end a word in mixed case; never `model` or `delta`.
_DEL = r"(?:(?<![A-Za-z])(?i:dels?)|(?<=[a-z])(?:DEL|Del))(?=m\d|[^a-z]|$)(?![A-Z]{2})"
_SPELLED_OUT = r"(?i:damage[ _-]?equivalent|equivalent[ _-]?(?:fatigue[ _-]?)?(?:load|moment))"
_NUMBER = r"(\d+(?:\.\d+)?)(?![\d.]|[ _]?(?i:hz|min|e\d))"
_ABOUT_A_DEL = re.compile(r"(?i)[ _](lower|upper|damage|flag|count|error|exponent|neq)$")
_COMPONENTS = (
    (r"(?i:blade|root|flap|edge|bld)|BR|(?<![A-Za-z])(?i:br|bl)(?![a-z])", 10.0),
    (r"(?i:shaft|lss|hss|torq|drive.?train)", 3.0),
)
_STEEL = 4.0
_PLAUSIBLE = (2.5, 20)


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


def component_exponent(name: str) -> float:
    """The customary exponent: 10 for composite blades, 3 for the shaft, 4 for other steel."""
    if re.search(r"(?i)tower|twr", name):
        return _STEEL
    return next((exponent for words, exponent in _COMPONENTS if re.search(words, name)), _STEEL)
