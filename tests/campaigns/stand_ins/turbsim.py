"""A stand-in for TurbSim: a 3 × 3 field of noise with the asked mean, shear and turbulence."""

import random
import struct
import sys
from pathlib import Path

lines = [line.split() for line in Path(sys.argv[1]).read_text().splitlines()]
given = {words[1]: words[0] for words in lines if len(words) == 2}
speed, hub, size = (float(given[name]) for name in ("URef", "HubHt", "GridWidth"))
std, steps = speed * float(given["IECturbc"]) / 100, int(float(given["AnalysisTime"]))
random.seed(given["RandSeed1"])
heights = [hub + row * size / 2 for row in (-1, 0, 1) for _ in range(3)]
means = [speed * (height / hub) ** float(given["PLExp"]) for height in heights]
packed = [
    round(200 * random.gauss(mean * (component == 0), std))
    for _ in range(steps)
    for mean in means
    for component in range(3)
]
grid = (size / 2, size / 2, 1, speed, hub, heights[0])
header = struct.pack("<h4i12fi", 8, 3, 3, 0, steps, *grid, *(200, 0) * 3, 0)
Path("wind.bts").write_bytes(header + struct.pack(f"<{len(packed)}h", *packed))
