"""Survival from whole ages on each path, and lives of any age on those curves."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bayesmort.lifetable.table import LAST_AGE, Floats, Integers


def survival(q: Floats, ages: range, stress: float = 1.0) -> Floats:
    """The chances (t, draw, age) of living t = 0, 1, ... more years from each of `ages`.

    `q` (draw, year, age) starts at age 0. `stress` multiplies every q but those of 1, which end a table.
    """
    draws, years, _ = q.shape
    alive = np.zeros((years + 1, draws, len(ages)))
    alive[0] = 1
    for year in range(years):
        dying = np.fmin(q[:, year, ages.start + year : ages.stop + year], 1)  # 1 where there is no q
        living = 1 - dying if stress == 1 else np.where(dying < 1, 1 - stress * dying, 0)
        alive[year + 1, :, : living.shape[1]] = alive[year, :, : living.shape[1]] * living
    return alive


def older_share(fraction: Floats | float, q: Floats) -> Floats:
    """The weight of the next whole age in the survival from a fractional one, with deaths spread evenly."""
    older = fraction * (1 - q)
    return older / (1 - fraction + older)


@dataclass(frozen=True, eq=False)
class Ages:
    """Exact ages, each as a mixture of the whole ages on its two sides.

    Attributes
    ----------
    younger : ndarray
        The position of the age below, among `count` whole ages.
    older_share : ndarray
        The weight of the age above.
    """

    younger: Integers
    older_share: Floats
    count: int

    @classmethod
    def of(cls, exact: Floats, ages: range, first_q: Floats) -> "Ages":
        """With deaths spread evenly over each age, given the first year's q at all ages from 0."""
        whole = np.minimum(exact.astype(int), LAST_AGE)
        return cls(whole - ages.start, older_share(exact - whole, first_q[whole]), len(ages))

    def __getitem__(self, chosen: slice | Integers) -> "Ages":
        return Ages(self.younger[chosen], self.older_share[chosen], self.count)

    def _sides(self) -> list[tuple[Integers, Floats]]:
        return [(self.younger, 1 - self.older_share), (self.younger + 1, self.older_share)]

    def mixture(self) -> csr_array:
        """(life, whole age): the weights."""
        return _matrix(self._sides(), self.count)

    def mixture_with(self, other: "Ages") -> csr_array:
        """(couple, pair of whole ages): the weights of these lives together with the others."""
        pairs = [(a * other.count + b, v * w) for a, v in self._sides() for b, w in other._sides()]
        return _matrix(pairs, self.count * other.count)

    def lifetimes(self, alive: Floats, rng: np.random.Generator) -> Floats:
        """A random remaining lifetime (draw, life) on each draw of `survival`, linear within each year."""
        times, draws, _ = alive.shape
        shape = (draws, len(self.younger))
        curve = np.arange(draws)[:, None] * self.count + self.younger + (rng.random(shape) < self.older_share)
        # The curves of the share that has died stand end to end, so that one search serves them all.
        dead = (1 - alive.reshape(times, -1).T + 2 * np.arange(draws * self.count)[:, None]).ravel()
        target = 2 * curve + rng.random(shape) * (1 - 1e-9)
        place = np.searchsorted(dead, target, side="right") - 1
        return place - curve * times + (target - dead[place]) / (dead[place + 1] - dead[place])


def _matrix(entries: list[tuple[Integers, Floats]], width: int) -> csr_array:
    columns, weights = (np.stack(part, axis=1) for part in zip(*entries, strict=True))
    starts = np.arange(len(columns) + 1) * len(entries)
    return csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(columns), width))
