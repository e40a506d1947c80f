"""Bayesian mortality modelling."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from bayesmort.caches import find_a_place
from bayesmort.moved import MovedModules

__version__ = "0.1.0"

sys.meta_path.append(MovedModules())
find_a_place()

# Imported on first use, so that `bayesmort --help` does not wait for the numerical stack.
_HOMES = {
    "errors": ("BayesmortError", "ConvergenceWarning", "DataError", "FitFileError", "ModelError", "Notice"),
    "data": ("MortalityData",),
    "readers": ("read",),
    "models": ("Model", "Prior"),
    "results": ("Fit", "Forecast", "fit", "load", "prior_rates"),
    "evaluation": ("Ensemble", "backtest", "compare", "stack"),
    "actuarial": ("projected_tables", "value"),
    "actuarial.experience.study": ("experience",),
    "studies.bootstrap": ("block_bootstrap",),
    "studies.small_areas": ("estimate",),
    "studies.excess_deaths": ("excess",),
    "studies.gender_gap": ("gender_gap",),
    "studies.model_effect": ("model_effect",),
    "studies.model_risk": ("model_risk",),
}
__all__ = [
    "BayesmortError",
    "ConvergenceWarning",
    "DataError",
    "Ensemble",
    "Fit",
    "FitFileError",
    "Forecast",
    "Model",
    "ModelError",
    "MortalityData",
    "Notice",
    "Prior",
    "actuarial",
    "backtest",
    "block_bootstrap",
    "compare",
    "estimate",
    "evaluation",
    "excess",
    "experience",
    "fit",
    "gender_gap",
    "lifetable",
    "load",
    "model_effect",
    "model_risk",
    "models",
    "plots",
    "prior_rates",
    "projected_tables",
    "read",
    "readers",
    "report",
    "stack",
    "studies",
    "surfaces",
    "value",
]

if TYPE_CHECKING:
    from bayesmort import actuarial, evaluation, lifetable, models, readers, report, studies, surfaces
    from bayesmort.actuarial import projected_tables, value
    from bayesmort.actuarial.experience.study import experience
    from bayesmort.data import MortalityData
    from bayesmort.errors import (
        BayesmortError,
        ConvergenceWarning,
        DataError,
        FitFileError,
        ModelError,
        Notice,
    )
    from bayesmort.evaluation import Ensemble, backtest, compare, stack
    from bayesmort.models import Model, Prior
    from bayesmort.readers import read
    from bayesmort.report import plots
    from bayesmort.results import Fit, Forecast, fit, load, prior_rates
    from bayesmort.studies.bootstrap import block_bootstrap
    from bayesmort.studies.excess_deaths import excess
    from bayesmort.studies.gender_gap import gender_gap
    from bayesmort.studies.model_effect import model_effect
    from bayesmort.studies.model_risk import model_risk
    from bayesmort.studies.small_areas import estimate
else:  # hidden from type checkers, so that they refuse a misspelt name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"bayesmort.{home}"), name)
        if name in __all__:  # the rest are subpackages
            return import_module("bayesmort.report.plots" if name == "plots" else f"bayesmort.{name}")
        raise AttributeError(f"module 'bayesmort' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
