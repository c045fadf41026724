"""The settings that all networks have."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from windfatigue.models.family import FamilySettings
from windfatigue.models.trainer import TrainerSettings

Activation = Literal["silu", "relu", "leaky_relu", "tanh", "linear"]
Width = Annotated[int, Field(ge=1, le=4096)]


class NetworkSettings(FamilySettings):
    # The widths of the fully connected layers.
    hidden: tuple[Width, ...] = Field((64, 64), max_length=16)
    # One for all those layers, or one for each.
    activation: Activation | tuple[Activation, ...] = "silu"
    # Adds a linear map from the features straight to the targets.
    shortcut: bool = True
    # So many sets of those layers train side by side from different starts, and are averaged.
    copies: int = Field(2, ge=1, le=64)
    # A network of its own for each target, trained in turn.
    per_target: bool = False

    loss: Literal["mse", "huber"] = "mse"
    optimizer: Literal["adam", "sgd"] = "adam"
    learning_rate: PositiveFloat = 0.02
    # "plateau" halves the rate after ten epochs without a better validation loss.
    schedule: Literal["cosine", "plateau", "constant"] = "cosine"
    weight_decay: NonNegativeFloat = 0.05
    # The weight of a group lasso on the first layer, which switches useless features off.
    sparsity: NonNegativeFloat = 0.0
    # None is a sixteenth of the rows, but from 64 to `largest_batch`.
    batch_size: PositiveInt | None = None
    largest_batch: ClassVar[int] = 512
    max_epochs: PositiveInt = 200
    # Many rows need few epochs: training ends with the epoch that reaches this many batches.
    max_steps: PositiveInt | None = 1500
    # Epochs without a better validation loss before training stops.
    patience: PositiveInt = 100

    @property
    def activations(self) -> tuple[Activation, ...]:
        """One for each hidden layer."""
        if isinstance(self.activation, str):
            return (self.activation,) * len(self.hidden)
        return self.activation

    def under(self, trainer: TrainerSettings) -> Self:
        """`trainer.max_epochs` takes the place of both the model's limits."""
        epochs = trainer.max_epochs
        return self.replace(max_epochs=epochs, max_steps=None) if epochs else self

    def model_post_init(self, _: object) -> None:
        if len(self.activations) != len(self.hidden):
            raise ValueError(
                f"activation has {len(self.activations)} entries and hidden has "
                f"{len(self.hidden)}. Give one activation, or one for each layer."
            )
