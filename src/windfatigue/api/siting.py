"""Lifetime loads of a layout in a climate."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from windfatigue.api import File, as_path, public_call
from windfatigue.errors import InputError, warn
from windfatigue.pages import require_folder, require_inputs_kept
from windfatigue.prediction.model import LoadedModel
from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model
from windfatigue.siting.assessment import assess
from windfatigue.siting.options import SiteOptions
from windfatigue.siting.report import FILES, write_report
from windfatigue.siting.result import SiteAssessment
from windfatigue.siting.wakes import require_pywake


@public_call()
def assess_site(
    model: str | LoadedModel,
    layout: File | Sequence[File],
    climate: File,
    *,
    output: File | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """The table of site.csv, for one layout or several. `climate` is a file or a class, as "IIB".

    `settings` are the command's, such as `turbulence="crespo-hernandez"`, `design_class="IIA"` or
    `values={"yaw": 0}`. The report is written only if `output` is given. `attrs` holds `versions`,
    `settings`, the `comparison` of choices, the `sensitivity`, the `notes` and the `warnings`.
    """
    if not isinstance(model, str | LoadedModel):
        raise InputError(f"model must be a name such as 'free', not a {type(model).__name__}.")
    layouts = list(map(as_path, layout if isinstance(layout, list | tuple) else [layout]))
    folder = None if output is None else as_path(output)
    site = report_site(model, layouts, as_path(climate), SiteOptions.parse(settings), folder)
    for message in site.warnings:
        warn(message)
    site.table.attrs = site.description
    return site.table


def report_site(
    model: str | LoadedModel,
    layouts: Sequence[Path],
    climate: Path,
    options: SiteOptions,
    folder: Path | None,
) -> SiteAssessment:
    require_pywake()
    if folder:
        require_folder(folder)
        require_inputs_kept(folder, FILES, [*layouts, climate])
    opened = open_model(Store.open(), model) if isinstance(model, str) else model._model
    site = assess(opened, layouts, climate, options)
    if folder:
        write_report(site, folder)
    return site
