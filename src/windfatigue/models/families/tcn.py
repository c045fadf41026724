"""A temporal convolutional network, for series: ours by default, or that of Haghi and Crawford."""

from dataclasses import dataclass, field, replace
from itertools import count
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from windfatigue.datasets.schema import WIND_ROLES, Task
from windfatigue.models.families.gp import ExactGP
from windfatigue.models.family import FitContext, Rows, State, ignore_report
from windfatigue.models.gaussian.prior import ExactSettings
from windfatigue.models.networks.family import NetworkFamily
from windfatigue.models.networks.settings import Activation, NetworkSettings, Width
from windfatigue.models.scaling import Array
from windfatigue.models.trainer import TrainerSettings
from windfatigue.settings import Settings

if TYPE_CHECKING:
    from windfatigue.models.networks.layers import Network

KernelSize = Annotated[int, Field(ge=1, le=1024)]

# Without `max_epochs`: so many up to so many rows, then fewer in proportion, down to the fewest.
_EPOCHS, _ROWS, _FEWEST_EPOCHS = 120, 2048, 12


class NewHead(Settings):
    """The head that replaces the source's in transfer, and how it trains."""

    hidden: tuple[Width, ...] = Field(max_length=16)
    activation: Activation
    batch_size: PositiveInt
    patience: PositiveInt


class TCNSettings(NetworkSettings):
    # "log_rms" is our encoder of the fluctuation; "average" is the published one.
    pooling: Literal["log_rms", "average"] = "log_rms"
    # For "average": the samples in each window.
    pool_size: PositiveInt = 100
    filters: int = Field(4, ge=1, le=1024)
    # The kernel size of each layer of convolutions.
    kernel_sizes: tuple[KernelSize, ...] = Field((5, 5, 5), min_length=1, max_length=12)
    dropout: float = Field(0.0, ge=0, lt=1)
    # Gives the head the physical summaries too.
    summaries: bool = True
    # With the summaries and up to so many rows in a fit, a Gaussian process joins the network.
    gp_rows: int = Field(150, ge=0, le=5000)

    hidden: tuple[Width, ...] = Field((32, 32), max_length=16)
    copies: int = Field(8, ge=1, le=64)
    loss: Literal["mse", "huber"] = "huber"
    learning_rate: PositiveFloat = 0.01
    weight_decay: NonNegativeFloat = 0.1
    sparsity: NonNegativeFloat = 1e-4
    # None is 120, and fewer on thousands of rows.
    max_epochs: PositiveInt | None = None  # type: ignore[assignment]
    max_steps: PositiveInt | None = None
    largest_batch = 128

    # In transfer: train on the source's rows as well, where they are at hand.
    rehearsal: bool = True
    # From a good start, outliers do no harm, and squared error aims at the mean, not the median.
    transfer_loss: Literal["mse", "huber"] = "mse"
    new_head: NewHead | None = None
    # Once the convolutions are released: the rate, and the epochs as a share of `max_epochs`.
    finetune_learning_rate: PositiveFloat = 0.002
    finetune_share: float = Field(0.2, gt=0, le=1)


