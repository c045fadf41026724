"""A training that goes on from any checkpoint ends as the uninterrupted one."""

from dataclasses import replace
from fractions import Fraction

import pytest

from windfatigue.errors import InputWarning
from windfatigue.models.families.tcn import TCN
from windfatigue.models.family import Checkpoints, FitContext, TrainerSettings, parse_model_settings
from windfatigue.models.networks import checkpointing

CPU = TrainerSettings(accelerator="cpu")
STOPPING = {"_target_": "pytorch_lightning.callbacks.EarlyStopping", "monitor": "val_loss"}


@pytest.fixture
def fit(task, series_rows, monkeypatch):
    """Gives the predictions, the curves, and what was kept at each moment."""
    monkeypatch.setattr(checkpointing, "SECONDS_BETWEEN_CHECKPOINTS", 0)
    tiny = {"family": "tcn", "max_epochs": 3, "batch_size": 20, "dropout": 0.3, "copies": 1}

    def fit(saved, trainer=CPU, transfer=False, **changes):
        settings, points, moments = parse_model_settings(tiny | changes), [], [saved]
        context = FitContext(task, 1, trainer)
        if transfer:
            start = TCN.fit(settings.replace(max_epochs=1), *series_rows, context)
            context = replace(context, start=start, transfer="finetune")
        checkpoints = Checkpoints("fit", saved, lambda k, v: moments.append(moments[-1] | {k: v}))
        context = replace(context, checkpoints=checkpoints, report=lambda *p: points.append(p))
        model = TCN.fit(settings, *series_rows, context)
        return model.predict(series_rows[1]).tolist(), points, moments[1:]

    return fit


@pytest.mark.parametrize(
    ("changes", "moments"),
    [
        ({}, [0, 2, 4, 8, 9]),
        ({"pooling": "average", "pool_size": 16, "per_target": True}, [13]),
        ({"transfer": True, "finetune_share": 1}, [13]),
        ({"trainer": CPU.replace(accumulate_grad_batches=2, precision="64-true")}, [2, 3]),
        ({"trainer": CPU.replace(callbacks=({**STOPPING, "patience": 2, "min_delta": 9},)),
          "max_epochs": 9}, [5]),
    ],
)  # fmt: skip
def test_within_an_epoch_at_its_end_and_between_stages(fit, changes, moments):
    *whole, kept = fit({}, **changes)
    for moment in moments:
        *resumed, later = fit(kept[moment], **changes)
        assert resumed == whole
        assert len(later) <= len(kept) - moment


def test_a_checkpoint_that_holds_an_object_is_not_loaded(fit):
    *whole, kept = fit({}, max_epochs=1)
    with pytest.warns(InputWarning, match="cannot be loaded safely"):
        *again, _ = fit(
            dict.fromkeys(kept[0], checkpointing.dumped({"a": Fraction()})), max_epochs=1
        )
    assert again == whole
