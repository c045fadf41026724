"""Composing typed configurations with Hydra, from conf/ and the `KEY=VALUE` words of a command."""

import itertools
import json
import math
import os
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

from windfatigue.errors import InputError, redacted, suggestion, warn
from windfatigue.ingestion.selection import DataSettings
from windfatigue.settings import YamlFile, escaped
from windfatigue.training.config import Config, parse_model
from windfatigue.training.hydra_words import SWEEPER, search_range, translated
from windfatigue.workspace import GROUPS, Workspace

MOST_RUNS = 10_000

_PATHS = ("data.path", "data.site", "result", "experiment")
# Their values are names. Read as a number, the turbine 1.10 would become its neighbour 1.1.
_NAMES = (
    *("data.inputs", "data.targets", "data.controls", "data.turbines", "data.exclude"),
    *("features.columns", "features.series", "split.column", "sweep.tune", "run_name", "tags"),
)
# A quoted item, to pass over; or a whole item that Hydra takes for a number or a truth value.
_NUMBER_LIKE = re.compile(
    r"""'[^']*' | "[^"]*"
    | (?<![^\[,]) \s* ( [-+]?(?:[\d._]+(?:e[-+]?\d+)?|inf|nan) | true | false ) \s* (?![^\],])""",
    re.IGNORECASE | re.VERBOSE,
)
_SWEEP_CALL = re.compile(r"(interval|range|choice|tag|int|float)\(")
# In characters, of a run's name: one word, and all the words that tell it from the others.
_WORD, _WORDS = 40, 120


@dataclass(frozen=True)
class Override:
    key: str
    value: Any
    deletes: bool = False
    # The value is what a sweep searches.
    searched: bool = False

    def __str__(self) -> str:
        return f"~{self.key}" if self.deletes else f"{self.key}={_typed(self.value)}"


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_typed(item)}' for key, item in value.items())}}}"
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def _alternatives(workspace: Workspace, word: str, multirun: bool, sweeper: bool) -> list[Override]:
    """Under Hydra's `sweeper`, several values of a model's setting are searched, not each run."""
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
    literal, of_model = text, key.startswith("model.") and not key.startswith("model.search")
    if key in (*_NAMES, *_PATHS) and "(" not in text:
        literal = _NUMBER_LIKE.sub(lambda item: f"'{item[1]}'" if item[1] else item[0], text)
    try:
        parsed = OverridesParser.create().parse_override(f"key={literal}")
    except HydraException as error:
        if of_model and _SWEEP_CALL.match(text):
            cause = " ".join(str(error).split("See https")[0].split())
            raise InputError(f"'{word}' is not a valid range or choice: {cause}") from None
        # Hydra's grammar refuses accents and brackets, which paths and column names often hold.
        several = multirun and "," in text and not text.startswith("[")
        values = _plain(f"[{text}]") if several else [_plain(text)]
        return [Override(key, value) for value in values]
    if not parsed.is_sweep_override():
        return [Override(key, _unquoted(parsed.value()))]
    if parsed.is_interval_sweep() and not of_model:
        raise InputError(
            f"'{word}' is a continuous range, and a sweep searches only the keys under `model`. "
            "List some values, and -m runs each."
        )
    if parsed.is_interval_sweep() or (of_model and sweeper and type(parsed.value()) is not Glob):
        space = search_range(parsed.value())
        space = space or {"choices": _unquoted(list(parsed.sweep_iterator()))}
        return [Override(key, space, searched=True)]
    if not multirun:
        raise InputError(
            f"'{word}' gives several values. Add -m to run each, or make a list: [{text}]."
        )
    if isinstance(glob := parsed.value(), Glob):
        found: Any = glob.filter(list(workspace.options(key)))
    else:
        found = itertools.islice(parsed.sweep_iterator(), MOST_RUNS + 1)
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


_KEYS = sorted({*GROUPS, *Config.model_fields} - {"choices", "overrides", "varied"})
_composing = threading.Lock()
_IN_A_FILE = (
    "In a file, use `sweep`, `model.search` and `cluster` for Hydra's sweeper and launcher."
)


def compose_all(workspace: Workspace, words: Sequence[str], multirun: bool) -> list[Config]:
    """Every run's configuration, so that a fault in the last is found before the first starts."""
    return [config for config, _ in _compose_runs(workspace, words, multirun)]


def shown(
    workspace: Workspace, words: Sequence[str], multirun: bool, resolve: bool, package: str | None
) -> str:
    """Every run's checked configuration as YAML, or its part under the key `package`."""
    texts = []
    for config, written in _compose_runs(workspace, words, multirun):
        whole = config.recorded(whole=True)
        part = whole if resolve else _unresolved(whole, written)
        keys = package.split(".") if package and package != "_global_" else []
        for key in keys:
            if key not in (valid := part if isinstance(part, dict) else {}):
                raise InputError(f"--package {package} names no key. {suggestion(key, valid)}")
            part = part[key]
        text = yaml.safe_dump(part, sort_keys=False, allow_unicode=True).removesuffix("...\n")
        texts.append(f"# @package {package}\n{text}" if keys and isinstance(part, dict) else text)
    return "---\n".join(texts)


def _unresolved(checked: Any, written: Any) -> Any:
    """With each `${…}` as the files have it."""
    if isinstance(checked, dict) and isinstance(written, dict):
        return {key: _unresolved(item, written.get(key)) for key, item in checked.items()}
    if isinstance(checked, list) and isinstance(written, list) and len(checked) == len(written):
        return list(map(_unresolved, checked, written))
    return redacted(written) if isinstance(written, str) and "${" in written else checked


