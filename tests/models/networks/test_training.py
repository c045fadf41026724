import logging
import multiprocessing
import signal
import warnings

import numpy as np
import pytest
import torch

from windfatigue.errors import InputError
from windfatigue.models.families.mlp import MLP
from windfatigue.models.family import FitContext, Rows, TrainerSettings, parse_model_settings

CPU = TrainerSettings(accelerator="cpu")
TWO = CPU.replace(devices=2)


@pytest.fixture
def fit(task, table_rows):
    """Gives the model's predictions of the validation rows, and its validation curve."""

    def fit(rows=table_rows, trainer=CPU, seed=0, report=None, **settings):
        curves = {"train_loss": [], "validation_loss": []}
        report = report or (lambda curve, _, value: curves[curve].append(value))
        settings = parse_model_settings({"family": "mlp", "max_epochs": 5} | settings)
        model = MLP.fit(settings, *rows, FitContext(task, seed, trainer, report=report))
        return model.predict(rows[1]), curves["validation_loss"]

    return fit


def test_a_smooth_function_is_learnt_from_few_rows(fit, table_rows):
    predicted, _ = fit(max_epochs=60)
    assert np.mean((predicted - table_rows[1].targets) ** 2) < 0.05


def test_early_stopping_restores_the_best_weights(fit, table_rows):
    noise = np.random.default_rng(1).normal(size=(150, 2))
    train, validation = table_rows
    rows = Rows(train.table, None, train.targets + 2 * noise), validation
    predicted, curve = fit(rows, max_epochs=200, patience=6, schedule="constant")
    assert len(curve) == np.argmin(curve) + 7 < 200
    assert np.mean((predicted - validation.targets) ** 2) == pytest.approx(min(curve), rel=1e-4)


def test_a_seed_repeats_a_run_and_leaves_the_callers_random_state(fit):
    state = torch.get_rng_state()
    first, again, other = (fit(seed=seed)[0] for seed in (1, 1, 2))
    assert (first == again).all()
    assert not np.allclose(first, other)
    assert (torch.get_rng_state() == state).all()


def test_max_steps_ends_training_with_the_epoch_that_reaches_it(fit):
    assert len(fit(batch_size=50, max_steps=7)[1]) == 3


def test_a_plateau_halves_the_rate(fit, table_rows):
    """Validation targets opposite to the training ones get steadily worse from the first epoch."""
    train = table_rows[0]
    rows = train, Rows(train.table, None, -train.targets)
    slow = {"optimizer": "sgd", "learning_rate": 1e-4, "weight_decay": 0, "batch_size": 150}
    steps = np.diff(fit(rows, max_epochs=14, schedule="plateau", **slow)[1])
    assert steps[11] / steps[8] == pytest.approx(0.5, abs=0.05)


def test_training_is_silent_and_writes_nothing(fit, tmp_path, monkeypatch, capfd, caplog):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(record=True) as caught, caplog.at_level(logging.INFO):
        fit()
    assert not caught
    assert not [record for record in caplog.records if "windfatigue" not in record.name]
    assert tuple(capfd.readouterr()) == ("", "")
    assert not list(tmp_path.iterdir())


def test_a_slurm_job_around_the_process_is_not_joined(fit, monkeypatch):
    alone, _ = fit()
    for name, value in {"NTASKS": "4", "PROCID": "2", "LOCALID": "2", "JOB_NAME": "sweep"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (fit()[0] == alone).all()


@pytest.mark.parametrize("precision", ["64-true", "bf16-mixed"])
def test_other_precisions_learn_the_same(fit, precision):
    assert fit(trainer=CPU.replace(precision=precision))[1] == pytest.approx(fit()[1], rel=0.05)


def test_divergence_is_explained(fit):
    with pytest.raises(InputError, match="diverged"):
        fit(optimizer="sgd", learning_rate=1e30, schedule="constant")


def test_more_gpus_than_there_are_is_explained(fit):
    with pytest.raises(InputError, match=r"trainer\.accelerator=cpu"):
        fit(trainer=TrainerSettings(accelerator="gpu", devices=999))


def test_activations_must_match_the_layers():
    with pytest.raises(InputError, match="one for each layer"):
        parse_model_settings({"family": "mlp", "hidden": [8], "activation": ["tanh", "relu"]})


def test_two_processes_learn_what_one_does(fit):
    """Each takes half of every batch, so only shared gradients can give the same weights."""
    predicted, curve = fit(trainer=TWO)
    alone, alone_curve = fit()
    assert predicted == pytest.approx(alone, abs=1e-3)
    assert curve == pytest.approx(alone_curve, rel=1e-3)


@pytest.mark.parametrize("trainer", [CPU, TWO], ids=["one", "two"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, LookupError])
def test_an_interrupt_or_a_pruning_passes_through_and_leaves_nothing(fit, trainer, error, capfd):
    def report(*_):
        raise error

    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    children = multiprocessing.active_children()
    with pytest.raises(error):
        fit(trainer=trainer, report=report)
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == handlers
    assert set(multiprocessing.active_children()) <= set(children)
    assert not torch.distributed.is_initialized()
    assert tuple(capfd.readouterr()) == ("", "")


def test_a_device_to_predict_on_that_is_not_there_is_explained(fit, monkeypatch):
    monkeypatch.setenv("WINDFATIGUE_DEVICE", "cuda:99")
    with pytest.raises(InputError, match="Set it to one of cpu"):
        fit(max_epochs=1)
