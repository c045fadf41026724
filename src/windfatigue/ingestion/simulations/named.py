"""The conditions that the names of files give, as in dlc12_wsp04_wdir350_s1001."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from windfatigue.errors import warn
from windfatigue.signals.catalogue import Catalogue, role_of

# Words, a sign, and a number whose point may be a p: yaw_m7p5.
_TOKEN = re.compile(r"([a-z]+(?:[_ -][a-z]+)*?)([_= ]?(?:--?|\+)?)(\d+(?:[.p]\d+)?)")
# A name's wind is doubted if it is this many times the run's, or as much less. Wakes take less.
# Beyond the second, it is a number of another meaning, such as ws085 for 8.5 m/s.
_DOUBTFUL, _WRONG = 1.7, 4.0


def conditions_in(path: Path, catalogue: Catalogue, *, letters: bool = True) -> dict[str, float]:
    """By role, from the file's name and then its folders'. `letters` allows such as U12."""
    found: dict[str, float] = {}
    for part in reversed(path.with_suffix("").parts):
        tokens = []
        for text, sign, number in _TOKEN.findall(part.casefold()):
            # An m or an n may stand for the minus, as in yawm10.
            for words, minus in ((text, ""), *[(text[:-1], "--")] * text.endswith(("m", "n"))):
                ends = re.findall(r"(?<![a-z])(?=([a-z].*))", words.rstrip("_ -"))
                known = (catalogue.condition(end) for end in ends if letters or len(end) > 1)
                role = next((each.role for each in known if each), None)
                if role and role_of(role).unit and not (minus and role_of(role).range):
                    tokens.append((role, minus or sign, float(number.replace("p", "."))))
                    break
        # Only what has no range can be negative, so wsp-04 shows that dashes are separators.
        dashes = "--" if any(role_of(role).range and "-" in s for role, s, _ in tokens) else "-"
        for role, sign, value in tokens:
            if role == "turbulence_intensity" and value >= 1:
                value /= 100
            found.setdefault(
                role, -value + 0.0 if dashes in sign and not role_of(role).range else value
            )
    return found


def conditions_in_names(
    paths: Sequence[Path], catalogue: Catalogue, measured: Mapping[str, Sequence[float]]
) -> dict[str, list[float]]:
    """Those that every name gives, if any differs between them. `paths` are within their folder.

    `measured` has what the runs' own wind shows, by role, to which the names must be near.
    """
    each = [conditions_in(path, catalogue, letters="wind_speed" in measured) for path in paths]
    found = {}
    for role in dict.fromkeys(role for own in each for role in own):
        values = [own[role] for own in each if role in own]
        low, high = role_of(role).range or ((-1, 1) if role == "shear" else (-np.inf, np.inf))
        shown = np.abs(values if role == "shear" else measured.get(role, values)) + 1e-3
        ratios = (np.abs(values) + 1e-3) / shown if len(values) == len(paths) else np.ones(1)
        off = np.median(np.maximum(ratios, 1 / ratios))
        # A single letter, as in blade_v2, may mean anything.
        is_word = role in conditions_in(paths[0], catalogue, letters=False)
        if len(values) < len(paths):
            cause = f"only {len(values):,} of the {len(paths):,} names give it"
        elif not low <= min(values) <= max(values) <= high:
            cause = f"they give {max(values, key=abs):g}, which cannot be"
        elif off > (_WRONG if is_word else _DOUBTFUL):
            cause = "the wind in the files is another"
        else:
            if off > _DOUBTFUL:
                warn(f"The files' names give a {role} that is far from their wind's. Check both.")
            found[role] = values
            continue
        if len(set(values)) > 1:
            warn(f"{role} is not taken from the files' names: {cause}. --cases can give it.")
    return found if any(len(set(values)) > 1 for values in found.values()) else {}
