"""The life table. Age is the last axis of every array."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesmort.data.within_group import time_lived
from bayesmort.errors import DataError
from bayesmort.lifetable.conversion import m_to_q

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

LAST_AGE = 120
COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "ex")


@dataclass(frozen=True)
class LifeTable:
    """The usual columns, with radix 1. The last age is open.

    Attributes
    ----------
    ages : ndarray
        The age at which each group starts.
    mx, qx : ndarray
        The central rate, and the probability of dying in the group.
    ax : ndarray
        The years lived in the group by those who die in it.
    lx, dx, Lx : ndarray
        Those alive at the group's start, the deaths in it, and the years lived in it.
    """

    ages: Integers
    mx: Floats
    qx: Floats
    ax: Floats
    lx: Floats
    dx: Floats
    Lx: Floats

    @cached_property
    def ex(self) -> Floats:
        """Remaining life expectancy at every age."""
        remaining = self.Lx[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return np.divide(remaining, self.lx, out=np.zeros_like(remaining), where=self.lx != 0)

    def expectancy(self, age: int) -> Floats:
        """Remaining life expectancy at one age, which needs no rate below that age."""
        row = self.row(age)
        alive = self.lx[..., row]
        if (alive > 0).all():
            return self.Lx[..., row:].sum(axis=-1) / alive
        later = _from_probabilities(
            self.ages[row:], self.mx[..., row:], self.qx[..., row:], self.ax[..., row:]
        )
        return later.Lx.sum(axis=-1)

    def row(self, age: int) -> int:
        """The position of the group that starts at this age."""
        if age not in self.ages:
            raise DataError(
                f"No age group starts at {age}: the table runs from {self.ages[0]} to {self.ages[-1]}."
            )
        return int(np.searchsorted(self.ages, age))


def life_table(
    m: ArrayLike,
    ages: ArrayLike,
    *,
    sex: str = "total",
    rule: str = "ax",
    infant: str = "andreev-kingkade",
    ax: ArrayLike | None = None,
) -> LifeTable:
    """The life table of central rates. The last group is open, and has a constant force.

    Parameters
    ----------
    m : array_like
        Central rates (..., age).
    ages : array_like
        The age at which each group starts.
    sex : str
        Chooses the coefficients of the infant rule.
    rule : {"ax", "constant-force", "reed-merrell"}
        How m becomes q.
    infant : {"andreev-kingkade", "coale-demeny", "half"}
        The rule for the time lived by infants who die.
    ax : array_like, optional
        Your own times lived in each group by those who die in it.
    """
    m, ages = np.asarray(m, float), np.asarray(ages)
    if m.shape[-1] != len(ages) or (np.diff(ages) <= 0).any() or (m < 0).any():
        raise DataError("A life table needs one rate, not negative, for each of its rising ages.")
    widths = np.append(np.diff(ages), 1.0)
    if ax is not None:
        if np.shape(ax)[-1:] not in ((), (1,), (len(ages),)):
            raise DataError(f"Give one ax, or one for each of the table's {len(ages)} ages up to {ages[-1]}.")
        a = np.array(np.broadcast_to(ax, m.shape), float)
    elif rule == "constant-force":
        hazard = np.clip(widths * m, 1e-6, 500)
        a = widths * (1 / hazard - 1 / np.expm1(hazard))
    else:
        a = time_lived(m, ages, widths, sex, infant)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        q = m_to_q(m, rule, width=widths, ax=a)
        q[..., -1], a[..., -1] = 1, 1 / m[..., -1]
        return _from_probabilities(ages, m, q, a)


def _from_probabilities(ages: Integers, m: Floats, q: Floats, a: Floats) -> LifeTable:
    survivors = _survivors(q)
    deaths = survivors * q
    lived = survivors - deaths
    lived *= np.append(np.diff(ages), 1.0)
    lived += a * deaths
    return LifeTable(ages, m, q, a, survivors, deaths, lived)


def _survivors(q: Floats) -> Floats:
    survivors = np.empty_like(q)
    survivors[..., 0] = 1
    np.subtract(1, q[..., :-1], out=survivors[..., 1:])
    if survivors.flags.c_contiguous:
        return np.cumprod(survivors, axis=-1, out=survivors)
    # NumPy's running product goes table by table, even where each age's values lie together.
    for younger, older in pairwise(np.moveaxis(survivors, -1, 0)):
        older *= younger
    return survivors
