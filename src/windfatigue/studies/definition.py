"""What a file of conf/study/ says."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from windfatigue.errors import suggestion
from windfatigue.settings import Settings
from windfatigue.workspace import Workspace

AS_IS = "as is"
MOST_VARIANTS = 50

AnalysisName = Literal[
    "comparison", "errors", "importance", "filtering", "generalisation", "damage", "derating"
]


class DeratingSettings(Settings):
    # None takes the target that is the mean power.
    power: str | None = None
    setpoint: str = "setpoint"
    # In this column 0 means that no turbine is upstream. None leaves the upstream turbine out.
    upstream_setpoint: str | None = "upstream_setpoint"
    # The site's Weibull distribution. The mean is in m/s.
    mean_wind_speed: PositiveFloat = 10.0
    weibull_shape: PositiveFloat = 2.0


class Study(Settings):
    question: str
    base: tuple[str, ...] = ()
    variants: dict[str, tuple[str, ...]] = Field(min_length=1, max_length=MOST_VARIANTS)
    # None takes the first variant.
    baseline: str | None = None
    # How many of the turbines with loads, unless `data.turbines` is given. None takes all.
    max_turbines: PositiveInt | None = None
    # The page's sections, in order. The first one's finding heads the page.
    analyses: tuple[AnalysisName, ...] = Field(("comparison", "errors"), min_length=1)
    # What the variants are steps of, so that their errors are drawn as a curve.
    axis: Literal["rows", "window"] | None = None
    # A variant whose model of the first turbine is also tried, unchanged, on the other turbines.
    as_is: str | None = None
    derating: DeratingSettings = DeratingSettings()
    # What a reader must know to read the numbers rightly.
    notes: tuple[str, ...] = ()

    @field_validator("variants", mode="before")
    @classmethod
    def _each_is_a_list(cls, variants: object) -> object:
        if not isinstance(variants, dict):
            raise ValueError("give each a name and its overrides, as in `small: [data.size=100]`.")
        listed = {
            name: [words] if isinstance(words, str) else words or []
            for name, words in variants.items()
        }
        for name, words in listed.items():
            if isinstance(name, bool) or name is None:
                raise ValueError(f"YAML reads one name as {name}, not as text. Put it in quotes.")
            if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
                raise ValueError(f"'{name}' must be a list of overrides, as in [model=gp, seed=1].")
        return listed

    @model_validator(mode="after")
    def _names_its_own_variants(self) -> Self:
        for key, name in (("baseline", self.baseline), ("as_is", self.as_is)):
            if name is not None and name not in self.variants:
                raise ValueError(
                    f"{key}: '{name}' is no variant. {suggestion(name, self.variants)}"
                )
        if self.as_is is not None and AS_IS in self.variants:
            raise ValueError(f"as_is adds a variant named '{AS_IS}'. Rename yours.")
        return self

    @classmethod
    def named(cls, workspace: Workspace, name: str) -> Self:
        return cls.from_yaml(workspace.config_file("study", name))
