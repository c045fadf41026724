"""Users' text as the names of models and metrics, in which MLflow allows few characters."""

import hashlib
import re

_NOT_IN_A_MODEL = re.compile(r"[^\w\-. ]+|\.{2,}")
_NOT_IN_A_KEY = re.compile(r"[^\w\- ]+")
_KEPT_CHARACTERS = 100


def model_name(dataset: str, turbine: str) -> str:
    """`<dataset>.<turbine>`, fit for a `models:/` URI. Stored models are found by it."""
    return f"{dataset}.{_without(_NOT_IN_A_MODEL, turbine)}"


def key_name(text: str) -> str:
    """The text as one part of the name of a metric or a parameter."""
    return _without(_NOT_IN_A_KEY, text)


def _without(refused: re.Pattern[str], text: str) -> str:
    """A text that has to be changed ends in its hash, which keeps it apart from all others."""
    clean = refused.sub("_", text)[:_KEPT_CHARACTERS].strip(". ")
    if text and clean == text:
        return text
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:6]
    return f"{clean.strip('_. ')}-{digest}".lstrip("-")
