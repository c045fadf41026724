"""How often chance moves the champion: twenty retrainings that differ only in their seed.

The data is the simulated sample. The first version becomes champion without a contest, and is not
counted as a change.
"""

from harness import mean, show, train, workspace

CASES = {
    "XGBoost on one turbine's SCADA": ["data=scada", "data.turbines=[T01]", "data.size=3000"],
    "MLP on `free`": ["data=free", "model=mlp", "model.folds=2"],
}


def main() -> None:
    rows = []
    for name, words in CASES.items():
        with workspace() as root:
            runs, _ = train("-m", *words, "seed=range(20)", cwd=root)
        scores = [mean(run) for run in runs]
        changes = sum(run["champion"] for run in runs[1:])
        rows.append(
            [
                name,
                f"`{' '.join(words)}`",
                f"{min(scores):.4f}–{max(scores):.4f}",
                changes,
                "at most 3",
            ]
        )
    show("Changes of champion", ["case", "overrides", "test R²", "changes", "target"], rows)


if __name__ == "__main__":
    main()
