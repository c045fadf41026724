"""The next cases for a model's dataset: its runs, the candidates, and the table of the chosen."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from windfatigue.campaigns import cases, designs
from windfatigue.campaigns.cases import CASE, CASES_FILE, KNOWN
from windfatigue.campaigns.conditions import AMBIENT, SEED, WAVE_SEED, with_wave_seeds
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.lifetime import Climate, LifetimeProcess, Weibull
from windfatigue.campaigns.trained import Trained
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column
from windfatigue.errors import InputError, listing, warn
from windfatigue.formats.tables.writer import require_table_suffix, write_table
from windfatigue.ingestion.simulations.cases import DERIVED
from windfatigue.models.families.gp import MOST_ROWS

logger = logging.getLogger(__name__)

_FEWEST_RUNS = 10
_NEAR_RUNS = 8
# Of a pool, and of planned cases: the covariance among them is held for every DEL.
MOST_CANDIDATES = 2048
# These follow from other conditions.
_IMPLIED = (*DERIVED, "iref", SEED)


@dataclass(frozen=True)
class LifetimeDel:
    target: str
    unit: str | None
    lifetime_del: float
    # Its relative standard deviation, without and with the new cases.
    uncertainty: float
    uncertainty_after: float


# The new cases, the most useful first, and the DELs that they sharpen.
Proposal = tuple[pd.DataFrame, list[LifetimeDel]]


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
    dataset, runs, dels = _runs(trained)
    # The runs' independent conditions. Those that vary are the process's inputs.
    table = runs.table[[name for name in runs.schema.conditions if name not in _IMPLIED]]
    if not set(AMBIENT[:2]) <= set(table):
        raise InputError(
            f"The runs of {runs.name} lack the conditions {listing(AMBIENT[:2])}, so no case can "
            "be proposed. Ingest them with a table of cases that has those columns."
        )
    inputs = [str(name) for name in table if table[name].nunique(dropna=False) > 1]
    if "wind_speed" not in inputs:
        raise InputError(f"The runs of {runs.name} have one wind speed. Plan a wider campaign.")
    wind_speed = table["wind_speed"]
    speeds: tuple[float, float] = max(math.floor(wind_speed.min()), 1), math.ceil(wind_speed.max())
    if campaign is not None and campaign.method == "sobol":
        speeds = campaign.bounds.wind_speed
    if records is None:
        climate = Climate.of_weibull(wind, speeds)
    else:
        climate = Climate.of_records(records, wind.shear, speeds)
    life = _with_others(climate.conditions, table, inputs)
    known = _known_cases(dataset, earlier)
    planned = table[:0] if earlier is None else _planned(earlier, dataset, inputs)
    if pool is None:
        ambient = designs.candidate_conditions(campaign, runs.schema.turbine, speeds, len(known))
        if "shear" not in table:  # unknown in the runs, so its effect cannot be learnt
            ambient["shear"] = wind.shear
        candidates = _with_others(ambient, table, inputs)
        if campaign is not None:
            candidates = designs.with_conditions(candidates, campaign, len(known))
    else:
        candidates = _pool(pool, known, inputs, count)

    logger.info(
        f"Fitting a Gaussian process to the {len(runs):,} runs of {runs.name} against "
        f"{listing(inputs)}. {trained.version} gives only the dataset and the DELs."
    )
    if len(planned):
        logger.info("%s planned cases are not in the dataset, and count as run.", len(planned))
    process = LifetimeProcess(runs.table, inputs, dels)
    options = pd.concat([planned[inputs], candidates[inputs]]) if len(planned) else candidates
    batch = process.choose(
        life, climate.shares, options, count, planned=len(planned), repeats=pool is None
    )
    new = candidates.iloc[np.array(batch.chosen) - len(planned)].reset_index(drop=True)
    if pool is None:
        new = _as_cases(new, known, earlier, campaign)
    new = with_wave_seeds(new, WAVE_SEED in (runs.table if earlier is None else earlier))
    loads = process.lifetime_dels(life, climate.shares)
    units = (column.unit for column in dels.values())
    rows = zip(dels, units, *np.array([loads, batch.before, batch.after]).tolist(), strict=True)
    return new, [LifetimeDel(*row) for row in rows]


def _planned(earlier: pd.DataFrame, dataset: Dataset, inputs: list[str]) -> pd.DataFrame:
    """The cases that are not run. Another plan may have used their names, with other seeds."""
    keys = [CASE, SEED] if SEED in dataset.table else [CASE]
    ran = pd.MultiIndex.from_frame(_known_cases(dataset, None)[keys])
    planned = earlier[~pd.MultiIndex.from_frame(earlier[keys]).isin(ran)]
    _require(planned, inputs, "The campaign's table")
    if len(planned) > MOST_CANDIDATES:
        raise InputError(
            f"The campaign has {len(planned):,} cases that are not run, and the limit is "
            f"{MOST_CANDIDATES:,}. Run them first."
        )
    return planned


def _as_cases(
    chosen: pd.DataFrame,
    known: pd.DataFrame,
    earlier: pd.DataFrame | None,
    campaign: Campaign | None,
) -> pd.DataFrame:
    """With names, seeds and the columns that follow from the conditions."""
    if earlier is not None and "iref" in earlier:
        iref = chosen["turbulence_intensity"] / designs.normal_turbulence(1, chosen["wind_speed"])
        chosen = chosen.assign(iref=iref.round(4))
    named = cases.added_cases(known, chosen, "next", campaign.random_seed if campaign else 0)
    new = named[len(known) :].reset_index(drop=True)
    # Without a campaign the turbine is not known, and `run` would take a thrust as given.
    return designs.with_wake_columns(new, campaign.turbine) if campaign else new


def _runs(trained: Trained) -> tuple[Dataset, Dataset, dict[str, Column]]:
    """The dataset, its runs to learn from, and the model's DELs. Test runs count: they exist."""
    dels = {name: each for name, each in trained.predictor.task.targets.items() if each.is_del}
    if not dels:
        raise InputError(f"{trained.version} predicts no DEL, so it has no damage. Train on one.")
    data, runs = trained.data(trained.settings.replace(site=None))
    sound = (runs.values(list(dels)) > 0).all(axis=1)
    if not sound.all():
        warn(f"Left out for a DEL that is zero or missing: {listing(runs.table.index[~sound])}.")
    runs = runs.take(sound)
    if not _FEWEST_RUNS <= len(runs) <= MOST_ROWS:
        raise InputError(
            f"{runs.name} has {len(runs):,} usable runs, and cases are proposed for datasets of "
            f"{_FEWEST_RUNS} to {MOST_ROWS:,}. Extend it with `windfatigue campaign plan`."
        )
    return data.dataset, runs, dels


