"""Central rates m to probabilities q, and back."""

from typing import Any

import numpy as np

from bayesmort.errors import ModelError

RULES = ("constant-force", "ax", "reed-merrell")


def _check(rule: str) -> None:
    if rule not in RULES:
        raise ModelError(f"Unknown rule {rule!r}: choose from {', '.join(RULES)}.")


def m_to_q(m: Any, rule: str = "constant-force", *, width: Any = 1.0, ax: Any = None) -> Any:
    """`ax` is the time lived in the interval by those who die in it: half its width by default."""
    _check(rule)
    if rule == "ax":
        return np.minimum(width * m / (1 + (width - (width / 2 if ax is None else ax)) * m), 1)
    return -np.expm1(-width * m - (0.008 * width**3 * m**2 if rule == "reed-merrell" else 0))


def q_to_m(q: Any, rule: str = "constant-force", *, width: Any = 1.0, ax: Any = None) -> Any:
    """The inverse of `m_to_q`."""
    _check(rule)
    if rule == "ax":
        return q / (width - (width - (width / 2 if ax is None else ax)) * q)
    hazard = -np.log1p(-q) / width
    return 2 * hazard / (1 + np.sqrt(1 + 0.032 * width * hazard)) if rule == "reed-merrell" else hazard
