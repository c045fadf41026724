"""Our defaults and the papers' presets on the same five folds of the simulated NREL 5 MW runs.

Every figure is out of fold (`split=kfold`), with seed 0. On `wake` each model transfers from `free`
as it does by default, and on `free` the GP is given `wake` in the same way. The time is CPU time
on one thread for each of the six fits, with its share of any pretraining. The defaults were
designed on the four fifths of these rows that `split=hash` fits on, which flatters them slightly.

The published networks would take hours here, so they are cut down: one network for all targets and
batches of 32, with at most 100 epochs for the TCN and 400 for the FCNN. That understates them.
The paper's own rows come from other data: 32,768 free runs, and 2,048 for each wake position.
"""

import os
import time
import warnings
from collections.abc import Iterator

import numpy as np
from harness import show, workspace

from windfatigue.prediction.metrics import Metrics
from windfatigue.training.composition import compose
from windfatigue.training.runner import Runner
from windfatigue.workspace import Workspace

CHANNELS = ("GenPwr", "RootMxb1", "RootMyb1", "YawBrMxp", "YawBrMyp", "TwrBsMxt", "TwrBsMyt")
# The five folds, and all the rows.
FITS = 6
FROM_WAKE = "transfer=finetune transfer.source=wake"
CUT_DOWN = "model.per_target=false model.batch_size=32 model.max_epochs"
PRESETS = [f"experiment=haghi_tcn {CUT_DOWN}=100", f"experiment=haghi_fcnn {CUT_DOWN}=400"]
SERIES = {
    "free": ["model=tcn", f"model=gp {FROM_WAKE}", "model=mlp", *PRESETS],
    "wake": [
        *("model=tcn", "model=gp", "model=ensemble", "model=gp features=acceleration"),
        *("model=xgboost", "model=mlp", PRESETS[0]),
    ],
}
PAPER = {
    "free": (1.000, 0.995, 0.998, 0.968, 0.987, 0.936, 0.971),
    "wake": (0.999, 0.967, 0.974, 0.957, 0.919, 0.807, 0.903),
}
TARGETS = {
    "free": "Target: a mean of 0.98 for the best from wind alone.",
    "wake": "Targets: from wind alone, a mean of 0.98 for the best, with the paper's figure or "
    "more in every column, and 0.97 for `tcn`; with acceleration, 0.985.",
}
DERATE = ["model=gp", *(f"experiment=gasparis_{name}" for name in ("gp", "ridge", "ann"))]


def out_of_fold(runner: Runner, data: str, words: str) -> tuple[Metrics, float]:
    started = time.process_time()
    config = compose(runner.workspace, [f"data={data}", "split=kfold", *words.split()])
    (result,) = runner.run([runner.plan(config)], register=False)
    if result.error is not None:
        raise result.error
    return result.fit.metrics, (time.process_time() - started) / FITS


def series_rows(runner: Runner, data: str) -> Iterator[list[str]]:
    for words in SERIES[data]:
        metrics, seconds = out_of_fold(runner, data, words)
        scores = [each["r2"] for each in metrics.values()]
        figures = [f"{score:.3f}" for score in scores]
        name = words.replace(FROM_WAKE, "").partition(CUT_DOWN)[0].strip()
        yield [f"`{name}`", *figures, f"**{np.mean(scores):.4f}**", f"{seconds:.0f}"]
    published = [f"{score:.3f}" for score in (*PAPER[data], np.mean(PAPER[data]))]
    yield ["Haghi and Crawford, other data", *published, ""]


def derating(runner: Runner) -> None:
    fits = {words: out_of_fold(runner, "derate", words) for words in DERATE}
    targets = [name for name in fits[DERATE[0]][0] if not name.startswith("waked")]
    errors = np.array(
        [[metrics[name]["nrmse_mean"] for name in targets] for metrics, _ in fits.values()]
    )
    rows = [
        [name, *(f"{error:.2%}" for error in column)]
        for name, column in zip(targets, errors.T, strict=True)
    ]
    below = (errors[:2] < errors[2:].min(axis=0)).sum(axis=1)
    rows.append(["below both ridge and ANN", *(f"{n} of {len(targets)}" for n in below), "", ""])
    rows.append(["fit, s", *(f"{seconds:.1f}" for _, seconds in fits.values())])
    show("`nrmse_mean` on derate", ["target", *(f"`{words}`" for words in DERATE)], rows)
    print("\nTargets: the GP below both others for most channels, and under 2 % for power.")


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore")
    with workspace() as root, Runner(Workspace(root)) as runner:
        for data in ("wake", "free"):
            show(f"R² on {data}", ["model", *CHANNELS, "mean", "fit, s"], series_rows(runner, data))
            print(f"\n{TARGETS[data]}")
        derating(runner)


if __name__ == "__main__":
    main()
