"""Out-of-fold figures on the simulated runs, for the benchmarks of accuracy."""

import time
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from harness import show, workspace

from windfatigue.prediction.metrics import Metrics
from windfatigue.training.composition import compose
from windfatigue.training.runner import Runner
from windfatigue.workspace import Workspace

CHANNELS = ("GenPwr", "RootMxb1", "RootMyb1", "YawBrMxp", "YawBrMyp", "TwrBsMxt", "TwrBsMyt")
CUT_DOWN = "model.per_target=false model.batch_size=32 model.max_epochs"
# The five folds, and all the rows.
FITS = 6


def out_of_fold(data: str, models: Sequence[str]) -> Iterator[tuple[Metrics, float]]:
    """Each model's metrics, and its CPU seconds on one thread for a fit."""
    warnings.simplefilter("ignore")
    with workspace() as root, Runner(Workspace(root)) as runner:
        for words in models:
            started = time.process_time()
            config = compose(runner.workspace, [f"data={data}", "split=kfold", *words.split()])
            (result,) = runner.run([runner.plan(config)], register=False)
            if result.error is not None:
                raise result.error
            yield result.fit.metrics, (time.process_time() - started) / FITS


def show_r2(data: str, models: Sequence[str], paper: Sequence[float]) -> dict[str, float]:
    """Returns each model's mean over the targets."""
    means = {}

    def rows() -> Iterator[list[str]]:
        for words, (metrics, seconds) in zip(models, out_of_fold(data, models), strict=True):
            scores = [each["r2"] for each in metrics.values()]
            figures = [f"{score:.3f}" for score in scores]
            name = words.partition(CUT_DOWN)[0].strip()
            means[name] = np.mean(scores)
            yield [f"`{name}`", *figures, f"**{means[name]:.4f}**", f"{seconds:.0f}"]
        published = [f"{score:.3f}" for score in (*paper, np.mean(paper))]
        yield ["Haghi and Crawford, other data", *published, ""]

    show(f"R² on {data}", ["model", *CHANNELS, "mean", "fit, s"], rows())
    return means
