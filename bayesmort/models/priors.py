"""Priors, as printable values that can be overridden by name."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Literal

from bayesmort.errors import ModelError
from bayesmort.models.description import Description, Frozen

REAL, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
# These are checked without PyMC, which takes seconds to import.
COMMON = {
    "Normal": ({"mu", "sigma"}, REAL),
    "StudentT": ({"nu", "mu", "sigma"}, REAL),
    "LogNormal": ({"mu", "sigma"}, POSITIVE),
    "HalfNormal": ({"sigma"}, POSITIVE),
    "Exponential": ({"lam"}, POSITIVE),
    "Gamma": ({"alpha", "beta"}, POSITIVE),
    "Beta": ({"alpha", "beta"}, UNIT),
}


class Prior(Description):
    """Any continuous, scalar PyMC distribution, by its name and arguments.

    Examples
    --------
    >>> print(Prior("TruncatedNormal", mu=-0.02, sigma=0.01, upper=0))
    TruncatedNormal(mu=-0.02, sigma=0.01, upper=0)
    """

    family: str
    arguments: Frozen[str, float]

    def __init__(
        self, family: str = "", arguments: Mapping[str, float] | None = None, **values: float
    ) -> None:
        super().__init__(family=family, arguments={**(arguments or {}), **values})
        _bounds(self.family, tuple(self.arguments.items()))

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest value that it allows."""
        return _bounds(self.family, tuple(self.arguments.items()))

    @property
    def support(self) -> Literal["real", "positive", "unit"]:
        """The narrowest of the three usual ranges that holds its values."""
        lower, upper = self.bounds
        if lower < 0:
            return "real"
        return "unit" if upper <= 1 else "positive"

    def can_replace(self, default: "Prior") -> bool:
        """Whether all its values are ones that the default allows."""
        return default.bounds[0] <= self.bounds[0] and self.bounds[1] <= default.bounds[1]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{key}={value:g}' for key, value in self.arguments.items())})"


@cache
def _bounds(family: str, pairs: tuple[tuple[str, float], ...]) -> tuple[float, float]:
    arguments = dict(pairs)
    if family not in COMMON or set(arguments) != COMMON[family][0]:
        return _bounds_from_pymc(family, arguments)
    if any(value <= 0 for key, value in pairs if key != "mu"):
        raise ModelError(f"Every argument of a {family} prior but mu must be positive.")
    return COMMON[family][1]


def _bounds_from_pymc(family: str, arguments: dict[str, float]) -> tuple[float, float]:
    """The ends of the range onto which PyMC's own transform maps the real line."""
    import numpy as np
    import pymc as pm
    import pytensor.tensor as pt

    distribution = getattr(pm, family, None)
    if not (isinstance(distribution, type) and issubclass(distribution, pm.Continuous)):
        raise ModelError(
            f"Unknown prior family {family!r}: name a continuous PyMC distribution, such as "
            f"{', '.join(COMMON)}."
        )
    try:
        with pm.Model(model=None) as model, np.errstate(all="ignore"):
            variable = distribution("x", **arguments)
            transform, ends = model.rvs_to_transforms[variable], pt.as_tensor(np.array([-1e3, 0.0, 1e3]))
            if transform is not None:
                ends = transform.backward(ends, *variable.owner.inputs)
            # With only an upper bound, the transform runs downwards.
            lower, _, upper = np.sort(ends.eval(mode="FAST_COMPILE"))
            pm.logp(variable, ends[1]).eval(mode="FAST_COMPILE")  # runs PyMC's checks of the arguments
    except (TypeError, ValueError) as error:
        raise ModelError(f"PyMC refuses a {family} prior with {arguments}: {error}") from error
    return REAL if transform is None else (float(lower), float(upper))
