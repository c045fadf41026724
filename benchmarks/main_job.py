"""The main job, `python train.py model=tcn data=wake`, on the simulated sample.

Each seed starts in a new workspace, so its time includes the data checks, creating MLflow's store
and pretraining on `free`. R² is the mean over the seven targets on the test rows. The
README's picture is the plot that the run with seed 0 logged.
"""

import io
import shutil
import sys
from pathlib import Path

import pandas as pd
from harness import CHECKOUT, SHARED, headline, mean, show, timed, train, windfatigue, workspace


def disagreement(root: Path) -> str:
    """Between predictions from raw outputs and from the database's rows of the same cases."""
    files = sorted((SHARED / "nrel5mw" / "wake" / "raw").glob("*.outb"))
    if not files:
        return "needs ../shared"
    raw, rows = (
        pd.read_csv(io.StringIO(windfatigue("predict", "wake.nrel5mw", *given, cwd=root).out))
        for given in (files, ["data/wake"])
    )
    targets = [name for name in raw if name.endswith(("_del", "_mean"))]
    ratios = raw[targets].to_numpy() / rows.set_index("case").loc[raw["case"], targets].to_numpy()
    return f"{abs(ratios - 1).max():.3%} in {len(files)} files"


def main() -> None:
    scores, seconds = [], []
    for seed in range(3):
        with workspace() as root:
            (run,), took = train("model=tcn", "data=wake", f"seed={seed}", cwd=root)
            scores.append(mean(run))
            seconds.append(took.seconds)
            if seed == 0:
                worst = disagreement(root)
                (plot,) = root.glob(f"mlruns/**/{run['run_id']}/**/predicted_against_true.png")
                shutil.copyfile(plot, CHECKOUT / "docs" / "images" / "wake.png")
    program = Path(sys.executable).with_name("windfatigue")
    helping = sorted(timed(program, "--help").seconds for _ in range(9))[4]
    each = ", ".join(f"{score:.4f}" for score in scores)
    rows = [
        ["wall time, slowest of three", f"{max(seconds):.0f} s", "under 180 s"],
        ["test R², mean of seeds 0–2", f"{sum(scores) / 3:.4f} ({each})", "at least 0.95"],
        ["raw outputs against dataset rows, worst", worst, "agree"],
        ["`windfatigue --help`, median of nine", f"{helping:.2f} s", "at most 0.4 s"],
    ]
    show("The main job", ["figure", "measured", "target"], rows)
    headline(
        "`make train`: time, and test R² on waked runs, mean of power and six DELs",
        f"{max(seconds):.0f} s and {sum(scores) / 3:.3f}",
    )


if __name__ == "__main__":
    main()
