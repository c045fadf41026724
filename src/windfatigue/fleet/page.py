"""An assessment as report.html, damage.csv and drift.csv."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.atomic import atomic_files, write_text
from windfatigue.datasets.screening.findings import time_text
from windfatigue.datasets.screening.states import UNKNOWN
from windfatigue.errors import InputError, warn
from windfatigue.fleet import figures, gaps
from windfatigue.fleet.assessment import Assessment
from windfatigue.fleet.caveats import MOSTLY_EXTRAPOLATED
from windfatigue.fleet.deviations import directions
from windfatigue.fleet.reading import training_layout
from windfatigue.formats.tables import write_table
from windfatigue.pages import render, require_folder

FILES = ("report.html", "damage.csv", "drift.csv")


def require_report_folder(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder in which the report would replace one of its inputs."""
    require_folder(folder)
    written = [(folder / name).resolve() for name in FILES]
    for given in inputs:
        if given.resolve() in written:
            raise InputError(f"{given} is an input too, and would be lost. Name another folder.")
        if folder.resolve().is_relative_to(given.resolve()):
            warn(f"The report goes into the input {given}. Move it before that is read again.")


def write_report(assessment: Assessment, folder: Path, layout: pd.DataFrame | None = None) -> None:
    """Replace FILES in the folder, all or none, and touch nothing else.

    Without a `layout`, the map has that of the rows, or else that of the model's training data.
    """
    records = assessment.records
    if layout is None:
        layout = records.rows.layout
    if layout is None:
        layout = training_layout(records.model, records.timeline.turbines)
    html = _page(assessment, layout)
    with atomic_files([folder / name for name in FILES]) as (page, damage, drift):
        write_text(page, html)
        write_table(assessment.table, damage)
        write_table(assessment.drift.months, drift)


def _page(assessment: Assessment, layout: pd.DataFrame | None) -> str:
    records, table = assessment.records, assessment.table
    timeline, months = records.timeline, assessment.drift.months
    placed = [] if layout is None else [t for t in timeline.turbines if t in layout.index]
    timed = timeline.times is not None
    alarmed = months[months["alarm"].astype(bool)]
    return render(
        "fleet.html",
        title="Fatigue damage of the fleet",
        simulated=records.rows.schema.simulated,
        model=records.model,
        source=records.rows.name,
        turbines=timeline.turbines,
        span=None if timeline.times is None else map(time_text, (timeline.times[0], timeline.end)),
        targets=[_target(assessment, name) for name in records.targets],
        alarms=assessment.drift.alarms,
        watched=sorted(set(months["signal"])),
        alarmed=alarmed.groupby(["turbine", "signal"])["month"].agg(", ".join).reset_index().values,
        notes=assessment.notes,
        training_days=table["training_days"].dropna().round().astype(int).to_list(),
        design=assessment.design,
        fill_rules=gaps.RULES,
        faults=records.faults,
        transfer=[
            [t, *(f"{np.exp(e):.2f}" for e in row)] for t, row in assessment.transfer.iterrows()
        ],
        margins=[
            [line.turbine, line.target, *(_shown(np.expm1(m), ".0%") for m in margins)]
            for line, margins in zip(table.itertuples(), assessment.margins.values, strict=True)
        ],
        bases=set(table["basis"]),
        margin_names=list(assessment.margins),
        unplaced=[turbine for turbine in timeline.turbines if turbine not in placed],
        ranking=figures.ranking(assessment),
        farm_map=figures.farm_map(assessment, layout) if placed and layout is not None else None,
        over_time=figures.over_time(assessment) if timed else None,
        by_direction=(
            figures.by_direction(assessment)
            if np.isfinite(directions(records.rows)).any()
            else None
        ),
        by_state=figures.by_state(assessment) if (records.states != UNKNOWN).any() else None,
        drift=figures.drift(assessment),
    )


def _shown(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else "–"


def _between(line: Any, name: str, form: str, scale: float = 1) -> str:
    value, low, high = (getattr(line, name + end) / scale for end in ("", "_lower", "_upper"))
    return _shown(value, form) + (f" ({low:{form}} to {high:{form}})" if np.isfinite(low) else "")


def _target(assessment: Assessment, name: str) -> dict[str, Any]:
    rows = assessment.table[assessment.table["target"] == name]
    lines: list[Any] = list(rows.itertuples())
    median, first = rows["damage"].median() or 1, lines[0]
    designed = name in assessment.design.dels
    return {
        "name": name,
        "definition": assessment.records.targets[name].definition,
        "first": first,
        "rivals": [line.turbine for line in lines[1:] if line.damage_upper >= first.damage_lower],
        "guessed": rows.loc[rows["outside_damage_share"] > MOSTLY_EXTRAPOLATED, "turbine"].tolist(),
        "bounded": bool(rows["damage_lower"].notna().all()),
        "ranking": [
            [
                f"{line.rank}. {line.turbine}",
                line.basis.replace("_", " "),
                f"{line.damage:.2e}",
                _between(line, "damage", ".2f", median),
                _shown(line.equivalent_del, ",.0f" if line.equivalent_del >= 1000 else ".4g"),
                _shown(line.measured_ratio, ".2f"),
                f"{line.filled_share:.1%} / {line.filled_damage_share:.1%}",
                f"{line.outside_share:.1%} / {line.outside_damage_share:.1%}",
            ]
            for line in lines
        ],
        "life": [
            [
                *(line.turbine, f"{line.age_years:.1f}", _between(line, "life_consumed", ".1%")),
                _between(line, "remaining_years", ",.1f"),
            ]
            for line in (lines if designed else ())
        ],
    }
