"""High-rate files as a dataset of samples: which make one record, and their channels."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import (
    ID,
    RECORD,
    TIME,
    TIMESTAMP,
    TURBINE,
    Column,
    HistoryRecipe,
    Ring,
    Schema,
)
from windfatigue.datasets.time_histories import Floats, resample
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.formats.record_file import RecordFile, Sensor
from windfatigue.formats.units import convert
from windfatigue.ingestion.simulations.derived import Derived, needed, with_derived
from windfatigue.ingestion.simulations.runs import open_run

MOST_SAMPLES = 50_000_000


def open_stream(
    path: Path,
    channels: Collection[str],
    sensors: Mapping[str, Sensor],
    derived: Mapping[str, Derived],
    **how: bool,
) -> RecordFile:
    """As `open_run`, but another stream of the record may be the one that has a channel."""
    formulas = needed(derived, channels)
    own = [*channels, *(source for each in formulas for source in each.sources)]
    file = open_run(path, [n for n in own if n.casefold() not in derived], sensors, {}, **how)
    for each in formulas:
        if any(source in file for source in each.sources):
            file = with_derived(file, [each])
    return file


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
        if kind := next((k for k in kinds if k[0].units.keys() & stream.units.keys()), None):
            kind.append(stream)
        else:
            kinds.append([stream])
    main, *others = sorted(kinds, key=len, reverse=True)
    groups = [[own, *(s for kind in others for s in _partners(own, kind))] for own in main]
    # A long file may serve records that follow each other, but not two that cover one time.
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
    return groups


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


def record_table(
    files: Sequence[RecordFile], columns: Mapping[str, Column], recipe: HistoryRecipe
) -> pd.DataFrame:
    """One record's `time`, its `timestamp` if it has them, and these columns in their units.

    The first file sets the times. A sample is NaN in a column whose channel has a gap there.
    """
    own = files[0]
    start = max(float(own.time[0]), recipe.transient or -np.inf)
    count = int(np.floor((own.time[-1] - start) * recipe.rate + 1e-3)) + 1
    if not 2 <= count <= MOST_SAMPLES:
        raise InputError(
            f"{own.path} gives {max(count, 0):,} samples at {recipe.rate:g} Hz from {start:g} s "
            f"on, and a record has from 2 to {MOST_SAMPLES:,}. Check its times."
        )
    grid = start + np.arange(count) / recipe.rate
    channels = _Channels(files, grid, recipe)
    table = pd.DataFrame({TIME: grid.round(6)})
    if (origin := channels.streams[0].origin) is not None:
        origin = origin if origin.tz else origin.tz_localize("UTC")
        table[TIMESTAMP] = origin + pd.to_timedelta((grid * 1e6).round(), "us")
    for name, column in columns.items():
        if recipe.sources(name) and not any(name in file for file in files):
            table[name] = channels.turned(name, column.unit)
        else:
            table[name] = channels.read(name, column.unit, angle=column.circular)
    if channels.assumed:
        taken = listing(f"{name} in {unit}" for name, unit in channels.assumed.items())
        warn(f"{own.path} gives no units, and is taken to have {taken}. Check that it does.")
    _say_gaps(own.path, table, list(columns), recipe.rate)
    return table


class _Channels:
    """The channels of one record's files, at the times of `grid` on the first file's clock."""

    def __init__(self, files: Sequence[RecordFile], grid: Floats, recipe: HistoryRecipe) -> None:
        self._files, self._grid, self._recipe = files, grid, recipe
        self.streams = [Stream.of(file) for file in files]
        # The unit in which each channel that states none was taken to be.
        self.assumed: dict[str, str] = {}

    def read(
        self, name: str, unit: str | None, *, angle: bool = False, ring: Ring | None = None
    ) -> Floats:
        """Each file fills what the earlier ones lack. `ring` is that of a strain gauge."""
        if not any(name in file for file in self._files):
            hint = suggestion(name, [each for stream in self.streams for each in stream.units])
            paths = listing(file.path for file in self._files)
            raise InputError(f"{paths} has no channel '{name}'. {hint}")
        result = np.full(len(self._grid), np.nan)
        for file, stream in zip(self._files, self.streams, strict=True):
            if name not in file:
                continue
            values = file.read([name]).values(name, unit)
            if unit and file.unit(name) is None:
                if ring is None:
                    self.assumed[name] = unit
                elif ring.unit:
                    values = convert(values, ring.unit, unit)
                else:
                    raise InputError(
                        f"{file.path} does not say whether {name} is in strain or microstrain. "
                        "Give the ring's `unit`."
                    )
            time = file.time + stream.offset(self.streams[0])
            part = resample(time, values, self._grid, self._recipe.rate, angle)
            result = np.where(np.isnan(result), part, result)
        return result

    def turned(self, channel: str, unit: str | None) -> Floats:
        """NAME_fore_aft or NAME_side_side, from the ring or the pair of that name."""
        recipe = self._recipe
        if "yaw" not in recipe.roles:
            raise InputError(f"{channel} is turned by the yaw. Name it: --set roles.yaw=CHANNEL.")
        if ring := recipe.rings.get(channel.removesuffix("_fore_aft").removesuffix("_side_side")):
            strains = [self.read(gauge, "strain", ring=ring) for gauge in ring.gauges]
            north, east = ring_moments(np.stack(strains, axis=1), ring)
        else:
            north, east = (self.read(source, unit) for source in recipe.sources(channel))
        fore_aft, side_side = turned(north, east, self.read(recipe.roles["yaw"], "deg", angle=True))
        return fore_aft if channel.endswith("_fore_aft") else side_side


def as_dataset(
    name: str, records: Mapping[str, pd.DataFrame], schema: Schema, turbine: str
) -> Dataset:
    """A row's id is `<record>/<time>`."""
    tables = [rows.assign(**{RECORD: record, TURBINE: turbine}) for record, rows in records.items()]
    table = pd.concat(tables, ignore_index=True)
    keys = [RECORD, TURBINE, TIME]
    if TIMESTAMP in table and table[TIMESTAMP].notna().all():
        keys.append(TIMESTAMP)
    text = pa.large_string()
    times = pa.array(table[TIME]).cast(text)
    ids = pc.binary_join_element_wise(pa.array(table[RECORD]), times, pa.scalar("/", text))
    index = pd.Index(pd.array(ids, dtype="str"), name=ID)
    return Dataset(name, table[[*keys, *schema.columns]].set_axis(index), schema)