@dataclass
class TCN(NetworkFamily):
    """`shares` is the part of `process` in each target's prediction. It needs far fewer rows."""

    Settings = TCNSettings
    takes_series = True
    fine_tunes = True
    architecture = (
        *("pooling", "pool_size", "filters", "kernel_sizes", "summaries"),
        *("hidden", "activation", "shortcut", "copies", "per_target"),
    )

    process: ExactGP | None = None
    shares: Array = field(default_factory=lambda: np.empty(0))
    # While fitting: the squared errors on the validation rows, as [network and process, target].
    errors: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def build(cls, settings: TCNSettings, shape: State, outputs: int) -> "Network":
        from windfatigue.models.networks import layers

        sizes = (settings.filters, settings.kernel_sizes, settings.dropout)
        encoder = (
            layers.FluctuationEncoder(len(shape["groups"]), *sizes)
            if settings.pooling == "log_rms"
            else layers.CausalEncoder(shape["groups"], shape["samples"], *sizes, settings.pool_size)
        )
        widths = (shape["columns"] + encoder.width, *shape["hidden"], outputs)
        head = layers.Perceptron(widths, shape["activations"], settings.copies, settings.shortcut)
        return layers.Network(head, encoder)

    @classmethod
    def fit(cls, settings: TCNSettings, train: Rows, validation: Rows, context: FitContext) -> Self:
        settings = settings.under(context.trainer)
        if settings.rehearsal and context.source_rows is not None:
            train = train.joined(context.source_rows)
        assert train.targets is not None and validation.targets is not None
        settings = settings.replace(max_epochs=_epochs(settings, context.trainer, len(train)))
        if isinstance(context.start, cls) and context.transfer != "none":
            model = context.start._transferred(settings, train, validation, context)
        else:
            shape = _shape(settings, train, context.task)
            model = cls.untrained(settings, shape, train.targets, context.seed)
            for network in model.networks:
                network.encoder.adapt(series for _, (_, series) in model._chunks(train))  # type: ignore[union-attr]
            model.train(settings, (train, validation), context)
        if len(train) > settings.gp_rows or not (settings.summaries and train.table.size):
            return model
        quiet = replace(context, report=ignore_report)
        process = ExactGP.fit(ExactSettings(), train, validation, quiet)
        both = model.predict(validation), process.predict(validation)
        errors = np.square(np.array(both) - validation.targets).sum(axis=1)
        return replace(model, process=process, shares=_shares(errors), errors=errors)

    @classmethod
    def pooled(cls, members: list[Self]) -> list[Self]:
        """Each fold takes its shares from the others, so that its own errors stay honest."""
        if len(members) == 1 or not all(member.process for member in members):
            return members
        total = np.sum([member.errors for member in members], axis=0)
        return [replace(member, shares=_shares(total - member.errors)) for member in members]

    def predict(self, rows: Rows) -> Array:
        predicted = super().predict(rows)
        if self.process is None:
            return predicted
        return predicted + self.shares * (self.process.predict(rows) - predicted)

    def parameter_count(self) -> int:
        return super().parameter_count() + (self.process.parameter_count() if self.process else 0)

    def state(self) -> State:
        process = self.process.state() if self.process else None
        return super().state() | {"process": process, "shares": self.shares, "errors": self.errors}

    @classmethod
    def restore(cls, settings: NetworkSettings, state: State) -> Self:
        model = super().restore(settings, state)
        if process := state.get("process"):
            model.process, model.shares = ExactGP.restore(ExactSettings(), process), state["shares"]
            model.errors = state.get("errors", model.errors)
        return model

    def _transferred(
        self, settings: TCNSettings, train: Rows, validation: Rows, context: FitContext
    ) -> Self:
        """A copy whose head is trained on these rows and then, in "finetune", all its layers."""
        assert train.targets is not None
        settings = settings.replace(loss=settings.transfer_loss)
        if settings.new_head:
            settings = settings.replace(**dict(settings.new_head))
            shape = self.shape | _head(settings)
            model = self.untrained(settings, shape, train.targets, context.seed)
            for new, old in zip(model.networks, self.networks, strict=True):
                new.encoder.load_state_dict(old.encoder.state_dict())  # type: ignore[union-attr]
        else:
            model = self.restore(settings, NetworkFamily.state(self))
        epochs = count()
        model.train(settings, (train, validation), context, epochs, frozen=True)
        if context.transfer == "finetune":
            assert settings.max_epochs
            released = settings.replace(
                learning_rate=settings.finetune_learning_rate,
                max_epochs=max(round(settings.finetune_share * settings.max_epochs), 1),
            )
            model.train(released, (train, validation), context, epochs, keep_start=True)
        return model


def _epochs(settings: TCNSettings, trainer: TrainerSettings, rows: int) -> int:
    """Whoever counts the steps of a training has the usual epochs in mind."""
    limits = settings.max_steps, trainer.max_steps, trainer.min_epochs, trainer.limit_train_batches
    if settings.max_epochs or any(limits):
        return settings.max_epochs or _EPOCHS
    return max(_EPOCHS * _ROWS // max(rows, _ROWS), _FEWEST_EPOCHS)


def _shares(errors: Array) -> Array:
    """Squared, as the two err much alike, and so the worse adds little to the better."""
    network, process = errors**2 + 1e-30
    return network / (network + process)


def _shape(settings: TCNSettings, train: Rows, task: Task) -> State:
    assert task.series is not None
    # The table starts with the inputs and the angles' cosines; the summaries follow.
    given = len(task.inputs) + sum(column.circular for column in task.inputs.values())
    wind = task.series.places(*WIND_ROLES)
    return {
        "columns": train.table.shape[1] if settings.summaries else given,
        "groups": [-1 if place in wind else place for place in range(len(task.series.channels))],
        "samples": task.series.samples,
        **_head(settings),
    }


def _head(settings: TCNSettings) -> State:
    return {"hidden": list(settings.hidden), "activations": list(settings.activations)}
