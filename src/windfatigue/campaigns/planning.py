"""Writing a plan's folder, or extending the plan that it holds."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from windfatigue.atomic import atomic_files, write_text
from windfatigue.campaigns import cases
from windfatigue.campaigns.cases import CAMPAIGN_FILE, CASE, CASES_FILE
from windfatigue.campaigns.config import Campaign
from windfatigue.campaigns.designs import WindBin, conditions_of, wind_bins
from windfatigue.errors import InputError
from windfatigue.formats.tables import write_table
from windfatigue.ingestion.loading import read_scada
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)


def named_campaign(workspace: Workspace, name: str, extended: Path | None) -> Campaign:
    """A file of conf/campaign/. The folder to be `extended` keeps how its cases were run."""
    campaign = Campaign.from_yaml(workspace.config_file("campaign", name))
    if extended and (stored := cases.stored_campaign(extended)) and stored.simulation.deck:
        logger.info("Keeping `simulation` and `ingest` of %s.", extended / CAMPAIGN_FILE)
        return campaign.replace(simulation=stored.simulation, ingest=stored.ingest)
    return campaign


def site_bins(
    workspace: Workspace, name: str, campaign: Campaign, scada: Sequence[Path]
) -> list[WindBin]:
    """Those of a `site` campaign. The others have none."""
    if campaign.method == "site" and not scada:
        raise InputError(f"{name} is drawn from a farm's SCADA. Give it with --scada PATH.")
    if campaign.method != "site" and scada:
        raise InputError(f"{name} does not read SCADA. Leave out --scada, or plan `site`.")
    return wind_bins(read_scada(scada, campaign.reading, workspace), campaign.site) if scada else []


def write_plan(
    name: str,
    campaign: Campaign,
    folder: Path,
    bins: Sequence[WindBin] = (),
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write the cases and the campaign. Cases that the folder holds keep their rows as they are."""
    cases.check_case_name(name, "The campaign's name")
    campaign = campaign.replace(simulation=campaign.simulation.anchored())
    conditions = conditions_of(campaign, bins)
    wanted = conditions.loc[conditions.index.repeat(campaign.seeds)]
    path = folder / CASES_FILE
    with cases.locked(folder):
        earlier = cases.read_cases(path) if path.exists() and not overwrite else None
        if earlier is not None:
            wanted = _not_yet_planned(wanted, earlier, name, path)
            logger.info(f"Keeping {len(earlier):,} cases, and adding {len(wanted):,}.")
        planned = cases.added_cases(earlier, wanted, name, campaign.random_seed)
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
    values = conditions.astype(float).round(6).to_numpy() + 0.0  # −0 becomes 0
    text = pd.Series([str(row) for row in values.tolist()])
    return pd.Index(text + text.groupby(text).cumcount().astype(str))
