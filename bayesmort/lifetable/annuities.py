"""Annuities and notional-account pensions."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.errors import ModelError
from bayesmort.lifetable.payments import Interest, Payments, PaymentTerms
from bayesmort.lifetable.table import Floats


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
        The chances (..., k) of living k = 0, 1, ... more years. Nobody lives a year past the last.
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
        first, second = (_padded(chances, length) for chances in (survival, spouse))
        paid = first + reversion * second * (1 - first)
    terms = PaymentTerms(interest, frequency, due)
    years = paid.shape[-1] - 1
    is_temporary = years_of_payment(terms, deferral, term) is not None
    end = deferral + term if term and is_temporary else years + 1
    # A temporary annuity is one for life, less one that starts when it ends.
    for_life, after = Payments([deferral, end], [1, 1], [0, 0], terms, years + 1).weights[:, :-1]
    return paid @ (for_life - after)


def years_of_payment(terms: PaymentTerms, deferral: float, term: float | None) -> int | None:
    """The whole years by which the last instalment has been paid; None for an annuity for life."""
    if not deferral >= 0 or (term is not None and not term > 0):
        raise ModelError("An annuity needs a deferral of 0 or more, and a term above 0.")
    if term is None or math.isinf(term):
        return None
    if not np.isclose(term * terms.frequency, np.round(term * terms.frequency)):
        raise ModelError(
            f"A term of {term} years is no whole number of payments at {terms.frequency} a year."
        )
    return max(1, math.ceil(round(deferral + term - terms.due / terms.frequency, 9)))


def _padded(survival: Floats, length: int) -> Floats:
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
