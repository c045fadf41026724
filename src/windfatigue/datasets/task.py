"""What a model is asked to learn: which inputs, and which targets."""

from windfatigue.datasets.schema import Column, SeriesLayout
from windfatigue.settings import Settings


class Task(Settings):
    """Input columns and series channels, and target columns, each in order and described."""

    inputs: dict[str, Column]
    series: SeriesLayout | None = None
    targets: dict[str, Column]

    @property
    def required_inputs(self) -> list[str]:
        return [name for name, column in self.inputs.items() if not column.optional]
