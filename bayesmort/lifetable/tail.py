"""The learned old-age tail: log rates above a closing age, regressed on the ten ages below it.

`tail.csv` holds the coefficients at a few ages, and they are linear in age between those.
`benchmarks/closure.py` learns them from the Human Mortality Database, and validates them.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.lifetable.table import LAST_AGE, Floats, Integers

FILE = Path(__file__).with_name("tail.csv")
YOUNGEST, OLDEST = 75, 100
"""The closing ages that were learned."""
YEARS = (2000, 2019)
"""The years that they were learned from."""
ANCHOR_AGES = 10
PREDICTORS = ["intercept", "male", "level", "slope", "open"]
ERRORS = {1: "error", 5: "error_5", 10: "error_10"}
"""The error's column for each width of age groups."""
SEX_CORRELATION = 0.4
"""Between the errors of a country's two sexes."""
MALE = {"female": 0.0, "male": 1.0}
# Outside `YEARS` the error grows: thirty years on, it has been about twice as large.
DRIFT_YEARS, MOST_WIDENING, LARGEST_ERROR = 15, 3.0, 0.25
# Few deaths give wild predictors. These limits hold them near to what nations have shown.
SLOPE_LIMITS = (0.1, 0.85)


def anchor_rates(m: Floats, edges: Integers, age: int) -> Floats:
    """Rates (..., 10) at the single ages below `age`, from those of the groups between `edges`."""
    singles = np.arange(age - ANCHOR_AGES, age)
    group, group_of = np.unique(np.searchsorted(edges, singles, side="right") - 1, return_inverse=True)
    widths, middles = np.diff(edges)[group], (edges[:-1] + edges[1:]) / 2
    rates = m[..., group]
    if (widths == 1).all():
        return rates[..., group_of]
    # Within a group, mortality rises as fast as it did from the group before.
    before = np.maximum(group - 1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = np.log(rates / m[..., before]) / (middles[group] - middles[before])
    rise = np.where(np.isnan(rise), 0.1, np.clip(rise, 0.05, 0.16))
    # A group's rate is not that of its middle: the curve is convex, and the young outnumber the old.
    excess = (widths**2 - 1) / 12 * rise * (rise / 2 - np.minimum(rates, 0.5))
    from_middle = singles + 0.5 - middles[group][group_of]
    return (rates * np.exp(-excess))[..., group_of] * np.exp(rise[..., group_of] * from_middle)


def predictors(anchors: Floats, age: int, sex: str, open_rate: Floats | None = None) -> Floats:
    """The `PREDICTORS` on the last axis.

    `level` is the log of the mean rate at the last five ages, `slope` its rise from the five before,
    and `open` the rise from it to the open group's rate.
    """
    lowest = 0.04 * np.exp(0.13 * (age - OLDEST))  # about a fifth of the lowest level on record
    half = np.repeat(np.eye(2), ANCHOR_AGES // 2, axis=0) / (ANCHOR_AGES // 2)
    means = np.log(np.clip(np.tensordot(anchors, half, 1), lowest / 2, 1.0))
    level = np.maximum(means[..., 1], np.log(lowest))
    found = np.moveaxis(np.zeros((len(PREDICTORS), *level.shape)), 0, -1)
    found[..., 0], found[..., 1], found[..., 2] = 1, MALE.get(sex, 0.5), level
    found[..., 3] = np.clip(level - means[..., 0], *SLOPE_LIMITS)
    if open_rate is not None:
        lowest_open = 0.025 * np.exp(0.07 * (age - YOUNGEST))  # about half of the lowest on record
        rise = np.log(np.clip(open_rate, lowest_open, 1.0)) - level
        found[..., 4] = np.maximum(rise, 0.02 * (OLDEST - age))
    return found


@dataclass(frozen=True)
class Tail:
    """The regression for one closing age.

    Attributes
    ----------
    coefficients : ndarray
        (predictor, age), from the closing age to `LAST_AGE`.
    errors : dict
        By the width of the age groups, what one standard deviation of error adds to each log rate.
    """

    coefficients: Floats
    errors: dict[int, Floats]

    @classmethod
    def from_knots(cls, knots: pd.DataFrame) -> "Tail":
        """From the rows of `tail.csv` for one closing age."""
        ages = np.arange(knots["age"].min(), LAST_AGE + 1)
        lines = {name: np.interp(ages, knots["age"], knots[name]) for name in [*PREDICTORS, *ERRORS.values()]}
        errors = {width: lines[name] for width, name in ERRORS.items()}
        return cls(np.array([lines[name] for name in PREDICTORS]), errors)

    def rates(self, predictors: Floats, errors: Floats | float = 0.0, width: int = 1) -> Floats:
        """Rates (..., age) above groups of this width, with standard normal `errors` (...)."""
        spread = np.broadcast_to(errors, predictors.shape[:-1])[..., None]
        inputs = np.concatenate([predictors, spread], axis=-1)
        logs = np.tensordot(np.vstack([self.coefficients, self._error(width)]), inputs, (0, -1))
        return np.moveaxis(np.exp(logs, out=logs), 0, -1)

    def widening(self, years: Integers, width: int = 1) -> Floats:
        """How many times larger the error is in each calendar year than in those it was learned from."""
        outside = years - np.clip(years, *YEARS)
        most = np.clip(LARGEST_ERROR / self._error(width).max(), 1, MOST_WIDENING)
        return np.minimum(np.hypot(1, outside / DRIFT_YEARS), most)

    def _error(self, width: int) -> Floats:
        return self.errors[min(self.errors, key=lambda learned: abs(learned - width))]


def tails_of(frame: pd.DataFrame) -> dict[tuple[str, int], Tail]:
    """The rows of `tail.csv`, by the kind of table ("cut" or "open") and the closing age."""
    return {key: Tail.from_knots(knots) for key, knots in frame.groupby(["table", "closing_age"])}


@cache
def learned_tails() -> dict[tuple[str, int], Tail]:
    """The tails that come with the package."""
    return tails_of(pd.read_csv(FILE, comment="#"))
