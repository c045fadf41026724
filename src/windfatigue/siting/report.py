"""A site's assessment as report.html with its plots, and as tables."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from windfatigue.atomic import atomic_files, write_text
from windfatigue.charts import COLOURS, GREY, IN_VIEW, legend, panels, turbine_map
from windfatigue.errors import listing
from windfatigue.formats.tables import write_table
from windfatigue.pages import between, render, shown
from windfatigue.siting.result import SECTORS, SiteAssessment

FILES = ("report.html", "site.csv")
_MOST_DRAWN = 6
# Both edges of each sector, around which a rose is drawn.
_EDGES = np.radians(np.repeat(SECTORS, 2) + np.tile([-5, 5], len(SECTORS)))
_PALE = "#c8c8c8"
# The rows of each target, with the highest load first.
Ranked = dict[str, pd.DataFrame]


def verdicts(table: pd.DataFrame) -> np.ndarray:
    """For each row of site.csv: "exceeds", "unknown", "borderline" or "within" the design class.

    The first and the last hold throughout the interval, and whether the damage from outside the
    domain is really none or twice as much.
    """
    outside, root = table["outside_damage_share"], 1 / table["wohler_exponent"]
    low, high = (
        table[f"load_ratio_{end}"].fillna(table["load_ratio"]) for end in ("lower", "upper")
    )
    tests = [low * (1 - outside) ** root > 1, outside > 0.5, high * (1 + outside) ** root <= 1]
    return np.select(tests, ["exceeds", "unknown", "within"], "borderline")


def write_report(site: SiteAssessment, folder: Path) -> None:
    """Replace FILES in the folder, all or none, and touch nothing else."""
    table = site.table.assign(verdict=verdicts(site.table))
    first = table[table["choice"] == site.choices[0].name]
    by_load = first.sort_values("load_ratio", ascending=False, kind="stable")
    ranked = {str(name): rows for name, rows in by_load.groupby("target", sort=False)}
    drawn = dict(list(ranked.items())[:_MOST_DRAWN])
    html = render(
        "site.html",
        title="Lifetime loads at the site",
        simulated=False,
        site=site,
        listing=listing,
        between=between,
        shown=shown,
        table_rows=list(table.itertuples()),
        rows=list(by_load.itertuples()),
        targets=list(ranked),
        drawn=list(drawn),
        farm_map=farm_map(site, drawn) if len(site.choices[0].turbines) > 1 else None,
        roses=roses(site, drawn),
        by_speed=by_speed(site, drawn),
        turbulence=turbulence(site, ranked),
        trade=trade(site, drawn) if len(site.choices) > 1 else None,
    )
    with atomic_files([folder / name for name in FILES]) as (page, site_csv):
        write_text(page, html)
        write_table(site.table, site_csv)


def _panels(
    ranked: Ranked, height: float, **kind: Any
) -> tuple[Figure, list[tuple[Axes, str, str]]]:
    """Each panel with its target, and the turbine for which that is highest."""
    figure, axes = panels(len(ranked), columns=3, size=(3.6, height), **kind)
    worst = [rows["turbine"].iloc[0] for rows in ranked.values()]
    return figure, list(zip(axes, ranked, worst, strict=True))


def _damage(site: SiteAssessment, target: str, turbines: Any) -> np.ndarray:
    """[turbine, sector, speed], in % of the damage that the design class does."""
    choice = site.choices[0]
    places = [choice.turbines.index(name) for name in turbines]
    return 100 * choice.damage[places, site.targets.index(target)]


def farm_map(site: SiteAssessment, ranked: Ranked) -> Figure:
    figure, parts = panels(len(ranked), columns=2, size=(5.2, 4.2))
    reach = max((rows["load_ratio"] - 1).abs().max() for rows in ranked.values())
    scale = CenteredNorm(1, float(np.clip(reach, 0.05, 0.3)))
    for axes, (target, rows) in zip(parts, ranked.items(), strict=True):
        dots = turbine_map(axes, rows, c=rows["load_ratio"], cmap="RdBu_r", norm=scale)
        axes.set_title(target)
        if len(rows) > IN_VIEW:  # roses would hide the colours
            continue
        dots.set_sizes(dots.get_sizes() / 2)
        centres = np.asarray(dots.get_offsets())
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2)
        radii = np.sqrt(_damage(site, target, rows["turbine"]).sum(axis=2)).repeat(2, axis=1)
        radii *= 0.7 * np.median(np.sort(gaps)[:, 1]) / max(radii.max(), 1e-300)
        outlines = centres[:, None] + radii[..., None] * np.c_[np.sin(_EDGES), np.cos(_EDGES)]
        axes.add_collection(PolyCollection(list(outlines), fc=_PALE, ec=GREY, lw=0.4))
        axes.margins(0.04)
    figure.colorbar(dots, ax=parts, label="DEL over the design class's", extend="both", aspect=50)
    return figure


def roses(site: SiteAssessment, ranked: Ranked) -> Figure:
    figure, parts = _panels(ranked, 3.0, polar=True)
    wind = site.probability.sum(axis=1)
    for axes, target, worst in parts:
        damage = _damage(site, target, [worst])[0].sum(axis=1)
        shares = [100 * each.repeat(2) / max(each.sum(), 1e-300) for each in (damage, wind)]
        axes.fill(_EDGES, shares[0], color=COLOURS[1], lw=0, label="% of its damage")
        axes.fill(_EDGES, shares[1], fill=False, ec="black", lw=0.9, label="% of the wind")
        axes.set(theta_zero_location="N", theta_direction=-1, title=f"{target} of {worst}")
        axes.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
        axes.set_ylim(0)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.set(rlabel_position=120)
    legend(figure)
    return figure


def by_speed(site: SiteAssessment, ranked: Ranked) -> Figure:
    figure, parts = _panels(ranked, 2.6)
    for axes, target, worst in parts:
        damage = _damage(site, target, ranked[target]["turbine"]).sum(axis=1)
        _lines(axes, site, damage, 100 * site.design_damage[site.targets.index(target)])
        axes.set(title=f"{target} of {worst}", ylabel="% of the class's damage")
    legend(figure)
    return figure


def _lines(axes: Axes, site: SiteAssessment, turbines: np.ndarray, design: np.ndarray) -> None:
    """`turbines` is [turbine, speed], with the named one first."""
    if len(turbines) > 1:
        span = turbines.min(axis=0), turbines.max(axis=0)
        axes.fill_between(site.speeds, *span, color=_PALE, lw=0, label="all turbines")
    axes.plot(site.speeds, turbines[0], color=COLOURS[1], label="the named turbine")
    axes.plot(site.speeds, design, "k--", label=f"class {site.options.design_class}")
    axes.set_xlabel("free wind speed (m/s)")
    axes.set_ylim(0)


def turbulence(site: SiteAssessment, ranked: Ranked) -> Figure:
    """A panel for each Wöhler exponent, on which alone it depends."""
    by_exponent = {rows["wohler_exponent"].iloc[0]: name for name, rows in ranked.items()}
    figure, parts = panels(
        len(by_exponent), columns=3, size=(max(3.6, 10 / max(2, len(by_exponent))), 3.2)
    )
    choice = site.choices[0]
    for axes, (exponent, target) in zip(parts, sorted(by_exponent.items()), strict=True):
        names = ranked[target].sort_values("turbulence_ratio", ascending=False)["turbine"]
        places = [choice.turbines.index(name) for name in names]
        effective = choice.effective_turbulence[places, site.targets.index(target)]
        axes.plot(site.speeds, 100 * site.ambient_turbulence, label="mean without wakes")
        _lines(axes, site, 100 * effective, 100 * site.design_turbulence)
        axes.set(title=f"m = {exponent:g}, {names.iloc[0]}", ylabel="turbulence intensity (%)")
    legend(figure)
    return figure


def trade(site: SiteAssessment, ranked: Ranked) -> Figure:
    figure, parts = _panels(ranked, 2.8)
    marks = {}
    for axes, target, _ in parts:
        rows: Any = site.comparison[site.comparison["target"] == target].itertuples()
        for row, colour, shape in zip(rows, cycle(COLOURS[:7]), cycle("osD^v")):
            lost = -100 * row.energy_change
            look: dict[str, Any] = {"color": colour, "marker": shape, "ls": ""}
            (marks[row.choice],) = axes.plot(lost, 100 * row.worst_damage_change, ms=8, **look)
            axes.plot(lost, 100 * row.mean_damage_change, ms=8, mfc="none", **look)
        axes.margins(0.15)
        axes.set(title=target, xlabel="energy lost (%)", ylabel="change in damage (%)")
    legend(figure, marks)
    return figure