def _with_others(ambient: pd.DataFrame, runs: pd.DataFrame, varied: list[str]) -> pd.DataFrame:
    """What the wind does not set, or the runs never varied, is as in runs drawn at random.

    A campaign plans wakes and set-points regardless of the wind. Any other condition may rise with
    it, as waves do, and so comes from a run of nearly the same wind speed.
    """
    others = [name for name in runs if name not in AMBIENT or name not in varied]
    random = np.random.default_rng(0)
    drawn = np.resize(random.permutation(len(runs)), len(ambient))
    apart = np.abs(np.subtract.outer(*(each["wind_speed"].to_numpy() for each in (ambient, runs))))
    near = apart.argsort()[np.arange(len(ambient)), random.integers(_NEAR_RUNS, size=len(ambient))]
    values = {name: runs[name].to_numpy()[drawn if name in KNOWN else near] for name in others}
    return ambient.assign(**values)


def _known_cases(dataset: Dataset, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """The names and seeds that are taken."""
    tables = [dataset.table] if earlier is None else [dataset.table, earlier]
    known = pd.concat([table.reindex(columns=[CASE, SEED]) for table in tables], ignore_index=True)
    seeds = pd.to_numeric(known[SEED], errors="coerce").fillna(0).astype(np.int64)
    return known.assign(**{CASE: known[CASE].astype(str), SEED: seeds}).drop_duplicates()


def _pool(path: Path, known: pd.DataFrame, inputs: list[str], count: int) -> pd.DataFrame:
    pool = cases.read_cases(path)
    _require(pool, inputs, path)
    pool = pool[~pool[CASE].str.casefold().isin(known[CASE].str.casefold())]
    if len(pool) < count:
        raise InputError(
            f"{path} has {len(pool):,} cases whose names are not in the dataset or the campaign "
            f"already, and --count is {count}. Lower it, or give a larger pool."
        )
    if len(pool) > MOST_CANDIDATES:
        warn(f"{path}: only {MOST_CANDIDATES:,} of its {len(pool):,} cases, at random, compete.")
        pool = pool.sample(MOST_CANDIDATES, random_state=0)
    return pool


def _require(table: pd.DataFrame, inputs: list[str], where: object) -> None:
    numeric = table.select_dtypes("number")
    if len(table) and (missing := [name for name in inputs if name not in numeric]):
        raise InputError(
            f"{where} has no numbers for {listing(missing)}, which the runs vary. Add them."
        )


def table_path(output: Path) -> Path:
    """The table that `-o` means: a folder's cases, or the file itself."""
    path = output / CASES_FILE if output.is_dir() or not output.suffix else output
    require_table_suffix(path)
    return path


def add_next_cases(
    trained: Trained,
    count: int,
    wind: Weibull,
    records: pd.DataFrame | None,
    pool: Path | None,
    table: Path | None,
) -> Proposal:
    """A campaign's cases.csv is extended, any other `table` replaced, and None not written."""
    pool = pool and cases.find_cases(pool)
    if pool and table and pool.resolve() == table.resolve():
        raise InputError(f"{table} is the pool too. Name another output.")
    if table is None or table.name != CASES_FILE:
        new, dels = propose(trained, count, wind, records, pool=pool)
        if table is not None:
            write_table(new, table)
        return new, dels
    with cases.locked(table.parent):
        campaign = cases.stored_campaign(table.parent)
        earlier = cases.read_cases(table) if table.exists() else None
        new, dels = propose(trained, count, wind, records, campaign, earlier, pool)
        write_table(pd.concat([earlier, new], ignore_index=True), table)
    return new, dels
