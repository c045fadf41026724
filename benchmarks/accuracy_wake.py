"""Our defaults and the paper's TCN on the same five folds of the simulated `wake` runs.

Every figure is out of fold (`split=kfold`), with seed 0, and each model transfers from `free`. The
time is CPU time on one thread for each of the six fits, with its share of any pretraining. The
defaults were designed on the four fifths of these rows that `split=hash` fits on, which flatters
them slightly.

The published network would take hours here, so it is cut down to one network for all targets,
batches of 32 and 100 epochs. That understates it. The paper's own row comes from other data: 32,768
free runs, and 2,048 for each wake position.
"""

from folds import CUT_DOWN, show_r2
from harness import headline

MODELS = [
    *("model=tcn", "model=gp", "model=xgboost", "model=ensemble", "model=gp features=acceleration"),
    *("model=ensemble features=acceleration", "model=mlp", f"experiment=haghi_tcn {CUT_DOWN}=100"),
]

if __name__ == "__main__":
    means = show_r2("wake", MODELS, (0.999, 0.967, 0.974, 0.957, 0.919, 0.807, 0.903))
    print(
        "\nTargets: from wind alone, a mean of 0.98 for the best, with the paper's figure or more "
        "in every column, and 0.97 for `tcn`; with acceleration, 0.985."
    )
    headline(
        "The ensemble on waked runs, out of fold: R² from wind alone, and with acceleration",
        f"{means['model=ensemble']:.3f} and {means['model=ensemble features=acceleration']:.3f}",
    )
