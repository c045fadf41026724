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

if TYPE_CHECKING:
    from windfatigue.errors import InputError, InputWarning
    from windfatigue.fatigue.counting import rainflow
    from windfatigue.fatigue.equivalent_load import damage_equivalent_load
    from windfatigue.registry.versions import load_model

_EXPORTS = {
    "InputError": "errors",
    "InputWarning": "errors",
    "damage_equivalent_load": "fatigue.equivalent_load",
    "load_model": "registry.versions",
    "rainflow": "fatigue.counting",
}

__all__ = ["InputError", "InputWarning", "damage_equivalent_load", "load_model", "rainflow"]


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
