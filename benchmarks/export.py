"""Each family's ONNX file against `predict`, in a process that cannot import windfatigue.

The data is simulated. The models have two targets and are fitted on two folds; the two-stage GP
also learns its two waked inputs. The rows are drawn evenly from each input's fitted range and a
tenth beyond. Times are the least CPU time of a few calls, on one thread. The difference is the
largest in any numeric column, and the target is 0.1 %. The target for time is at most 1×.
"""

import json
import os
import sys
import time
import timeit
import warnings

import numpy as np
import pandas as pd
from harness import show, timed, workspace

import windfatigue

ROWS = 30_000
FREE = "data=free features=conditions data.targets=[RootMyb1_del,TwrBsMyt_del] model="
FAMILIES = ("ridge", "polynomial", "xgboost", "mlp", "gp", "sparse_gp", "hetero_gp", "ensemble")
WAKED = "RootMyb1_del,TwrBsMyt_del,waked_wind_speed,waked_turbulence_intensity"
MODELS = {name: FREE + name for name in FAMILIES}
MODELS["gp, two stages"] = f"data=derate data.targets=[{WAKED}]"
ALONE = f"""
import json, sys, time, timeit
sys.modules["windfatigue"] = None
import numpy as np, onnxruntime

options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session = onnxruntime.InferenceSession("model.onnx", options)
inputs = json.loads(session.get_modelmeta().custom_metadata_map["inputs"])
shares = np.random.default_rng(0).uniform(0, 1.1, (len(inputs), {ROWS}))
rows = {{n: i["min"] + s * (i["max"] - i["min"]) for (n, i), s in zip(inputs.items(), shares)}}
names = [output.name for output in session.get_outputs()]
np.savez("rows.npz", **rows, **dict(zip(names, session.run(None, rows))))
print(json.dumps([
    min(timeit.repeat(lambda: session.run(None, some), timer=time.process_time, number=1, repeat=3))
    for some in ({{n: x[:1] for n, x in rows.items()}}, rows)
]))
"""


def seconds(model: windfatigue.LoadedModel, rows: pd.DataFrame) -> float:
    return min(timeit.repeat(lambda: model.predict(rows), "", time.process_time, 3, 1))


def measure(words: str) -> list[str]:
    (run,) = windfatigue.train(*words.split(), "model.folds=2")
    model = windfatigue.load_model(f"{run.model}@{run.version}")
    size = windfatigue.export(model, "model.onnx").stat().st_size
    one, many = json.loads(timed(sys.executable, "-c", ALONE).out)
    found = pd.DataFrame(dict(np.load("rows.npz")))
    rows = found[list(model.inputs)]
    expected = model.predict(rows)
    inside = expected.pop("in_domain")
    return [
        f"{size / 1e6:.2f} MB",
        f"{(found[list(expected)] / expected - 1).abs().max(axis=None):.0e}",
        f"{(found['in_domain'] != inside).sum()}",
        f"{one / seconds(model, rows[:1]):.2f}× ({one * 1e3:.2f} ms)",
        f"{many / seconds(model, rows):.2f}× ({many * 1e3:.0f} ms)",
    ]


def main() -> None:
    warnings.simplefilter("ignore", windfatigue.InputWarning)
    with workspace() as root:
        os.chdir(root)
        rows = [[name, *measure(words)] for name, words in MODELS.items()]
    header = ["family", "file", "relative difference", "rows whose `in_domain` differs"]
    show("Against `predict`", [*header, "time for one row", f"for {ROWS:,} rows"], rows)


if __name__ == "__main__":
    main()
