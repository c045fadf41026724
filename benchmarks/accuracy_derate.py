"""Our GP and the three models of Gasparis et al. on five folds of the simulated `derate` runs.

Every figure is out of fold, with seed 0. There are 96 runs of one seed each, where the paper
averaged six seeds. Our GP was designed by cross-validation on these same rows, which flatters it.
"""

import numpy as np
from folds import out_of_fold
from harness import show

MODELS = ["model=gp", *(f"experiment=gasparis_{name}" for name in ("gp", "ridge", "ann"))]

if __name__ == "__main__":
    fits = list(out_of_fold("derate", MODELS))
    targets = [name for name in fits[0][0] if not name.startswith("waked")]
    errors = np.array([[metrics[name]["nrmse_mean"] for name in targets] for metrics, _ in fits])
    rows = [
        [name, *map("{:.2%}".format, each)] for name, each in zip(targets, errors.T, strict=True)
    ]
    below = (errors[:2] < errors[2:].min(axis=0)).sum(axis=1)
    rows.append(["below both ridge and ANN", *(f"{n} of {len(targets)}" for n in below), "", ""])
    rows.append(["fit, CPU s", *(f"{seconds:.1f}" for _, seconds in fits)])
    show("`nrmse_mean` on derate", ["target", *(f"`{words}`" for words in MODELS)], rows)
    print("\nTargets: the GP below both others for most channels, and under 2 % for power.")
