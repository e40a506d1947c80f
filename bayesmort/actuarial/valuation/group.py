"""Members who share their rates, and whose spouses, if they have any, share theirs.

A value is linear in the survival curves from whole ages, and in their products for couples. So the members
are gathered once into weights on those curves, and a path costs the same however many they are.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.lifetable.payments import Payments, PaymentTerms, on_whole_years
from bayesmort.lifetable.survival import Ages
from bayesmort.lifetable.table import Floats, Integers

CHUNK = 4000
"""The members that are worked on at once."""
REPLICATED_LIVES, MOST_REPLICATES = 200_000, 100
# The sets of weights: on today's value, on that of the simulated members, and on the two parts of the cash.
VALUE, SIMULATED, EARLY, LATE = range(4)

Curves = Mapping[int, Floats]
"""`survival` (t, draw, age) for each life, by its position."""


class OnPaths(NamedTuple):
    """What a group is worth on some paths. Arrays start with the draws."""

    value: Floats
    luck: Floats  # how far the simulated members' own lifetimes move the value
    cash: Floats  # by year
    together: Floats  # (t, pair of ages): the sum over the paths of both lives' survival


class ByMember(NamedTuple):
    """What follows from the mean survival."""

    value: Floats  # of each member
    present_values: Floats  # by year
    timed_values: Floats  # the same, with each payment times its time
    first_year_luck: Floats  # by draw: how far the members' own deaths in the first year move the value
    variance: float  # of the run-off, from the own lifetimes of those who are not simulated


class Group:
    """Members who share their tables.

    Parameters
    ----------
    members : DataFrame
        Rows of `Placed.parts`, and whether each one's lifetime is `simulated` on each path.
    life, spouse_life : int
        The positions of their lives. Without spouses, the second is None.
    ages : range
        The whole ages of the survival curves.
    first_q : mapping
        For each life, the first year's mean q at all ages.
    terms, years
        As for `Payments`.
    """

    def __init__(
        self,
        members: pd.DataFrame,
        life: int,
        spouse_life: int | None,
        ages: range,
        first_q: Mapping[int, Floats],
        terms: PaymentTerms,
        years: int,
    ) -> None:
        self.members, self.life, self.spouse_life = members, life, spouse_life
        self._simulated, self._terms, self._years = members.simulated.to_numpy(), terms, years
        self._at_risk = members.at_risk.to_numpy()
        self._share = members.spouse_share.to_numpy()
        self._ages = self._spouse_ages = Ages.of(members.age.to_numpy(), ages, first_q[life])
        if spouse_life is not None:
            self._spouse_ages = Ages.of(members.spouse_age.to_numpy(), ages, first_q[spouse_life])
        self._chosen = np.flatnonzero(self._simulated)
        self._chosen_payments = self._payments(self._chosen)
        self._gather(len(ages))

    def _chunks(self) -> Iterator[tuple[Integers, Payments]]:
        for start in range(0, len(self.members), CHUNK):
            chunk = np.arange(start, min(start + CHUNK, len(self.members)))
            yield chunk, self._payments(chunk)

    def _payments(self, chosen: Integers) -> Payments:
        own = self.members.iloc[chosen]
        waiting = np.fmax(own.start_age - own.age, 0)
        return Payments(waiting, own.pension, own.indexation, self._terms, self._years)

    def _gather(self, count: int) -> None:
        """Weights (t, set, age) on the members' and the spouses' curves, and (t, set, age, age) on both."""
        times = self._years + 1
        own, spouse = np.zeros((2, count, 4 * times))
        both = np.zeros((0 if self.spouse_life is None else count**2, 4 * times))
        for chunk, payments in self._chunks():
            early, late = payments.cash
            value, simulated = (
                payments.weights,
                payments.weights * (self._simulated * self._at_risk)[chunk, None],
            )
            weights = np.hstack([value, simulated, on_whole_years(early, None), on_whole_years(None, late)])
            own += self._ages[chunk].mixture().T @ weights
            if self.spouse_life is not None:
                weights *= self._share[chunk, None]
                spouse += self._spouse_ages[chunk].mixture().T @ weights
                both += self._ages[chunk].mixture_with(self._spouse_ages[chunk]).T @ weights
        self._own, self._spouse = (np.ascontiguousarray(w.reshape(count, 4, times).T) for w in (own, spouse))
        self._both = np.ascontiguousarray(both.reshape(-1, count, 4, times).transpose(3, 2, 0, 1))

    def _by_time(self, curves: Curves, weights: int) -> Floats:
        """(t, draw): one set of weights, applied to the chance that a payment is due at each time."""
        alive = curves[self.life]
        found = (alive @ self._own[:, weights, :, None])[..., 0]
        if self.spouse_life is not None:
            widowed = self._spouse[:, weights, None, :] - alive @ self._both[:, weights]
            found += np.einsum("tda,tda->td", widowed, curves[self.spouse_life])
        return found

    def value(self, curves: Curves) -> Floats:
        """The expected value on each path."""
        return self._by_time(curves, VALUE).sum(axis=0)

    def on_paths(self, curves: Curves, rng: np.random.Generator) -> OnPaths:
        """All that is needed of these paths."""
        lived = self._lived(self._chosen, self._chosen_payments, curves, rng).sum(axis=1)
        cash = self._by_time(curves, EARLY)[:-1] + self._by_time(curves, LATE)[1:]
        together = np.zeros((0, 0))
        if self.spouse_life is not None:
            pairs = curves[self.life].swapaxes(1, 2) @ curves[self.spouse_life]
            together = pairs.reshape(len(pairs), -1)
        return OnPaths(
            self.value(curves), lived - self._by_time(curves, SIMULATED).sum(axis=0), cash.T, together
        )

    def _lived(self, chunk: Integers, payments: Payments, curves: Curves, rng: np.random.Generator) -> Floats:
        """(draw, member): today's value of what is paid in one random life of each member and spouse."""
        paid = payments.until(self._ages[chunk].lifetimes(curves[self.life], rng))
        if self.spouse_life is None:
            return paid * self._at_risk[chunk]
        longer = payments.until(self._spouse_ages[chunk].lifetimes(curves[self.spouse_life], rng)) - paid
        return (paid + self._share[chunk] * np.maximum(longer, 0)) * self._at_risk[chunk]

    def by_member(self, mean: Curves, together: Floats, draws: int, rng: np.random.Generator) -> ByMember:
        """From the mean over the paths of the curves, as one draw, and of `OnPaths.together`."""
        values, present_values, luck, variance = [], np.zeros(self._years), np.zeros(draws), 0.0
        timed_values = np.zeros(self._years)
        replicates = int(np.clip(REPLICATED_LIVES // len(self.members), 2, MOST_REPLICATES))
        lives = [life for life in (self.life, self.spouse_life) if life is not None]
        repeated = {life: np.repeat(mean[life], replicates, axis=1) for life in lives}
        together = np.ascontiguousarray(together.T)
        for chunk, payments in self._chunks():
            own = self._ages[chunk].mixture() @ mean[self.life][:, 0].T
            spouse = both = np.zeros_like(own)
            if self.spouse_life is not None:
                spouse = self._spouse_ages[chunk].mixture() @ mean[self.spouse_life][:, 0].T
                both = self._ages[chunk].mixture_with(self._spouse_ages[chunk]) @ together
            due, (early, late) = own + self._share[chunk, None] * (spouse - both), payments.discounted
            by_year = early * due[:, :-1] + late * due[:, 1:]
            values.append(by_year.sum(axis=1))
            present_values += by_year.sum(axis=0)
            # The late part is the payments times their fractions of the year.
            within = late * (due[:, :-1] + 2 * due[:, 1:]) / 3
            timed_values += by_year.sum(axis=0) * np.arange(self._years) + within.sum(axis=0)
            later = [(payments.weights * alive)[:, 1:].sum(axis=1) for alive in (own, spouse, both)]
            luck += self._first_year_luck(chunk, own[:, 1], spouse[:, 1], later, draws, rng)
            if not self._simulated[chunk].all():
                lived = self._lived(chunk, payments, repeated, rng)
                variance += lived.var(axis=0, ddof=1)[~self._simulated[chunk]].sum()
        return ByMember(np.concatenate(values), present_values, timed_values, luck, variance)

    def _first_year_luck(
        self, chunk: Integers, p: Floats, r: Floats, later: list[Floats], draws: int, rng: np.random.Generator
    ) -> Floats:
        """Draws of how far it moves the value to learn who has survived the first year.

        `p` and `r` are the chances that the member and the spouse do. `later` is the value, from then on,
        of the whole pension while the member lives, while the spouse does, and while both do.
        """
        share, chosen = self._share[chunk], self._simulated[chunk]
        own, spouse, both = (
            np.divide(value, chance, out=np.zeros_like(value), where=chance > 0)
            for value, chance in zip(later, (p, r, p * r), strict=True)
        )
        reserves = np.stack([own + share * (spouse - both), own, share * spouse, np.zeros_like(own)])
        chances = np.stack([p * r, p * (1 - r), (1 - p) * r, (1 - p) * (1 - r)])
        gaps = (reserves - (chances * reserves).sum(axis=0)) * self._at_risk[chunk]
        picks = rng.random((draws, chosen.sum()))
        state = sum(picks > bound for bound in chances[:3, chosen].cumsum(axis=0))
        others = np.sqrt((chances * gaps**2)[:, ~chosen].sum()) * rng.normal(size=draws)
        return gaps[:, chosen][state, np.arange(chosen.sum())].sum(axis=1) + others
