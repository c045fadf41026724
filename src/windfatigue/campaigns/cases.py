"""A campaign's folder: its planned cases, a row for each simulation, its settings and its lock."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from windfatigue.atomic import atomic_files, write_text
from windfatigue.campaigns import designs
from windfatigue.campaigns.conditions import (
    AMBIENT,
    SEED,
    UPSTREAM,
    WAVE_SEED,
    usual,
    with_wave_seeds,
)
from windfatigue.campaigns.config import Campaign, FromCase
from windfatigue.campaigns.designs import MOST_CASES, WindBin
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.formats.tables import read_table, write_table
from windfatigue.ingestion.loading import read_scada
from windfatigue.ingestion.simulations.cases import CASE, DERIVED
from windfatigue.signals.turbine import Turbine
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

CASES_FILE = "cases.csv"
# The settings that the folder's cases were planned and run with.
CAMPAIGN_FILE = "campaign.yaml"
KNOWN = (CASE, SEED, WAVE_SEED, *AMBIENT, *UPSTREAM, *DERIVED, "iref", "setpoint")

# A case's name is its folder's.
_NAME = re.compile(r"[A-Za-z0-9]([\w.-]{0,98}\w)?", re.ASCII)
_RESERVED_BY_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
# TurbSim's generator takes seeds below its modulus, 2,147,483,563.
_SEEDS = 2_000_000_000
# By column: whether a cell may be empty, its range, and how to ask for it.
_LIMITS: dict[str, tuple[bool, pd.Interval, str]] = {
    SEED: (False, pd.Interval(-(2**31), 2**31 - 1), "a whole number within ±2,147,483,647"),
    WAVE_SEED: (True, pd.Interval(-(2**31), 2**31 - 1), "a whole number within ±2,147,483,647"),
    "wind_speed": (False, pd.Interval(0, 100), "a speed in m/s, above 0 and up to 100"),
    "turbulence_intensity": (False, pd.Interval(0, 1.99), "a fraction above 0: 0.14 for 14 %"),
    "shear": (False, pd.Interval(-10, 10), "a power-law exponent, such as 0.14"),
    "spacing": (True, pd.Interval(0, 100), "rotor diameters, above 0 and up to 100"),
    "wake_y": (True, pd.Interval(-1e5, 1e5), "metres to the left"),
    "upstream_setpoint": (True, pd.Interval(0, 1, "both"), "a fraction of rated power, 0 to 1"),
    "upstream_ct": (True, pd.Interval(0, 1, "left"), "a thrust coefficient from 0 to below 1"),
    "setpoint": (False, pd.Interval(0, 1), "a fraction of rated power, above 0 and up to 1"),
}


def _check_case_name(name: str, where: object) -> None:
    if not _NAME.fullmatch(name) or _RESERVED_BY_WINDOWS.fullmatch(name):
        raise InputError(
            f"{where}: '{name}' cannot name a case's folder. Use up to 100 letters, digits, '_', "
            "'-' and '.', begin and end with a letter or a digit, and avoid names such as 'aux' "
            "that Windows reserves."
        )


def added_cases(
    earlier: pd.DataFrame | None, conditions: pd.DataFrame, prefix: str, random_seed: int = 0
) -> pd.DataFrame:
    """`earlier` and a new case for each row of `conditions`, with an unused name and seed."""
    names = set() if earlier is None else set(earlier[CASE].str.casefold())
    numbered = (f"{prefix}_{number:03d}" for number in count())
    unused = (name for name in numbered if name.casefold() not in names)
    new = [next(unused) for _ in range(len(conditions))]
    seeds = _seeds(new, random_seed, () if earlier is None else earlier[SEED])
    table = pd.DataFrame({CASE: new, SEED: seeds}).join(conditions.reset_index(drop=True))
    if earlier is None:
        return table
    return pd.concat([earlier, table], ignore_index=True) if new else earlier


def read_cases(path: Path) -> pd.DataFrame:
    """A checked table. Without a `seed` column, seeds follow from the cases' names."""
    table = read_table(path, as_text=lambda header: header == CASE).frame
    for name in (CASE, *AMBIENT):
        if name not in table:
            raise InputError(
                f"{path} has no column '{name}'. A table of cases needs case, {', '.join(AMBIENT)}."
            )
    if not 0 < len(table) <= MOST_CASES:
        raise InputError(f"{path} has {len(table):,} cases. Give from 1 to {MOST_CASES:,}.")
    table[CASE] = table[CASE].fillna("").astype(str)
    for row, name in enumerate(table[CASE], start=1):
        _check_case_name(name, f"{path}, data row {row}")
    if (repeated := table[CASE].str.casefold().duplicated()).any():
        raise InputError(f"{path} has the case {table[CASE][repeated].iloc[0]} twice. Rename one.")
    if SEED not in table:
        table.insert(1, SEED, _seeds(table[CASE], 0, ()))
    for name in filter(table.__contains__, _LIMITS):
        optional, limits, wanted = _LIMITS[name]
        given = table[name].notna()
        values = pd.to_numeric(table[name], errors="coerce").astype(float)
        valid = values.between(limits.left, limits.right, inclusive=limits.closed)
        if name in (SEED, WAVE_SEED):
            valid &= values % 1 == 0
        _refuse_any(~valid & (given | (not optional)), table, name, path, wanted)
        if not is_numeric_dtype(table[name]):
            table[name] = values
    if "spacing" not in table and (needs := [name for name in UPSTREAM if name in table]):
        raise InputError(
            f"{path} has '{needs[0]}' but no column 'spacing', so there would be no wake. "
            "Add the distance upstream, in rotor diameters."
        )
    return with_wave_seeds(table.astype({SEED: np.int64}))


