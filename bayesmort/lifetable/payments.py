"""When pensions are paid and what each payment is worth today, year by year from the valuation date."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.errors import ModelError
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.readers.checks.actuarial import LARGEST_INTEREST

Interest = float | Sequence[float] | Floats
"""A flat yearly rate, or spot rates for 1, 2, ... years, the last of which goes on."""
# A start that misses an instalment's date by less than this, in instalments, falls on it.
ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class PaymentTerms:
    """What all members have in common: the interest, and instalments a year, in advance if `due`."""

    interest: Interest
    frequency: int = 1
    due: bool = True

    def __post_init__(self) -> None:
        if self.frequency not in range(1, 366):
            raise ModelError(
                f"The frequency is the payments in a year, such as 1, 4 or 12, not {self.frequency}."
            )
        rates = np.atleast_1d(np.asarray(self.interest, float))
        if not rates.size or not (np.abs(rates) <= LARGEST_INTEREST).all():
            raise ModelError(
                f"Interest is a fraction, not percent, from -{LARGEST_INTEREST} to {LARGEST_INTEREST}: "
                "write 0.02 for 2%, and 0.0025 for 0.25%."
            )

    def describe(self) -> str:
        """The terms in a few words."""
        often = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly"}
        rates = [f"{100 * rate:g}%" for rate in np.atleast_1d(self.interest)]
        interest = f"{rates[0]} a year" if len(rates) == 1 else f"spot rates from {rates[0]} to {rates[-1]}"
        paid = often.get(self.frequency, f"{self.frequency} times a year")
        return f"paid {paid} in {'advance' if self.due else 'arrears'}, and discounted at {interest}"


class Payments:
    """Some members' instalments if they lived for ever. Arrays are (member, year).

    Survival is linear within a year. So an instalment at the fraction u of a year leans on the survival
    to its start with the weight 1 - u, which makes the year's `early` part, and to its end with u: `late`.

    Parameters
    ----------
    waiting, pension, indexation : array_like
        For each member: the years until the first period, the yearly amount, and its yearly rise.
    terms : PaymentTerms
        When they are paid, and the interest.
    years : int
        How far to go.
    """

    def __init__(
        self, waiting: ArrayLike, pension: ArrayLike, indexation: ArrayLike, terms: PaymentTerms, years: int
    ) -> None:
        self._count, self._year = terms.frequency, np.arange(years)
        first = np.asarray(waiting)[:, None] * self._count + (not terms.due)
        before = np.floor(first + ROUNDING).astype(int)
        # Instalments fall at the fractions phase + j / count of a year, and the first few may be skipped.
        self._phase = np.maximum(first - before, 0) / self._count
        self._skipped = np.clip(before - self._year * self._count, 0, self._count)
        growth = np.log1p(np.asarray(indexation))[:, None] * self._year
        self._instalment = np.asarray(pension)[:, None] / self._count * np.exp(growth)
        log_discount = log_discounts(terms.interest, years)
        self._force = -np.diff(log_discount)
        self._worth = self._instalment * np.exp(log_discount[:-1] - self._phase * self._force)

    def _sums(self, force: Floats) -> tuple[Floats, Floats]:
        """(year, j): over the instalments from the j-th on, the discounts, and those times the fractions."""
        fractions = np.arange(self._count) / self._count
        discounts = np.exp(-np.outer(force, fractions))
        plain, timed = (
            terms[:, ::-1].cumsum(axis=1)[:, ::-1] for terms in (discounts, discounts * fractions)
        )
        return np.pad(plain, ((0, 0), (0, 1))), np.pad(timed, ((0, 0), (0, 1)))

    def _parts(self, amounts: Floats, force: Floats) -> tuple[Floats, Floats]:
        plain, timed = (sums[self._year, self._skipped] for sums in self._sums(force))
        late = amounts * (self._phase * plain + timed)
        return amounts * plain - late, late

    @cached_property
    def cash(self) -> tuple[Floats, Floats]:
        """The early and the late part of each year's payments."""
        return self._parts(self._instalment, np.zeros(len(self._year)))

    @cached_property
    def discounted(self) -> tuple[Floats, Floats]:
        """The same, in today's money."""
        return self._parts(self._worth, self._force)

    @cached_property
    def weights(self) -> Floats:
        """What survival to each of 0, 1, ..., `years` years is worth today."""
        return on_whole_years(*self.discounted)

    @cached_property
    def _to_year_end(self) -> Floats:
        return np.add(*self.discounted).cumsum(axis=1)

    def until(self, lifetimes: Floats) -> Floats:
        """Today's value of all that is paid before these times (..., member)."""
        member = np.arange(len(self._phase))
        year: Integers = np.minimum(lifetimes.astype(int), len(self._year) - 1)
        passed = np.ceil((lifetimes - year - self._phase[:, 0]) * self._count).astype(int)
        missed = self._sums(self._force)[0][year, np.clip(passed, self._skipped[member, year], self._count)]
        return self._to_year_end[member, year] - self._worth[member, year] * missed


def log_discounts(interest: Interest, years: int) -> Floats:
    """The log of today's value of 1 that is due in 0, 1, ..., `years` years."""
    rates, whole = np.atleast_1d(np.asarray(interest, float)), np.arange(years + 1)
    return -whole * np.log1p(rates[np.clip(whole - 1, 0, len(rates) - 1)])


def on_whole_years(early: Floats | None, late: Floats | None) -> Floats:
    """The weights on survival to 0, 1, ..., `years` years of each year's early and late parts."""
    starts = 0 if early is None else np.pad(early, ((0, 0), (0, 1)))
    ends = 0 if late is None else np.pad(late, ((0, 0), (1, 0)))
    return np.add(starts, ends)
