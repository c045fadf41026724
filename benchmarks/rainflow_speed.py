"""From a signal to its DEL on one thread, beside other packages.

The signals are the load channels of ../shared/nrel5mw/free/raw.

The DELs of rust-fatigue differ because it misses a peak that is two equal samples wide, which is
common in 16-bit files. The last column therefore compares them again without repeated samples.
fatpack bins the signal and closes the residue, and typhoon counts in single precision.
"""

import time
from importlib import import_module, metadata

import numpy as np
from harness import SHARED, headline, needs_shared, show

from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.formats.records import open_record

OUTPUTS = SHARED / "nrel5mw/free/raw"
M, NEQ = 4, 600
ROUNDS = 7


def load_of(ranges, counts=1.0):
    return (np.sum(counts * np.asarray(ranges, dtype=np.float64) ** M) / NEQ) ** (1 / M)


def with_typhoon(typhoon, signal):
    cycles, residue = typhoon.rainflow(signal.astype(np.float32), bin_size=0.0)
    ranges = [abs(end - start) for start, end in cycles] + np.abs(np.diff(residue)).tolist()
    return load_of(ranges, np.array([*cycles.values(), *[0.5] * (len(residue) - 1)]))


# Distribution, module, how it gives a DEL, and how many times faster we mean to be.
PEERS = [
    ("rust-fatigue", "rustfatigue", lambda peer, x: peer.damage_equiv_load(x, M, NEQ), 4),
    ("typhoon-rainflow", "typhoon", with_typhoon, None),
    ("fatpack", "fatpack", lambda peer, x: load_of(peer.find_rainflow_ranges(x)), 60),
    ("rainflow", "rainflow", lambda peer, x: load_of(*np.array(peer.count_cycles(x)).T), None),
]


def main() -> None:
    needs_shared()
    records = (open_record(path).read() for path in sorted(OUTPUTS.glob("*.outb")))
    signals = [
        values
        for record in records
        for name, values in record.channels.items()
        if record.units[name] == "kN-m" and np.ptp(values)
    ]
    programs = {"windfatigue": (None, lambda _, x: damage_equivalent_load(x, M, NEQ), None)}
    for name, module, function, target in PEERS:
        programs[f"{name} {metadata.version(name)}"] = (import_module(module), function, target)
    seconds, loads = dict.fromkeys(programs, np.inf), {}
    # In turns, so that a busy moment does not fall on one program.
    for _ in range(ROUNDS):
        for name, (module, function, _) in programs.items():
            started = time.process_time()
            loads[name] = np.array([function(module, signal) for signal in signals])
            seconds[name] = min(seconds[name], time.process_time() - started)
    samples = sum(map(len, signals))
    speeds = {name: samples / took / 1e6 for name, took in seconds.items()}
    distinct = [signal[np.r_[True, np.diff(signal) != 0]] for signal in signals]
    again = {
        name: np.array([function(module, signal) for signal in distinct])
        for name, (module, function, _) in programs.items()
    }
    rows = [
        [
            name,
            f"{speeds[name]:.1f}",
            f"{speeds['windfatigue'] / speeds[name]:.1f}",
            f"at least {target}" if target else "",
            *(f"{np.abs(of[name] / loads['windfatigue'] - 1).max():.1e}" for of in (loads, again)),
        ]
        for name, (_, _, target) in programs.items()
    ]
    differences = ["largest difference in DEL", "without repeats"]
    show(
        f"{len(signals)} moment channels, {samples:,} samples, m = {M}, best of {ROUNDS}",
        ["program", "million samples/s", "ours over it", "target", *differences],
        rows,
    )
    headline(
        "Exact rainflow counting on one thread",
        f"{speeds['windfatigue']:.0f} million samples a second",
    )


if __name__ == "__main__":
    main()