def cases_to_run(path: Path, sources: Collection[FromCase], turbine: Turbine) -> pd.DataFrame:
    """The table, less any number that would claim a condition which no run has.

    `sources` are the deck's parameters that follow a column.
    """
    followed = {source.column for source in sources}
    cases = with_wave_seeds(read_cases(path), WAVE_SEED in followed)
    for source in sources:
        if (name := source.column) not in cases:
            raise InputError(
                f"A parameter follows the column '{name}', which {path} lacks. "
                + suggestion(name, cases.columns)
            )
        numbers = source.relative or source.curve is not None
        values = pd.to_numeric(cases[name], errors="coerce") if numbers else cases[name]
        _refuse_any(values.isna(), cases, name, path, "a number" if numbers else "a value")
    if "setpoint" in set(cases) - followed and (cases["setpoint"] != 1).any():
        raise InputError(
            f"{path} has set-points, and no parameter follows them, so no run would be derated. "
            "Name the controller's under simulation.parameters, as conf/campaign/derate.yaml does."
        )
    if idle := [name for name in cases.select_dtypes("number") if name not in {*KNOWN, *followed}]:
        warn(
            f"{path}: no parameter follows {listing(idle)}, so they have no part in the dataset. "
            "To simulate them, name them under `conditions` or simulation.parameters."
        )
    return designs.with_wake_columns(cases.drop(columns=idle), turbine)


def _refuse_any(bad: pd.Series, table: pd.DataFrame, name: str, path: Path, wanted: str) -> None:
    if bad.any():
        case, value = table[CASE][bad].iloc[0], table[name][bad].iloc[0]
        cell = "is empty" if pd.isna(value) else f"is {value}"
        raise InputError(f"{path}, case {case}: {name} {cell}. Give {wanted}.")


def _seeds(names: Iterable[str], random_seed: int, taken: Collection[int]) -> list[int]:
    used, seeds = set(taken), []
    for name in names:
        seed = int.from_bytes(hashlib.sha256(f"{random_seed}/{name}".encode()).digest()[:8])
        while seed % _SEEDS + 1 in used:
            seed += 1
        seeds.append(seed % _SEEDS + 1)
        used.add(seeds[-1])
    return seeds


def find_cases(path: Path) -> Path:
    """The table of cases, given it or a plan's folder."""
    table = path / CASES_FILE if path.is_dir() else path
    if not table.is_file():
        raise InputError(
            f"{table} does not exist. Give a table of cases, or a folder that `windfatigue "
            "campaign plan` wrote."
        )
    return table


