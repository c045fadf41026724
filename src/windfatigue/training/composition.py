"""Composing typed configurations with Hydra, from conf/ and the `KEY=VALUE` words of a command."""

import itertools
import json
import math
import re
import shutil
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Quote, QuotedString
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from windfatigue.errors import InputError, suggestion
from windfatigue.ingestion.selection import DataSettings
from windfatigue.settings import YamlFile, escaped
from windfatigue.training.config import Config
from windfatigue.workspace import Workspace

MOST_RUNS = 10_000

_PATHS = ("data.path", "data.site", "result", "experiment")
# Their values are names. Read as a number, the turbine 1.10 would become its neighbour 1.1.
_NAMES = (
    *("data.inputs", "data.targets", "data.controls", "data.turbines", "data.exclude"),
    *("features.columns", "features.series", "split.column", "sweep.tune"),
)
# A quoted item, to pass over; or a whole item that Hydra takes for a number or a truth value.
_NUMBER_LIKE = re.compile(
    r"""'[^']*' | "[^"]*"
    | (?<![^\[,]) \s* ( [-+]?(?:[\d._]+(?:e[-+]?\d+)?|inf|nan) | true | false ) \s* (?![^\],])""",
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Override:
    key: str
    value: Any
    deletes: bool = False

    def __str__(self) -> str:
        if self.deletes:
            return f"~{self.key}"
        if isinstance(self.value, list):
            return f"{self.key}=[{','.join(map(_typed, self.value))}]"
        return f"{self.key}={_typed(self.value)}"


def _typed(value: Any) -> str:
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def _alternatives(workspace: Workspace, word: str, multirun: bool) -> list[Override]:
    key, equals, text = word.partition("=")
    if key.startswith("~"):
        return [Override(key[1:], None, deletes=True)]
    key = key.lstrip("+")
    if not equals or not key:
        raise InputError(f"'{word}' is not of the form KEY=VALUE, such as model=tcn.")
    if text.startswith("[") and not text.endswith("]"):
        raise InputError(f"The list in '{word}' does not end. Put a list with spaces in quotes.")
    if key in _PATHS and "\\" in text and not text.startswith(("'", '"')):
        paths = text.split(",") if multirun else [text]  # Hydra takes a backslash for an escape
        return [Override(key, path) for path in paths]
    literal = text
    if key in (*_NAMES, *_PATHS) and "(" not in text:
        literal = _NUMBER_LIKE.sub(lambda item: f"'{item[1]}'" if item[1] else item[0], text)
    try:
        parsed = OverridesParser.create().parse_override(f"key={literal}")
    except HydraException:
        # Hydra's grammar refuses accents and brackets, which paths and column names often hold.
        several = multirun and "," in text and not text.startswith("[")
        values = _plain(f"[{text}]") if several else [_plain(text)]
        return [Override(key, value) for value in values]
    if not parsed.is_sweep_override():
        return [Override(key, _unquoted(parsed.value()))]
    if not multirun:
        raise InputError(
            f"'{word}' gives several values. Add -m to run each, or make a list: [{text}]."
        )
    if isinstance(glob := parsed.value(), Glob):
        found: Any = glob.filter(list(workspace.options(key)))
    elif parsed.is_discrete_sweep():
        found = itertools.islice(parsed.sweep_iterator(), MOST_RUNS + 1)
    else:
        raise InputError(f"'{word}' is a continuous range. Search one with sweep=optuna.")
    if overrides := [Override(key, _unquoted(value)) for value in found]:
        return overrides
    raise InputError(f"'{word}' gives no values.")


def _unquoted(value: Any) -> Any:
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    if isinstance(value, dict):
        return {_unquoted(key): _unquoted(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value


def _plain(text: str) -> str | list[str]:
    """The text as it is, or the items of a list in brackets."""
    if not (text.startswith("[") and text.endswith("]")):
        return text
    items = re.findall(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]+))""", text[1:-1])
    return ["".join(item).strip() for item in items]


GROUPS = (
    *("data", "model", "features", "split", "filter", "neighbours", "transfer"),
    *("sweep", "cluster", "trainer", "callbacks", "logger", "experiment"),
)
_KEYS = sorted({*GROUPS, *Config.model_fields} - {"choices", "overrides"})
_composing = threading.Lock()


def compose_all(workspace: Workspace, words: Sequence[str], multirun: bool) -> list[Config]:
    """Every run's configuration, so that a fault in the last is found before the first starts."""
    alternatives = [_alternatives(workspace, word, multirun) for word in words]
    if (count := math.prod(map(len, alternatives))) > MOST_RUNS:
        raise InputError(f"That is {count:,} runs, and the limit is {MOST_RUNS:,}. Use a sweep.")
    return [_compose(workspace, run) for run in itertools.product(*alternatives)]


def compose(workspace: Workspace, words: Sequence[str]) -> Config:
    return compose_all(workspace, words, multirun=False)[0]


def data_settings(workspace: Workspace, dataset: str) -> DataSettings:
    """The `data` group as `data=NAME` composes it."""
    return compose(workspace, [f"data={dataset}", "model=ridge"]).data


def _compose(workspace: Workspace, overrides: Sequence[Override]) -> Config:
    for override in overrides:
        if override.key.split(".")[0] not in _KEYS:
            _, dot, rest = override.key.partition(".")
            hint = suggestion(override.key, [key + dot + rest for key in _KEYS])
            raise InputError(f"Unknown key '{override.key}'. {hint}")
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
    with _hydra_to_ourselves(), TemporaryDirectory() as scratch, warnings.catch_warnings():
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


@contextmanager
def _hydra_to_ourselves() -> Iterator[None]:
    """Hydra's state is global, and the caller may be a Hydra application too."""
    with _composing:
        state, version, job = GlobalHydra.instance(), VersionBase.instance(), JobRuntime()
        theirs = state.hydra, version.version_base, job.conf
        state.hydra, job.conf = None, OmegaConf.create({"name": "UNKNOWN_NAME"})
        try:
            yield
        finally:
            GlobalHydra.instance().hydra, version.version_base, job.conf = theirs


def _choice(workspace: Workspace, group: str, name: Any, scratch: Path) -> str:
    # The config.yaml of an earlier release lacks the later groups.
    listed = YamlFile.read(workspace.conf / "config.yaml").values.get("defaults", [])
    plus = "" if any(isinstance(each, dict) and group in each for each in listed) else "+"
    if group in ("experiment", "callbacks", "logger") and name in (None, "none"):
        return f"{plus}{group}=[]"
    if group == "experiment" and str(name).endswith((".yaml", ".yml")):
        (scratch / group).mkdir()
        shutil.copyfile(name, scratch / group / "_from_file.yaml")
        return "experiment=_from_file"
    name = "none" if name is None else str(name)
    workspace.config_file(group, name)
    return f"{plus}{group}={_quoted(name)}"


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
