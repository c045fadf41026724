from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from windfatigue.datasets.series import SeriesView
from windfatigue.models.families import tcn
from windfatigue.models.families.mlp import MLP
from windfatigue.models.families.tcn import TCN
from windfatigue.models.family import FitContext, Rows, TrainerSettings, parse_model_settings
from windfatigue.models.networks.layers import CausalEncoder, FluctuationEncoder

CONF = Path(__file__).parents[3] / "conf"
CPU = TrainerSettings(accelerator="cpu")


def configured(family, experiment=None, **changes):
    values = yaml.safe_load((CONF / "model" / f"{family}.yaml").read_bytes())
    if experiment:
        values |= yaml.safe_load((CONF / "experiment" / f"{experiment}.yaml").read_bytes())["model"]
    del values["search"]
    values.pop("features", None)
    return parse_model_settings(values | changes)


def error(model, rows):
    return np.mean((model.predict(rows) - rows.targets) ** 2)


def same_convolutions(first, second):
    weights = [model.networks[0].encoder.state_dict().values() for model in (first, second)]
    return all(map(torch.equal, *weights))


@pytest.fixture(scope="module")
def context(task):
    return FitContext(task, trainer=CPU)


@pytest.fixture(scope="module")
def source(series_rows, context):
    return TCN.fit(configured("tcn", max_epochs=60, batch_size=30), *series_rows, context)


@pytest.fixture(scope="module")
def shifted(series_rows):
    return [replace(rows, targets=rows.targets + 0.5) for rows in series_rows]


def test_a_sweep_keeps_the_pretrained_start_usable():
    searched = yaml.safe_load((CONF / "model" / "tcn.yaml").read_bytes())["search"]
    assert not set(searched) & set(TCN.architecture)


def test_the_level_and_the_fluctuation_are_learnt_from_the_series_alone(source, series_rows):
    assert error(source, series_rows[1]) < 0.1


def test_a_process_takes_over_where_the_network_has_not_learnt(table_rows, context):
    series = np.zeros((200, 2, 64), np.float32)
    train, held = (replace(rows, series=series[: len(rows)]) for rows in table_rows)
    settings = configured("tcn", max_epochs=2)
    both, alone = (
        TCN.fit(each, train, held, context) for each in (settings, settings.replace(gp_rows=149))
    )
    assert error(both, held) < 0.2 * error(alone, held)

    # A fold's share of the process must not come from the rows that judge that fold.
    misled = replace(both, errors=both.errors[::-1])
    first, second = TCN.pooled([both, misled])
    assert (first.shares < 0.1).all() and (second.shares > 0.9).all()


def test_scaling_the_fluctuation_shifts_every_pooled_feature_by_its_logarithm(series_rows):
    encoder, series = FluctuationEncoder(2, 4, (5, 3), 0.0), torch.tensor(series_rows[0].series)
    with torch.no_grad():
        shift = (encoder(3000 * series) - encoder(1000 * series))[:, 2:].numpy()
    assert shift == pytest.approx(np.full((60, 8), np.log(3)), abs=0.01)


def test_the_encoder_computes_plain_convolutions(series_rows):
    encoder, series = FluctuationEncoder(2, 4, (5, 4), 0.0), torch.tensor(series_rows[0].series)
    encoder.adapt(series.split(7))
    scale = series.var(dim=2, correction=0).mean(dim=0).sqrt()
    first = encoder.layers[0]((series - series.mean(dim=2, keepdim=True)) / scale[:, None])
    second = encoder.layers[1](torch.nn.functional.leaky_relu(first, 0.3))
    squares = torch.cat([first.square().mean(dim=2), second.square().mean(dim=2)], dim=1)
    assert torch.allclose(encoder(series)[:, 2:], (squares + 1e-4).log() / 2 + 1, atol=1e-5)


@pytest.mark.parametrize(
    ("settings", "trainer", "rows", "expected"),
    [
        (configured("tcn"), {}, 376, 120),
        (configured("tcn"), {}, 2048, 120),
        (configured("tcn"), {}, 8192, 30),
        (configured("tcn"), {}, 10**6, 12),
        (configured("tcn", max_epochs=120), {}, 32768, 120),
        (configured("tcn", max_steps=10**5), {}, 32768, 120),
        (configured("tcn"), {"max_epochs": 200}, 32768, 200),
        (configured("tcn"), {"min_epochs": 50}, 32768, 120),
        (configured("tcn", "haghi_tcn"), {}, 32768, 3000),
    ],
)
def test_many_rows_get_fewer_epochs_unless_told(settings, trainer, rows, expected):
    trainer = CPU.replace(**trainer)
    assert tcn._epochs(settings.under(trainer), trainer, rows) == expected


