"""What a sweep's parent run holds: its history, the importance of each setting, and the best."""

from typing import TYPE_CHECKING

import numpy as np
import optuna
import pandas as pd
import yaml
from optuna.trial import FrozenTrial, TrialState

from windfatigue import charts
from windfatigue.formats.tables import write_table
from windfatigue.models.family import ModelSettings
from windfatigue.registry.tracking import Run
from windfatigue.training.composition import escaped
from windfatigue.training.config import Config

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEST = "best.yaml"
_FEWEST_FOR_IMPORTANCE = 3


def best_yaml(config: Config, best: ModelSettings) -> str:
    """A preset that `experiment=` takes, by its path or from conf/experiment/."""
    preset = {
        "defaults": [{"override /model": config.choices.get("model", best.family)}],
        "model": escaped(best.model_dump(mode="json")),
    }
    heading = f"# @package _global_\n# The best settings of a sweep on {config.data.name}.\n"
    return heading + yaml.safe_dump(preset, sort_keys=False, allow_unicode=True)


def log_summary(
    run: Run, config: Config, study: optuna.Study, trials: list[FrozenTrial], best: ModelSettings
) -> None:
    table = pd.DataFrame(
        {"trial": t.number, "state": t.state.name.lower(), "objective": t.value, **t.params}
        for t in trials
    )
    table["objective"] = table["objective"].astype(float).where(table["state"] == "complete")
    counts = {f"trials/{state}": count for state, count in table["state"].value_counts().items()}
    run.log(metrics={"objective": study.best_value, **counts})
    with run.artifacts() as folder:
        (folder / BEST).write_text(best_yaml(config, best), encoding="utf-8")
        write_table(table, folder / "trials.csv")
        (folder / "plots").mkdir()
        figures = {"history": _history(table, config), "importance": _importance(trials)}
        for name, figure in figures.items():
            (folder / "plots" / f"sweep_{name}.png").write_bytes(charts.png(figure))


def _history(table: pd.DataFrame, config: Config) -> "Figure":
    title = f"{config.model.family} on {config.data.name}: {len(table)} trials"
    figure, (axes,) = charts.panels(title=title, size=(7, 3.6))
    complete = table[table["state"] == "complete"]
    axes.plot(complete["trial"], complete["objective"], "o", label="complete")
    lowest = table["objective"].cummin().ffill()
    axes.step(table["trial"], lowest, where="post", label="best so far")
    for state, marker, colour in (("pruned", "|", charts.GREY), ("fail", "x", "black")):
        if len(ended := table["trial"][table["state"] == state]):
            place = axes.get_xaxis_transform()
            label = {"fail": "failed"}.get(state, state)
            axes.plot(
                ended, np.full(len(ended), 0.98), marker, c=colour, transform=place, label=label
            )
    axes.margins(y=0.12)
    axes.set(xlabel="trial", ylabel=f"validation error ({config.sweep.objective})")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _importance(trials: list[FrozenTrial]) -> "Figure":
    """Pruned trials count too, ranked behind those that got further."""
    figure, (axes,) = charts.panels(title="How much each setting matters", size=(7, 3.6))
    tried = [trial for trial in trials if trial.state != TrialState.FAIL and trial.params]
    shares: dict[str, float] = {}
    if len(tried) >= _FEWEST_FOR_IMPORTANCE:
        ranked = optuna.create_study()
        ranked.add_trials(
            optuna.trial.create_trial(params=t.params, distributions=t.distributions, value=rank)
            for rank, t in enumerate(sorted(tried, key=_standing))
        )
        shares = optuna.importance.get_param_importances(ranked)
    if shares:
        axes.barh(list(shares)[::-1], list(shares.values())[::-1])
        axes.set_xlabel("share of the importance for a trial's rank")
    else:
        axes.text(0.5, 0.5, "Too few trials to tell", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
    return figure


def _standing(trial: FrozenTrial) -> tuple[float, float]:
    if trial.state == TrialState.COMPLETE:
        return -np.inf, trial.values[0]
    step = trial.last_step or 0
    return -step, trial.intermediate_values.get(step, np.inf)
