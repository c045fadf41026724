"""The `KEY=VALUE` words of a command line, in Hydra's grammar, and the runs that they ask for."""

import itertools
import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, QuotedString
from hydra.errors import HydraException

from windfatigue.errors import InputError

MOST_RUNS = 10_000

_PATHS = ("data.path", "data.site", "result", "experiment")
# Their values are names. Read as a number, the turbine 1.10 would become its neighbour 1.1.
_NAMES = (
    *("data.inputs", "data.targets", "data.controls", "data.turbines", "data.exclude"),
    *("features.columns", "features.series", "split.column", "sweep.tune"),
)
# A quoted item, to pass over; or a whole item that Hydra takes for a number or a truth value.
_NUMBER_LIKE = re.compile(
    r"""'[^']*' | "[^"]*"
    | (?<![^\[,]) \s* ( [-+]?(?:[\d._]+(?:e[-+]?\d+)?|inf|nan) | true | false ) \s* (?![^\],])""",
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Override:
    key: str
    value: Any
    deletes: bool = False

    def __str__(self) -> str:
        if self.deletes:
            return f"~{self.key}"
        if isinstance(self.value, list):
            return f"{self.key}=[{','.join(map(_typed, self.value))}]"
        return f"{self.key}={_typed(self.value)}"


def _typed(value: Any) -> str:
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def expand(
    words: Sequence[str], multirun: bool, options: Callable[[str], Sequence[str]]
) -> list[list[Override]]:
    """The overrides of each run. `options` lists a group's files, for `model=glob(*)`."""
    alternatives = [_alternatives(word, multirun, options) for word in words]
    if (count := math.prod(map(len, alternatives))) > MOST_RUNS:
        raise InputError(f"That is {count:,} runs, and the limit is {MOST_RUNS:,}. Use a sweep.")
    return [list(run) for run in itertools.product(*alternatives)]


def _alternatives(
    word: str, multirun: bool, options: Callable[[str], Sequence[str]]
) -> list[Override]:
    key, equals, text = word.partition("=")
    if key.startswith("~"):
        return [Override(key[1:], None, deletes=True)]
    key = key.lstrip("+")
    if not equals or not key:
        raise InputError(f"'{word}' is not of the form KEY=VALUE, such as model=tcn.")
    if text.startswith("[") and not text.endswith("]"):
        raise InputError(f"The list in '{word}' does not end. Put a list with spaces in quotes.")
    if key in _PATHS and "\\" in text and not text.startswith(("'", '"')):
        paths = text.split(",") if multirun else [text]  # Hydra takes a backslash for an escape
        return [Override(key, path) for path in paths]
    literal = _numbers_quoted(text) if key in (*_NAMES, *_PATHS) and "(" not in text else text
    try:
        parsed = OverridesParser.create().parse_override(f"key={literal}")
    except HydraException:
        # Hydra's grammar refuses accents and brackets, which paths and column names often hold.
        several = multirun and "," in text and not text.startswith("[")
        values = _plain(f"[{text}]") if several else [_plain(text)]
        return [Override(key, value) for value in values]
    if not parsed.is_sweep_override():
        return [Override(key, _unquoted(parsed.value()))]
    if not multirun:
        raise InputError(
            f"'{word}' gives several values. Add -m to run each, or make a list: [{text}]."
        )
    if isinstance(glob := parsed.value(), Glob):
        found: Any = glob.filter(list(options(key)))
    elif parsed.is_discrete_sweep():
        found = itertools.islice(parsed.sweep_iterator(), MOST_RUNS + 1)
    else:
        raise InputError(f"'{word}' is a continuous range. Search one with sweep=optuna.")
    if overrides := [Override(key, _unquoted(value)) for value in found]:
        return overrides
    raise InputError(f"'{word}' gives no values.")


def _numbers_quoted(text: str) -> str:
    return _NUMBER_LIKE.sub(lambda item: f"'{item[1]}'" if item[1] else item[0], text)


def _unquoted(value: Any) -> Any:
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {_unquoted(key): _unquoted(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value


def _plain(text: str) -> str | list[str]:
    """The text as it is, or the items of a list in brackets."""
    if not (text.startswith("[") and text.endswith("]")):
        return text
    items = re.findall(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]+))""", text[1:-1])
    return ["".join(item).strip() for item in items]
