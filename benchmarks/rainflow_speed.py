"""From a signal to its DEL on one thread, beside other packages.

The signals are the load channels of ../shared/nrel5mw/free/raw, or of the OpenFAST outputs in the
folder given as an argument.
"""

import sys
import time
from importlib import import_module, metadata
from pathlib import Path

import numpy as np
from harness import SKIPPED

from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.formats.records import read_record

OUTPUTS = Path(__file__).resolve().parents[2] / "shared/nrel5mw/free/raw"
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
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else OUTPUTS)
    records = map(read_record, sorted(folder.glob("*.outb")))
    signals = [
        values
        for record in records
        for name, values in record.channels.items()
        if record.units[name] == "kN-m" and np.ptp(values)
    ]
    if not signals:
        print("Not run: give a folder of OpenFAST outputs.")
        sys.exit(SKIPPED)
    programs = {"windfatigue": (None, lambda _, x: damage_equivalent_load(x, M, NEQ), None)}
    missing = []
    for name, module, function, target in PEERS:
        try:
            programs[f"{name} {metadata.version(name)}"] = (import_module(module), function, target)
        except ImportError:
            missing.append(name)
    seconds, loads = dict.fromkeys(programs, np.inf), {}
    # In turns, so that a busy moment does not fall on one program.
    for _ in range(ROUNDS):
        for name, (module, function, _) in programs.items():
            started = time.process_time()
            loads[name] = np.array([function(module, signal) for signal in signals])
            seconds[name] = min(seconds[name], time.process_time() - started)
    samples = sum(map(len, signals))
    print(f"{len(signals)} moment channels, {samples:,} samples, m = {M}; best of {ROUNDS}.\n")
    print("| program | million samples/s | ours over it | target | largest difference in DEL |")
    print("|---|--:|--:|---|--:|")
    for name, (_, _, target) in programs.items():
        print(
            f"| {name} | {samples / seconds[name] / 1e6:.1f} "
            f"| {seconds[name] / seconds['windfatigue']:.1f} "
            f"| {f'at least {target}' if target else ''} "
            f"| {np.abs(loads[name] / loads['windfatigue'] - 1).max():.1e} |"
        )
    for name in missing:
        print(f"| {name} | not installed | | | |")


if __name__ == "__main__":
    main()
