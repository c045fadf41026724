"""The speed of `windfatigue site` on a large farm, and its result on the simulated farm.

The model is `model=gp data=free features=conditions`, and the climate is the simulated farm's mast.

The large farm has Horns Rev 1's 80 positions, scaled to the same 7 diameters of our turbine. Ours
is the whole default `assess_site`: reading the mast, six DELs at three levels of turbulence, their
intervals and domain, and five runs with other wake and turbulence models. PyWake's is one call of
the same wake model, and `loads("OneWT")` with the four DELs of its bundled DTU 10 MW surrogate. Its
other surrogate must be downloaded. The surrogate needs TensorFlow, and is measured if the variable
`PYWAKE_TENSORFLOW` names a folder made by `pip install --target FOLDER tensorflow-cpu
surrogates-interface`. A stricter baseline always runs: the same four networks in NumPy, and tables
of power and thrust. Each time is the median of three, without imports and loading a model.

The simulated farm's true DELs are its gauges' over their known gains, in the periods that all five
turbines have. T06 is left out, as its tower was made to differ, and so are the planted faults. That
farm's wakes are analytic too, so this checks the wiring, and does not show which model is right.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import FARM, needs_shared, planted, show, timed, train, windfatigue, workspace

MAST, REPEATS = FARM / "mast.parquet", 3
TENSORFLOW = os.environ.get("PYWAKE_TENSORFLOW")


class Network:
    """One of PyWake's Keras files: two layers of tanh between linear scalings."""

    def __init__(self, path: Path) -> None:
        import h5py

        with h5py.File(path) as file:
            weights = file["model_weights"]
            layers = [weights[name][name] for name in weights.attrs["layer_names"]]
            self.layers = [(each["kernel:0"][:], each["bias:0"][:]) for each in layers]
            ends = (file[f"{end}_transformers/transformer_0"] for end in ("input", "output"))
            self.scalings = [(each["scale_"][:], each["min_"][:]) for each in ends]
            self.metadata = {"wohler_exponent": file["metadata/wohler_exponent"][()]}
        self.output_names = [path.stem]

    def predict_output(self, x: np.ndarray) -> np.ndarray:
        (scale, shift), (out_scale, out_shift) = self.scalings
        x = (x * scale + shift).astype(np.float32)
        for kernel, bias in self.layers[:-1]:
            x = np.tanh(x @ kernel + bias)
        return (x @ self.layers[-1][0] + self.layers[-1][1] - out_shift) / out_scale


def with_tensorflow():
    from py_wake.examples.data.dtu10mw_surrogate import DTU10MW_1WT_Surrogate

    return pywake_alone(DTU10MW_1WT_Surrogate())


def with_numpy():
    from py_wake.examples.data import example_data_path, hornsrev1
    from py_wake.wind_turbines.wind_turbine_functions import FunctionSurrogates

    files = Path(example_data_path).glob("dtu10mw_surrogate/one_turbine/*_M_*.h5")
    turbine = hornsrev1.V80()
    curves = turbine.powerCtFunction.np_interp  # which would refuse the loads' input TI_eff
    turbine.powerCtFunction.power_ct = lambda ws, run_only, **_: curves(ws, run_only)
    turbine.loadFunction = FunctionSurrogates(
        list(map(Network, files)), lambda ws, TI_eff=0.1: [ws, TI_eff * 100, 0.2, 0]
    )
    return pywake_alone(turbine)


def pywake_alone(turbine):
    from py_wake.deficit_models import BastankhahGaussianDeficit
    from py_wake.examples.data import hornsrev1
    from py_wake.superposition_models import SqrMaxSum, SquaredSum
    from py_wake.turbulence_models import IECWeight, STF2017TurbulenceModel
    from py_wake.wind_farm_models import PropagateDownwind

    added = STF2017TurbulenceModel(
        addedTurbulenceSuperpositionModel=SqrMaxSum(), weight_function=IECWeight()
    )
    wakes = BastankhahGaussianDeficit(), SquaredSum()
    farm = PropagateDownwind(hornsrev1.Hornsrev1Site(), turbine, *wakes, turbulenceModel=added)
    grid = {"wd": np.arange(360), "ws": np.arange(3, 26)}
    east, north = np.array([hornsrev1.wt_x, hornsrev1.wt_y]) * turbine.diameter() / 80
    return lambda: farm(east, north, **grid).loads("OneWT")


