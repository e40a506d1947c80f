"""Annuities and notional-account pensions."""

from typing import Any

import numpy as np

from bayesmort.errors import ModelError


def annuity(
    survival: np.ndarray,
    interest: Any,
    *,
    due: bool = True,
    deferral: int = 0,
    term: int | None = None,
    spouse: np.ndarray | None = None,
    reversion: float = 0.0,
) -> np.ndarray:
    """The value of 1 a year, from the chances (..., k) of living k = 0, 1, ... more years.

    `interest` is a flat rate, or spot rates for 1, 2, ... years, the last of which goes on. After the
    annuitant's death a `spouse`, an independent life, gets the share `reversion`.
    """
    rates = np.atleast_1d(np.asarray(interest, float))
    if not rates.size or not (np.abs(rates) < 1).all():
        raise ModelError("Interest is a fraction between -1 and 1: write 0.02 for 2%.")
    if deferral < 0 or (term is not None and term < 1) or not 0 <= reversion <= 1:
        raise ModelError(
            "An annuity needs a deferral of 0 or more, a term of 1 or more and a reversion in 0-1."
        )
    paid = survival
    if spouse is not None:
        length = max(survival.shape[-1], spouse.shape[-1])
        first, second = (
            np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, length - x.shape[-1])]) for x in (survival, spouse)
        )
        paid = first + reversion * second * (1 - first)
    times = np.arange(paid.shape[-1])
    start = deferral + (not due)
    discount = (1 + rates[np.clip(times - 1, 0, len(rates) - 1)]) ** -times
    return paid @ (discount * (times >= start) * (times < start + (term or np.inf)))


def notional_capital(contributions: Any, growth: Any) -> float:
    """The account at retirement: each year's contribution grows at the rates of the years after it."""
    paid, growth = np.asarray(contributions, float), np.asarray(growth, float)
    if paid.ndim != 1 or growth.shape not in ((), (len(paid) - 1,)):
        raise ModelError(
            "Give a contribution a year, and one growth rate or one for each year but the first."
        )
    later = np.cumprod(1 + np.broadcast_to(growth, len(paid) - 1)[::-1])[::-1]
    return float(paid @ np.append(later, 1))
