"""Priors, as printable values that can be overridden by name."""

from typing import Any, Literal

from bayesmort.errors import ModelError
from bayesmort.models.terms import Description

ARGUMENTS = {
    "Normal": {"mu", "sigma"},
    "StudentT": {"nu", "mu", "sigma"},
    "LogNormal": {"mu", "sigma"},
    "HalfNormal": {"sigma"},
    "Exponential": {"lam"},
    "Gamma": {"alpha", "beta"},
    "Beta": {"alpha", "beta"},
}
Support = Literal["real", "positive", "unit"]


class Prior(Description):
    """A PyMC distribution and its arguments: `Prior("Normal", mu=0, sigma=1)`."""

    family: str
    arguments: dict[str, float]

    def __init__(self, family: str = "", arguments: Any = None, **values: float) -> None:
        super().__init__(family=family, arguments={**(arguments or {}), **values})
        if family not in ARGUMENTS:
            raise ModelError(f"Unknown prior family {family!r}: choose from {', '.join(ARGUMENTS)}.")
        if set(self.arguments) != ARGUMENTS[family]:
            raise ModelError(f"A {family} prior takes {', '.join(sorted(ARGUMENTS[family]))}.")
        if any(value <= 0 for key, value in self.arguments.items() if key != "mu"):
            raise ModelError(f"{self}: every argument but mu must be positive.")

    @property
    def support(self) -> Support:
        if self.family in ("Normal", "StudentT"):
            return "real"
        return "unit" if self.family == "Beta" else "positive"

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{key}={value:g}' for key, value in self.arguments.items())})"


# Index priors are on the predictor's scale: the age function has a root mean square of one.
DEFAULTS = {
    "alpha": Prior("Normal", mu=-4, sigma=4),
    "beta": Prior("Normal", mu=0, sigma=0.7),
    "kappa_drift": Prior("Normal", mu=0, sigma=0.05),
    "kappa_sigma": Prior("LogNormal", mu=-3.7, sigma=0.8),
    "kappa_ar": Prior("Beta", alpha=3, beta=3),
    "kappa_ma": Prior("Beta", alpha=4, beta=4),
    "kappa_correlation": Prior("Beta", alpha=2, beta=3),
    "kappa_coupling": Prior("Normal", mu=0, sigma=1),
    "kappa_lag": Prior("Normal", mu=0, sigma=0.25),
    "gamma_drift": Prior("Normal", mu=0, sigma=0.02),
    "gamma_sigma": Prior("LogNormal", mu=-3.7, sigma=0.8),
    "gamma_ar": Prior("Beta", alpha=3, beta=3),
    "gamma_ma": Prior("Beta", alpha=4, beta=4),
    "pooling": Prior("LogNormal", mu=-2.3, sigma=0.7),
    "departure_scale": Prior("LogNormal", mu=0, sigma=0.1),
    "shock": Prior("Normal", mu=0, sigma=0.3),
    "dispersion": Prior("LogNormal", mu=6, sigma=2),
    "sigma": Prior("LogNormal", mu=-2.5, sigma=1.5),
}
# A smooth surface takes up most of what would otherwise be overdispersion.
SMOOTH_DEFAULTS = DEFAULTS | {"dispersion": Prior("LogNormal", mu=9, sigma=1.2)}
# For an AR(1) cohort effect: neighbouring cohorts are alike, so its autocorrelation is seldom negative.
PERSISTENT_COHORTS = Prior("Beta", alpha=9, beta=3)
