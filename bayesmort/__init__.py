"""Bayesian mortality modelling."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `bayesmort --help` does not wait for the numerical stack.
_HOMES = {
    "BayesmortError": "errors",
    "ConvergenceWarning": "errors",
    "DataError": "errors",
    "FitFileError": "errors",
    "ModelError": "errors",
    "Notice": "errors",
    "MortalityData": "data",
    "read": "data",
    "Model": "models",
    "Prior": "models",
    "Fit": "inference",
    "fit": "inference",
    "load": "inference",
    "Forecast": "forecast",
    "Ensemble": "evaluation",
    "backtest": "evaluation",
    "compare": "evaluation",
    "stack": "evaluation",
    "block_bootstrap": "studies.bootstrap",
    "gender_gap": "studies.gender_gap",
    "model_effect": "studies.model_effect",
    "model_risk": "studies.model_risk",
}
_SUBPACKAGES = {
    "evaluation": "evaluation",
    "lifetable": "lifetable",
    "models": "models",
    "plots": "report.plots",
    "report": "report",
    "studies": "studies",
}
__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"bayesmort.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"bayesmort.{_SUBPACKAGES[name]}")
    raise AttributeError(f"module 'bayesmort' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
