"""A lifetime as report.html with its plots, and as tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from windfatigue.atomic import atomic_files, write_text
from windfatigue.charts import COLOURS, GREY, axis_label, legend, panels
from windfatigue.errors import InputError
from windfatigue.formats.tables import write_table
from windfatigue.load_cases.case_table import STATES
from windfatigue.load_cases.options import LifetimeOptions
from windfatigue.load_cases.totals import Lifetime, assess
from windfatigue.pages import render, require_folder, require_inputs_kept

FILES = ("report.html", "lifetime.csv", "shares.csv", "matrix.csv")
_BINS = 32
# Channels with plots, cases in a list, and wind speeds with a bar each.
_PLOTTED, _LISTED, _SPEEDS = 12, 5, 26


class Matrix(NamedTuple):
    """The life's cycles as [range bin, mean bin], and the edges of both."""

    cycles: np.ndarray
    ranges: np.ndarray
    means: np.ndarray


def report_lifetime(
    paths: Sequence[Path], options: LifetimeOptions, output: Path | None
) -> Lifetime:
    """Assess them, and write the page that `output` names, or else FILES in that folder."""
    if output is None:
        return assess(paths, options)
    is_page = output.suffix.lower() in (".html", ".htm")
    if output.suffix.lower() in (".csv", ".json", ".parquet", ".xlsx"):
        raise InputError(f"-o takes a folder or a page, not {output}. For the table, use > FILE.")
    folder, names = (output.parent, [output.name]) if is_page else (output, FILES)
    require_folder(folder)
    if not is_page:
        require_inputs_kept(folder, names, [*paths, *filter(None, [options.cases])])
    life = assess(paths, options)
    _write(life, [folder / name for name in names])
    return life


def _write(life: Lifetime, files: Sequence[Path]) -> None:
    matrices, sections = _matrices(life), list[dict[str, Any]]()
    groups = life.shares.groupby(["channel", "m"], sort=False)
    for row, (_, own) in zip(life.table.itertuples(), groups, strict=True):
        worst = own.nlargest(_LISTED, "damage_share")
        if row.lifetime_del and len(sections) < _PLOTTED:
            figure = _figure(row, own, matrices.get(row.channel))
            sections.append({"row": row, "figure": figure, "worst": list(worst.itertuples())})
    html = render(
        "lifetime.html",
        title="Lifetime loads",
        simulated=life.runs.statistics.schema.simulated,
        life=life,
        rows=list(life.table.itertuples()),
        sources=[_source(own) for _, own in groups],
        sections=sections,
        shown=_shown,
    )
    with atomic_files(files) as (page, *others):
        write_text(page, html)
        for path, table in zip(others, (life.table, life.shares, _cells(matrices)), strict=False):
            write_table(table, path)


def _matrices(life: Lifetime) -> dict[str, Matrix]:
    """Of the cycles as they were counted, without Goodman's correction."""
    if life.runs.rules is None:
        return {}
    matrices, units = {}, {}
    for row in life.table[life.table["max"] > life.table["min"]].itertuples():
        # The margin keeps rounding from putting the largest cycle outside.
        span, edges = 1.001 * (row.max - row.min), MaxNLocator(_BINS).tick_values
        ranges, means = np.asarray(edges(0, span)), np.asarray(edges(row.min, row.min + span))
        matrices[row.channel] = Matrix(np.zeros((len(ranges) - 1, len(means) - 1)), ranges, means)
        units[row.channel] = row.unit if pd.notna(row.unit) else None
    repeats = life.runs.cases["repeats"]
    for case, name, cycles in life.runs.cycles(units):
        total, ranges, means = matrices[name]
        own = cycles.ranges.clip(0, ranges[-1]), cycles.means.clip(means[0], means[-1])
        total += np.histogram2d(*own, (ranges, means), weights=cycles.counts * repeats[case])[0]
    return matrices


