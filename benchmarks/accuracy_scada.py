"""Our defaults and the presets of Tsaklis (2025) on one turbine of the simulated SCADA sample.

All use the thesis's filter, `filter=normal`, and are tested on the whole weeks of `split=blocked`
instead of its random rows. The seed is 0. Neither side is tuned, although the thesis tunes its
XGBoost and its network for each turbine. The time is that of the whole command.
"""

from harness import show, train, workspace

SHARED_WORDS = ("data=scada", "data.turbines=[T01]", "filter=normal", "split=blocked")
PAIRS = {"xgboost": "xgboost", "mlp": "ann", "sparse_gp": "gp", "polynomial": "polynomial"}


def main() -> None:
    rows = []
    with workspace() as root:
        for family, preset in PAIRS.items():
            for word in (f"model={family}", f"experiment=tsaklis_{preset}"):
                (run,), took = train(word, *SHARED_WORDS, cwd=root)
                each = [run["metrics"][name] for name in ("blade_flap_del", "tower_fore_aft_del")]
                r2 = (f"{metrics['r2']:.4f}" for metrics in each)
                errors = (f"{metrics['damage_error']:+.1%}" for metrics in each)
                rows.append([f"`{word}`", *r2, *errors, f"{took.cpu_seconds:.0f}"])
    figures = (f"{name}, {part}" for name in ("R²", "damage error") for part in ("blade", "tower"))
    show("On T01", ["model", *figures, "CPU s"], rows)
    print("\nTarget: each default has a higher R² than the preset below it.")


if __name__ == "__main__":
    main()