def ours(**settings):
    import py_wake  # noqa: F401

    from windfatigue import assess_site, load_model

    model = load_model("free")
    return lambda: assess_site(model, "large.csv", MAST, **settings)


def one_setting():
    return ours(sensitivity=False)


def speed(folder: Path) -> None:
    from py_wake.examples.data.hornsrev1 import wt_x, wt_y

    positions = pd.DataFrame({"east_m": wt_x, "north_m": wt_y}) * 126 / 80
    positions.rename(index="T{}".format).to_csv(folder / "large.csv", index_label="turbine")
    theirs = {"with_tensorflow": "PyWake's bundled surrogate"} if TENSORFLOW else {}
    theirs |= {"with_numpy": "PyWake with NumPy"}
    jobs = theirs | {"ours": "`assess_site`", "one_setting": "`assess_site(sensitivity=False)`"}
    runs = {name: timed(sys.executable, __file__, name, cwd=folder) for name in jobs}
    took, rows = {name: float(run.out) for name, run in runs.items()}, []
    for name, label in jobs.items():
        ratios = ("" if name in theirs else f"{took[name] / took[peer]:.2f}" for peer in theirs)
        rows.append([label, f"{took[name]:.1f}", *ratios, f"{runs[name].megabytes:,.0f}"])
    whole = windfatigue("site", "free", "--layout", "large.csv", "--climate", MAST, cwd=folder)
    label = "The command, with imports and the page"
    rows.append([label, f"{whole.seconds:.1f}", *[""] * len(theirs), f"{whole.megabytes:,.0f}"])
    over = (f"over {label} (target: 1.5)" for label in theirs.values())
    header = ["what", "seconds", *over, "peak MB (target: 2,000)"]
    show("80 turbines × 360 directions × 23 speeds", header, rows)


def accuracy(folder: Path) -> None:
    rows, gauge = pd.read_parquet(FARM / "scada.parquet"), "tower_fore_aft_del"
    gains = pd.read_csv(FARM / "gauge_gains.csv", index_col="turbine")[gauge].drop("T06").dropna()
    loads = rows[~planted(rows)].pivot(index="timestamp", columns="turbine", values=gauge)
    true = ((loads[gains.index].dropna() / gains) ** 4).mean() ** 0.25
    true /= true.mean()
    lines = [["true, over the mean", *true.map("{:.3f}".format), ""]]
    inputs = "--layout", FARM / "layout.csv", "--climate", MAST, "--set", "sensitivity=false"
    for name in ("crespo-hernandez", "frandsen", "frandsen-bell"):
        answer = windfatigue("site", "free", *inputs, "--turbulence", name, "--json", cwd=folder)
        table = pd.DataFrame(json.loads(answer.out)["site"]).set_index(["target", "turbine"])
        found = table.loc["TwrBsMyt_del", "equivalent_del"][true.index]
        errors = found / found.mean() / true - 1
        lines.append([name, *errors.map("{:+.1%}".format), f"{errors.abs().max():.1%}"])
    header = ["turbulence", *true.index, "worst (target for Crespo–Hernández: 2 %)"]
    show("The error of each tower's DEL, relative to the farm's", header, lines)


if __name__ == "__main__" and sys.argv[1:]:
    warnings.simplefilter("ignore")
    sys.path[:0] = [TENSORFLOW] * (sys.argv[1] == "with_tensorflow")
    work, seconds = globals()[sys.argv[1]](), []
    for _ in range(REPEATS):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    print(np.median(seconds))
elif __name__ == "__main__":
    needs_shared()
    with workspace() as root:
        train("model=gp", "data=free", "features=conditions", cwd=root)
        speed(root)
        accuracy(root)
