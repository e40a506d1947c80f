"""Future shocks, drawn from those that many countries have had in peacetime since 1900.

`benchmarks/shock_record.py` writes that record.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from bayesmort.data.grid import Floats

RECORD_AGES = np.array([7, 30, 55, 75, 90])  # the middles of the age bands in which it is kept
RECORD_WEIGHT = 300  # the record counts as this many of a population's own years


@dataclass(frozen=True, eq=False)
class ShockRecord:
    """The `shocks` in so many country-`years`. Each is its excess log rate (year, age of `RECORD_AGES`)."""

    years: int
    shocks: list[Floats]

    def chances(self, own_shocks: int, own_years: int) -> Floats:
        """The yearly chance of repeating each of the record's shocks, and then each of a population's own."""
        weights = [RECORD_WEIGHT / self.years] * len(self.shocks) + [1.0] * own_shocks
        return np.array(weights) / (RECORD_WEIGHT + own_years)


@cache
def shock_record() -> ShockRecord:
    """The record that comes with the package."""
    text = files("bayesmort.models.terms").joinpath("shock_record.json").read_text(encoding="utf-8")
    content = json.loads(text)
    return ShockRecord(content["years"], [np.array(excess) for excess in content["shocks"].values()])


def recurring(
    shocks: Sequence[Floats], chances: Floats, years: int, paths: int, rng: np.random.Generator
) -> Floats:
    """The sum (year, path, column) of the `shocks` (year, column) that start, each with its yearly chance.

    A year's random numbers are spread evenly over the paths, so that about as many of them have a shock in
    every year, and the fans are smooth.
    """
    longest = max(map(len, shocks))
    table = np.array([np.pad(shock, ((0, longest - len(shock)), (0, 0))) for shock in shocks])
    order, within = rng.random((years, 2, paths)).swapaxes(0, 1)
    started = np.searchsorted(chances.cumsum(), (order.argsort(axis=1) + within) / paths)
    year, path = np.nonzero(started < len(shocks))
    course = np.zeros((years + longest, paths, table.shape[-1]))
    for lag in range(longest):
        course[year + lag, path] += table[started[year, path], lag]
    return course[:years]