def record_names(paths: Sequence[Path]) -> list[str]:
    """The files' stems, with as many of their folders as it takes to tell them apart."""
    parts = [path.absolute().with_suffix("").parts for path in paths]
    for depth in range(1, max(map(len, parts))):
        if len(set(names := ["/".join(each[-depth:]) for each in parts])) == len(paths):
            return names
    return [f"{path.stem}#{index + 1}" for index, path in enumerate(paths)]


def _say_gaps(path: Path, table: pd.DataFrame, names: list[str], rate: float) -> None:
    missing = table[names].isna()
    if empty := [name for name in names if missing[name].all()]:
        raise InputError(f"{path}: {listing(empty)} has no values in the record's time. Check it.")
    if (gaps := missing.any(axis=1)).any():
        lacking = [name for name in names if missing[name].any()]
        warn(
            f"{path}: {gaps.sum() / rate:,.1f} s lie in gaps of {listing(lacking, most=4)}, the "
            f"first at {table[TIME][gaps].iloc[0]:g} s. No gap is bridged."
        )


def ring_moments(strains: Floats, ring: Ring) -> tuple[Floats, Floats]:
    """The moments in kN·m that bend the tower to the north and to the east.

    `strains` is [sample, gauge]. The least-squares fit of ε(θ) = ε₀ − (Mₙ·cos θ + Mₑ·sin θ)·r/EI
    leaves the axial and thermal strain in ε₀.
    """
    bearings = np.radians(list(ring.gauges.values()))
    design = np.stack([np.ones_like(bearings), -np.cos(bearings), -np.sin(bearings)], axis=1)
    _, north, east = np.linalg.pinv(design) @ strains.T * ring.stiffness
    return north, east


def turned(north: Floats, east: Floats, yaw: Floats) -> tuple[Floats, Floats]:
    """Fore-aft, positive downwind, and side-side, positive to the right looking downwind.

    `yaw` is where the rotor faces, in degrees clockwise from north. For moments, these are the
    signs of OpenFAST's My and Mx.
    """
    cosine, sine = np.cos(np.radians(yaw)), np.sin(np.radians(yaw))
    return -(north * cosine + east * sine), north * sine - east * cosine
