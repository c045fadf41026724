"""The next cases for a model's database: its runs, the candidates, and the table of the chosen."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.campaigns.cases import CASE, SEED, added_cases, read_cases
from windfatigue.campaigns.climate import Climate, Weibull
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.designs import (
    AMBIENT,
    normal_turbulence,
    sobol_points,
    with_wake_columns,
    within_bounds,
)
from windfatigue.campaigns.lifetime import LifetimeProcess
from windfatigue.campaigns.trained import Trained
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column
from windfatigue.datasets.simulations.cases import DERIVED
from windfatigue.errors import InputError, listing, warn
from windfatigue.models.families.gp import MOST_ROWS

logger = logging.getLogger(__name__)

_FEWEST_RUNS = 10
_CANDIDATES = 1024
# Of a pool, and of planned cases: the covariance among them is held for every DEL.
_MOST_CANDIDATES = 2048
# These follow from other conditions.
_IMPLIED = (*DERIVED, "iref", SEED)


@dataclass(frozen=True)
class Proposal:
    # The new cases, the most useful first.
    cases: pd.DataFrame
    # For each DEL: its lifetime value, and its relative standard deviation without and with them.
    dels: list[dict[str, object]]


def propose(
    trained: Trained,
    count: int,
    wind: Weibull,
    records: pd.DataFrame | None = None,
    campaign: Campaign | None = None,
    earlier: pd.DataFrame | None = None,
    pool: Path | None = None,
) -> Proposal:
    """`records` of a site replace the Weibull. Cases in `earlier` that are not run yet will be."""
    database, runs, dels = _runs(trained)
    conditions = [name for name in runs.schema.conditions if name not in _IMPLIED]
    if not set(AMBIENT[:2]) <= set(conditions):
        raise InputError(
            f"The runs of {runs.name} lack the conditions {listing(AMBIENT[:2])}, so no case can "
            "be proposed. Ingest them with a table of cases that has those columns."
        )
    table = runs.table[conditions]
    inputs = [name for name in conditions if table[name].nunique(dropna=False) > 1]
    if "wind_speed" not in inputs:
        raise InputError(
            f"The runs of {runs.name} have one wind speed. Plan a wider campaign first."
        )
    speeds: tuple[float, float]
    speeds = (max(math.floor(table["wind_speed"].min()), 1), math.ceil(table["wind_speed"].max()))
    if campaign is not None and campaign.design == "sobol":
        speeds = campaign.bounds.wind_speed
    if records is None:
        climate = Climate.of_weibull(wind, speeds)
    else:
        climate = Climate.of_records(records, wind.shear, speeds)
    life = _with_others(climate.conditions, table, inputs)

    campaign = campaign or Campaign()
    known = _known_cases(database, earlier)
    planned = table[:0] if earlier is None else earlier[~earlier[CASE].isin(database.table[CASE])]
    _require(planned, inputs, "The campaign's table")
    if len(planned) > _MOST_CANDIDATES:
        raise InputError(
            f"The campaign has {len(planned):,} cases that are not run. Run them first."
        )
    if pool is None:
        bounds = campaign.bounds.replace(wind_speed=speeds)
        points = sobol_points(_CANDIDATES, campaign.random_seed, len(known))
        ambient = within_bounds(campaign.replace(bounds=bounds, wake=None), points)
        if "shear" not in table:  # unknown in the runs, so its effect cannot be learnt
            ambient["shear"] = wind.shear
        candidates = _with_others(ambient, table, inputs)
    else:
        candidates = _pool(pool, known, inputs, count)

    logger.info(
        "Fitting a Gaussian process to the %s runs of %s against %s. %s gives only the dataset "
        "and the DELs.",
        *(f"{len(runs):,}", runs.name, listing(inputs), trained.version),
    )
    if len(planned):
        logger.info("%s planned cases are not in the dataset, and count as run.", len(planned))
    process = LifetimeProcess.fit(runs.table, inputs, dels)
    options = pd.concat([planned[inputs], candidates[inputs]]) if len(planned) else candidates
    batch = process.choose(
        life, climate.shares, options, count, planned=len(planned), repeats=pool is None
    )
    cases = candidates.iloc[np.array(batch.chosen) - len(planned)].reset_index(drop=True)
    if pool is None:
        if earlier is not None and "iref" in earlier:
            cases["iref"] = (cases[AMBIENT[1]] / normal_turbulence(1, cases[AMBIENT[0]])).round(4)
        named = added_cases(known, cases, "next", campaign.random_seed)[len(known) :]
        cases = with_wake_columns(named.reset_index(drop=True), campaign.turbine)
    values = zip(
        process.lifetime_dels(life, climate.shares), batch.before, batch.after, strict=True
    )
    keys = ("lifetime_del", "uncertainty", "uncertainty_after")
    return Proposal(
        cases,
        [
            {"target": name, "unit": column.unit, **dict(zip(keys, map(float, own), strict=True))}
            for (name, column), own in zip(dels.items(), values, strict=True)
        ],
    )


def _runs(trained: Trained) -> tuple[Dataset, Dataset, dict[str, Column]]:
    """The database, its runs to learn from, and the model's DELs. Test runs count: they exist."""
    dels = {name: each for name, each in trained.predictor.task.targets.items() if each.is_del}
    if not dels:
        raise InputError(f"{trained.version} predicts no DEL, so it has no damage. Train on one.")
    settings = trained.settings.replace(site=None)
    data = trained.data(settings)
    runs = data.selected(settings).of_turbine(trained.predictor.preparation.turbine)
    sound = (runs.values(list(dels)) > 0).all(axis=1)
    if not sound.all():
        warn(f"Left out for a DEL that is zero or missing: {listing(runs.table.index[~sound])}.")
    runs = runs.take(sound)
    if not _FEWEST_RUNS <= len(runs) <= MOST_ROWS:
        raise InputError(
            f"{runs.name} has {len(runs):,} usable runs, and cases are proposed for databases of "
            f"{_FEWEST_RUNS} to {MOST_ROWS:,}. Extend it with `windfatigue campaign plan`."
        )
    return data.dataset, runs, dels


