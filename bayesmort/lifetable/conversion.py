"""Central rates m to probabilities q, and back."""

import numpy as np
from numpy.typing import NDArray

from bayesmort.errors import ModelError

RULES = ("constant-force", "ax", "reed-merrell")

Values = float | NDArray[np.float64]


def _check(rule: str) -> None:
    if rule not in RULES:
        raise ModelError(f"Unknown rule {rule!r}: choose from {', '.join(RULES)}.")


def m_to_q(
    m: Values, rule: str = "constant-force", *, width: Values = 1.0, ax: Values | None = None
) -> NDArray[np.float64]:
    """The probability of dying in an age group, from its central rate.

    Parameters
    ----------
    m : float or array
        Central rates.
    rule : {"constant-force", "ax", "reed-merrell"}
        How deaths are spread over the group.
    width : float or ndarray
        The group's years.
    ax : float or ndarray, optional
        For the rule "ax", the time lived in the group by those who die in it: half its width by default.
    """
    _check(rule)
    if rule == "ax":
        return np.minimum(m / ((width - (width / 2 if ax is None else ax)) * m + 1) * width, 1)
    return -np.expm1(-width * m - (0.008 * width**3 * m**2 if rule == "reed-merrell" else 0))


def q_to_m(
    q: Values, rule: str = "constant-force", *, width: Values = 1.0, ax: Values | None = None
) -> NDArray[np.float64]:
    """The inverse of `m_to_q`, with the same parameters."""
    _check(rule)
    if rule == "ax":
        return np.divide(q, width - (width - (width / 2 if ax is None else ax)) * q)
    hazard = -np.log1p(-q) / width
    return 2 * hazard / (1 + np.sqrt(1 + 0.032 * width * hazard)) if rule == "reed-merrell" else hazard
