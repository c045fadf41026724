"""What programs may rely on, a line for each thing. Run it to rewrite interface.txt."""

import inspect
import json
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import windfatigue
from windfatigue.api.data import Ingested
from windfatigue.api.models import AliasMove
from windfatigue.campaigns.config import Campaign
from windfatigue.cli.app import build_app
from windfatigue.fleet.design import Design
from windfatigue.ingestion.histories.ingest import HistoryOptions
from windfatigue.ingestion.simulations.options import SimulationOptions
from windfatigue.models import families
from windfatigue.models.family import find_family
from windfatigue.registry.promotion import PromotionSettings
from windfatigue.serving.access import Access
from windfatigue.serving.app import create_app
from windfatigue.signals.catalogue import Entry, roles
from windfatigue.signals.turbine import Turbine
from windfatigue.studies.variants import Study
from windfatigue.training.config import Config, Dimension
from windfatigue.training.recording import RunSummary
from windfatigue.workspace import TEMPLATE

SNAPSHOT = Path(__file__).with_suffix(".txt")

# Of these classes, only what the manual lists is public.
MEMBERS = {
    "Family": ("Settings", "takes_series", "fit", "predict", "spread", "state", "restore"),
    "FamilySettings": ("family", "folds", "scaler", "target_transform", "refit"),
    "FitContext": ("seed", "threads", "report"),
    "LoadedModel": ("predict", "for_pywake", "versions", "inputs", "targets"),
    "Rows": ("table", "series", "targets"),
}
SETTINGS = {
    "train": Config,
    "model.search": Dimension,
    "ingest": SimulationOptions,
    "ingest --histories": HistoryOptions,
    "campaign": Campaign,
    "study": Study,
    "design": Design,
    "promotion": PromotionSettings,
    "signals": Entry,
    "turbine": Turbine,
}
# What the public functions return. Their fields are public, and their names are not.
RETURNED = {"ingest": Ingested, "train": RunSummary, "promote": AliasMove}
VARIABLES = {
    "workspace": "HOME_VARIABLE",
    "api": "DEBUG_VARIABLE",
    "registry.store": "TRACKING_VARIABLE",
    "serving.access": "TOKEN_VARIABLE",
    "training.sweep_storage": "STORAGE_VARIABLE",
}


def arguments(name, function):
    yield f"python {name}"
    for place, (key, each) in enumerate(inspect.signature(function).parameters.items()):
        where = "by keyword" if each.kind is each.KEYWORD_ONLY else f"at {place}"
        default = "required" if each.default is each.empty else f"= {each.default!r}"
        yield f"python {name}({key}) {where} {default}"


def members(name, kind):
    fields = getattr(kind, "model_fields", None) or getattr(kind, "__annotations__", {})
    present = {*dir(kind), *fields}
    if name not in MEMBERS and (is_dataclass(kind) or issubclass(kind, tuple)):
        yield from arguments(name, kind)
    else:
        yield f"python {name}"
    own = (key for key in (*vars(kind), *fields) if not key.startswith("_"))
    for key in present & set(MEMBERS.get(name, own)):
        if inspect.isroutine(member := getattr(kind, key, None)) and key not in fields:
            yield from arguments(f"{name}.{key}", member)
        else:
            yield f"python {name}.{key}"


def python():
    for name in windfatigue.__all__:
        value = getattr(windfatigue, name)
        yield from members(name, value) if inspect.isclass(value) else arguments(name, value)
    for name, kind in RETURNED.items():
        yield from (f"python {name}() gives .{field}" for field in kind.__annotations__)


def commands(command, name):
    yield f"command {name}"
    for place, each in enumerate(command.params):
        traits = ["required"] * each.required + ["many"] * (each.multiple or each.nargs == -1)
        traits += (
            [] if each.default in (None, "") or each.default is False else [f"= {each.default}"]
        )
        if each.param_type_name == "argument":
            words = [f"argument {place}"]
        else:
            words = [f"{flag}{'' if each.is_flag else ' VALUE'}" for flag in each.opts]
            words += each.secondary_opts
        for word in words:
            yield " ".join([f"command {name}", word, *traits])
            yield from keys(each.type_descriptor.annotation, f"command {name} {word}")
    for word, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{name} {word}")


def keys(annotation, name):
    """Defaults are left out: a better one changes no program."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            if annotation is Config and key in ("choices", "overrides", "varied"):
                continue  # not for users to set
            path = f"{name}{'' if name.endswith(' ') else '.'}{field.alias or key}"
            yield path + " required" * field.is_required()
            yield from keys(field.annotation, path)
    elif get_origin(annotation) is Literal:
        yield from (f"{name} takes {json.dumps(value)}" for value in get_args(annotation))
    else:
        for inner in get_args(annotation):
            yield from keys(inner, name + ".*" * (get_origin(annotation) is dict))


def configuration():
    for path in (TEMPLATE / "conf").rglob("*.yaml"):
        yield f"file {path.relative_to(TEMPLATE).as_posix()}"
    yield from (f"role {name}" for name in roles())
    for name, settings in SETTINGS.items():
        yield from keys(settings, f"key {name}: ")
    for module in iter_modules(families.__path__):
        yield from keys(find_family(module.name).Settings, f"key model={module.name}: ")
    for module, constant in VARIABLES.items():
        yield f"variable {getattr(import_module(f'windfatigue.{module}'), constant)}"


def routes():
    for route in create_app(None, Access("127.0.0.1", None)).routes:
        yield from (f"route {method} {route.path}" for method in route.methods)


def offered():
    command = typer.main.get_command(build_app())
    return {*python(), *commands(command, "windfatigue"), *configuration(), *routes()}


if __name__ == "__main__":
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(offered())), "utf-8", newline="\n")
