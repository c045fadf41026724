"""The habits of Lightning's users."""

from pathlib import Path

import pytest
from pytorch_lightning import Trainer

from windfatigue.datasets.storage import read_dataset, write_dataset
from windfatigue.errors import InputError
from windfatigue.registry.store import Store
from windfatigue.registry.versions import all_models
from windfatigue.training.composition import compose
from windfatigue.training.fitting import FitRequest
from windfatigue.training.plans import make_job
from windfatigue.training.recording import source_key
from windfatigue.training.transfer import Planner

pytestmark = pytest.mark.usefixtures("without_plots")

MLP = ["model=mlp", "model.folds=1"]


@pytest.fixture
def trainers(monkeypatch):
    """Each Trainer that has fitted."""
    seen, fit = [], Trainer.fit
    monkeypatch.setattr(Trainer, "fit", lambda own, *a, **k: (seen.append(own), fit(own, *a, **k)))
    return seen


@pytest.mark.parametrize("first_release", [False, True])
def test_the_trainer_is_a_group(workspace, first_release):
    if first_release:
        path = workspace.conf / "config.yaml"
        lines = path.read_text().splitlines(keepends=True)
        later = ("  - trainer", "  - callbacks", "  - logger")
        kept = "".join(line for line in lines if not line.startswith(later))
        path.write_text(kept + "trainer: {accelerator: auto, devices: 1, precision: 32-true}\n")
    for name in ("cpu", "gpu", "mps"):
        assert compose(workspace, [f"trainer={name}"]).trainer.changed == {"accelerator": name}
    words = ["+trainer=ddp", "trainer.devices=3", "logger=tensorboard", "callbacks=none"]
    trainer = compose(workspace, words).trainer
    assert (trainer.strategy, trainer.devices, len(trainer.logger)) == ("ddp", 3, 1)


def test_keys_callbacks_and_loggers_reach_the_trainer(table, train, trainers):
    Path("own_callback.py").write_text(
        "from pytorch_lightning import Callback\n"
        "class Note(Callback):\n"
        "    def __init__(self, path): self.path = path\n"
        "    def on_train_end(self, trainer, _):\n"
        "        with open(self.path, 'w') as file: print(*trainer.callback_metrics, file=file)\n"
    )
    Path("conf/callbacks/note.yaml").write_text("note: {_target_: own_callback.Note, path: a.txt}")
    words = ["trainer=cpu", "trainer.max_epochs=3", "+trainer.gradient_clip_val=0.5"]
    words += ["++trainer.accumulate_grad_batches=2", "callbacks=note", "callbacks.note.path=b.txt"]
    (run,) = train(*table, *MLP, *words, "logger=tensorboard", "data.size=150")
    (trainer,) = trainers
    assert (trainer.current_epoch, trainer.gradient_clip_val) == (3, 0.5)
    assert (trainer.num_training_batches, trainer.global_step) == (2, 3)
    assert trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(0)  # the cosine's end
    assert len(Store.open().client.get_metric_history(run["run_id"], "validation_loss")) == 3
    assert "validation_loss" in Path("b.txt").read_text()
    (events,) = Path("outputs/tensorboard").glob("*/events.*")
    assert events.read_bytes().count(b"validation_loss") == 3


@pytest.mark.parametrize(
    "words",
    [
        ["trainer.max_time=00:00:00:01", "trainer.max_epochs=2000", "model.patience=2000"],
        ["callbacks=early_stopping", "callbacks.early_stopping.stopping_threshold=100"],
    ],
)
def test_lightning_ends_a_training_early(workspace, table, trainers, words):
    plan = Planner(workspace).plan(compose(workspace, [*table, *MLP, *words]))
    job = make_job(plan, "default")
    FitRequest(job, plan.config.model, plan.config.trainer, 0).fit(job.final, lambda *_: None)
    assert trainers[0].should_stop and trainers[0].current_epoch < trainers[0].max_epochs


def test_a_fast_dev_run_registers_nothing_not_even_its_source(workspace, cli, trainers):
    for name in ("free", "wake"):
        dataset = read_dataset(workspace.data / name, name).take(range(40))
        write_dataset(dataset.first_seconds(60), workspace.data / name)
    words = ["model.folds=1", "model.summaries=false", "data.targets=[TwrBsMyt_del]"]
    answer = cli("train", "model=tcn", "data=wake", *words, "+trainer.fast_dev_run=true")
    assert "Nothing is registered" in answer.out and "promote" not in answer.out
    assert [trainer.global_step for trainer in trainers] == [1, 1, 1]
    assert all_models(Store.open()) == []


def test_a_key_that_a_family_cannot_use_is_named(table, cli):
    answer = cli("train", *table, "model=ridge", "trainer=cpu", "trainer.max_epochs=3")
    assert "model=ridge cannot use trainer.max_epochs, and" in answer.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["trainer.callbacks={_target_: os.mkdir, path: made}"], "no subclass"),
        (["trainer.logger={_target_: absent.Logger}"], "No module named 'absent'"),
        (["callbacks=early_stopping", "callbacks.early_stopping.patiense=1"], "patiense"),
        (["callbacks=early_stopping", "callbacks.early_stopping.monitor=x"], "validation_loss"),
    ],
)
def test_a_faulty_callback_or_logger_is_explained(table, cli, words, message):
    assert message in cli("train", *table, *MLP, *words, code=2).err
    assert not Path("made").exists()


def test_a_time_is_given_as_to_lightning(workspace):
    assert compose(workspace, ["+trainer.max_time={hours: 2}"]).trainer.max_time == "00:02:00:00"
    with pytest.raises(InputError, match="DD:HH:MM:SS"):
        compose(workspace, ["trainer.max_time=90"])


def test_a_source_trained_under_other_limits_is_another_source(workspace, table):
    planner = Planner(workspace)
    plain, elsewhere, limited = (
        source_key(planner.plan(compose(workspace, [*table, *MLP, word])))
        for word in ("seed=0", "trainer=ddp", "trainer.max_epochs=3")
    )
    assert plain == elsewhere != limited
