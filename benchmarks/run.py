"""Run the benchmarks, or those named, and store what each prints in docs/benchmarks/."""

import ast
import os
import platform
import subprocess
import sys
from pathlib import Path

import psutil
from harness import SKIPPED

HERE = Path(__file__).parent
PAGES = HERE.parent / "docs" / "benchmarks"


def processor() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main() -> int:
    scripts = {path.stem: path for path in sorted(HERE.glob("*.py"))}
    names = sys.argv[1:] or [name for name in scripts if name not in ("run", "harness", "folds")]
    machine = (
        f"{os.cpu_count()} cores of {processor()}, {psutil.virtual_memory().total / 2**30:.0f} GiB"
        f", {platform.system()}, Python {platform.python_version()}"
    )
    failed = []
    for name in names:
        print(f"Running {name}", file=sys.stderr, flush=True)
        answer = subprocess.run([sys.executable, scripts[name]], stdout=subprocess.PIPE, text=True)
        print(answer.stdout, flush=True)
        if answer.returncode:
            failed += [] if answer.returncode == SKIPPED else [name]
            continue
        method = ast.get_docstring(ast.parse(scripts[name].read_text(encoding="utf-8")))
        page = f"# {name}\n\n{method}\n\nMade by `make bench ONLY={name}` on {machine}.\n\n"
        PAGES.mkdir(exist_ok=True)
        (PAGES / f"{name}.md").write_text(page + answer.stdout.strip() + "\n", encoding="utf-8")
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
