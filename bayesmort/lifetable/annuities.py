"""Annuities and notional-account pensions."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.errors import ModelError
from bayesmort.lifetable.table import Floats

Interest = float | Sequence[float] | Floats
"""A flat yearly rate, or spot rates for 1, 2, ... years, the last of which goes on."""


class Terms(TypedDict):
    """When `annuity` pays, and how much of it to a spouse."""

    due: bool
    deferral: float
    term: float | None
    frequency: int
    reversion: float


def annuity(
    survival: Floats,
    interest: Interest,
    *,
    due: bool = True,
    deferral: float = 0,
    term: float | None = None,
    frequency: int = 1,
    spouse: Floats | None = None,
    reversion: float = 0.0,
) -> Floats:
    """The value of 1 a year. Within a year, deaths are spread evenly.

    Parameters
    ----------
    survival : ndarray
        The chances (..., k) of living k = 0, 1, ... more years. Nothing is paid after the last.
    interest : float or sequence of float
        A flat yearly rate, or spot rates for 1, 2, ... years, the last of which goes on.
    due : bool
        Whether each instalment is paid at the start of its period, or at the end.
    deferral, term : float
        The years before the first period, and those for which payments last (for life by default).
    frequency : int
        The instalments in a year.
    spouse : ndarray, optional
        The survival of an independent life, who gets the share `reversion` after the annuitant's death.
    """
    if not 0 <= reversion <= 1:
        raise ModelError(f"A reversion is a share from 0 to 1, not {reversion}.")
    paid = survival
    if spouse is not None:
        length = max(survival.shape[-1], spouse.shape[-1])
        first, second = (padded(chances, length) for chances in (survival, spouse))
        paid = first + reversion * second * (1 - first)
    times = payment_times(paid.shape[-1] - 1, due, deferral, term, frequency)
    # The log of the discount is linear between whole years: a constant forward rate.
    whole = np.arange(paid.shape[-1])
    values = np.exp(np.interp(times, whole, log_discounts(interest, len(whole) - 1))) / frequency
    # A payment between two whole years rests on the survival to both.
    shares = np.maximum(1 - np.abs(times[:, None] - whole), 0)
    return paid @ (values @ shares)


def log_discounts(interest: Interest, years: int) -> Floats:
    """The log of today's value of 1 that is due in 0, 1, ..., `years` years."""
    rates, whole = np.atleast_1d(np.asarray(interest, float)), np.arange(years + 1)
    if not rates.size or not (np.abs(rates) < 1).all():
        raise ModelError("Interest is a fraction between -1 and 1: write 0.02 for 2%.")
    return -whole * np.log1p(rates[np.clip(whole - 1, 0, len(rates) - 1)])


def require_frequency(frequency: int) -> None:
    """Refuse what is no number of instalments in a year."""
    if frequency not in range(1, 366):
        raise ModelError(f"The frequency is the payments in a year, such as 1, 4 or 12, not {frequency}.")


def payment_times(until: float, due: bool, deferral: float, term: float | None, frequency: int) -> Floats:
    """The years from now at which the instalments of `annuity` fall, up to `until`."""
    require_frequency(frequency)
    if not deferral >= 0 or (term is not None and not term > 0):
        raise ModelError("An annuity needs a deferral of 0 or more, and a term above 0.")
    if term is not None and not np.isclose(term * frequency, np.round(term * frequency)):
        raise ModelError(f"A term of {term} years is no whole number of payments at {frequency} a year.")
    count = np.round(min(term or np.inf, np.ceil(until) + 1) * frequency)
    times = np.round(deferral + (np.arange(count) + (not due)) / frequency, 9)
    return times[times <= until]


def survival_between(younger: Floats, older: Floats, fraction: float) -> Floats:
    """Survival from a fractional age, given that from the whole ages on each side of it.

    On a period table this is l(x + fraction + k) / l(x + fraction), with l linear within each age.
    """
    older_weight = fraction * younger[..., 1:2]
    mixed = (1 - fraction) * younger + older_weight * padded(older, younger.shape[-1])
    return mixed / (1 - fraction + older_weight)


def padded(survival: Floats, length: int) -> Floats:
    """Chances of survival, followed by zeros up to this length."""
    return np.pad(survival, [(0, 0)] * (survival.ndim - 1) + [(0, length - survival.shape[-1])])


def notional_capital(contributions: ArrayLike, growth: ArrayLike) -> float:
    """The notional account at retirement.

    Parameters
    ----------
    contributions : array_like
        One for each year.
    growth : float or array_like
        One rate, or one for each year but the first. A contribution grows in the years after it.
    """
    paid, growth = np.asarray(contributions, float), np.asarray(growth, float)
    if paid.ndim != 1 or growth.shape not in ((), (len(paid) - 1,)):
        raise ModelError(
            "Give a contribution a year, and one growth rate or one for each year but the first."
        )
    later = np.cumprod(1 + np.broadcast_to(growth, len(paid) - 1)[::-1])[::-1]
    return float(paid @ np.append(later, 1))
