"""Our defaults on the same five folds of the simulated `offshore` runs of the IEA 15 MW turbine.

Every figure is out of fold (`split=kfold`), with seed 0. The mean leaves out the two mudline
moments, so that it is over the same targets as on the other turbine. The time is CPU time on one
thread for each of the six fits. The summaries of waves and yaw were designed on 120 of these 160
runs, and the TCN's Gaussian process was chosen with all in view, which flatters them slightly.

The side-side mode is almost undamped, and much of its energy dates from before the record. So wind
and waves tell only a part of the side-side DELs, and tower-top acceleration tells nearly all.
"""

import numpy as np
from folds import CHANNELS, out_of_fold
from harness import show

MODELS = [
    f"model={family}{features}"
    for features in ("", " features=acceleration")
    for family in ("tcn", "gp")
]

if __name__ == "__main__":
    rows = []
    for words, (metrics, seconds) in zip(MODELS, out_of_fold("offshore", MODELS), strict=True):
        scores = [each["r2"] for each in metrics.values()]
        figures = [f"{score:.3f}" for score in scores]
        figures.insert(len(CHANNELS), f"**{np.mean(scores[: len(CHANNELS)]):.4f}**")
        rows.append([f"`{words}`", *figures, f"{seconds:.0f}"])
    show("R² on offshore", ["model", *CHANNELS, "mean", "ReactMXss", "ReactMYss", "fit, s"], rows)
    print("\nTargets: a mean of 0.91 for `tcn` from wind and waves, and 0.98 with acceleration.")
