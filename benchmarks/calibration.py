"""Whether bounds, summed damage and its interval hold on few rows, and on harder data.

The datasets are the simulated `free`, `wake`, `derate` and `offshore` (from their conditions), the
simulated farm of ../shared (one turbine in each draw), and MHKiT's measured turbine. That has no
DELs, so the standard deviations of its moments stand for them. Each has a blade load (m = 10) and a
tower load (m = 4). The harder copies multiply the loads by noise with heavy tails (4 % times
Student's t with 3 degrees of freedom), or by a gain for each week (5 %), or leave out the
turbulence.

Each draw tests on a random fifth of the weeks, and fits on so many rows of the others. Without
timestamps, a week is a twentieth of the rows, and the model is not told of it. The interval of a
sum is the one that `damage` gives. Plain XGBoost has the library's defaults, and its damage is
Neq·DEL^m. An error is |predicted / true − 1|, which cannot exceed 100 % for a sum that is too low;
the factor is the larger over the smaller, and its mean is geometric.

The rules were designed on other draws of these same datasets, mostly with `xgboost` and `ridge`.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from farm_accuracy import TABLES, TASK, damage, fitted, plain_xgboost, read_farm
from harness import SHARED, needs_shared, show

from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema, Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.prediction.uncertainty import BlockErrors
from windfatigue.workspace import SAMPLE

CONDITIONS = TABLES | {
    "offshore": [*TABLES["free"], "yaw", "wave_height", "wave_period", "wave_direction"]
}
COPIES = ("as it is", "heavy tails", "changing gain", "input left out")
TURBULENCE = ("turbulence_intensity", "iref", "wind_speed_std", "wind_speed_min", "wind_speed_max")
SIZES = (40, 150, None)
DRAWS = {"xgboost": 6, "gp": 1}


def datasets() -> Iterator[tuple[str, list[Dataset], Task]]:
    for name, inputs in CONDITIONS.items():
        runs = read_dataset(SAMPLE / name, name)
        columns = runs.schema.columns
        targets = {key: columns[key] for key in ("RootMyb1_del", "TwrBsMyt_del")}
        yield name, [runs], Task(inputs={key: columns[key] for key in inputs}, targets=targets)
    farm = read_farm()
    yield "farm", [farm.of_turbine(turbine) for turbine in farm.turbines], TASK
    files = {"mean": "means", "std": "std", "min": "mins", "max": "maxs"}
    parts = {
        statistic: pd.read_csv(SHARED / "public/mhkit_loads" / f"data_loads_{file}.csv")
        for statistic, file in files.items()
    }
    signals = {"wind_speed": "uWind_80m", "power": "ActivePower"}
    table = pd.DataFrame({f"{s}_{n}": parts[n][signals[s]] for s, n in product(signals, parts)})
    task = Task(inputs=dict.fromkeys(table, Column()), targets=TASK.targets)
    table[list(task.targets)] = parts["std"][["BL3_FlapMom", "TB_ForeAft"]].to_numpy()
    schema = Schema(kind="table", columns=task.inputs | task.targets)
    yield "measured", [Dataset("measured", table.rename(index=str), schema)], task


def drawn(
    rows: Dataset, task: Task, copy: str, size: int | None, random: np.random.Generator
) -> tuple[Dataset, Dataset, Task]:
    weeks = np.arange(len(rows)) * 20 // len(rows)
    if "timestamp" in rows.table:
        weeks = pd.factorize(rows.table["timestamp"].dt.strftime("%G-%V"))[0]
    count, loads = weeks.max() + 1, rows.values(list(task.targets))
    if copy == "heavy tails":
        loads = loads * np.exp(np.clip(0.04 * random.standard_t(3, loads.shape), -0.7, 0.7))
    elif copy == "changing gain":
        loads = loads * random.lognormal(0, 0.05, (count, 2))[weeks]
    elif copy == "input left out":
        task = task.replace(inputs={k: c for k, c in task.inputs.items() if k not in TURBULENCE})
    rows = replace(rows, table=rows.table.assign(**dict(zip(task.targets, loads.T, strict=True))))
    test = random.permutation(count)[weeks] < round(count / 5)
    train = np.sort(random.permutation(np.flatnonzero(~test))[:size])
    return rows.take(train), rows.take(test), task


def scored(train: Dataset, test: Dataset, task: Task, family: str) -> Iterator[dict]:
    model = fitted(train, task, family)[0]
    ours, plain = model.predict(test), plain_xgboost(train, test, task)
    for name, column in task.targets.items():
        true, expected = test.table[name], ours[f"{name}_damage"].to_numpy()
        total, blocks = damage(true, column).sum(), model.validation[name]
        errors = BlockErrors.of(blocks["rows"], blocks["predicted"], blocks["actual"])
        yield {
            "m": f"{column.wohler_exponent:g}",
            "coverage": true.between(ours[f"{name}_lower"], ours[f"{name}_upper"]).mean(),
            "ours": expected.sum() / total,
            "plain": plain[f"{name}_damage"].sum() / total,
            "margin": errors.margin(expected),
        }


def trials() -> Iterator[dict]:
    random = np.random.default_rng(1)
    for (name, turbines, task), size, copy in product(datasets(), SIZES, COPIES):
        if (size or 0) > 0.8 * len(turbines[0]):
            continue
        # All the farm's rows take long, and are too many for an exact process.
        draws = {"xgboost": 1} if name == "farm" and size is None else DRAWS
        for family in (family for family, count in draws.items() for _ in range(count)):
            rows = turbines[random.integers(len(turbines))]
            case = {"model": family, "data": name, "rows": str(size or "all"), "copy": copy}
            for found in scored(*drawn(rows, task, copy, size, random), family):
                yield case | found


def figures(own: pd.DataFrame) -> list[str]:
    logs, errors = np.log(own[["ours", "plain"]]).abs(), (own[["ours", "plain"]] - 1).abs()
    return [
        str(len(own)),
        f"{own['coverage'].mean():.0%}",
        f"{(logs['ours'] <= own['margin']).mean():.0%}",
        f"{np.exp(own['margin'].median()):.2f}",
        "{:.0%} ({:.0%})".format(*errors.mean()),
        "{:.0%} ({:.0%})".format(*errors.max()),
        "{:.2f} ({:.2f})".format(*np.exp(logs.mean())),
        "{:.1f} ({:.1f})".format(*np.exp(logs.max())),
        "{:.2f} ({:.2f})".format(*own[["ours", "plain"]].median()),
    ]


def main() -> None:
    needs_shared()
    warnings.simplefilter("ignore")
    found = pd.DataFrame(trials())
    header = ["sums", "rows in their bounds", "sums in their interval", "its median factor"]
    header += ["mean error", "worst error", "mean factor", "worst factor", "median ratio"]
    print("Figures in brackets are plain XGBoost's. The targets, at each size: 85–95 % of the rows")
    print("and 85 % or more of the sums, and no mean or worst error above plain XGBoost's.")
    tables = {"model": "By size", "m": "By exponent", "data": "By dataset", "copy": "By copy"}
    for key, title in tables.items():
        groups = found.groupby([key, "rows"], sort=False)
        order = [(each, rows) for each in found[key].unique() for rows in found["rows"].unique()]
        lines = ([*at, *figures(groups.get_group(at))] for at in order if at in groups.groups)
        show(title, [key, "rows", *header], lines)


if __name__ == "__main__":
    main()
