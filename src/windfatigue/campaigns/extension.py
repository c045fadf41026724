"""Adding a model's next cases to a campaign's folder, or writing them as a table of their own."""

from pathlib import Path

import pandas as pd

from windfatigue.campaigns.cases import CASES_FILE, read_cases
from windfatigue.campaigns.climate import Weibull
from windfatigue.campaigns.folder import find_cases, locked, stored_campaign
from windfatigue.campaigns.proposal import Proposal, propose
from windfatigue.campaigns.trained import Trained
from windfatigue.errors import InputError
from windfatigue.formats.tables import require_table_suffix, write_table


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
    pool = pool and find_cases(pool)
    if pool and table and pool.resolve() == table.resolve():
        raise InputError(f"{table} is the pool too. Name another output.")
    if table is None or table.name != CASES_FILE:
        proposal = propose(trained, count, wind, records, pool=pool)
        if table is not None:
            write_table(proposal.cases, table)
        return proposal
    with locked(table.parent):
        campaign = stored_campaign(table.parent)
        earlier = read_cases(table) if table.exists() else None
        proposal = propose(trained, count, wind, records, campaign, earlier, pool)
        write_table(pd.concat([earlier, proposal.cases], ignore_index=True), table)
    return proposal
