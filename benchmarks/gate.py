"""How often the gate takes a better version, and how often chance or a bias gets through.

All the data is the simulated sample. In the trials, models of power and six DELs are fitted on the
conditions of `free`, `wake` and `offshore`, three times each on other rows, and 80 further runs are
set aside. A pair is "better" if its error on all 80 is at least 30 % lower, and the gate then sees
a random 40 of them, or all. The planted bias multiplies one target's damage in an otherwise better
version, against a champion whose own damage is right on the 80.

The retrainings are whole commands. Their first version becomes champion without a contest, and is
not counted as a change.
"""

import warnings
from collections.abc import Iterator
from itertools import permutations, product

import numpy as np
import pandas as pd
from calibration import CONDITIONS
from farm_accuracy import damage, fitted
from folds import CHANNELS
from harness import mean, show, train, workspace

from windfatigue.datasets.schema import Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.registry.gate import GateSettings, compare
from windfatigue.workspace import SAMPLE

CASES = {
    "XGBoost on one turbine's SCADA": ["data=scada", "data.turbines=[T01]", "data.size=3000"],
    "MLP on `free`": ["data=free", "model=mlp", "model.folds=2"],
}
TARGETS = ["GenPwr_mean", *(f"{channel}_del" for channel in CHANNELS[1:])]
# Family, rows and seed.
MODELS = [("ridge", 80, 0), ("polynomial", 80, 0), *product(["xgboost"], (40, 80), (0, 1, 2))]
BIASES = list(product(("TwrBsMyt_del", "RootMyb1_del"), (0.5, 1.5, 2, 4)))


def trials(name: str, random: np.random.Generator) -> Iterator[tuple[str, int, bool]]:
    runs = read_dataset(SAMPLE / name, name)
    columns, order = runs.schema.columns, random.permutation(len(runs))
    targets = {key: columns[key] for key in TARGETS}
    task = Task(inputs={key: columns[key] for key in CONDITIONS[name]}, targets=targets)
    test = runs.take(order[:80])
    true, made = test.table[TARGETS], {}
    for family, rows, seed in MODELS:
        model = fitted(runs.take(order[80 : 80 + rows]), task, family, seed)[0]
        made[family, rows, seed] = model.predict(test)
    errors = {
        key: (((p[TARGETS] - true) ** 2).mean() / true.var()).mean() for key, p in made.items()
    }

    def judged(case: str, new: pd.DataFrame, old: pd.DataFrame) -> Iterator[tuple[str, int, bool]]:
        for count in (40, 40, 80):
            at = np.sort(random.permutation(80)[:count])
            parts = test.take(at), new.iloc[at], old.iloc[at], targets
            yield case, count, compare(*parts, "the champion", GateSettings()).wins

    for new, old in permutations(made, 2):
        if new[:2] == old[:2]:
            yield from judged("another seed", made[new], made[old])
        elif errors[new] <= 0.7 * errors[old]:
            yield from judged("better", made[new], made[old])
    best, worst = (made[pick(errors, key=errors.get)].copy() for pick in (min, max))
    for target in TARGETS[1:]:
        sums = f"{target}_damage"
        best[sums] *= damage(true[target], targets[target]).sum() / best[sums].sum()
        worst[sums] = best[sums]
    for target, bias in BIASES:
        biased = best.assign(**{f"{target}_damage": bias * best[f"{target}_damage"]})
        yield from judged(f"better, but {bias:g} times the damage of {target}", biased, worst)


def main() -> None:
    warnings.simplefilter("ignore")
    random, names = np.random.default_rng(100), ("free", "wake", "offshore") * 3
    found = pd.DataFrame(trial for name in names for trial in trials(name, random))
    taken = found.groupby([0, 1])[2].agg(lambda wins: f"{wins.mean():.0%} of {len(wins)}").unstack()
    goals = {"better": "at least 90 %", "another seed": "at most 15 %"}
    rows = [[case, *shares, goals.get(case, "refused")] for case, shares in taken.iterrows()]
    show("Challengers taken", ["challenger", "on 40 rows", "on 80 rows", "target"], rows)
    rows = []
    for name, words in CASES.items():
        with workspace() as root:
            runs, _ = train("-m", *words, "seed=range(20)", cwd=root)
        scores, changes = [mean(run) for run in runs], sum(run["champion"] for run in runs[1:])
        rows.append([name, f"`{' '.join(words)}`", f"{min(scores):.4f}–{max(scores):.4f}", changes])
    show("Twenty retrainings", ["case", "overrides", "test R²", "changes (at most 3)"], rows)


if __name__ == "__main__":
    main()
