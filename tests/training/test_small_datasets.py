import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from windfatigue.datasets.splits import places_of

COLUMNS = ["data.inputs=[wind]", "data.targets=[moment]", "data.wohler=4"]


@pytest.fixture
def unlucky(workspace):
    """The overrides for 40 runs, of which the hash holds out three."""
    winds = np.arange(400, 2500, 7) / 100
    is_test = places_of([f"{wind:.6g}" for wind in winds], "condition") < 0.2
    wind = np.sort(np.r_[winds[is_test][:3], winds[~is_test][:37]])
    pd.DataFrame({"wind": wind, "moment": 100 * wind + np.sin(40 * wind)}).to_csv(
        "few.csv", index=False
    )
    return ["data=table", "data.path=few.csv", *COLUMNS, "model=ridge"]


def rows_tested(cli, version):
    return json.loads(cli("models", version, "--json").out)[0]["data"]["test_rows"]


def test_a_new_dataset_gets_its_share_of_test_rows_and_keeps_it(unlucky, train, cli):
    train(*unlucky), train(*unlucky, "split=hash"), train(*unlucky)
    assert [rows_tested(cli, f"table@{number}") for number in (1, 2, 3)] == [8, 3, 8]


def test_a_dataset_that_was_split_by_hash_stays_so(unlucky, train, cli):
    train(*unlucky, "split=hash"), train(*unlucky)
    assert rows_tested(cli, "table@2") == 3


def test_three_test_conditions_give_no_interval(workspace, train, cli):
    case = Path(__file__).parents[1] / "cases/r2-interval-excludes-estimate"
    cli("ingest", case / "runs", "--name", "r2", "--cases", case / "cases.csv")
    (run,) = train("data=r2", "model=ridge")
    assert {metrics["r2_lower"] for metrics in run["metrics"].values()} == {None}