def stored_campaign(folder: Path) -> Campaign | None:
    path = folder / CAMPAIGN_FILE
    return Campaign.from_yaml(path) if path.is_file() else None


def store_campaign(campaign: Campaign, folder: Path) -> None:
    if campaign != stored_campaign(folder):
        write_text(folder / CAMPAIGN_FILE, campaign.as_yaml())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Two commands at once would replace each other's files."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the campaign.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another command is at work on the campaign in {folder}. Wait for it, or stop it."
        ) from None
    with lock:
        yield


def named_campaign(workspace: Workspace, name: str, extended: Path | None) -> Campaign:
    """A file of conf/campaign/. The folder to be `extended` keeps how its cases were run."""
    campaign = Campaign.from_yaml(workspace.config_file("campaign", name))
    if extended and (stored := stored_campaign(extended)) and stored.simulation.deck:
        logger.info("Keeping `simulation` and `ingest` of %s.", extended / CAMPAIGN_FILE)
        return campaign.replace(simulation=stored.simulation, ingest=stored.ingest)
    return campaign


def site_bins(
    workspace: Workspace, name: str, campaign: Campaign, scada: Sequence[Path]
) -> list[WindBin]:
    """Those of a `site` campaign. The others have none."""
    if campaign.method != "site":
        if scada:
            raise InputError(f"{name} does not read SCADA. Leave out --scada, or plan `site`.")
        return []
    if not scada:
        raise InputError(f"{name} is drawn from a farm's SCADA. Give it with --scada PATH.")
    return designs.wind_bins(read_scada(scada, campaign.reading, workspace), campaign.site)


def write_plan(
    name: str,
    campaign: Campaign,
    folder: Path,
    bins: Sequence[WindBin] = (),
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write the cases and the campaign. Cases that the folder holds keep their rows as they are."""
    _check_case_name(name, "The campaign's name")
    campaign = campaign.replace(simulation=campaign.simulation.anchored())
    conditions = designs.conditions_of(campaign, bins)
    wanted = conditions.loc[conditions.index.repeat(campaign.seeds)]
    path = folder / CASES_FILE
    with locked(folder):
        earlier = read_cases(path) if path.exists() and not overwrite else None
        if earlier is not None:
            wanted = _not_yet_planned(wanted, earlier, name, path)
            logger.info(f"Keeping {len(earlier):,} cases, and adding {len(wanted):,}.")
        planned = added_cases(earlier, wanted, name, campaign.random_seed)
        has_waves = any(usual(each).wave_models for each in campaign.conditions)
        planned = with_wave_seeds(
            planned, has_waves or bool(campaign.simulation.following(WAVE_SEED))
        )
        with atomic_files([path, folder / CAMPAIGN_FILE]) as (table, settings):
            write_table(planned, table)
            write_text(settings, campaign.as_yaml())
    return planned


def _not_yet_planned(
    wanted: pd.DataFrame, earlier: pd.DataFrame, name: str, path: Path
) -> pd.DataFrame:
    """Cases under other names were added by hand or proposed by a model, and are let be."""
    own = earlier[earlier[CASE].str.fullmatch(rf"{re.escape(name)}_\d+")]
    remedy = "Choose another folder, or replace the plan with --overwrite."
    if own.empty:
        raise InputError(f"{path} holds the cases of another campaign than {name}. {remedy}")
    planned, keys = _keys(own.reindex(columns=wanted.columns)), _keys(wanted)
    if (lost := ~planned.isin(keys)).any():
        raise InputError(
            f"{path} has {lost.sum():,} cases that this plan lacks, {own[CASE][lost].iloc[0]} "
            "first. A plan is extended by a larger count, more seeds or more levels, with all "
            f"else as it was. {remedy}"
        )
    return wanted[~keys.isin(planned)]


def _keys(conditions: pd.DataFrame) -> pd.Index:
    """A row's conditions, and how many seeds of them come before it."""
    values = conditions.astype(float).to_numpy() + 0.0  # −0 becomes 0
    text = pd.Series([" ".join(f"{value:.6g}" for value in row) for row in values.tolist()])
    return pd.Index(text + text.groupby(text).cumcount().astype(str))
