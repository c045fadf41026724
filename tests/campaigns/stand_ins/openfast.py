"""A stand-in for OpenFAST: every listed channel follows the wind at the hub.

The variable STAND_IN holds CASE=FATE pairs. Each start is added to the file `calls` above runs/.
"""

import os
import re
import struct
import subprocess
import sys
import time
from pathlib import Path

case = Path.cwd().name
with Path("../../calls").open("a") as calls:
    print(case, file=calls)
fate = dict(pair.split("=") for pair in os.environ.get("STAND_IN", "").split()).get(case)
print(" Running ElastoDyn.\n Time: 0 of 70 seconds.\r Time: 5 of 70 seconds.\n")
if fate == "hang":
    child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(60)"])
    Path("pids").write_text(f"{os.getpid()} {child.pid}")
    time.sleep(60)
if fate == "silent":
    sys.exit()

deck = "\n".join(path.read_text("latin-1") for path in (Path(sys.argv[1]), *Path().glob("*.dat")))
start, end = (int(re.search(rf"(\d+) +{name}", deck)[1]) for name in ("TStart", "TMax"))
end = (start + end) // 2 if fate == "short" else end
channels = re.findall(r'^"(\w+)"$', deck, re.MULTILINE)
field = Path("wind.bts").read_bytes()
_, _, _, _, steps, *reals, length = struct.unpack_from("<h4i12fi", field)
packed = struct.unpack_from(f"<{steps * 27}h", field, 70 + length)
wind = [(value - reals[7]) / reals[6] for value in packed[12::27]]
values = [wind[second % steps] for second in range(start, end + 1) for _ in channels]
units = {"Wind": "(m/s)", "YawBrTA": "(m/s^2)", "GenPwr": "(kW)", "Speed": "(rpm)", "Bld": "(deg)"}
labels = ["Time", *channels, "(s)"]
labels += [next((units[key] for key in units if key in name), "(kN-m)") for name in channels]
Path("case.outb").write_bytes(
    struct.pack("<h2i2di", 3, len(channels), end - start + 1, start, 1, 0)
    + "".join(label.ljust(10) for label in labels).encode()
    + struct.pack(f"<{len(values)}d", *values)
)
if fate == "fail":
    print(" AD_CalcOutput:Tower\n strike.\n\n\a OpenFAST encountered an error at 5 s.")
    print("  Simulation error level: FATAL ERROR\n\n  Aborting OpenFAST.\n")
    sys.exit(1)
