"""What a file of conf/study/ says, and the plans of its variants."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from windfatigue.errors import InputError, listing, redacted, suggestion, warn
from windfatigue.settings import Settings
from windfatigue.training.composition import compose
from windfatigue.training.config import Config
from windfatigue.training.plans import Plan
from windfatigue.training.recording import Result
from windfatigue.training.runner import Runner
from windfatigue.training.transfer import plan_transfer
from windfatigue.workspace import Workspace

logger = logging.getLogger(__name__)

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


@dataclass
class Variant:
    """It has a `plan`, or else the `error` that planning met."""

    name: str
    config: Config
    plan: Plan | None = None
    error: InputError | None = None
    results: list[Result] = field(default_factory=list)

    @property
    def overrides(self) -> list[str]:
        return [redacted(word) for word in self.config.overrides]


def compose_variants(workspace: Workspace, study: Study, words: Sequence[str]) -> list[Variant]:
    """The user's overrides beat the study's base, and a variant's own beat both."""
    if varied := {_key(w) for own in study.variants.values() for w in own} & set(map(_key, words)):
        warn(
            f"This study varies {listing(sorted(varied))}, so your value holds only for variants "
            "that set none. To change the variants, edit the study's file in conf/study/."
        )
    variants, faults = [], {}
    for name, own in study.variants.items():
        # Of a key that is given twice only the last counts, and only that should name the run.
        last = {_key(word): word for word in (*study.base, *words, *own)}
        try:
            variants.append(Variant(name, compose(workspace, list(last.values()))))
        except InputError as error:
            faults[name] = str(error)
    for name, fault in faults.items():
        everywhere = list(faults.values()).count(fault) == len(study.variants)
        raise InputError(fault if everywhere else f"The variant '{name}': {fault}")
    return variants


def plan_variants(
    runner: Runner, study: Study, variants: Sequence[Variant], words: Sequence[str]
) -> list[str]:
    """Give each its plan or its error, and return the turbines with loads that are left out."""
    chosen: list[str] | None = None
    left_out: list[str] = []
    for variant in variants:
        try:
            plan = runner.plan(_on(variant.config, chosen))
            if chosen is None and plan.config.data.turbines is None:
                count = None if "data.turbines" in map(_key, words) else study.max_turbines
                chosen = _spread(plan.turbines, count)
                left_out = [name for name in plan.turbines if name not in chosen]
                plan = replace(plan, turbines=chosen, config=_on(plan.config, chosen))
            plan_transfer(runner, plan)
            variant.plan = plan
        except InputError as error:
            variant.error = error
    planned = {variant.name: variant.plan for variant in variants if variant.plan}
    if not planned:
        raise InputError(str(variants[0].error))
    _require_one_truth(planned)
    if left_out:
        logger.info("Taking %s. data.turbines=null takes all.", listing(chosen or ()))
    return left_out


def _key(word: str) -> str:
    return word.partition("=")[0].lstrip("+~")


def _on(config: Config, turbines: list[str] | None) -> Config:
    if turbines is None or config.data.turbines is not None:
        return config
    return config.replace(data=config.data.replace(turbines=tuple(turbines)))


def _spread(turbines: list[str], count: int | None) -> list[str]:
    """Evenly over the list, as turbines that are numbered alike tend to stand together."""
    if count is None or count >= len(turbines):
        return turbines
    return [turbines[round(place)] for place in np.linspace(0, len(turbines) - 1, count)]


def _require_one_truth(plans: dict[str, Plan]) -> None:
    (name, first), *others = plans.items()
    table, targets = first.dataset.table, list(first.task.targets)
    for other_name, other in others:
        ids = table.index.intersection(other.dataset.table.index)
        if other.task.targets != first.task.targets:
            cause = "predict different targets, or define them differently"
        elif ids.empty or not set(first.turbines) & set(other.turbines):
            cause = "have no rows in common"
        elif not table.loc[ids, targets].equals(other.dataset.table.loc[ids, targets]):
            cause = "have different true values for the same rows"
        else:
            continue
        raise InputError(
            f"The variants '{name}' and '{other_name}' {cause}, so their errors cannot be "
            "compared. Give them the same data and targets, or use `windfatigue train -m`."
        )
