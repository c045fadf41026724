import asyncio
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit
from urllib.request import url2pathname

import httpx
import jsonschema
import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from windfatigue.prediction.model import LoadedModel
from windfatigue.registry.store import Store
from windfatigue.registry.versions import open_model, resolve
from windfatigue.serving import app
from windfatigue.serving.access import MOST_CELLS, MOST_FIELDS, MOST_RECORDS, MOST_ROWS, Access
from windfatigue.serving.deployment import Deployment

JSON, CSV = {"content-type": "application/json"}, {"content-type": "text/csv"}
TOKEN = "a-token-for-this-test"


@pytest.fixture(scope="module")
def store(new_workspace, train):
    made = new_workspace()
    quick = ("model=ridge", "model.folds=2")
    train("data=scada", *quick, "data.size=600", "data.turbines=[T01,T03]", cwd=made.root)
    train("data=scada", *quick, "data.size=30", "data.turbines=[T01]", cwd=made.root)
    train("data=free", *quick, "data.size=60", "data.targets=[TwrBsMyt_del]", cwd=made.root)
    train("data=tower", "data.targets=[TwrBsMyt]", cwd=made.root)
    return Store.open(made)


@pytest.fixture(scope="module")
def deployments(store):
    return {name: Deployment(store, name) for name in ("scada", "free.nrel5mw", "tower")}


def client_of(deployment, token=None):
    return TestClient(app.create_app(deployment, Access("127.0.0.1", token)), "http://localhost")


@pytest.fixture
def fleet(deployments):
    with client_of(deployments["scada"]) as client:
        yield client


def ask(client, records, **params):
    return client.post("/invocations", json={"dataframe_records": records}, params=params)


def test_every_form_of_request_gives_the_predictions_of_the_python_api(fleet, store, scada_rows):
    frame = pd.DataFrame(scada_rows)
    expected = LoadedModel(open_model(store, "scada")).predict(frame)
    bodies = [
        {"dataframe_records": scada_rows},
        {"dataframe_split": frame.to_dict("split")},
        {"instances": scada_rows},
        {"inputs": scada_rows},
        {"inputs": frame.to_dict("list")},
    ]
    answers = [fleet.post("/invocations", json=body) for body in bodies]
    answers.append(
        fleet.post("/invocations", content=frame.to_csv().encode("utf-8-sig"), headers=CSV)
    )
    for answer in (each.raise_for_status().json() for each in answers):
        actual = pd.DataFrame(answer["predictions"])
        pd.testing.assert_frame_equal(actual[expected.columns], expected, rtol=1e-12)
        assert list(actual.turbine) == ["T01", "T03"]
        assert pd.to_datetime(actual.timestamp).tolist() == pd.to_datetime(frame.timestamp).tolist()
        assert answer["versions"] == ["scada.T01@1", "scada.T03@1"]


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("pitch_mean", bad) for bad in (None, "steep", [1], {"a": 1}, True, -999, 10**400)),
        ("wind_speed_mean", -3),
        ("power_mean", 2e6),
        ("timestamp", "yesterday"),
        ("turbine", "T99"),
        ("turbine", None),
    ],
    ids=lambda value: str(value)[:16],
)
@pytest.mark.parametrize("alone", [True, False])
def test_a_bad_value_is_refused_by_its_field(fleet, scada_rows, field, value, alone):
    answer = ask(fleet, [*scada_rows[: 0 if alone else 1], scada_rows[1] | {field: value}])
    assert answer.status_code == 400
    assert field in answer.json()["message"]
    assert "reading." not in answer.json()["message"]


