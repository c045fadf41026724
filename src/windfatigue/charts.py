"""The look that all plots share. Figures are made without pyplot, so they need no display."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.figure import Figure
    from pandas import DataFrame

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999")
GREY = "#777777"
# What drawing imports on use, which a worker may import ahead of it.
LIBRARIES = ("matplotlib.figure", "matplotlib.backends.backend_agg")
# How many turbines a page names or lists without being asked.
IN_VIEW = 20
_LEGEND_COLUMNS = 8
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    # A dollar sign in a user's column name is not mathematics.
    "text.parse_math": False,
}


@contextmanager
def style_restored() -> Iterator[None]:
    """Undo what `panels` changes in Matplotlib's settings, which the caller's plots share."""
    loaded = sys.modules.get("matplotlib")
    before = loaded and {key: loaded.rcParams[key] for key in _STYLE}
    try:
        yield
    finally:
        if loaded := sys.modules.get("matplotlib"):
            loaded.rcParams.update(before or {key: loaded.rcParamsOrig[key] for key in _STYLE})


def panels(
    count: int = 1,
    *,
    title: str = "",
    columns: int = 4,
    size: tuple[float, float] = (3.6, 3.0),
    polar: bool = False,
) -> tuple["Figure", list["Axes"]]:
    """A figure of `count` panels, each `size` inches."""
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update(_STYLE)
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    if title:
        figure.suptitle(title, fontsize=11, wrap=True)
    return figure, [figure.add_subplot(rows, columns, at + 1, polar=polar) for at in range(count)]


def legend(figure: "Figure", lines: Mapping[str, "Artist"] | None = None) -> None:
    """One legend below all the panels, of `lines` by name or else of whatever has a label.

    Matplotlib passes over a label that starts with an underscore, so give users' names in `lines`.
    """
    if lines is None:
        found = (axes.get_legend_handles_labels() for axes in figure.axes)
        lines = {label: line for pair in found for line, label in zip(*pair, strict=True)}
    if lines:
        names = [f" {name}" for name in lines]
        figure.legend(
            list(lines.values()), names, loc="outside lower center", ncols=_LEGEND_COLUMNS
        )


def turbine_map(axes: "Axes", rows: "DataFrame", **colours: Any) -> "PathCollection":
    """A dot for each `turbine`, at `east_m` and `north_m`. Of many, the first five are named."""
    east, north = ((rows[c] - rows[c].min()) / 1000 for c in ("east_m", "north_m"))
    size = min(220, 6000 / len(rows))
    dots = axes.scatter(east, north, size, ec="black", zorder=3, **colours)
    look: dict[str, Any] = {"bbox": {"color": "white", "alpha": 0.8, "pad": 0.5}, "zorder": 4}
    named = rows["turbine"].head(5 if len(rows) > IN_VIEW else len(rows))
    for name, x, y in zip(named, east, north, strict=False):
        axes.annotate(name, (x, y), (3 + size**0.5 / 2, -3), textcoords="offset points", **look)
    axes.margins(0.12)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="east (km)", ylabel="north (km)")
    return dots


def png(figure: "Figure") -> bytes:
    from matplotlib.ticker import LogFormatter, NullFormatter

    # Matplotlib writes a log axis's ticks as mathematics, which `panels` has turned off.
    for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def axis_label(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit and unit != "-" else name
