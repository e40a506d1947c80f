"""Blocks of central rates: where they lie, their labels, and the way back from improvement rates."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.errors import DataError
from bayesmort.models.design import Design
from bayesmort.models.parameters import Arrays, surface


def positions(
    data: MortalityData, population: str | None, years: Any, available: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of the population (None for all) and columns of the years, counted from the data's first."""
    labels, years = list(data.populations), np.atleast_1d(years)
    if population is not None and population not in labels:
        raise DataError(f"No population {population!r}: choose from {', '.join(labels)}.")
    if len(outside := np.setdiff1d(years, available)):
        raise DataError(f"No rates for {outside[0]}: the years run from {available[0]} to {available[-1]}.")
    rows = np.arange(len(labels)) if population is None else np.array([labels.index(population)])
    return rows, years.astype(int) - data.years[0]


def block(data: MortalityData, values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> xr.DataArray:
    coords = data.observed.isel(population=rows, year=0, drop=True).coords
    rates = xr.DataArray(values, coords, ("draw", "population", "age", "year"), name="m")
    return rates.assign_coords(year=data.years[0] + columns)


def recent_rates(data: MortalityData, count: int) -> np.ndarray:
    """The last `count` years' rates, with zero and missing ones interpolated over age on the log scale."""
    rates = data.central_rates().values[..., -count:].copy()
    for population, year in np.ndindex(len(rates), rates.shape[-1]):
        curve = rates[population, :, year]
        if not (known := curve > 0).any():
            raise DataError(f"{data.populations[population]} has no deaths in one of its last {count} years.")
        curve[:] = np.exp(np.interp(data.ages, data.ages[known], np.log(curve[known])))
    return rates


def smoothed_jump_off(data: MortalityData) -> np.ndarray:
    """The mean of the last three rates, moved on a year by the mean of the last two improvements."""
    rates = recent_rates(data, 3)
    z = (2 * (rates[..., :-1] - rates[..., 1:]) / (rates[..., :-1] + rates[..., 1:])).mean(axis=-1)
    return rates.mean(axis=-1) * (2 - z) / (2 + z)


def rates_from_improvements(
    design: Design, params: Arrays, populations: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """m(t) = m(t-1) (2 - z) / (2 + z), run forwards and backwards from the smoothed jump-off."""
    last = len(design.years)
    steps = np.arange(max(last, years.max()))
    z = surface(design, params, *np.ix_(populations, np.arange(len(design.data.ages)), steps))
    z = np.clip(z, -1.99, 1.99)  # an improvement rate lies within (-2, 2); Gaussian draws need not
    path = np.pad(np.log((2 - z) / (2 + z)), ((0, 0), (0, 0), (0, 0), (1, 0))).cumsum(axis=-1)
    return smoothed_jump_off(design.data)[populations, :, None] * np.exp(path[..., years] - path[..., [last]])
