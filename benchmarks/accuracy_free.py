"""Our defaults and the paper's networks on the same five folds of the simulated `free` runs.

The method is that of accuracy_wake. The published FCNN is cut down in the same way, to 400 epochs.
"""

from folds import CUT_DOWN, show_r2

MODELS = [
    *("model=tcn", "model=ensemble transfer=finetune transfer.source=wake", "model=mlp"),
    *(f"experiment=haghi_tcn {CUT_DOWN}=100", f"experiment=haghi_fcnn {CUT_DOWN}=400"),
]

if __name__ == "__main__":
    show_r2("free", MODELS, (1.000, 0.995, 0.998, 0.968, 0.987, 0.936, 0.971))
    print("\nTarget: a mean of 0.98 for the best from wind alone.")
