"""Lifetime loads of a set of load cases."""

from typing import Any

import pandas as pd

from windfatigue.api import File, as_path, public_call
from windfatigue.errors import warn
from windfatigue.load_cases.options import LifetimeOptions
from windfatigue.load_cases.report import report_lifetime


@public_call()
def lifetime(
    *paths: File, cases: File | None = None, output: File | None = None, **settings: Any
) -> pd.DataFrame:
    """The table of lifetime.csv for these runs, or for a dataset.

    `settings` are the command's options, such as `channels={"TwrBsMyt": 4}`, `iec_class="I"` or
    `sn_curve={"TwrBsMyt": (9e4, 2e6)}`. The report is written only if `output` is given. `attrs`
    holds the `basis`, the `notes` and each case's `shares`.
    """
    table, folder = (None if at is None else as_path(at) for at in (cases, output))
    options = LifetimeOptions.parse(settings | {"cases": table})
    life = report_lifetime(list(map(as_path, paths)), options, folder)
    for note in life.notes:
        warn(note)
    life.table.attrs = life.description
    return life.table
