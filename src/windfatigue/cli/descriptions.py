"""Printing what a file or a dataset holds."""

from typing import Any

from windfatigue.cli.output import print_table
from windfatigue.errors import listing


def print_dataset(about: dict[str, Any]) -> None:
    kind = {"simulations": "simulations", "scada": "rows of SCADA"}.get(about["kind"], "rows")
    simulated = " (simulated)" if about["simulated"] and about["kind"] != "simulations" else ""
    print(f"{about['name']}: {about['rows']:,} {kind}{simulated}")
    turbines = (f"{name} ({rows:,})" for name, rows in about["turbines"].items())
    print(f"Turbines: {listing(turbines, most=12)}")
    if about["first"]:
        every = f", every {about['period']:g} s" if about["period"] else ""
        print(f"From {about['first']} to {about['last']} UTC{every}")
    for key, headers in about["keys"].items():
        print(f"The {key} is read from {listing(headers)}")
    if series := about["series"]:
        names = listing((channel["name"] for channel in series["channels"]), most=12)
        print(f"Series: {series['samples']} samples at {series['rate']:g} Hz of {names}")
    print()
    keys = ["name", "unit", "wohler_exponent", "equivalent_cycles", "min", "mean", "max", "missing"]
    header = ["column", "unit", "m", "Neq", "min", "mean", "max", "missing"]
    rows = [[column[key] for key in keys] for column in about["columns"]]
    if any(column["headers"] not in ([], [column["name"]]) for column in about["columns"]):
        header.insert(0, "header")
        for row, column in zip(rows, about["columns"], strict=True):
            row.insert(0, listing(column["headers"], most=2))
    print_table(header, rows)
    print_list("Notes", about["notes"])


def print_record(about: dict[str, Any]) -> None:
    facts = f"{about['samples']:,} samples, {about['time_step']:g} s apart, {about['duration']:g} s"
    print(f"{about['path']}: {about['format']}, {facts}")
    if "grid" in about:
        (left, right), (bottom, top) = about["y"], about["z"]
        periodic = "periodic" if about["periodic"] else "not periodic"
        print(f"A {about['grid']} grid, y {left:g} to {right:g} m, z {bottom:g} to {top:g} m")
        print(f"Hub at {about['hub_height']:g} m, {about['hub_speed']:.4g} m/s, {periodic}")
    print()
    keys = ["name", "unit", "min", "mean", "max", "std"]
    print_table(["channel", *keys[1:]], ([each[key] for key in keys] for each in about["channels"]))


def print_list(heading: str, items: list[str]) -> None:
    if items:
        print(f"\n{heading}:", *(f"- {item}" for item in items), sep="\n")
