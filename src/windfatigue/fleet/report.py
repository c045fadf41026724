"""An assessment as report.html with its plots, damage.csv and drift.csv."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from windfatigue.atomic import atomic_files, write_text
from windfatigue.charts import COLOURS, GREY, legend, panels
from windfatigue.datasets.screening.findings import time_text
from windfatigue.datasets.screening.limits import WIND
from windfatigue.datasets.screening.states import STATES, UNKNOWN
from windfatigue.errors import InputError, collected_warnings, warn
from windfatigue.fleet.assessment import Assessment, assess, fleet_median
from windfatigue.fleet.caveats import MOSTLY_EXTRAPOLATED
from windfatigue.fleet.design import Design
from windfatigue.fleet.drift import FLEET, directions
from windfatigue.fleet.reading import read_given
from windfatigue.fleet.uncertainty import FILL_RULES
from windfatigue.formats.tables import write_table
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.ingestion.scada.layout import read_layout
from windfatigue.pages import render, require_folder, require_inputs_kept
from windfatigue.prediction.model import Model

FILES = ("report.html", "damage.csv", "drift.csv")
_SECTORS = 12
_MOST_SIGNALS = 6
_MOST_NAMED = len(COLOURS)
_UNNAMED: dict[str, Any] = {"color": "#dddddd"}


def report_damage(
    model: Model,
    paths: Sequence[Path],
    changed: Callable[[ReadOptions], ReadOptions],
    design: Design,
    start: date | None,
    end: date | None,
    layout: Path | None,
    folder: Path | None,
) -> Assessment:
    """Assess these SCADA files or this dataset, and write the report if it has a `folder`."""
    positions = read_layout(layout) if layout else None
    if folder:
        require_folder(folder)
    try:
        with collected_warnings() as notes:
            rows, paths = read_given(model, paths, changed)
        if folder:
            require_inputs_kept(folder, FILES, paths)
        rows = rows if positions is None else replace(rows, layout=positions)
        assessment = assess(model, rows, design, start, end)
    except InputError:
        for note in notes:  # they may explain it
            warn(note)
        raise
    assessment.notes.extend(notes)
    if folder:
        write_report(assessment, folder)
    return assessment


def write_report(assessment: Assessment, folder: Path) -> None:
    """Replace FILES in the folder, all or none, and touch nothing else.

    The map has the layout of the rows, or else that of the model's training data.
    """
    records, table = assessment.records, assessment.table
    timeline, months = records.timeline, assessment.drift.months
    layout = records.rows.layout
    positions = records.model.preparation.positions
    if layout is None and set(timeline.turbines) <= positions.keys():
        layout = pd.DataFrame.from_dict(positions, "index", columns=["east_m", "north_m"])
    placed = [] if layout is None else [t for t in timeline.turbines if t in layout.index]
    timed, faced = timeline.times is not None, np.isfinite(directions(records.rows)).any()
    alarmed = months[months["alarm"].astype(bool)]
    html = render(
        "fleet.html",
        title="Fatigue damage of the fleet",
        simulated=records.rows.schema.simulated,
        assessment=assessment,
        span=None if timeline.times is None else map(time_text, (timeline.times[0], timeline.end)),
        targets=[_target(assessment, name) for name in records.targets],
        watched=sorted(set(months["signal"])),
        alarmed=alarmed.groupby(["turbine", "signal"])["month"].agg(", ".join).reset_index().values,
        training_days=table["training_days"].dropna().round().astype(int).to_list(),
        fill_rules=FILL_RULES,
        transfer=assessment.transfer.map(np.exp).map("{:.2f}".format).reset_index().values.tolist(),
        margins=[
            [line.turbine, line.target, *(_shown(np.expm1(m), ".0%") for m in margins)]
            for line, margins in zip(table.itertuples(), assessment.margins.values, strict=True)
        ],
        bases=set(table["basis"]),
        unplaced=[turbine for turbine in timeline.turbines if turbine not in placed],
        ranking=ranking(assessment),
        farm_map=farm_map(assessment, layout) if placed and layout is not None else None,
        over_time=over_time(assessment) if timed else None,
        by_direction=by_direction(assessment) if faced else None,
        by_state=by_state(assessment) if (records.states != UNKNOWN).any() else None,
        drift=drift(assessment),
    )
    with atomic_files([folder / name for name in FILES]) as (page, damage_csv, drift_csv):
        write_text(page, html)
        write_table(table, damage_csv)
        write_table(months, drift_csv)


def _shown(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else "–"


def _between(line: Any, name: str, form: str, scale: float = 1) -> str:
    value, low, high = (getattr(line, name + end) / scale for end in ("", "_lower", "_upper"))
    return _shown(value, form) + (f" ({low:{form}} to {high:{form}})" if np.isfinite(low) else "")


def _life(line: Any) -> list[str]:
    if np.isnan(line.age_years):
        return [line.turbine, "–", "withheld", "withheld"]
    left = _between(line, "remaining_years", ",.1f")
    return [line.turbine, f"{line.age_years:.1f}", _between(line, "life_consumed", ".1%"), left]


def _target(assessment: Assessment, name: str) -> dict[str, Any]:
    rows = _rows(assessment, name)
    lines: list[Any] = list(rows.itertuples())
    median, first = fleet_median(rows["damage"]), lines[0]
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
                _shown(line.equivalent_del, ",.0f" if line.equivalent_del >= 1000 else ".4g"),
                _between(line, "damage", ".2f", median),
                *([_life(line)[-1]] if name in assessment.design.dels else []),
                _shown(line.idle_share, ".1%"),
                _shown(line.measured_ratio, ".2f"),
                f"{line.filled_share:.1%} / {line.filled_damage_share:.1%}",
                f"{line.outside_share:.1%} / {line.outside_damage_share:.1%}",
                line.basis.replace("_", " "),
            ]
            for line in lines
        ],
        "life": [_life(line) for line in lines if name in assessment.design.dels],
    }


def _by_target(assessment: Assessment, height: float) -> tuple[Figure, list[tuple[Axes, str]]]:
    targets = list(assessment.records.targets)
    figure, axes = panels(len(targets), columns=2, size=(5.3, height))
    for each, name in zip(axes, targets, strict=True):
        each.set_title(name)
    return figure, list(zip(axes, targets, strict=True))


def _rows(assessment: Assessment, target: str) -> pd.DataFrame:
    return assessment.table[assessment.table["target"] == target]


def _list_height(assessment: Assessment) -> float:
    return 1.0 + 0.22 * len(assessment.records.timeline.turbines)


def _name_rows(axes: Axes, turbines: list[str]) -> None:
    axes.set_yticks(range(len(turbines)), turbines)
    axes.set_ylim(len(turbines) - 0.5, -0.5)


def ranking(assessment: Assessment) -> Figure:
    figure, parts = _by_target(assessment, _list_height(assessment) + 0.3)
    for axes, target in parts:
        rows = _rows(assessment, target)
        median, places = fleet_median(rows["damage"]), np.arange(len(rows))
        ours, own = rows["damage"] / median, (rows["basis"] == "own").to_numpy()
        for chosen, colour, label in ((own, 0, "own model"), (~own, 3, "no model of its own")):
            if chosen.any():
                axes.barh(places[chosen], ours[chosen], 0.65, color=COLOURS[colour], label=label)
        bounds = rows["damage_lower"] / median, rows["damage_upper"] / median
        axes.hlines(places, *bounds, color="black", linewidth=1.2, label="90 % interval")
        if rows["measured_ratio"].notna().any():
            measured = ours * rows["measured_ratio"]
            axes.plot(measured, places, "D", label="gauges", color="white", mec="black", ms=5)
        _name_rows(axes, list(rows["turbine"]))
        axes.set_xlabel("damage over the fleet's median")
    legend(figure)
    return figure


def farm_map(assessment: Assessment, layout: pd.DataFrame) -> Figure:
    figure, parts = _by_target(assessment, 4.0)
    for axes, target in parts:
        rows = _rows(assessment, target).join(layout, on="turbine", how="inner")
        east, north = ((rows[c] - rows[c].min()) / 1000 for c in ("east_m", "north_m"))
        size, colours = 220 if len(rows) < 30 else 60, rows["relative_damage"]
        dots = axes.scatter(east, north, size, colours, cmap="YlOrRd", ec="black", zorder=3)
        for name, x, y in zip(rows["turbine"], east, north, strict=True):
            axes.annotate(name, (x, y), xytext=(10, -3), textcoords="offset points")
        axes.margins(0.12)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set(xlabel="east (km)", ylabel="north (km)")
        figure.colorbar(dots, ax=axes, label="damage over the fleet's median")
    return figure


def over_time(assessment: Assessment) -> Figure:
    timeline = assessment.records.timeline
    assert timeline.times is not None
    figure, parts = _by_target(assessment, 3.3)
    count = len(timeline.times)
    shown = np.unique(np.linspace(0, count - 1, 1500).astype(int))
    worst = assessment.table.groupby("turbine")["rank"].min().nsmallest(_MOST_NAMED)
    colours = dict(zip(sorted(worst.index), COLOURS, strict=False))
    lines = {}
    for axes, target in parts:
        sums = assessment.fillings[target].damage.cumsum(axis=1)[:, shown]
        sums /= fleet_median(pd.Series(sums[:, -1]))
        for turbine, own in zip(timeline.turbines, sums, strict=True):
            look = {"color": colours[turbine], "zorder": 3} if turbine in colours else _UNNAMED
            (lines[turbine],) = axes.plot(timeline.times[shown], own, **look)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set_ylabel("damage so far, over the fleet's median")
    legend(figure, {turbine: lines[turbine] for turbine in colours})
    return figure


def _sums(assessment: Assessment, target: str, groups: np.ndarray, count: int) -> np.ndarray:
    """[turbine, group], of the rows that have both a group and an estimate."""
    records = assessment.records
    damage = records.damage(target)
    known = ~np.isnan(damage) & ~np.isnan(groups)
    sums = np.zeros((len(records.timeline.turbines), count))
    np.add.at(sums, (records.timeline.codes[known], groups[known].astype(int)), damage[known])
    return sums


def by_direction(assessment: Assessment) -> Figure:
    figure, parts = _by_target(assessment, _list_height(assessment))
    width = 360 / _SECTORS
    sectors = np.round(directions(assessment.records.rows) / width) % _SECTORS
    for axes, target in parts:
        sums = _sums(assessment, target, sectors, _SECTORS)
        shares = 100 * sums / sums.sum(axis=1, keepdims=True).clip(min=1e-300)
        cells = axes.imshow(shares, cmap="YlOrRd", aspect="auto", vmin=0)
        _name_rows(axes, assessment.records.timeline.turbines)
        axes.set_xticks(range(_SECTORS), [f"{width * at:.0f}" for at in range(_SECTORS)])
        axes.set_xlabel("direction (° from north)")
        axes.grid(False)
        figure.colorbar(cells, ax=axes, label="% of its damage")
    return figure


def by_state(assessment: Assessment) -> Figure:
    figure, parts = _by_target(assessment, _list_height(assessment) + 0.3)
    turbines = assessment.records.timeline.turbines
    for axes, target in parts:
        filling = assessment.fillings[target]
        sums = _sums(assessment, target, assessment.records.states.astype(float), len(STATES))
        sums = np.column_stack([sums, (filling.damage * filling.filled).sum(axis=1)])
        shares, left = 100 * sums / sums.sum(axis=1, keepdims=True).clip(min=1e-300), 0
        for state, share, colour in zip([*STATES, "filled"], shares.T, COLOURS, strict=False):
            if share.any():
                axes.barh(range(len(turbines)), share, 0.65, left, color=colour, label=state)
                left = left + share
        _name_rows(axes, turbines)
        axes.set(xlabel="% of its damage", xlim=(0, 100))
    legend(figure)
    return figure


def drift(assessment: Assessment) -> Figure | None:
    """The anemometer, the residuals, and any other signal in alarm."""
    months = assessment.drift.months
    months = months[(months["turbine"] != FLEET) | months["alarm"].astype(bool)]
    usual = (months["signal"] == WIND) | (months["kind"] == "residual")
    signals = [*months.loc[months["alarm"].astype(bool), "signal"], *months.loc[usual, "signal"]]
    if not (signals := list(dict.fromkeys(signals))[:_MOST_SIGNALS]):
        return None
    figure, parts = panels(len(signals), columns=3, size=(3.55, 3.0))
    every = sorted(months["month"].unique())
    for axes, signal in zip(parts, signals, strict=True):
        rows = months[months["signal"] == signal]
        scale, unit = (1, "°") if rows["unit"].iloc[0] == "deg" else (100, "%")
        tolerance = scale * rows["tolerance"].median()
        axes.axhspan(-tolerance, tolerance, color=COLOURS[2], alpha=0.1, linewidth=0)
        for turbine, own in rows.groupby("turbine"):
            x, y = np.searchsorted(every, own["month"].to_list()), scale * own["change"].to_numpy()
            if alarmed := own["alarm"].any():
                axes.annotate(str(turbine), (x[-1], y[-1]), (4, 0), textcoords="offset points")
            colour = COLOURS[1] if alarmed else GREY
            axes.plot(x, y, ".-", color=colour, linewidth=1.6 if alarmed else 0.6, markersize=3)
        ticks = range(0, len(every), 1 + len(every) // 5)
        axes.set_xticks(ticks, [every[at] for at in ticks])
        residual = rows["kind"].iloc[0] == "residual"
        axes.set(title=signal + ("\nmeasured over predicted" if residual else ""))
        axes.set_ylabel(f"change ({unit})")
    return figure