def _cells(matrices: dict[str, Matrix]) -> pd.DataFrame:
    rows = [
        (name, *ranges[i : i + 2], *means[j : j + 2], cycles[i, j])
        for name, (cycles, ranges, means) in matrices.items()
        for i, j in np.argwhere(cycles)
    ]
    header = ["channel", "range_from", "range_to", "mean_from", "mean_to", "cycles"]
    return pd.DataFrame(rows, columns=header)


def _shown(value: Any) -> str:
    if pd.isna(value) or isinstance(value, str):
        return "–" if pd.isna(value) else value
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def _source(own: pd.DataFrame) -> list[str]:
    """The winds that do the middle 80 % of the damage, and the share of each state."""
    by_speed = own.groupby("wind_speed")["damage_share"].sum()
    winds = "–"
    if by_speed.sum() > 0.99:
        ends = by_speed.index[by_speed.cumsum().searchsorted([0.1, 0.9])]
        winds = "–".join(dict.fromkeys(f"{speed:.3g}" for speed in ends))
    by_state = own.groupby("state")["damage_share"].sum()
    return [winds, *(f"{by_state[state]:.1%}" for state in STATES if state in by_state)]


def _figure(row: Any, own: pd.DataFrame, matrix: Matrix | None) -> Figure:
    unit = row.unit if pd.notna(row.unit) else None
    figure, (shares, loads, *rest) = panels(4 if matrix else 2, columns=2, size=(5.2, 2.7))
    unplaced = own["damage_share"][own["wind_speed"].isna()].sum()
    by_wind = unplaced < 0.5
    x = own["wind_speed"] if by_wind else pd.Series(range(1, len(own) + 1), own.index)
    bins = x if x.nunique() <= _SPEEDS or not by_wind else x.round()
    sums = own.groupby([bins, "state"])["damage_share"].sum().unstack(fill_value=0)
    width, below = 0.8 * np.clip(np.diff(sums.index).min(initial=2), 0.4, 2), 0.0
    for state, colour in zip(STATES, COLOURS, strict=False):
        if state in sums:
            shares.bar(sums.index, sums[state], width, bottom=below, color=colour, label=state)
            below += sums[state].to_numpy()
            chosen = own["state"] == state
            loads.plot(x[chosen], own["del_1hz"][chosen], "o", color=colour, ms=4, alpha=0.7)
    time = own["time_share"].groupby(bins).sum()
    shares.plot(time.index, time, "_", color="black", ms=9, mew=1.5, label="share of the time")
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    across = "wind speed (m/s)" if by_wind else "case, in the order of shares.csv"
    rest_of = f" ({unplaced:.1%} has no wind speed)" if by_wind and unplaced else ""
    shares.set(
        title=f"Share of the damage{rest_of}", xlabel=across, ylim=(0, 1.05 * shares.get_ylim()[1])
    )
    loads.set(title="DEL of each run, at 1 Hz", xlabel=across, ylabel=axis_label("DEL", unit))
    loads.set_ylim(0, 1.08 * own["del_1hz"].max())
    if matrix:
        _cycles(figure, rest, matrix, unit)
    legend(figure)
    return figure


def _cycles(figure: Figure, axes: list[Axes], matrix: Matrix, unit: str | None) -> None:
    (cycles, ranges, means), (grid, spectrum) = matrix, axes
    mesh = grid.pcolormesh(means, ranges, np.ma.masked_equal(cycles, 0), norm=LogNorm())
    figure.colorbar(mesh, ax=grid, label="cycles in the life")
    label = axis_label("range", unit)
    grid.set(title="Range–mean matrix", xlabel=axis_label("mean", unit), ylabel=label)
    grid.locator_params(axis="x", nbins=5)
    above = cycles.sum(axis=1)[::-1].cumsum()[::-1]
    spectrum.semilogx(above[above > 0], ranges[:-1][above > 0], ".-", color=GREY)
    spectrum.set(title="Load spectrum", xlabel="cycles in the life above this range", ylabel=label)
    spectrum.set_ylim(grid.get_ylim())
