"""Calendar time: periods of one length, some of which may hold no data."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class TimeAxis:
    """Consecutive periods, each labelled by its first year.

    Attributes
    ----------
    first : int
        The first year of the first period.
    count : int
        The number of periods.
    step : int
        The years in a period.
    gaps : tuple of int
        The periods in which no population has data.
    """

    first: int
    count: int
    step: int = 1
    gaps: tuple[int, ...] = ()

    @property
    def years(self) -> NDArray[np.int64]:
        """The first year of each period."""
        return self.first + self.step * np.arange(self.count)

    @property
    def last_year(self) -> int:
        """The last year of the last period."""
        return self.first + self.step * self.count - 1

    def positions(self, years: ArrayLike) -> NDArray[np.int64]:
        """The period that holds each calendar year, counted from the first."""
        return (np.asarray(years).astype(int) - self.first) // self.step

    def until(self, year: int) -> "TimeAxis":
        """The same axis, ending with the period that holds this year."""
        return replace(self, count=int(self.positions(year)) + 1)

    def without_first(self, count: int) -> "TimeAxis":
        """The same axis, starting `count` periods later."""
        return replace(self, first=self.first + count * self.step, count=self.count - count)

    def cohort_shares(self, widths: ArrayLike) -> NDArray[np.float64]:
        """How the cells of each age group divide among birth years.

        Returns
        -------
        ndarray
            (age, k): the share of those born k years before `year + step - 1 - age`, the youngest cohort
            in the cell. Each single age in each single year counts alike.
        """
        rows = [np.convolve(np.ones(int(width)), np.ones(self.step)) for width in np.asarray(widths)]
        shares = np.zeros((len(rows), max(map(len, rows))))
        for share, row in zip(shares, rows, strict=True):
            share[: len(row)] = row / row.sum()
        return shares