def _with_others(ambient: pd.DataFrame, runs: pd.DataFrame, varied: list[str]) -> pd.DataFrame:
    """What the wind does not set, or the runs never varied, is as in runs drawn at random."""
    others = [name for name in runs if name not in AMBIENT or name not in varied]
    drawn = np.resize(np.random.default_rng(0).permutation(len(runs)), len(ambient))
    return ambient.assign(**{name: runs[name].to_numpy()[drawn] for name in others})


def _known_cases(database: Dataset, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """The names and seeds that are taken."""
    tables = [database.table, *([] if earlier is None else [earlier])]
    known = pd.concat([table.reindex(columns=[CASE, SEED]) for table in tables], ignore_index=True)
    seeds = pd.to_numeric(known[SEED], errors="coerce").fillna(0).astype(np.int64)
    return known.assign(**{CASE: known[CASE].astype(str), SEED: seeds}).drop_duplicates()


def _pool(path: Path, known: pd.DataFrame, inputs: list[str], count: int) -> pd.DataFrame:
    pool = read_cases(path)
    _require(pool, inputs, path)
    pool = pool[~pool[CASE].str.casefold().isin(known[CASE].str.casefold())]
    if len(pool) < count:
        raise InputError(
            f"{path} has {len(pool):,} cases whose names are not in the dataset or the campaign "
            f"already, and --count is {count}. Lower it, or give a larger pool."
        )
    if len(pool) > _MOST_CANDIDATES:
        warn(f"{path}: only {_MOST_CANDIDATES:,} of its {len(pool):,} cases, at random, compete.")
        pool = pool.sample(_MOST_CANDIDATES, random_state=0)
    return pool


def _require(cases: pd.DataFrame, inputs: list[str], where: object) -> None:
    numeric = cases.select_dtypes("number")
    if len(cases) and (missing := [name for name in inputs if name not in numeric]):
        raise InputError(
            f"{where} has no numbers for {listing(missing)}, which the runs vary. Add them."
        )
