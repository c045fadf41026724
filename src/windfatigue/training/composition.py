"""Composing typed configurations with Hydra, from conf/ and a command line."""

import re
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from windfatigue.errors import InputError, suggestion
from windfatigue.training.config import Config
from windfatigue.training.overrides import Override, expand
from windfatigue.workspace import Workspace

GROUPS = (
    *("data", "model", "features", "split", "filter", "neighbours", "transfer"),
    *("sweep", "cluster", "experiment"),
)
_KEYS = sorted({*GROUPS, *Config.model_fields} - {"choices", "overrides"})


def compose_all(workspace: Workspace, words: Sequence[str], multirun: bool) -> list[Config]:
    """Every run's configuration, so that a fault in the last is found before the first starts."""
    runs = expand(words, multirun, lambda group: list(workspace.options(group)))
    return [_compose(workspace, overrides) for overrides in runs]


def compose(workspace: Workspace, words: Sequence[str]) -> Config:
    return compose_all(workspace, words, multirun=False)[0]


def escaped(value: Any) -> Any:
    """The value with `${…}` in its texts made literal, so that Hydra does not evaluate it."""
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    if isinstance(value, list | tuple):
        return [escaped(item) for item in value]
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    return value


def _compose(workspace: Workspace, overrides: list[Override]) -> Config:
    for override in overrides:
        if override.key.split(".")[0] not in _KEYS:
            head, dot, rest = override.key.partition(".")
            hint = suggestion(override.key, [key + dot + rest for key in _KEYS])
            raise InputError(
                f"Unknown key '{override.key}'. {hint if dot else suggestion(head, _KEYS)}"
            )
    chosen = {item.key: item.value for item in overrides if item.key in GROUPS}
    settings = [item for item in overrides if item.key not in GROUPS]
    try:
        tree, choices = _compose_groups(workspace, chosen)
        with open_dict(tree):
            for override in settings:
                _apply(tree, override, workspace)
        values: Any = OmegaConf.to_container(tree, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(
            f"'{error.full_key}' has no value. Give one, as in {error.full_key}=VALUE."
        ) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split("Config search path")[0].split())
        raise InputError(f"The configuration in {workspace.conf} is faulty: {cause}") from None
    values["data"].setdefault("name", choices["data"])
    if any(override.key == "data.inputs" for override in settings):
        values["data"]["summaries"] = False  # the user has said what the inputs are
    named = tuple(str(override) for override in overrides if override.key != "result")
    return Config.from_values({**values, "choices": choices, "overrides": named})


def _compose_groups(
    workspace: Workspace, chosen: dict[str, Any]
) -> tuple[DictConfig, dict[str, str]]:
    with TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Hydra's advice on where `_self_` goes
        words = [_choice(workspace, group, chosen[group], Path(scratch)) for group in chosen]
        folders = [*workspace.conf_folders[1:], Path(scratch)]
        search_path = ",".join(_quoted(f"file://{folder}") for folder in folders)
        with initialize_config_dir(str(workspace.conf), version_base="1.3"):
            words.append(f"hydra.searchpath=[{search_path}]")
            tree = hydra_compose("config", words, return_hydra_config=True)
    choices = {group: tree.hydra.runtime.choices.get(group) for group in GROUPS}
    if str(chosen.get("experiment")).endswith((".yaml", ".yml")):
        choices["experiment"] = Path(chosen["experiment"]).stem
    with open_dict(tree):
        del tree["hydra"]
    return tree, {group: str(name) for group, name in choices.items() if name}


def _choice(workspace: Workspace, group: str, name: Any, scratch: Path) -> str:
    if group == "experiment" and name in (None, "none"):
        return "experiment=null"
    if group == "experiment" and str(name).endswith((".yaml", ".yml")):
        (scratch / group).mkdir()
        shutil.copyfile(name, scratch / group / "_from_file.yaml")
        return "experiment=_from_file"
    name = "none" if name is None else str(name)
    workspace.config_file(group, name)
    return f"{group}={_quoted(name)}"


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _apply(tree: DictConfig, override: Override, workspace: Workspace) -> None:
    if override.deletes:
        parent, _, last = override.key.rpartition(".")
        node = OmegaConf.select(tree, parent) if parent else tree
        if not isinstance(node, DictConfig) or last not in node:
            raise InputError(f"There is no key '{override.key}' to delete.")
        del node[last]
        return
    value = override.value
    is_site_path = override.key == "data.site" and Path(str(value)).expanduser().exists()
    if value is not None and (override.key == "data.path" or is_site_path):
        value = _from_current_folder(str(value), workspace)
    OmegaConf.update(tree, override.key, escaped(value), merge=False, force_add=True)


def _from_current_folder(text: str, workspace: Workspace) -> str:
    """A typed path is relative to the current folder, and a configured one to the workspace."""
    path = Path(text).expanduser().absolute()
    if not path.exists() and (workspace.root / text).exists():
        return text
    inside = path.is_relative_to(workspace.root)
    return (path.relative_to(workspace.root) if inside else path).as_posix()
