"""The checked Dataset behind MortalityData."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data import limits
from bayesmort.data.selection import listing, standard_sex
from bayesmort.errors import DataError

DIMS = ("population", "age", "year")


def make_grid(
    values: Mapping[str, ArrayLike],
    *,
    ages: ArrayLike,
    years: ArrayLike,
    region: str | Sequence[str],
    sex: str | Sequence[str],
    age_widths: ArrayLike | None,
    open_age: bool,
    source: str,
) -> xr.Dataset:
    age = _whole_numbers(ages, "ages", 0, limits.MAX_AGE, source)
    year = _whole_numbers(years, "years", limits.FIRST_YEAR, limits.LAST_YEAR, source)
    if (gaps := np.flatnonzero(np.diff(year) != 1)).size:
        raise DataError(
            f"{source}: the years jump from {year[gaps[0]]} to {year[gaps[0] + 1]}. "
            "Give consecutive years, with NaN where there is no data."
        )
    arrays = {name: _cube(array, name, (len(age), len(year)), source) for name, array in values.items()}
    counts = {len(array) for array in arrays.values()}
    if len(counts) > 1:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise DataError(f"{source}: the grids differ, {shapes}. Give both for the same populations.")
    (count,) = counts
    limits.check_grid((count, len(age), len(year)), source)
    regions = _per_population(region, count, "region", source)
    sexes = [standard_sex(name) for name in _per_population(sex, count, "sex", source)]
    labels = [f"{region} {sex}" for region, sex in zip(regions, sexes, strict=True)]
    if len(set(labels)) < count:
        raise DataError(f"{source}: give each population its own region or sex, not only {listing(labels)}.")
    grid = xr.Dataset(
        {name: (DIMS, array) for name, array in arrays.items()},
        coords={
            "population": np.array(labels, object),
            "region": ("population", np.array(regions, object)),
            "sex": ("population", np.array(sexes, object)),
            "age": age,
            "year": year,
        },
    )
    grid["age_width"] = ("age", _widths(age, age_widths, open_age, source))
    grid["keep"] = (DIMS, np.ones((count, len(age), len(year)), bool))
    for name, array in arrays.items():
        _refuse(grid, name, array < 0, "is negative", source)
        _refuse(grid, name, np.isinf(array), "is infinite", source)
    if "q" in arrays:
        _refuse(grid, "q", arrays["q"] > 1, "is above 1, which no probability is", source)
    return grid


def name_cell(grid: xr.Dataset, flagged: np.ndarray) -> str:
    """Name the first flagged cell."""
    population, age, year = np.unravel_index(flagged.argmax(), flagged.shape)
    return f"{grid.population.values[population]}, age {grid.age.values[age]}, {grid.year.values[year]}"


def _refuse(grid: xr.Dataset, name: str, bad: np.ndarray, fault: str, source: str) -> None:
    if bad.any():
        raise DataError(
            f"{source}: {name} {grid[name].values[bad][0]:g} at {name_cell(grid, bad)} {fault} "
            f"({bad.sum():,} in all). Correct it, or mark it as missing."
        )


def _floats(values: Any, what: str, source: str) -> np.ndarray:
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{source}: {what} must be an array of numbers ({error}).") from error


def _whole_numbers(values: ArrayLike, what: str, low: int, high: int, source: str) -> np.ndarray:
    array = _floats(values, what, source)
    if array.ndim != 1 or not array.size:
        raise DataError(f"{source}: {what} must be a list with at least one number.")
    if (bad := ~((array >= low) & (array <= high) & (array == np.round(array)))).any():
        raise DataError(f"{source}: {what} must be whole numbers in {low}-{high}, not {array[bad][0]:g}.")
    if (stalls := np.flatnonzero(np.diff(array) <= 0)).size:
        before, after = array[stalls[0] : stalls[0] + 2]
        raise DataError(f"{source}: {what} must increase, but {after:g} follows {before:g}.")
    return array.astype(np.int64)


def _cube(values: ArrayLike, name: str, shape: tuple[int, int], source: str) -> np.ndarray:
    if isinstance(values, xr.DataArray) and set(values.dims) <= set(DIMS):
        values = values.transpose(*DIMS, missing_dims="ignore")
    array = _floats(values, name, source)
    if array.ndim not in (2, 3) or array.shape[-2:] != shape or not array.size:
        cure = "Transpose it." if array.shape[-2:] == shape[::-1] else "Check `ages` and `years`."
        raise DataError(
            f"{source}: {name} has shape {array.shape}, but {shape[0]} ages and {shape[1]} years call for "
            f"(age, year) or (population, age, year). {cure}"
        )
    return array.reshape(-1, *shape)


def _per_population(labels: str | Sequence[str], count: int, what: str, source: str) -> list[str]:
    names = [labels] * count if isinstance(labels, str) else [str(label) for label in labels]
    if len(names) != count:
        raise DataError(f"{source}: give one {what}, or one for each of the {count} populations.")
    return names


def _widths(ages: np.ndarray, given: ArrayLike | None, open_age: bool, source: str) -> np.ndarray:
    steps = np.diff(ages).astype(float)
    if given is None:
        widths = np.append(steps, steps[-1] if steps.size else 1.0)
    else:
        widths = _floats(given, "age_widths", source)
        if widths.shape != ages.shape or not np.array_equal(widths[:-1], steps) or not widths[-1] >= 1:
            raise DataError(f"{source}: give one width per age, each reaching to the next age.")
    if open_age:
        widths[-1] = np.inf
    return widths
