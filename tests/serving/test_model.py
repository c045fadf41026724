import json

import numpy as np
import pandas as pd
import pytest

from windfatigue.registry.store import Store
from windfatigue.serving.deployment import Deployment
from windfatigue.serving.scoring import JSON, score


def test_a_field_keeps_the_unit_of_the_training_file_whatever_its_size(workspace, train):
    watts = np.linspace(1e4, 5e6, 200)
    pd.DataFrame({"power_mean": watts, "load": 100 + watts / 1e4}).to_csv("t.csv", index=False)
    columns = ("data.inputs=[power_mean]", "data.targets=[load]")
    train("data=table", "data.path=t.csv", *columns, "model=ridge")
    release = Deployment(Store.open(workspace), "table").release
    assert release.model.inputs == {"power_mean": "W"}
    for sent in (release.example[0]["power_mean"], 2e4):
        body = json.dumps({"inputs": {"power_mean": sent}}).encode()
        (row,) = json.loads(score(release.model, body, JSON))["predictions"]
        assert row["load"] == pytest.approx(100 + sent / 1e4, rel=0.1)
