"""Which inputs matter, by a random forest and by TreeSHAP (Tsaklis 2025, section 4.1)."""

import numpy as np
import pandas as pd

from windfatigue import charts
from windfatigue.cluster import threads_here
from windfatigue.datasets.dataset import Dataset
from windfatigue.models.encoding import Inputs
from windfatigue.models.surrogate import Surrogate
from windfatigue.progress import track
from windfatigue.studies.paired import PairedPredictions, Picture, Section, joined
from windfatigue.training.plans import make_job

_FOREST, _SHAP = "random forest", "TreeSHAP"
_KEYS = {_FOREST: "random_forest", _SHAP: "tree_shap"}
_TREES = 60
_ROWS_PER_TREE = 4000
_MOST_INPUTS = 20
_MOST_TARGETS_NAMED = 3


def analyse(paired: PairedPredictions) -> Section:
    baseline, seed = paired.baseline, paired.baseline.plan.config.seed
    found: dict[str, list[pd.DataFrame]] = {_FOREST: [], _SHAP: []}
    for turbine in track(paired.turbines, "Ranking the inputs", len(paired.turbines)):
        partition = make_job(baseline.plan, turbine).final
        # Fitted rows, so that a choice of inputs made from this page has not seen the test rows.
        rows = partition.rows.take(partition.fitted)
        surrogate = baseline.surrogate(turbine)
        found[_FOREST].append(forest_importance(surrogate, rows, seed))
        if (shapley := surrogate.importance(rows)) is not None:
            found[_SHAP].append(shapley)
    shares = {method: _shares(frames) for method, frames in found.items() if frames}
    text = (
        f"Both rankings are of the inputs of “{baseline.name}”, on its fitted rows. The forest's "
        "is the fall in squared error at the splits on an input, and TreeSHAP's the mean size of "
        "an input's contribution to the fitted model. Inputs that move together, such as wind "
        "speed and power, share their credit arbitrarily: only fitting without an input shows "
        "whether it is needed."
    )
    if _SHAP not in shares:
        family = baseline.plan.config.model.family
        text += f" model={family} has no TreeSHAP values; model=xgboost has."
    findings = [_finding(shares, target) for target in list(paired.targets)[:_MOST_TARGETS_NAMED]]
    numbers = {_KEYS[method]: frame.to_dict() for method, frame in shares.items()}
    return Section("Importance of the inputs", findings, [_bars(shares), text], numbers)


def forest_importance(surrogate: Surrogate, rows: Dataset, seed: int) -> pd.DataFrame:
    """Mean decrease in impurity as [input, target], on the features that the surrogate sees."""
    from sklearn.ensemble import RandomForestRegressor

    encoding, task = surrogate.encoding, surrogate.task
    features = encoding.scaled(encoding.unscaled(Inputs.of(rows, task)))[:, : len(encoding.origins)]
    names = [*task.inputs, *encoding.summary_names]
    forest = RandomForestRegressor(
        _TREES,
        min_samples_leaf=3,
        max_features=1 / 3,
        max_samples=min(len(rows), _ROWS_PER_TREE),
        n_jobs=threads_here(),
        random_state=seed,
    )
    found = {}
    for target in task.targets:
        each = forest.fit(features, rows.values([target])[:, 0]).feature_importances_
        found[target] = np.bincount(encoding.origins, each, len(names))  # an angle has two features
    return pd.DataFrame(found, index=names)


def _shares(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """The mean over turbines, which may have different neighbours, of each input's share."""
    shares = pd.concat([frame / frame.sum().replace(0, 1) for frame in frames])
    return shares.groupby(level=0, sort=False).sum() / len(frames)


def _finding(shares: dict[str, pd.DataFrame], target: str) -> str:
    rankings = []
    for method, frame in shares.items():
        first = [f"{name} ({share:.0%})" for name, share in frame[target].nlargest(3).items()]
        rankings.append(f"by {method}, {joined(first)}")
    return f"The leading inputs for {target} are, {'; '.join(rankings)}."


def _bars(shares: dict[str, pd.DataFrame]) -> Picture:
    overall = pd.concat(shares.values()).groupby(level=0).mean()
    count, height = min(len(overall), _MOST_INPUTS), 0.8 / len(shares)
    figure, panels = charts.panels(overall.shape[1], columns=2, size=(5.2, 1 + 0.22 * count))
    for axes, target in zip(panels, overall.columns, strict=True):
        names = overall[target].nlargest(count).index
        for place, (method, frame) in enumerate(shares.items()):
            rows = np.arange(count) - 0.4 + height * (place + 0.5)
            axes.barh(rows, 100 * frame.loc[names, target], height, label=method)
        axes.set_yticks(range(count), names)
        axes.set(title=target, xlabel="share of importance (%)", ylim=(count - 0.5, -0.5))
        axes.legend(loc="lower right")
    return Picture(figure, "Each input's share of the importance, as a mean over the turbines.")
