"""Where in an age group its deaths fall: the one link between central rates m and probabilities q."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesmort.errors import ModelError


class InfantRule(NamedTuple):
    """a0 = intercept + slope m0, in pieces that meet at the breaks in m0."""

    breaks: tuple[float, ...]
    intercepts: tuple[float, ...]
    slopes: tuple[float, ...]

    def time_lived(self, m0: NDArray[np.float64]) -> NDArray[np.float64]:
        """The part of a year lived by infants who die."""
        piece = np.searchsorted(self.breaks, m0, side="right")
        return np.take(self.intercepts, piece) + np.take(self.slopes, piece) * m0


# For females and for males.
INFANT_RULES = {
    "andreev-kingkade": (
        InfantRule((0.01724, 0.06891), (0.14903, 0.04667, 0.31411), (-2.05527, 3.88089, 0)),
        InfantRule((0.0230, 0.08307), (0.14929, 0.02832, 0.29915), (-1.99545, 3.26021, 0)),
    ),
    "coale-demeny": (
        InfantRule((0.107,), (0.053, 0.35), (2.8, 0)),
        InfantRule((0.107,), (0.045, 0.33), (2.684, 0)),
    ),
    "half": (InfantRule((), (0.5,), (0,)),) * 2,
}
_BISECTIONS = 56


def time_lived(
    m: NDArray[np.float64],
    ages: ArrayLike,
    widths: ArrayLike,
    sex: str = "total",
    infant: str = "andreev-kingkade",
) -> NDArray[np.float64]:
    """The years lived in each closed age group by those who die in it: a life table's `ax`.

    Parameters
    ----------
    m : ndarray
        Central rates, with age as the last axis.
    ages, widths : array_like
        The start and the finite width of each group.
    sex : str
        Chooses the infant rule; any but "female" and "male" takes the mean of the two.
    infant : str
        A key of `INFANT_RULES`.
    """
    if infant not in INFANT_RULES:
        raise ModelError(f"Unknown infant rule {infant!r}: choose from {', '.join(INFANT_RULES)}.")
    ages, widths = np.asarray(ages), np.asarray(widths, float)
    a = np.full_like(m, widths / 2, float)
    wide = widths > 1
    # Greville's correction for mortality that rises by a tenth a year within a group.
    a[..., wide] = np.maximum(a[..., wide] - widths[wide] ** 2 / 12 * (m[..., wide] - 0.1), widths[wide] / 5)
    a[..., wide & (ages == 1)] = 1.5
    if ages[0] == 0 and widths[0] > 1:
        a[..., 0] = widths[0] / 8
    elif ages[0] == 0:
        female, male = (rule.time_lived(m[..., 0]) for rule in INFANT_RULES[infant])
        a[..., 0] = {"female": female, "male": male}.get(sex, (female + male) / 2)
    return a


def rates_from_probabilities(
    q: NDArray[np.float64], ages: NDArray[np.int64], widths: NDArray[np.float64], sex: str = "total"
) -> NDArray[np.float64]:
    """The central rates whose life table, by `time_lived`, has these probabilities.

    Age is the last axis. The rate is NaN where q only closes the table: at 1, or in an open group.
    """
    q = np.where((q < 1) & np.isfinite(widths), q, np.nan)
    m = q / (1 - q / 2)
    solved = np.isfinite(widths) & ((widths > 1) | (ages == 0))
    if not solved.any():
        return m
    q, ages, widths = q[..., solved], ages[solved], widths[solved]
    # The time lived depends on m itself, and lies between none of the group's width and all of it.
    low, high = q / widths, q / (widths * (1 - q))
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        lost = widths - time_lived(middle, ages, widths, sex)
        too_high = widths * middle / (1 + lost * middle) > q
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    m[..., solved] = low
    return m


def rates_by_population(
    q: NDArray[np.float64], ages: NDArray[np.int64], widths: NDArray[np.float64], sexes: ArrayLike
) -> NDArray[np.float64]:
    """`rates_from_probabilities` for a (population, age, year) array, with a sex for each population."""
    m, sexes = np.empty(q.shape), np.asarray(sexes)
    for sex in set(sexes.tolist()):
        own = sexes == sex
        m[own] = rates_from_probabilities(q[own].swapaxes(1, 2), ages, widths, sex).swapaxes(1, 2)
    return m
