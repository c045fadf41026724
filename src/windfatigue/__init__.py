"""Surrogates of wind-turbine fatigue loads.

What this module exports is the public Python API. Everything else is internal.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Turbine data is confidential, and these libraries report their use unless told otherwise.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("DVC_NO_ANALYTICS", "1")
os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

if TYPE_CHECKING:
    from windfatigue.api.data import ingest, load_dataset, read
    from windfatigue.api.fleet import damage
    from windfatigue.api.load_cases import lifetime
    from windfatigue.api.models import promote, rollback, train
    from windfatigue.api.portable import export
    from windfatigue.api.siting import assess_site
    from windfatigue.errors import InputError, InputWarning
    from windfatigue.fatigue.counting import Cycles, rainflow
    from windfatigue.fatigue.equivalent_load import (
        SNCurve,
        damage_equivalent_load,
        lifetime_del,
        miner_damage,
        power_mean,
        weibull_weights,
    )
    from windfatigue.models.family import Family, FamilySettings, FitContext, Rows
    from windfatigue.prediction.model import LoadedModel
    from windfatigue.registry.versions import load_model

_EXPORTS = {
    "api.data": ("ingest", "load_dataset", "read"),
    "api.fleet": ("damage",),
    "api.load_cases": ("lifetime",),
    "api.models": ("promote", "rollback", "train"),
    "api.siting": ("assess_site",),
    "api.portable": ("export",),
    "errors": ("InputError", "InputWarning"),
    "fatigue.counting": ("Cycles", "rainflow"),
    "fatigue.equivalent_load": (
        "SNCurve",
        "damage_equivalent_load",
        "miner_damage",
        "lifetime_del",
        "power_mean",
        "weibull_weights",
    ),
    "models.family": ("Family", "FamilySettings", "FitContext", "Rows"),
    "prediction.model": ("LoadedModel",),
    "registry.versions": ("load_model",),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = [
    "Cycles",
    "Family",
    "FamilySettings",
    "FitContext",
    "InputError",
    "InputWarning",
    "LoadedModel",
    "Rows",
    "SNCurve",
    "assess_site",
    "damage",
    "damage_equivalent_load",
    "export",
    "ingest",
    "lifetime",
    "lifetime_del",
    "load_dataset",
    "load_model",
    "miner_damage",
    "power_mean",
    "promote",
    "rainflow",
    "read",
    "rollback",
    "train",
    "weibull_weights",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
