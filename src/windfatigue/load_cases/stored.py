"""The load cases in a dataset, which keeps each run's DELs and statistics, but not its cycles."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windfatigue.datasets.dataset import Dataset
from windfatigue.errors import InputError, listing, suggestion, warn
from windfatigue.ingestion.simulations.cases import FILE
from windfatigue.load_cases.case_table import CaseTable
from windfatigue.load_cases.options import LifetimeOptions
from windfatigue.load_cases.runs import Load, Runs, table_of
from windfatigue.signals.catalogue import split_name

_REMEDY = "Give the runs' files instead."


def stored_runs(dataset: Dataset, options: LifetimeOptions) -> Runs:
    schema, source = dataset.schema, f"The dataset {dataset.name}"
    if schema.kind != "simulations" or schema.recipe is None:
        raise InputError(
            f"{source} is not one of load cases. Give simulations; for SCADA, use "
            "`windfatigue damage`."
        )
    flags = options.given(
        "goodman", "transient", "duration", "method", "residue", "despike", "derive"
    )
    if flags or any(len(curve) > 2 for curve in options.sn_curve.values()):
        raise InputError(
            f"{source} keeps DELs and no cycles, so it cannot take "
            f"{flags or 'an S–N curve of two slopes'}. {_REMEDY}"
        )
    files = dataset.table.get(FILE, dataset.table.index.to_series() + ".out")
    if options.cases:
        table, kept = table_of(list(map(Path, files)), options)
        dataset = dataset.take(files.map(Path).isin(kept))
    else:
        units = {name: column.unit for name, column in schema.columns.items()}
        given = [
            name
            for name in dataset.table
            if name not in schema.columns or not schema.columns[name].statistic
            if name != "wind_speed" or not schema.recipe.conditions_from_wind
        ]
        table = CaseTable(
            f"the dataset {dataset.name}", dataset.table[given].assign(file=files), units
        )
    cases, columns = table.described(options)
    own = table.of_turbine(options.turbine)
    cases = cases[own]
    dataset, seconds = dataset.take(own), schema.recipe.duration
    dataset.table.index = cases.index
    dels = {split_name(name)[0]: schema.columns[name] for name in schema.dels}
    names, channels = {name.casefold(): name for name in dels}, {}
    # A rose's own column has each run's worst direction, and those must not be summed.
    options = options.replace(derive=schema.derive)
    wanted = {
        each: exponents
        for name, exponents in (options.channels or dict.fromkeys(dels, ())).items()
        for each in options.roses.get(name.casefold(), [name])
    }
    for asked, exponents in wanted.items():
        if (name := names.get(asked.casefold().removesuffix("_del"))) is None:
            raise InputError(f"{source} has no DEL of '{asked}'. {suggestion(asked, dels)}")
        channels[name] = (m := float(dels[name].wohler_exponent or 0),)
        if set(exponents) - {m}:
            raise InputError(f"{source} has the DEL of {name} for m = {m:g} alone. {_REMEDY}")
    options, parts = options.for_channels(channels), []
    for name, (m,) in channels.items():
        load, low, high = (dataset.table.get(f"{name}_{k}", np.nan) for k in ("del", "min", "max"))
        if len(blank := cases.index[pd.isna(load)]):
            raise InputError(f"{source} has no DEL of {name} for {listing(blank)}. {_REMEDY}")
        cycles, curve = dels[name].equivalent_cycles or seconds, options.curve(name, m)
        damage: Any = cycles * curve.damage_per_cycle(load) if curve else np.nan
        load = load * (cycles / seconds) ** (1 / m)
        row = Load(cases.index, name, m, dels[name].unit, load, damage, low, np.nan, high)
        parts.append(pd.DataFrame(row._asdict()))
    warn(
        "A dataset keeps each run's DELs and no cycles, so there is no range–mean matrix, and an "
        "extreme has no time. For those, give the runs' files."
    )
    counting = listing({f"residue {dels[name].counting or 'unknown'}" for name in channels})
    loads, cases = pd.concat(parts, ignore_index=True), cases.assign(duration=seconds)
    return Runs(table.source, cases, loads, options, columns, counting, dataset)
