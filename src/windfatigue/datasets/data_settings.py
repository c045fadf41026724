"""The `data` group of the configuration."""

from pathlib import Path
from typing import Any, Self

from pydantic import PositiveFloat, field_validator, model_validator

from windfatigue.datasets.exports import Reading
from windfatigue.datasets.exports.dels import DelDefinition
from windfatigue.datasets.exports.reading import GivenDels
from windfatigue.formats.paths import is_pattern, matching
from windfatigue.settings import Settings
from windfatigue.workspace import Workspace, check_name

_HYBRID = "hybrid"


class DataSettings(Settings):
    name: str
    # A database, or a file, folder or pattern of tables. Relative to the workspace.
    path: str
    # None takes the recognised SCADA statistics, or a simulation's conditions.
    inputs: tuple[str, ...] | None = None
    # None takes the DELs.
    targets: tuple[str, ...] | None = None
    # Columns that the wind series do not show, such as a set-point, and so are given beside them.
    controls: tuple[str, ...] = ()
    # Families that take tables get summaries of the wind series, instead of `inputs`.
    summaries: bool = False
    # The definition of the targets that are DELs: one number, or one for each target.
    wohler: PositiveFloat | tuple[PositiveFloat | None, ...] | None = None
    neq: PositiveFloat | None = None
    # Rows to fit on, or below 1 their share. The test rows stay the same.
    size: PositiveFloat | None = None
    # Seconds from the start of each series that the model sees. The targets stay the same.
    window: PositiveFloat | None = None
    turbines: tuple[str, ...] | None = None
    # Ids of rows to leave out, such as a run that diverged.
    exclude: tuple[str, ...] = ()
    combine_seeds: bool = False
    # The dataset or model that `transfer` starts from unless it names another.
    transfer_source: str | None = None
    # The runs stand in for a site: their wind takes SCADA's names, and `name` ends in "hybrid".
    hybrid: bool = False
    # SCADA to whose turbulence the runs are weighted: a dataset or a path. It sets `hybrid`.
    site: str | None = None
    simulated: bool = False
    reading: Reading = Reading()

    _named = field_validator("name")(check_name)

    @field_validator("inputs", "targets", "controls", "turbines", "exclude", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) else value

    @model_validator(mode="before")
    @classmethod
    def _name_a_hybrid_apart(cls, values: Any) -> Any:
        """It answers another question than the runs' own model, and must not take its place."""
        if not isinstance(values, dict) or not (values.get("site") or values.get(_HYBRID) is True):
            return values
        name = str(values.get("name", _HYBRID))
        name = name if name.endswith(_HYBRID) else f"{name}_{_HYBRID}"
        return {**values, _HYBRID: True, "name": name}

    @model_validator(mode="after")
    def _one_exponent_for_each_target(self) -> Self:
        if isinstance(self.wohler, tuple) and len(self.wohler) != len(self.targets or ()):
            raise ValueError(
                f"data.wohler has {len(self.wohler)} exponents, and data.targets names "
                f"{len(self.targets or ())}. Give one number, or one for each target with null "
                "for those that are not DELs."
            )
        return self

    @property
    def dels(self) -> GivenDels:
        """What `wohler` and `neq` say of each target or, without named targets, of every DEL."""
        if not isinstance(self.wohler, tuple) and not self.targets:
            return DelDefinition(self.wohler, self.neq)
        targets = self.targets or ()
        exponents = self.wohler if isinstance(self.wohler, tuple) else [self.wohler] * len(targets)
        return {
            name: DelDefinition(exponent, self.neq)
            for name, exponent in zip(targets, exponents, strict=True)
        }

    @property
    def origin(self) -> str:
        """The same for all settings under which `load_data` gives the same data."""
        keys = {"name", "path", "reading", "simulated", "site", "hybrid", "wohler", "neq"}
        defines_targets = self.wohler is not None or self.neq is not None
        return self.model_dump_json(include=keys | {"targets"} if defines_targets else keys)

    def site_path(self, workspace: Workspace) -> Path:
        """`site` from the workspace if it is there, and otherwise as it was typed."""
        typed = Path(str(self.site)).expanduser()
        inside = workspace.root / typed
        return inside if inside.exists() or (is_pattern(inside) and matching(inside)) else typed
