"""A long-term rate of improvement: the user's view, and what it does to a path of log rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.errors import ModelError, notify
from bayesmort.lifetable.table import Floats

TAPER = (85, 110)
"""One rate holds up to the first of these ages, and falls to zero by the second."""
PERIOD = 20
LARGEST = 10
# Below this, a percentage is more likely a fraction that was meant as one.
SUSPICIOUS = 0.1


@dataclass(frozen=True)
class LongTermRate:
    """The yearly fall of the central death rates that a forecast converges to.

    Parameters
    ----------
    percent : float or mapping
        One rate up to age 85, which tapers to zero by 110. Or a rate for each of some ages: it is linear
        between them, and level outside them.
    sd : float
        The rate's own standard deviation, in percentage points. It tapers from age 85 to zero by 110,
        and comes on top of the model's uncertainty.
    period : int
        The years after the end of the data by which the rate is reached.

    Examples
    --------
    >>> LongTermRate(1.5).at([65, 95, 110]).round(2).tolist()
    [1.5, 0.9, 0.0]
    """

    percent: float | Mapping[int, float]
    sd: float = 0.0
    period: int = PERIOD

    def __post_init__(self) -> None:
        rates = list(self.percent.values()) if isinstance(self.percent, Mapping) else [self.percent]
        if not rates or not all(isinstance(rate, Real) and abs(rate) <= LARGEST for rate in rates):
            raise ModelError(
                f"A long-term rate is a yearly percentage from -{LARGEST} to {LARGEST}, such as 1.5, "
                f"not {self.percent!r}."
            )
        if not 0 <= self.sd <= LARGEST:
            raise ModelError(f"The long-term rate's sd is from 0 to {LARGEST} points, not {self.sd}.")
        if self.period not in range(1, 201):
            raise ModelError(f"The long-term rate is reached in 1 to 200 whole years, not {self.period}.")
        if 0 < (most := max(map(abs, rates))) < SUSPICIOUS:
            notify(f"The long-term rate is in percent: {most:g} means {most:g}% a year, not {100 * most:g}%.")

    @classmethod
    def of(cls, view: "LongTermView") -> "LongTermRate | None":
        """The description that a bare percentage, or a mapping of them, stands for."""
        return view if view is None or isinstance(view, LongTermRate) else cls(view)

    def at(self, ages: ArrayLike) -> Floats:
        """The rate at these ages, in percent."""
        if isinstance(self.percent, Mapping):
            known, rates = zip(*sorted(self.percent.items()), strict=True)
            return np.interp(np.asarray(ages, float), known, rates)
        return self.percent * _taper(ages)

    def weights(self, steps: int, step: int = 1) -> Floats:
        """The rate's share in each future period's improvement: it rises from 0 to 1 along an S-curve."""
        gone = np.minimum(np.arange(1, steps * step + 1) / self.period, 1)
        return (gone**2 * (3 - 2 * gone)).reshape(steps, step).mean(axis=1)

    def shift(self, log_rates: Floats, ages: Floats, step: int = 1) -> Floats:
        """What to add to log rates (..., age, period), from the last fitted one on, so they converge."""
        own_change = np.diff(log_rates)
        wanted_change = step * np.log1p(-self.at(ages) / 100)[:, None]
        gap = np.where(np.isfinite(own_change), wanted_change - own_change, 0)
        return _accumulated(gap * self.weights(gap.shape[-1], step))

    def spread(self, ages: Floats, steps: int, step: int = 1) -> Floats:
        """What one standard deviation of the rate adds to log rates (age, period), as in `shift`."""
        return _accumulated(np.outer(self.sd / 100 * _taper(ages), step * self.weights(steps, step)))

    def describe(self) -> str:
        """The view, as words that follow "a long-term rate of"."""
        if isinstance(self.percent, Mapping):
            rate = ", ".join(f"{rate:g}% a year at age {age:g}" for age, rate in sorted(self.percent.items()))
        else:
            rate = f"{self.percent:g}% a year up to age {TAPER[0]}, tapering to zero by {TAPER[1]}"
        doubt = f", with a standard deviation of {self.sd:g} points" if self.sd else ""
        return f"{rate}{doubt}, reached in {self.period} year{'s' * (self.period > 1)}"


LongTermView = LongTermRate | float | Mapping[int, float] | None
"""What `long_term_rate=` takes: a description, or just its `percent`."""


def middle_ages(ages: ArrayLike, widths: Floats) -> Floats:
    """The single age that stands for each group. An open group counts as ten years wide."""
    return np.asarray(ages) + (np.where(np.isinf(widths), 10, widths) - 1) / 2


def _taper(ages: ArrayLike) -> Floats:
    return np.interp(np.asarray(ages, float), TAPER, (1, 0))


def _accumulated(changes: Floats) -> Floats:
    return np.concatenate([np.zeros((*changes.shape[:-1], 1)), changes.cumsum(axis=-1)], axis=-1)
