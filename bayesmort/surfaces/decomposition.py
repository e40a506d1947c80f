"""A difference in life expectancy, split by the ages at which it arises."""

from typing import Unpack

import numpy as np
import xarray as xr

from bayesmort.data.selection import listing
from bayesmort.errors import DataError
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.surfaces.source import RateSource
from bayesmort.surfaces.tables import TableOptions, Tables

Point = tuple[str, int]
"""A population and a year."""


def decompose(
    source: RateSource, first: Point, second: Point, age: int | None, **options: Unpack[TableOptions]
) -> xr.DataArray:
    """See `RateSurface.decompose`."""
    tables = Tables(source, **options)
    (ages, *one), (other_ages, *other) = (_columns(tables, *point) for point in (first, second))
    shared = np.intersect1d(np.intersect1d(ages, other_ages), source.data.ages)
    shared = shared[shared >= (age or 0)]
    if not len(shared) or age not in (None, shared[0]):
        raise DataError(f"No age group of both life tables starts at {age}.")
    alive, expectancy = [], []
    for own_ages, (survivors, remaining) in ((ages, one), (other_ages, other)):
        rows = np.searchsorted(own_ages, shared)
        alive.append(survivors[:, rows] / survivors[:, rows[:1]])
        expectancy.append(remaining[:, rows])
    # What arises from each age on, as the mean of the two ways of replacing one's rates by the other's.
    onwards = (alive[0] + alive[1]) / 2 * (expectancy[0] - expectancy[1])
    parts = -np.diff(onwards, append=0)
    return xr.DataArray(parts, {"age": shared}, ("draw", "age"), name=f"e{shared[0]}")


def _columns(tables: Tables, population: str, year: int) -> tuple[Integers, Floats, Floats]:
    """A life table's ages, and its survivors and remaining life expectancies (draw, age)."""
    if population not in tables.labels:
        raise DataError(f"No population {population!r}: choose from {listing(tables.labels)}.")
    row = tables.labels.index(population)
    if refusal := tables.closures[row].refusal:
        raise DataError(refusal)
    found = [
        table for draws in tables.chunks_of_draws(1) for table in tables.period(row, np.array([year]), draws)
    ]
    survivors = np.concatenate([table.lx[:, 0] for table in found])
    return found[0].ages, survivors, np.concatenate([table.ex[:, 0] for table in found])
