"""Which of a turbine's rows a model may learn from and be judged on, and their power curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from windfatigue import charts
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Task
from windfatigue.datasets.screening import states as state
from windfatigue.datasets.screening.faults import MISSING, RULES, SOUND, judge
from windfatigue.datasets.screening.limits import (
    POWER,
    POWER_MIN,
    STOPPED,
    WIND,
    Mask,
    sound_values,
)
from windfatigue.datasets.screening.states import Mixture, OperatingStates
from windfatigue.errors import InputError, warn
from windfatigue.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_PER_CLUSTER = 20
_NORMAL_RULES = {
    "unknown state": state.UNKNOWN,
    "idle": state.IDLE,
    "curtailed": state.CURTAILED,
    "off curve": state.OFF_CURVE,
}
_STATE_RULES = {
    "none": {},
    "normal": _NORMAL_RULES,
    "transient": {**_NORMAL_RULES, "transient": state.TRANSIENT},
}


class FilterSettings(Settings):
    method: Literal["none", "normal", "transient"] = "none"
    # Mean power, in the column's unit, at or below which the turbine counts as idle.
    min_power: float = Field(0.0, ge=0)
    # Of the Gaussian mixture.
    clusters: int = Field(8, ge=2, le=50)


@dataclass(frozen=True)
class Screening:
    """`reasons` has each row's first broken rule, or ''; `counts` has every rule applied."""

    keep: Mask
    reasons: NDArray[np.object_]
    counts: dict[str, int]
    states: OperatingStates | None


def screen(
    dataset: Dataset, task: Task, settings: FilterSettings, fitted_on: ArrayLike, seed: int
) -> Screening:
    """Flag one turbine's faulty rows, and those in operating states that the level leaves out.

    Nothing that is fitted, and no flag of a `fitted_on` row, depends on the other rows.
    """
    fitted = np.asarray(fitted_on, dtype=bool)
    if dataset.schema.kind not in ("scada", "table"):
        if settings.method != "none":
            warn(
                f"filter={settings.method} is for ten-minute data; {dataset.name} is not filtered."
            )
        reasons = np.full(len(dataset), "", object)
        if dataset.schema.kind != "histories":
            return Screening(reasons == "", reasons, {}, None)
        gaps = np.isnan(dataset.values([*task.inputs, *task.targets])).any(axis=1)
        reasons[gaps] = RULES[MISSING]
        return Screening(reasons == "", reasons, {RULES[MISSING]: int(gaps.sum())}, None)

    columns = list(dict.fromkeys([*task.required_inputs, *task.targets]))
    first = np.full(len(dataset), len(RULES), np.int8)
    for verdicts in judge(dataset, columns, fitted, task.targets).values():
        first = np.where(verdicts == SOUND, first, np.minimum(first, verdicts))
    first[first == len(RULES)] = SOUND

    rules = list(RULES)
    states = _fit_states(dataset, settings, fitted & (first == SOUND), seed)
    if states is not None:
        codes = states.codes(dataset)
        for rule, code in _STATE_RULES[settings.method].items():
            first[(first == SOUND) & (codes == code)] = len(rules)
            rules.append(rule)
        if settings.method != "none" and STOPPED in dataset.schema.columns:
            first[(first == SOUND) & (sound_values(dataset, STOPPED) > 0)] = len(rules)
            rules.append("logged stop")
        seen = np.unique(codes[fitted & (first == SOUND)])
        states = states.replace(fitted=tuple(state.STATES[code] for code in seen))
    counts = {rule: int((first == code).sum()) for code, rule in enumerate(rules) if code != SOUND}
    return Screening(first == SOUND, np.array(rules, dtype=object)[first], counts, states)


def _fit_states(
    dataset: Dataset, settings: FilterSettings, fitted: Mask, seed: int
) -> OperatingStates | None:
    needed = {"none": [], "normal": [POWER, WIND], "transient": [POWER, WIND, POWER_MIN]}
    for name in needed[settings.method]:
        if name == POWER_MIN and STOPPED in dataset.schema.columns:
            continue
        if name not in dataset.schema.columns or dataset.table[name].isna().all():
            raise InputError(
                f"filter={settings.method} needs the column '{name}', which {dataset.name} lacks. "
                f"Give a column that name in the dataset's YAML, or use "
                f"filter={'normal' if name == POWER_MIN else 'none'}."
            )
    if POWER not in dataset.schema.columns:
        return None
    rows = dataset.take(fitted)
    states = OperatingStates.fit(rows, settings.min_power)
    if settings.method == "none":
        return states
    wind, power = sound_values(rows, WIND), sound_values(rows, POWER)
    producing = (power > settings.min_power) & ~np.isnan(wind)
    wind, power = wind[producing], power[producing]
    if len(wind) < _ROWS_PER_CLUSTER * settings.clusters:
        warn(
            f"{dataset.name}: {len(wind)} producing rows are too few for a mixture of "
            f"{settings.clusters} clusters, so only the power rules filter them."
        )
        return states
    mixture = Mixture.fit(wind, power, states.off_curve(wind, power), settings.clusters, seed)
    return states.replace(mixture=mixture)


_MOST_POINTS = 4000


def power_curve(dataset: Dataset, screening: Screening) -> "Figure":
    """For the rows that were screened. Without wind and power it shows the counts alone."""
    wind, power = sound_values(dataset, WIND), sound_values(dataset, POWER)
    drawable = ~np.isnan(wind + power)
    title = f"{dataset.name}, {', '.join(dataset.turbines)}: "
    title += f"{screening.keep.sum():,} of {len(dataset):,} rows kept"
    title += " (simulated data)" if dataset.schema.simulated else ""
    figure, axes = charts.panels(2 if drawable.any() else 1, title=title, size=(4.8, 3.6))
    removed = [rule for rule, count in screening.counts.items() if count]
    palette = charts.COLOURS[:-1]
    colours = {rule: palette[index % len(palette)] for index, rule in enumerate(removed)}

    bars = axes[-1].barh(
        list(screening.counts),
        list(screening.counts.values()),
        color=[colours.get(rule, charts.GREY) for rule in screening.counts],
    )
    axes[-1].bar_label(bars, fmt="{:,.0f}", padding=3)
    axes[-1].set(xlabel="rows removed", xlim=(0, 1.15 * max([1, *screening.counts.values()])))
    axes[-1].invert_yaxis()
    axes[-1].grid(axis="y", visible=False)
    if not drawable.any():
        return figure

    for rule, colour in {"": "#bbbbbb", **colours}.items():
        rows = np.flatnonzero((screening.reasons == rule) & drawable)
        if len(rows):
            rows = rows[:: -(-len(rows) // _MOST_POINTS)]
            axes[0].plot(wind[rows], power[rows], ".", ms=2.5, color=colour, label=rule or "kept")
    columns = dataset.schema.columns
    axes[0].set_xlabel(charts.axis_label("mean wind speed", columns[WIND].unit))
    axes[0].set_ylabel(charts.axis_label("mean power", columns[POWER].unit))
    axes[0].legend(loc="upper left", markerscale=4, handletextpad=0.1)
    return figure
