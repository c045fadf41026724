import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, sys
from windfatigue.cluster.forks import while_importing

here = os.getpid()
assert while_importing(["colorsys"], os.getpid) != here and "colorsys" in sys.modules
assert while_importing(["colorsys"], os.getpid) == here  # nothing is left to do meanwhile
assert while_importing(["wave"], lambda: os.getpid() == here or os._exit(9)) is True
try:
    while_importing(["sched"], lambda: int("text"))
except ValueError as error:
    print(error)
os.environ["OMP_NUM_THREADS"] = "1"
assert while_importing(["netrc"], os.getpid) == here
try:
    os.wait()
except ChildProcessError:
    print("no process is left")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_task_runs_in_a_fork_where_that_pays_and_fails_here():
    """In a process of its own, which has no other thread."""
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stderr == ""
    assert done.stdout == "invalid literal for int() with base 10: 'text'\nno process is left\n"
