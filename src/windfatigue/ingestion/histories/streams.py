"""Which files together make one record, as SCADA and a gauges' logger do."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

import pandas as pd

from windfatigue.errors import InputError
from windfatigue.formats.record_file import RecordFile


@dataclass(frozen=True)
class Stream:
    """What is known of a file without keeping its samples."""

    path: Path
    units: dict[str, str | None]
    # The moment of time 0, for a file with timestamps.
    origin: pd.Timestamp | None
    first: float
    last: float

    @classmethod
    def of(cls, file: RecordFile) -> "Stream":
        units = {name: file.unit(name) for name in file.channels}
        origin = None if file.origin is None else pd.Timestamp(file.origin)
        return cls(file.path, units, origin, float(file.time[0]), float(file.time[-1]))

    def offset(self, other: "Stream") -> float:
        """What to add to this stream's times to get the other's."""
        if (self.origin is None) != (other.origin is None):
            raise InputError(
                f"One of {self.path} and {other.path} has timestamps and the other seconds, so "
                "they cannot be aligned. Give both the same kind of time."
            )
        if self.origin is None or other.origin is None:
            return 0.0
        if (self.origin.tz is None) != (other.origin.tz is None):
            raise InputError(
                f"The timestamps of only one of {self.path} and {other.path} state their time "
                "zone, so they may be hours apart. State it in both, or in neither."
            )
        return float((self.origin - other.origin).total_seconds())

    def overlap(self, other: "Stream") -> float:
        """The seconds that both cover; negative if there is time between them."""
        offset = self.offset(other)
        return min(self.last + offset, other.last) - max(self.first + offset, other.first)


def group_streams(streams: Sequence[Stream]) -> list[list[Stream]]:
    """The streams of each record, its own first.

    Files that share a channel are of one kind. Each file of the kind with the most files is a
    record, and takes from each other kind the files that overlap it in time.
    """
    kinds: list[list[Stream]] = []
    for stream in streams:
        kind = next((kind for kind in kinds if kind[0].units.keys() & stream.units.keys()), None)
        if kind is None:
            kinds.append([stream])
        else:
            kind.append(stream)
    main, *others = sorted(kinds, key=len, reverse=True)
    groups = [[own, *(s for kind in others for s in _partners(own, kind))] for own in main]
    _require_own_partners(groups)
    return groups


def _require_own_partners(groups: list[list[Stream]]) -> None:
    """A long file may serve records that follow each other, but not two that cover one time."""
    last_user: dict[Path, Stream] = {}
    paired = [group for group in groups if len(group) > 1]
    in_order = sorted(paired, key=lambda group: group[0].first + group[0].offset(paired[0][0]))
    for own, *partners in in_order:
        for partner in partners:
            other = last_user.get(partner.path)
            if other is not None and own.overlap(other) > (own.last - own.first) / 2:
                raise InputError(
                    f"{partner.path} would go with both {other.path} and {own.path}, which cover "
                    "the same time. Add the file that one of them lacks, or move that one away."
                )
            last_user[partner.path] = own


def _partners(own: Stream, kind: list[Stream]) -> list[Stream]:
    found = [stream for stream in kind if stream.overlap(own) > 0]
    if not any(a.overlap(b) > 0 for index, a in enumerate(found) for b in found[:index]):
        return found
    # Records that all start at 0 s, or several turbines: only the paths tell them apart.
    likeness = [_likeness(own.path, stream.path) for stream in found]
    best = [stream for stream, like in zip(found, likeness, strict=True) if like == max(likeness)]
    if len(best) > 1:
        raise InputError(
            f"Both {best[0].path} and {best[1].path} cover the time of {own.path}. Put the files "
            "of each record in a folder of their own."
        )
    return best


def _likeness(a: Path, b: Path) -> tuple[int, int]:
    shared = len(Path(os.path.commonpath([a.absolute().parent, b.absolute().parent])).parts)
    return shared, sum(m.size for m in SequenceMatcher(None, a.stem, b.stem).get_matching_blocks())
