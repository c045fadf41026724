"""Accuracy, intervals, damage and domain on the simulated farm, and on small simulated tables.

It reads ../shared/farm. The planted faults are removed by date, the inputs are the twenty
statistics, and the test rows are those of `split=blocked`.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
import xgboost
from harness import FARM, headline, needs_shared, planted, show

from windfatigue.datasets import splits
from windfatigue.datasets.dataset import Dataset
from windfatigue.datasets.schema import Column, Schema, Task
from windfatigue.datasets.storage import read_dataset
from windfatigue.models.family import FitContext, parse_model_settings
from windfatigue.models.surrogate import Surrogate
from windfatigue.workspace import SAMPLE

FAMILIES = ("ridge", "polynomial", "xgboost", "mlp", "gp", "sparse_gp", "hetero_gp", "ensemble")
FAMILY_ROWS = {"gp": 1500}
ROWS = 12_000
TASK = Task(
    inputs={
        f"{signal}_{statistic}": Column(
            circular=signal == "nacelle_position" and statistic != "std"
        )
        for signal in ("wind_speed", "power", "pitch", "generator_speed", "nacelle_position")
        for statistic in ("mean", "std", "min", "max")
    },
    targets={
        "blade_flap_del": Column(wohler_exponent=10, equivalent_cycles=600),
        "tower_fore_aft_del": Column(wohler_exponent=4, equivalent_cycles=600),
    },
)
TABLES = {
    "free": ["wind_speed", "turbulence_intensity", "shear"],
    "wake": ["wind_speed", "turbulence_intensity", "shear", "wake_y"],
    "derate": ["wind_speed", "iref", "upstream_setpoint", "setpoint"],
}
TABLE_TARGETS = ["RootMxb1_del", "RootMyb1_del", "YawBrMyp_del", "TwrBsMxt_del", "TwrBsMyt_del"]


def read_farm() -> Dataset:
    table = pd.read_parquet(FARM / "scada.parquet")
    table["timestamp"] = pd.to_datetime(table["timestamp"], utc=True)
    table = table[~planted(table)].rename(index=str)
    columns = TASK.inputs | TASK.targets
    return Dataset(
        "farm", table.dropna(subset=list(columns)), Schema(kind="scada", columns=columns)
    )


def divided(dataset: Dataset, method: str) -> list[tuple[Dataset, Dataset]]:
    settings = splits.SplitSettings(method=method)
    masks = splits.held_out(dataset, settings, splits.blocks_of(dataset, settings), "")
    return [(dataset.take(~test), dataset.take(test)) for test in masks]


def fitted(train: Dataset, task: Task, family: str, seed: int = 0) -> tuple[Surrogate, float]:
    settings, split = parse_model_settings({"family": family}), splits.SplitSettings()
    blocks = splits.blocks_of(train, split)
    folds = splits.validation_folds(blocks, split, settings.folds)
    started = time.process_time()
    surrogate = Surrogate.fit(train, settings, FitContext(task, seed), folds, blocks.labels)
    return surrogate, time.process_time() - started


def plain_xgboost(train: Dataset, test: Dataset, task: Task) -> pd.DataFrame:
    """The library's defaults on the raw columns, with damage as Neq times the DEL to the m."""
    columns = {}
    for name, column in task.targets.items():
        model = xgboost.XGBRegressor(n_jobs=1).fit(
            train.values(list(task.inputs)), train.table[name]
        )
        columns[name] = model.predict(test.values(list(task.inputs))).astype(float)
        columns[f"{name}_damage"] = damage(columns[name].clip(0), column)
    return pd.DataFrame(columns, index=test.table.index)


def damage(dels, column: Column):
    return column.equivalent_cycles * dels**column.wohler_exponent


def scores(test: Dataset, task: Task, predicted: pd.DataFrame) -> np.ndarray:
    """[R² and damage error, target]."""
    found = []
    for actual, (name, column) in zip(
        test.values(list(task.targets)).T, task.targets.items(), strict=True
    ):
        r2 = 1 - np.mean((predicted[name].to_numpy() - actual) ** 2) / actual.var()
        found.append([r2, predicted[f"{name}_damage"].sum() / damage(actual, column).sum() - 1])
    return np.transpose(found)