@pytest.mark.parametrize(
    ("body", "headers", "status", "cause"),
    [
        (b'{"inputs": {"turbine": "T01", "power_mean": 1}}', JSON, 400, "wind_speed_mean"),
        (b'{"inputs": [{"a": 1, "a": 2}]}', JSON, 400, "'a' is given twice"),
        (b'{"inputs": {"a": [1], "b": [1, 2]}}', JSON, 400, "'a'"),
        (b'{"inputs": {"a": "\\ud800"}}', JSON, 400, "UTF-8"),
        (b'{"dataframe_split": {"columns": ["a"], "data": [[1, 2]]}}', JSON, 400, "Row 1"),
        (b'{"instances": [[1, 2]]}', JSON, 400, "named fields"),
        (b'{"instances": []}', JSON, 400, "no rows"),
        (b'{"rows": []}', JSON, 400, "dataframe_split"),
        (b'{"inputs": ', JSON, 400, "not valid JSON"),
        (b"a,b\n1,2,3\n", CSV, 400, "Expected 2 columns"),
        (b"a\n" + b"1\n" * (MOST_ROWS + 1), CSV, 413, "rows"),
        (b"a," * MOST_FIELDS + b"b\n", CSV, 413, "fields"),
        (b"a," * 99 + b"b\n" + b"1\n" * (MOST_CELLS // 100 + 1), CSV, 413, "cells"),
        (b"{}", JSON | {"content-encoding": "gzip"}, 415, "uncompressed"),
        (b"{}", {"content-type": "text/plain"}, 415, "Content-Type"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_body_is_refused_with_its_cause(fleet, body, headers, status, cause):
    answer = fleet.post("/invocations", content=body, headers=headers)
    assert answer.status_code == status
    assert cause in answer.json()["message"]


def test_partial_gives_null_and_notes_for_what_cannot_be_predicted(fleet, scada_rows):
    changes = ({}, {"pitch_mean": None}, {"turbine": "T99"}, {"wind_speed_mean": 70})
    answer = ask(fleet, [scada_rows[0] | each for each in changes], partial="true").json()
    rows = answer["predictions"]
    assert [row["blade_flap_del"] is None for row in rows] == [False, True, True, False]
    assert not rows[3]["in_domain"]
    for cause in ("T99", "pitch_mean", "outside the training domain"):
        assert cause in " ".join(answer["notes"])


def test_a_warning_is_a_note_of_its_own_answer_only(fleet, scada_rows):
    stamps = ("2014-01-01T00:00Z", "2014-01-01T00:01Z", "2014-01-01T00:02Z")
    assert "60 s apart" in ask(fleet, [scada_rows[0] | {"timestamp": at} for at in stamps]).text
    assert "60 s apart" not in ask(fleet, scada_rows).text


@pytest.mark.parametrize("name", ["scada", "free.nrel5mw", "tower"])
def test_the_documented_example_works_here_and_with_mlflow(deployments, store, name):
    from mlflow.pyfunc import load_model, scoring_server

    with client_of(deployments[name]) as client:
        document = client.get("/openapi.json").json()
        operation = document["paths"]["/invocations"]["post"]
        request = operation["requestBody"]["content"]["application/json"]
        # Whole numbers, which MLflow refuses where a signature says "double".
        for row in request["example"]["dataframe_records"]:
            row |= {k: round(v) for k, v in row.items() if isinstance(v, float) and v > 100}
        answer = client.post("/invocations", json=request["example"]).raise_for_status().json()
        page = client.get("/docs").text
    response = operation["responses"]["200"]["content"]["application/json"]
    for value, part in ((request["example"], request), (answer, response)):
        jsonschema.validate(value, part["schema"] | {"components": document["components"]})
    for field, unit in deployments[name].release.model.inputs.items():
        assert document["components"]["schemas"]["Row"]["properties"][field]["x-unit"] == unit
        assert field in page
    assert "<script" not in page

    run_id = resolve(store, name)[0].run_id
    stock = load_model(f"{store.client.get_run(run_id).info.artifact_uri}/model")
    schema = stock.metadata.get_input_schema()
    body = json.dumps(request["example"])
    theirs = json.loads(
        scoring_server.invocations(body, "application/json", stock, schema).response
    )
    target = next(iter(answer["targets"]))
    ours = [row[target] for row in answer["predictions"]]
    assert [row[target] for row in theirs["predictions"]] == pytest.approx(ours)


def test_a_faulty_series_is_refused_by_its_channel(deployments):
    release = deployments["free.nrel5mw"].release
    (row,), channel = release.example, release.model.task.series.names[0]
    with client_of(deployments["free.nrel5mw"]) as client:
        table = client.post("/invocations", content=pd.DataFrame([row]).to_csv(), headers=CSV)
        assert table.json()["predictions"] == ask(client, [row]).json()["predictions"]
        for samples in (row[channel][1:], [None, *row[channel][1:]], 8.0):
            answer = ask(client, [row | {channel: samples}])
            assert (answer.status_code, channel in answer.text) == (400, True)


def test_a_history_needs_time_without_gaps_and_within_the_limit(deployments):
    row = deployments["tower"].release.example[0]
    rows = [row | {"time": time} for time in np.arange(50) * 0.4]
    with client_of(deployments["tower"]) as client:
        assert len(ask(client, rows).json()["predictions"]) == 50
        answer = ask(client, [*rows[:20], rows[20] | {"GenPwr": None}, *rows[21:]])
        assert (answer.status_code, "GenPwr" in answer.text) == (400, True)
        assert ask(client, [rows[0], row | {"time": 1e7}]).status_code == 413
        many = [rows[0] | {"record": number} for number in range(MOST_RECORDS + 1)]
        assert "1,000 records" in ask(client, many).text


def test_a_body_that_pauses_too_long_is_given_up(deployments, monkeypatch):
    monkeypatch.setattr(app, "LONGEST_PAUSE", 0.01)

    async def stalled():
        yield b"a"
        await asyncio.sleep(60)

    async def post():
        served = app.create_app(deployments["scada"], Access("127.0.0.1", None))
        async with httpx.AsyncClient(transport=httpx.ASGITransport(served)) as client:
            return await client.post("http://localhost/invocations", content=stalled(), headers=CSV)

    assert asyncio.run(post()).status_code == 408


def test_a_large_request_holds_up_neither_ping_nor_a_small_one(fleet, scada_rows, monkeypatch):
    entered, released, score = threading.Event(), threading.Event(), app.score

    def slow(model, body, *options):
        if len(body) > 100_000:
            entered.set()
            assert released.wait(60)
        return score(model, body, *options)

    monkeypatch.setattr(app, "score", slow)
    with ThreadPoolExecutor(1) as pool:
        large = pool.submit(ask, fleet, scada_rows * 600)
        assert entered.wait(60)
        statuses = [fleet.get(path).status_code for path in ("/ping", "/health", "/version")]
        statuses.append(ask(fleet, scada_rows).status_code)
        released.set()
        assert statuses == [200] * 4
        assert len(large.result().json()["predictions"]) == 1200


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:8000", 200), ("[::1]:80", 200), ("127.0.0.1.example", 403), ("[", 403)],
)
def test_without_a_token_only_loopback_names_are_answered(fleet, host, status):
    assert fleet.get("/model", headers={"host": host}).status_code == status


def test_a_token_guards_all_but_the_health_checks(deployments, scada_rows):
    with client_of(deployments["scada"], TOKEN) as client:
        assert client.get("/ping").status_code == 200
        assert ask(client, scada_rows).status_code == 401
        for path in ("/model", "/docs", "/openapi.json"):
            for token, status in ((TOKEN[:-1], 401), (TOKEN, 200)):
                headers = {"authorization": f"Bearer {token}"}
                assert client.get(path, headers=headers).status_code == status
                assert client.get(path, auth=("anyone", token)).status_code == status


def test_aliases_moved_in_mlflow_are_followed_unless_the_version_is_broken(store, tmp_path):
    def deployed(name, number):
        store.client.set_registered_model_alias(name, "staging", number)
        deployment.refresh()
        return deployment.release.model.versions

    store.client.set_registered_model_alias("scada.T01", "staging", "2")
    with pytest.warns(UserWarning, match="scada.T03"):
        deployment = Deployment(store, "scada@staging")
    assert deployed("scada.T03", "1") == ["scada.T01@2", "scada.T03@1"]
    assert deployed("scada.T01", "1") == ["scada.T01@1", "scada.T03@1"]
    run = store.client.get_run(resolve(store, "scada.T01@2")[0].run_id)
    shutil.move(url2pathname(urlsplit(run.info.artifact_uri).path), tmp_path)
    assert deployed("scada.T01", "2") == ["scada.T01@1", "scada.T03@1"]
    assert "scada.T01@2 cannot be served" in deployment.problem
    deployed("scada.T01", "1")
    assert deployment.problem is None
