"""`--channel NAME:M`, as `del` and `ingest` take it."""

import math
from collections.abc import Iterable

from windfatigue.errors import InputError


def parse_channels(specifications: Iterable[str]) -> dict[str, list[float]]:
    """Each channel's Wöhler exponents, of which there may be none."""
    channels: dict[str, list[float]] = {}
    for text in specifications:
        name, colon, numbers = text.rpartition(":")
        try:
            exponents = [float(number) for number in numbers.split(",")] if colon else []
        except ValueError:  # HAWC2's names hold colons of their own.
            exponents = []
        name = (name if exponents else text).strip()
        if not (name and all(0 < m < math.inf for m in exponents)):
            raise InputError(
                f"--channel {text} is not a name and a positive Wöhler exponent. "
                "Write it as in --channel TwrBsMyt:4."
            )
        channels[name] = list(dict.fromkeys(channels.get(name, []) + exponents))
    return channels