def coverage(test: Dataset, predicted: pd.DataFrame) -> list[str]:
    """Of each target, and the least in any bin of 1 m/s that has 200 rows."""
    inside = pd.DataFrame(
        {
            name: test.table[name].between(predicted[f"{name}_lower"], predicted[f"{name}_upper"])
            for name in TASK.targets
        }
    )
    bins = inside.groupby(test.table["wind_speed_mean"] // 1)
    return percent(*inside.mean(), bins.mean()[bins.size() >= 200].min(axis=None))


def flagged(surrogate: Surrogate, test: Dataset) -> list[float]:
    """The share inside as they are, and outside once spoilt in two ways."""
    table = test.table
    winds = table.filter(like="wind_speed")
    full = table[table["power_mean"] > 0.95 * table["power_mean"].quantile(0.999)]
    spoilt = (
        table.assign(**(winds * 3.6)),
        table.assign(**(winds * 3.6))[table["power_min"] > 0],
        full.assign(**full[winds.columns].mul(4 / full["wind_speed_mean"], axis=0)),
    )
    inside = [
        surrogate.predict(replace(test, table=rows))["in_domain"].mean()
        for rows in (table, *spoilt)
    ]
    return [inside[0], *(1 - share for share in inside[1:])]


def percent(*values: float, sign: str = "") -> list[str]:
    return [f"{100 * value:{sign}.1f} %" for value in values]


def fixed(*values: float) -> list[str]:
    return [f"{value:.4f}" for value in values]


def whole_farm(farm: Dataset) -> None:
    rows, results, honesty = [], [], []
    for turbine in farm.turbines:
        [(train, test)] = divided(farm.of_turbine(turbine), "blocked")
        surrogate, seconds = fitted(train, TASK, "xgboost")
        predicted = surrogate.predict(test)
        ours, plain = (
            scores(test, TASK, predicted),
            scores(test, TASK, plain_xgboost(train, test, TASK)),
        )
        results.append([ours, plain])
        errors = percent(*ours[1], *plain[1], sign="+")
        rows.append([turbine, *fixed(*ours[0], *plain[0]), *errors, f"{seconds:.0f}"])
        honesty.append([turbine, *coverage(test, predicted), *percent(*flagged(surrogate, test))])
    ours, plain = np.abs(results).mean(axis=0)
    rows.append(["mean, absolute", *fixed(*ours[0], *plain[0]), *percent(*ours[1], *plain[1]), ""])
    rows.append(["target", "> plain", "> plain", "", "", "≤ 5 %", "≤ 2 %", "", "", ""])
    header = [
        f"{figure}, {part}{model}"
        for figure in ("R²", "damage error")
        for model in ("", " (plain XGBoost)")
        for part in ("blade", "tower")
    ]
    show(f"Default XGBoost, {len(farm):,} simulated rows", ["turbine", *header, "fit, CPU s"], rows)
    header = ["turbine", "coverage, blade", "coverage, tower", "worst wind bin", "in domain"]
    header += ["outside: km/h", "outside: km/h, producing", "outside: full power at 4 m/s"]
    targets = ["target", "87–93 %", "87–93 %", "≥ 80 %", "≥ 97 %", "≥ 95 %", "", "≥ 95 %"]
    show("Its intervals and domain", header, [*honesty, targets])
    headline(
        "SCADA to DELs on unseen weeks: R² for blade and tower",
        "{:.3f} and {:.3f}".format(*ours[0]),
    )
    headline(
        "Their error in summed damage (plain XGBoost: {} and {})".format(*percent(*plain[1])),
        " and ".join(percent(*ours[1])),
    )


def every_family(farm: Dataset) -> None:
    [(train, test)] = divided(farm.of_turbine(farm.turbines[0]), "blocked")
    rows = []
    for family in FAMILIES:
        some = train.take(splits.subsample(train, min(FAMILY_ROWS.get(family, ROWS), len(train))))
        surrogate, seconds = fitted(some, TASK, family)
        started = time.process_time()
        predicted = surrogate.predict(test)
        each = f"{1e6 * (time.process_time() - started) / len(test):.1f}"
        r2 = fixed(*scores(test, TASK, predicted)[0])
        rows.append(
            [family, f"{len(some):,}", *r2, *coverage(test, predicted), f"{seconds:.1f}", each]
        )
    rows.append(["target", "", "", "", "87–93 %", "87–93 %", "≥ 80 %", "", ""])
    header = ["model", "rows", "R², blade", "R², tower", "coverage, blade", "coverage, tower"]
    header += ["worst wind bin", "fit, CPU s", "predict, µs a row"]
    show(f"Every family for tables, on {farm.turbines[0]}", header, rows)


def small_tables() -> None:
    rows = []
    for name, inputs in TABLES.items():
        dataset = read_dataset(SAMPLE / name, name)
        columns = dataset.schema.columns
        task = Task(
            inputs={key: columns[key] for key in inputs},
            targets={key: columns[key] for key in TABLE_TARGETS},
        )
        folds = divided(dataset, "kfold")
        ours = pd.concat(fitted(train, task, "xgboost")[0].predict(test) for train, test in folds)
        plain = pd.concat(plain_xgboost(train, test, task) for train, test in folds)
        both = [scores(dataset, task, found.loc[dataset.table.index]) for found in (ours, plain)]
        r2, errors = [each[0].mean() for each in both], [abs(each[1]).mean() for each in both]
        rows.append([name, str(len(dataset)), *fixed(*r2), *percent(*errors)])
    rows.append(["target", "", "> plain", "", "< plain", ""])
    header = ["table", "rows", "R²", "R² (plain)", "damage error", "damage error (plain)"]
    show("Default XGBoost on conditions alone, out of fold, means over five DELs", header, rows)


if __name__ == "__main__":
    needs_shared()
    farm = read_farm()
    whole_farm(farm)
    every_family(farm)
    small_tables()