def _compose_runs(
    workspace: Workspace, words: Sequence[str], multirun: bool
) -> list[tuple[Config, Any]]:
    sweeper = any(word.lstrip("+") == SWEEPER for word in words)
    alternatives = [_alternatives(workspace, word, multirun, sweeper) for word in translated(words)]
    searched = (each[0] for each in alternatives if each[0].searched)
    if space := {item.key.removeprefix("model."): item.value for item in searched}:
        others = (each for each in alternatives if not each[0].searched)
        alternatives = [[Override("model.search", space, searched=True)], *others]
    if (count := math.prod(map(len, alternatives))) > MOST_RUNS:
        raise InputError(f"That is {count:,} runs, and the limit is {MOST_RUNS:,}. Use a sweep.")
    runs = zip(itertools.product(*alternatives), _differences(alternatives), strict=True)
    return [_compose(workspace, run, varied) for run, varied in runs]


def _differences(alternatives: list[list[Override]]) -> list[tuple[str, ...]]:
    """For each run, short words that no other has. Where words cannot tell, runs are numbered."""
    runs = list(itertools.product(*(_short(each) for each in alternatives if len(each) > 1)))
    if len({" ".join(words)[:_WORDS] for words in runs}) == len(runs):
        return runs
    return [(f"#{number}", *words) for number, words in enumerate(runs)]


def _short(alternatives: list[Override]) -> list[str]:
    """Long paths and lists lose the start that they share."""
    words = [redacted(str(each)) for each in alternatives]
    if max(map(len, words)) <= _WORD:
        return words
    key = alternatives[0].key
    texts = [word.removeprefix(f"{key}=") for word in words]
    shared = re.sub(r"[^/\\,]*$", "", os.path.commonprefix(texts))  # noqa: RUF071
    cut = "[…" if shared.startswith("[") else "…" * bool(shared)
    ends = (cut + text.removeprefix(shared) for text in texts)
    return [f"{key}={end if len(end) <= _WORD else f'{end[:15]}…{end[-24:]}'}" for end in ends]


def compose(workspace: Workspace, words: Sequence[str]) -> Config:
    return compose_all(workspace, words, multirun=False)[0]


def data_settings(workspace: Workspace, dataset: str) -> DataSettings:
    """The `data` group as `data=NAME` composes it."""
    return compose(workspace, [f"data={dataset}", "model=ridge"]).data


def _compose(
    workspace: Workspace, overrides: Sequence[Override], varied: tuple[str, ...]
) -> tuple[Config, Any]:
    """The configuration, and its values as they are written."""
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
            if "model" in chosen and "experiment" in choices:
                tree.model = _model_under_preset(workspace, chosen, tree.model)
            for override in settings:
                _apply(tree, override, workspace)
        values: Any = OmegaConf.to_container(tree, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(
            f"'{error.full_key}' has no value. Give one, as in {error.full_key}=VALUE."
        ) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split("Config search path")[0].split())
        if re.search(r"hydra[./](sweeper|launcher)", cause):
            cause += f" {_IN_A_FILE}"
        if "HydraConfig" in cause:
            cause = "${hydra:…} has no value here. Refer to a key instead, as in ${model.family}."
        where = " or ".join(str(at) for at in (workspace.conf, workspace.config_dir) if at)
        raise InputError(f"The configuration in {where} is faulty: {cause}") from None
    values["data"].setdefault("name", choices["data"])
    if any(override.key == "data.inputs" for override in settings):
        values["data"]["summaries"] = False  # the user has said what the inputs are
    named = tuple(str(override) for override in overrides if override.key != "result")
    config = Config.from_values(values | {"choices": choices, "overrides": named, "varied": varied})
    if any(override.searched for override in settings):
        if config.sweep.method == "none":
            raise InputError(f"interval(…) is a continuous range. Search it with -m {SWEEPER}.")
        config = config.within_space()
    return config, OmegaConf.to_container(tree)


def _model_under_preset(workspace: Workspace, chosen: dict[str, Any], merged: DictConfig) -> Any:
    """Another model takes all of a preset's model settings or none.

    Those that merely share a name, such as a network's learning rate and a forest's, would harm it.
    """

    def is_valid(model: DictConfig) -> bool:
        values: Any = OmegaConf.to_container(model, resolve=True)
        try:
            return bool(parse_model(values))
        except InputError:
            return False

    own = _compose_groups(workspace, {"model": chosen["model"], "experiment": None})[0].model
    if merged.get("family") == own.get("family") and is_valid(merged):
        return merged
    tree, choices = _compose_groups(workspace, {g: n for g, n in chosen.items() if g != "model"})
    if tree.model.get("family") == own.get("family") or not is_valid(tree.model):
        return merged  # whose fault is then named
    warn(
        f"The model settings of experiment={choices['experiment']} are for {tree.model.family}, "
        f"so model={chosen['model']} keeps its own. The rest of the preset applies."
    )
    return OmegaConf.to_container(own)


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
    if tree.hydra.sweeper.get("params"):
        warn(f"hydra.sweeper.params is not used. {_IN_A_FILE}")
    if (extra := workspace.config_dir) and extra != workspace.conf:
        for file in ("config.yaml", *(f"{group}/{name}.yaml" for group, name in choices.items())):
            if (extra / file).exists() and (workspace.conf / file).exists():
                warn(f"{extra / file} is not used, as {workspace.conf / file} comes first.")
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