def test_a_transfer_is_the_same_on_views_and_counts_the_source_s_rows(
    source, series_rows, shifted, context, monkeypatch
):
    for name, value in {"_EPOCHS": 4, "_ROWS": 60, "_FEWEST_EPOCHS": 1}.items():
        monkeypatch.setattr(tcn, name, value)
    context = replace(context, start=source, transfer="finetune", source_rows=series_rows[0])
    expected = TCN.fit(configured("tcn", max_epochs=2), *shifted, context)
    *views, old = (replace(r, series=SeriesView.of(r.series)) for r in (*shifted, series_rows[0]))
    found = TCN.fit(configured("tcn"), *views, replace(context, source_rows=old))
    assert (found.predict(views[1]) == expected.predict(shifted[1])).all()


def test_the_published_convolutions_do_not_see_the_future():
    encoder = CausalEncoder([0, 0], 200, 6, (20, 13, 8), 0.05, 100).eval()
    series = torch.rand(1, 2, 200, generator=torch.Generator().manual_seed(0))
    changed = torch.cat([series[..., :100], -series[..., 100:]], dim=2)
    windows = (encoder(series) == encoder(changed)).reshape(6, 2)
    assert windows[:, 0].all() and not windows[:, 1].any()


@pytest.mark.parametrize("mode", ["head", "finetune"])
def test_only_finetuning_releases_the_convolutions(source, shifted, context, mode):
    before, epochs = source.predict(shifted[1]), []
    context = replace(context, start=source, transfer=mode, report=lambda *at: epochs.append(at[1]))
    settings = configured("tcn", max_epochs=8, finetune_share=1.0)
    model = TCN.fit(settings, *shifted, context)
    assert same_convolutions(model, source) == (mode == "head")
    assert error(model, shifted[1]) < 0.5 * error(source, shifted[1])
    assert epochs[::2] == list(range({"head": 8, "finetune": 16}[mode]))
    assert (source.predict(shifted[1]) == before).all()


def test_a_release_that_only_harms_is_undone(source, shifted, context):
    settings = configured("tcn", max_epochs=10, finetune_learning_rate=5.0)
    head, both = (
        TCN.fit(settings, *shifted, replace(context, start=source, transfer=mode))
        for mode in ("head", "finetune")
    )
    assert (both.predict(shifted[1]) == head.predict(shifted[1])).all()


def test_rehearsal_keeps_what_the_source_knew(source, series_rows, shifted, context):
    context = replace(context, start=source, transfer="head", source_rows=series_rows[0])
    kept, forgotten = (
        TCN.fit(configured("tcn", max_epochs=15, rehearsal=rehearsal), *shifted, context)
        for rehearsal in (True, False)
    )
    assert error(kept, series_rows[1]) < error(forgotten, series_rows[1])


def test_two_processes_train_the_convolutions_and_transfer(source, shifted, context):
    settings = configured("tcn", max_epochs=6, finetune_share=1.0)
    context = replace(context, start=source, transfer="finetune")
    one = TCN.fit(settings, *shifted, context)
    two = TCN.fit(settings, *shifted, replace(context, trainer=CPU.replace(devices=2)))
    assert not same_convolutions(two, source)
    assert two.predict(shifted[1]) == pytest.approx(one.predict(shifted[1]), abs=0.01)


def test_the_published_tcn_has_the_papers_parameter_counts(wake, context):
    layout = wake.schema.series
    task = context.task.replace(series=layout.replace(channels=layout.channels[:9]))
    random = np.random.default_rng(0)
    series = wake.series_of(task.series.names)[:8]
    rows = Rows(random.normal(size=(8, 19)), series, random.normal(size=(8, 2)))
    settings, context = configured("tcn", "haghi_tcn", max_epochs=1), replace(context, task=task)
    model = TCN.fit(settings, rows, rows, context)
    assert model.parameter_count() == 2 * 3631
    encoder = model.networks[0].encoder
    assert (encoder.low == series.min()).all() and (encoder.span == np.ptp(series)).all()
    assert model.scale == pytest.approx(np.ptp(rows.targets, axis=0))

    moved = TCN.fit(settings, rows, rows, replace(context, start=model, transfer="head"))
    assert moved.parameter_count() == 2 * (1950 + 500)
    assert same_convolutions(moved, model)
    assert (TCN.restore(settings, moved.state()).predict(rows) == moved.predict(rows)).all()


@pytest.mark.parametrize(("preset", "count"), [("haghi_fcnn", 321), ("tsaklis_ann", 8641)])
def test_the_published_perceptrons_have_a_network_for_each_target(
    table_rows, context, preset, count
):
    model = MLP.fit(configured("mlp", preset, max_epochs=1), *table_rows, context)
    assert model.parameter_count() == 2 * count
