"""conftest.py watches every test. These also hide from the libraries that they are in a test."""

import json
import os
import subprocess
import sys

# Any of these makes MLflow, DVC or Great Expectations keep quiet by themselves.
QUIETING = ("CI", "PYTEST_", "GITHUB_", "DVC_", "GX_", "MLFLOW_", "DO_NOT_TRACK")
IN_ONE_PROCESS = """
import json, sys
from windfatigue.cli.app import main

for words in json.loads(sys.argv[1]):
    try:
        main(words)
    except SystemExit as end:
        if end.code:
            raise
from mlflow.telemetry import get_telemetry_client

sys.exit(get_telemetry_client() is not None)
"""


def as_a_user(*arguments, home):
    variables = {name: text for name, text in os.environ.items() if not name.startswith(QUIETING)}
    variables |= {"HOME": str(home), "USERPROFILE": str(home)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=variables, capture_output=True, encoding="utf-8")


def test_the_watch_stops_and_records_an_attempt(network_attempts, tmp_path):
    # Only the event that a connection raises, so that nothing is sent even if the watch fails.
    attempt = "import sys; sys.audit('socket.connect', None, ('192.0.2.1', 443))"
    assert "another machine" in as_a_user("-c", attempt, home=tmp_path).stderr
    assert "socket.connect 192.0.2.1" in network_attempts()


def test_commands_reach_no_other_machine(workspace, loads, network_attempts, tmp_path):
    loads(200).rename(columns={"moment": "tower_del"}).to_csv("loads.csv", index=False)
    commands = [
        "ingest loads.csv --name mine",
        "train data=mine data.inputs=[wind,turbulence] model=ridge sweep=optuna sweep.trials=2",
        "promote mine --force --reason test",
        "predict mine loads.csv",
    ]
    words = json.dumps([command.split() for command in commands])
    answer = as_a_user("-c", IN_ONE_PROCESS, words, home=tmp_path)
    assert answer.returncode == 0, answer.stderr
    assert network_attempts() == ""
