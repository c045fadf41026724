"""An assessment as report.html with its plots, damage.csv and drift.csv."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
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
from windfatigue.charts import COLOURS, GREY, IN_VIEW, legend, panels, turbine_map
from windfatigue.cluster import Cluster
from windfatigue.datasets.screening.findings import time_text
from windfatigue.datasets.screening.limits import WIND
from windfatigue.datasets.screening.states import STATES
from windfatigue.errors import InputError, collected_warnings, listing, warn
from windfatigue.fleet.assessment import Assessment, assess, fleet_median
from windfatigue.fleet.caveats import MOSTLY_EXTRAPOLATED
from windfatigue.fleet.design import Design
from windfatigue.fleet.drift import FLEET
from windfatigue.fleet.gaps import FILL_RULES
from windfatigue.fleet.reading import open_given
from windfatigue.fleet.summary import SECTORS
from windfatigue.formats.tables import write_table
from windfatigue.ingestion.scada import ReadOptions
from windfatigue.ingestion.scada.layout import read_layout
from windfatigue.pages import between, render, require_folder, require_inputs_kept, shown
from windfatigue.prediction.model import Model

FILES = ("report.html", "damage.csv", "drift.csv")
_MOST_SIGNALS = 6
_MOST_NAMED = len(COLOURS)
# Of a large fleet, only the faults with most values are listed.
_MOST_FAULTS = 500


def report_damage(
    model: Model,
    paths: Sequence[Path],
    changed: Callable[[ReadOptions], ReadOptions],
    design: Design,
    start: date | None,
    end: date | None,
    layout: Path | None,
    folder: Path | None,
    cluster: Cluster,
) -> Assessment:
    """Assess these SCADA files or this dataset, and write the report if it has a `folder`."""
    positions = read_layout(layout) if layout else None
    if folder:
        require_folder(folder)
    notes: list[str] = []
    try:
        with ExitStack() as stack:
            stack.enter_context(cluster).preload(["windfatigue.fleet.summary"])
            with collected_warnings() as notes:
                farm, paths = stack.enter_context(open_given(model, paths, changed))
            if folder:
                require_inputs_kept(folder, FILES, paths)
            if positions is not None:
                farm = replace(farm, empty=replace(farm.empty, layout=positions))
            assessment = assess(model, farm, design, start, end, cluster)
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
    fleet, table, months = assessment.fleet, assessment.table, assessment.drift.months
    timeline, turbines, empty = fleet.plan.timeline, fleet.plan.turbines, fleet.plan.reader.empty
    layout, positions = empty.layout, fleet.model.preparation.positions
    if layout is None and set(turbines) <= positions.keys():
        layout = pd.DataFrame.from_dict(positions, "index", columns=["east_m", "north_m"])
    unplaced = [turbine for turbine in turbines if layout is None or turbine not in layout.index]
    faults = [fault for each in fleet.summaries for fault in each.faults]
    alarmed = months[months["alarm"].astype(bool)]
    html = render(
        "fleet.html",
        title="Fatigue damage of the fleet",
        simulated=empty.schema.simulated,
        listing=listing,
        assessment=assessment,
        span=None if timeline.times is None else map(time_text, (timeline.times[0], timeline.end)),
        targets=[_target(assessment, name) for name in fleet.plan.targets],
        watched=sorted(months["signal"].unique()),
        alarmed=alarmed.groupby(["turbine", "signal"])["month"].agg(_months).reset_index().values,
        training_days=table["training_days"].dropna().round().astype(int).to_list(),
        fill_rules=FILL_RULES,
        transfer=assessment.transfer.map(np.exp).map("{:.2f}".format).reset_index().values.tolist(),
        margins=[
            [line.turbine, line.target, *(shown(np.expm1(m), ".0%") for m in margins)]
            for line, margins in zip(table.itertuples(), assessment.margins.values, strict=True)
        ],
        bases=set(table["basis"]),
        faults=sorted(sorted(faults, key=lambda fault: -fault[-1])[:_MOST_FAULTS]),
        more_faults=sorted(fault[-1] for fault in faults)[:-_MOST_FAULTS],
        misread={alarm.turbine for alarm in assessment.drift.alarms if alarm.is_anemometer},
        unplaced=listing(unplaced),
        ranking=ranking(assessment),
        farm_map=None if layout is None or unplaced == turbines else farm_map(assessment, layout),
        over_time=None if timeline.times is None else over_time(assessment),
        by_direction=by_direction(assessment) if fleet.count("with direction") else None,
        by_state=by_state(assessment) if fleet.count("with state") else None,
        drift=drift(assessment),
    )
    with atomic_files([folder / name for name in FILES]) as (page, damage_csv, drift_csv):
        write_text(page, html)
        write_table(table, damage_csv)
        write_table(months, drift_csv)


def _months(months: pd.Series) -> str:
    """With each run of three or more as its first and last."""
    numbers = np.array(list(months), "datetime64[M]")
    spans = np.split(numbers, np.flatnonzero(np.diff(numbers).astype(int) > 1) + 1)
    return ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 2 else listing(s) for s in spans)


def _life(line: Any) -> list[str]:
    if np.isnan(line.age_years):
        return [line.turbine, "–", "withheld", "withheld"]
    left = between(line, "remaining_years", ",.1f")
    return [line.turbine, f"{line.age_years:.1f}", between(line, "life_consumed", ".1%"), left]


def _target(assessment: Assessment, name: str) -> dict[str, Any]:
    rows = _rows(assessment, name)
    lines: list[Any] = list(rows.itertuples())
    median, first = fleet_median(rows["damage"]), lines[0]
    return {
        "name": name,
        "definition": assessment.fleet.plan.targets[name].definition,
        "first": first,
        "rivals": [line.turbine for line in lines[1:] if line.damage_upper >= first.damage_lower],
        "guessed": rows.loc[rows["outside_damage_share"] > MOSTLY_EXTRAPOLATED, "turbine"].tolist(),
        "bounded": bool(rows["damage_lower"].notna().all()),
        "ranking": [
            [
                f"{line.rank}. {line.turbine}",
                shown(line.equivalent_del, ",.0f" if line.equivalent_del >= 1000 else ".4g"),
                between(line, "damage", ".2f", median),
                *([_life(line)[-1]] if name in assessment.fleet.plan.design.dels else []),
                shown(line.idle_share, ".1%"),
                shown(line.measured_ratio, ".2f"),
                f"{line.filled_share:.1%} / {line.filled_damage_share:.1%}",
                f"{line.outside_share:.1%} / {line.outside_damage_share:.1%}",
                line.basis.replace("_", " "),
            ]
            for line in lines
        ],
        "life": [_life(line) for line in lines if name in assessment.fleet.plan.design.dels],
    }


def _by_target(assessment: Assessment, height: float) -> tuple[Figure, list[tuple[Axes, str]]]:
    targets = list(assessment.fleet.plan.targets)
    figure, axes = panels(len(targets), columns=2, size=(5.3, height))
    for each, name in zip(axes, targets, strict=True):
        each.set_title(name)
    return figure, list(zip(axes, targets, strict=True))


def _rows(assessment: Assessment, target: str) -> pd.DataFrame:
    return assessment.table[assessment.table["target"] == target]


def _list_height(assessment: Assessment) -> float:
    return 1.0 + 0.22 * min(len(assessment.fleet.plan.turbines), IN_VIEW + 1)


def _name_rows(axes: Axes, turbines: list[str]) -> None:
    axes.set_yticks(range(len(turbines)), turbines)
    axes.set_ylim(len(turbines) - 0.5, -0.5)


def ranking(assessment: Assessment) -> Figure:
    figure, parts = _by_target(assessment, _list_height(assessment) + 0.3)
    for axes, target in parts:
        rows = _rows(assessment, target)
        many = len(rows) > IN_VIEW
        median, places = fleet_median(rows["damage"]), np.arange(len(rows)) + many
        ours, own = rows["damage"] / median, (rows["basis"] == "own").to_numpy()
        for chosen, colour, label in ((own, 0, "own model"), (~own, 3, "no model of its own")):
            if chosen.any():
                width = 1 if many else 0.65
                axes.barh(places[chosen], ours[chosen], width, color=COLOURS[colour], label=label)
        bounds = rows["damage_lower"] / median, rows["damage_upper"] / median
        thin = min(1, IN_VIEW / len(rows))
        axes.hlines(places, *bounds, color="black", linewidth=1.2 * thin, label="90 % interval")
        if rows["measured_ratio"].notna().any():
            measured, size = ours * rows["measured_ratio"], 3 if many else 5
            axes.plot(measured, places, "D", label="gauges", color="white", mec="black", ms=size)
        if many:
            axes.set(ylabel="rank", ylim=(len(rows) + 0.5, 0.5))
        else:
            _name_rows(axes, list(rows["turbine"]))
        axes.set_xlabel("damage over the fleet's median")
    legend(figure)
    return figure


def farm_map(assessment: Assessment, layout: pd.DataFrame) -> Figure:
    figure, parts = _by_target(assessment, 4.0)
    for axes, target in parts:
        rows = _rows(assessment, target).join(layout, on="turbine", how="inner")
        dots = turbine_map(axes, rows, c=rows["relative_damage"], cmap="YlOrRd")
        figure.colorbar(dots, ax=axes, label="damage over the fleet's median")
    return figure


def over_time(assessment: Assessment) -> Figure:
    timeline, summaries = assessment.fleet.plan.timeline, assessment.fleet.summaries
    assert timeline.times is not None
    figure, parts = _by_target(assessment, 3.3)
    worst = assessment.table.groupby("turbine")["rank"].min().nsmallest(_MOST_NAMED)
    colours = dict(zip(sorted(worst.index), COLOURS, strict=False))
    lines = {}
    for axes, target in parts:
        sums = pd.DataFrame({each.turbine: each.loads[target].so_far for each in summaries})
        sums, times = sums / fleet_median(sums.iloc[-1]), timeline.times[timeline.shown]
        if len(summaries) > len(colours):
            axes.plot(times, sums.drop(columns=list(colours)).to_numpy(), color="#dddddd")
        for turbine, colour in colours.items():
            (lines[turbine],) = axes.plot(times, sums[turbine].to_numpy(), color=colour)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set_ylabel("damage so far, over the fleet's median")
    legend(figure, lines)
    return figure


def _shares(assessment: Assessment, target: str, by: str) -> tuple[list[str], np.ndarray]:
    """Names, and [name, group] in % of its damage. `by` is a field of `Load`."""
    sums = {each.turbine: getattr(each.loads[target], by) for each in assessment.fleet.summaries}
    if len(sums) > IN_VIEW:
        worst = _rows(assessment, target)["turbine"].head(IN_VIEW)
        sums = {FLEET: sum(sums.values())} | {turbine: sums[turbine] for turbine in worst}
    table = np.array(list(sums.values()))
    return list(sums), 100 * table / table.sum(axis=1, keepdims=True).clip(min=1e-300)


def by_direction(assessment: Assessment) -> Figure:
    figure, parts = _by_target(assessment, _list_height(assessment))
    width = 360 / SECTORS
    for axes, target in parts:
        turbines, shares = _shares(assessment, target, "by_direction")
        cells = axes.imshow(shares, cmap="YlOrRd", aspect="auto", vmin=0)
        _name_rows(axes, turbines)
        axes.set_xticks(range(SECTORS), [f"{width * at:.0f}" for at in range(SECTORS)])
        axes.set_xlabel("direction (° from north)")
        axes.grid(False)
        figure.colorbar(cells, ax=axes, label="% of its damage")
    return figure


def by_state(assessment: Assessment) -> Figure:
    figure, parts = _by_target(assessment, _list_height(assessment) + 0.3)
    for axes, target in parts:
        (turbines, shares), left = _shares(assessment, target, "by_state"), 0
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
    signals = [
        s for at in (months["alarm"].astype(bool), usual) for s in months["signal"][at].unique()
    ]
    if not (signals := list(dict.fromkeys(signals))[:_MOST_SIGNALS]):
        return None
    figure, parts = panels(len(signals), columns=3, size=(3.55, 3.0))
    every = sorted(months["month"].unique())
    for axes, signal in zip(parts, signals, strict=True):
        rows = months[months["signal"] == signal]
        scale, unit = (1, "°") if rows["unit"].iloc[0] == "deg" else (100, "%")
        tolerance = scale * rows["tolerance"].median()
        axes.axhspan(-tolerance, tolerance, color=COLOURS[2], alpha=0.1, linewidth=0)
        changes = scale * rows.pivot(index="month", columns="turbine", values="change").reindex(
            every
        )
        alarmed = changes[rows.loc[rows["alarm"].astype(bool), "turbine"].unique()]
        dots = "." if changes.shape[1] <= IN_VIEW or len(every) < 3 else ""
        for own, colour, width in ((changes, GREY, 0.6), (alarmed, COLOURS[1], 1.6)):
            if own.size:
                axes.plot(own.to_numpy(), f"{dots}-", color=colour, linewidth=width, markersize=3)
        for turbine in alarmed.abs().max().nlargest(4).index:
            x = np.flatnonzero(alarmed[turbine].notna())[-1]
            at = x, alarmed[turbine].iloc[x]
            axes.annotate(str(turbine), at, (4, 0), textcoords="offset points")
        ticks = range(0, len(every), 1 + len(every) // 5)
        axes.set_xticks(ticks, [every[at] for at in ticks])
        residual = rows["kind"].iloc[0] == "residual"
        axes.set(title=signal + ("\nmeasured over predicted" if residual else ""))
        axes.set_ylabel(f"change ({unit})")
    return figure
