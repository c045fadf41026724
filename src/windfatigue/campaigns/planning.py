"""Writing a plan's folder, or extending the plan that it holds."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from windfatigue.campaigns.cases import (
    CASE,
    CASES_FILE,
    added_cases,
    check_case_name,
    read_cases,
)
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.designs import conditions_of
from windfatigue.campaigns.folder import locked
from windfatigue.campaigns.site import WindBin
from windfatigue.errors import InputError
from windfatigue.formats.tables import write_table

logger = logging.getLogger(__name__)


def write_plan(
    name: str,
    campaign: Campaign,
    folder: Path,
    bins: Sequence[WindBin] = (),
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write the cases and the campaign. Cases that the folder holds keep their rows as they are."""
    check_case_name(name, "The campaign's name")
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the plan.")
    conditions = conditions_of(campaign, bins)
    wanted = conditions.loc[conditions.index.repeat(campaign.seeds)]
    path = folder / CASES_FILE
    with locked(folder):
        earlier = read_cases(path) if path.exists() and not overwrite else None
        if earlier is not None:
            wanted = _not_yet_planned(wanted, earlier, name, path)
            logger.info(f"Keeping {len(earlier):,} cases, and adding {len(wanted):,}.")
        cases = added_cases(earlier, wanted, name, campaign.random_seed)
        campaign.write(folder)
        write_table(cases, path)
    return cases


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
    values = conditions.astype(float).round(6).to_numpy() + 0.0  # −0 becomes 0
    text = pd.Series([str(row) for row in values.tolist()])
    return pd.Index(text + text.groupby(text).cumcount().astype(str))
