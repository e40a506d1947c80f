"""Age-smooth departures from a long-run trend: their description and their algebra."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayesmort.models.terms import Description

KNOTS = np.array([0, 1, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100])
ByKnot = Annotated[tuple[float, ...], Field(min_length=len(KNOTS), max_length=len(KNOTS))]


class Departure(Description):
    """A Gaussian process over age and time, whose overall scale is learned and whose shape is given.

    `size` is its amplitude at each of `KNOTS`. With a `length` the ages move apart (a Matern 3/2
    correlation, less a `nugget`); without, they move as one. Over `axis` it is the sum of
    an AR(1) `slow` part with this `persistence`, a smoother `wave` (a double AR root at `persistence`) and
    `noise`, each given by its standard deviation. If `integrated`, that sum is its yearly step.
    """

    name: str = Field(pattern=r"^[a-z]+$")
    axis: Literal["year", "cohort"] = "year"
    integrated: bool = True
    size: ByKnot = (1,) * 12
    length: float | None = Field(default=None, gt=0)
    nugget: float = Field(default=0.05, gt=0, le=1)
    slow: float = Field(default=0, ge=0)
    wave: float = Field(default=0, ge=0)
    persistence: float = Field(default=0, ge=0, lt=1)
    noise: float = Field(gt=0)

    def loadings(self, ages: np.ndarray) -> np.ndarray:
        """The age function (index, age) of each of its independent indices."""
        size = np.array(self.size)
        if self.length is None:
            return between_knots(size, ages)[None]
        distance = np.abs(KNOTS[:, None] - KNOTS) * np.sqrt(3) / self.length
        correlation = (1 - self.nugget) * (1 + distance) * np.exp(-distance) + self.nugget * np.eye(
            len(KNOTS)
        )
        return between_knots(size[:, None] * np.linalg.cholesky(correlation), ages).T

    def time_factor(self, length: int) -> np.ndarray:
        """The lower-triangular map from unit innovations to `length` values, or to that many steps."""
        lag, r = np.abs(np.subtract.outer(np.arange(length), np.arange(length))), self.persistence
        memory = self.slow**2 + self.wave**2 * (1 + lag * (1 - r**2) / (1 + r**2))
        return np.linalg.cholesky(memory * r**lag + self.noise**2 * (lag == 0))

    def path_map(self, length: int) -> np.ndarray:
        """The map (time, innovation) to `length` values; an integrated path starts at zero."""
        if not self.integrated:
            return self.time_factor(length)
        return np.tri(length, length - 1, -1) @ self.time_factor(length - 1)


class Smooth(Description):
    """A surface that takes the place of the period terms in the posterior.

    `improvement` is the long-run yearly change of the predictor at each of `KNOTS`.
    """

    improvement: ByKnot
    departures: tuple[Departure, ...] = Field(min_length=1)


def between_knots(values: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """A natural cubic spline through values at the knots: infancy apart, level beyond the last."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(KNOTS[1:], values[1:], bc_type="natural")(np.minimum(ages, KNOTS[-1]))
    curve[ages == 0] = values[0]
    return curve


def level_prior(ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Contrasts of alpha(x) and their standard deviations: infancy and two more ages, then curvatures."""
    free = min(len(ages), 2 + (ages[0] == 0))
    contrasts, spread = np.eye(len(ages)), np.full(len(ages), np.nan)
    for row in range(free, len(ages)):
        before, after = np.diff(ages[row - 2 : row + 1])
        contrasts[row, row - 2 : row + 1] = after / before, -1 - after / before, 1
        spread[row] = (0.02 + 0.3 * np.exp(-ages[row - 1] / 15)) * after**1.5
    return contrasts, spread[free:]
