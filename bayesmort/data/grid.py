"""The checked Dataset behind MortalityData."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayesmort.data import limits
from bayesmort.data.selection import listing, standard_sex
from bayesmort.errors import DataError

DIMS = ("population", "age", "year")
COVARIATE = "covariate_"  # before the name of each covariate's variable
REFERENCE_RATE = "reference_rate"
"""The covariate in which a relative fit keeps its reference's typical central rates."""
AMOUNT_PER_DEATH = "amount_per_death"
"""The covariate that keeps the unit by which amounts were divided, so that they vary as counts do."""

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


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
    year_step: int = 1,
) -> xr.Dataset:
    """Check arrays and their labels, and put them on one (population, age, year) grid."""
    if not isinstance(year_step, Integral) or not 1 <= year_step <= limits.MAX_YEAR_GAP:
        raise DataError(
            f"{source}: year_step must be a whole number in 1-{limits.MAX_YEAR_GAP}, not {year_step!r}."
        )
    age = _whole_numbers(ages, "ages", 0, limits.MAX_AGE, source)
    year = _whole_numbers(years, "years", limits.FIRST_YEAR, limits.LAST_YEAR, source)
    if (gaps := np.flatnonzero(np.diff(year) != year_step)).size:
        raise DataError(
            f"{source}: the years jump from {year[gaps[0]]} to {year[gaps[0] + 1]}. "
            f"Give them in steps of {year_step}, with NaN where there is no data, or give the length of "
            "the periods as year_step."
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
        attrs={"year_step": int(year_step)},
    )
    grid["age_width"] = ("age", _widths(age, age_widths, open_age, source))
    grid["keep"] = (DIMS, np.ones((count, len(age), len(year)), bool))
    for name, array in arrays.items():
        _refuse(grid, name, array < 0, "is negative", source)
        _refuse(grid, name, np.isinf(array), "is infinite", source)
    if "q" in arrays:
        _refuse(grid, "q", arrays["q"] > 1, "is above 1, which no probability is", source)
    return grid


def year_step(grid: xr.Dataset) -> int:
    """The years in each period."""
    return int(grid.attrs.get("year_step", 1))


def covariate_names(grid: xr.Dataset) -> list[str]:
    """The names of the covariates, in the order in which they were added."""
    return [str(name).removeprefix(COVARIATE) for name in grid if str(name).startswith(COVARIATE)]


def with_covariate(grid: xr.Dataset, name: str, values: ArrayLike, source: str) -> xr.Dataset:
    """The grid with a covariate, given by label or as an array that broadcasts."""
    if not isinstance(name, str) or not name.strip() or "/" in name or not name.isprintable():
        raise DataError(f"A covariate needs a name without '/', not {name!r}.")
    if name in (*DIMS, "region", "sex", "deaths", "exposure", "m", "q", "age_width", "year_step"):
        raise DataError(f"The data has its own {name!r}: give the covariate another name.")
    shape = grid["keep"].shape
    try:
        if isinstance(values, xr.DataArray):
            labels = {dim: grid[dim].values for dim in DIMS if dim in values.indexes}
            if strangers := [dim for dim in labels if not np.isin(labels[dim], values[dim].values).any()]:
                raise ValueError(f"it has no {strangers[0]} of the data")
            absent = [dim for dim in DIMS if dim not in values.dims]
            values = (
                values.reset_coords(drop=True).reindex(labels).expand_dims(absent).transpose(*DIMS).values
            )
        cells = np.broadcast_to(_floats(values, name, source), shape).copy()
    except ValueError as error:
        raise DataError(f"The covariate {name} does not match the {shape} grid of {DIMS}: {error}") from error
    grid = grid.assign({COVARIATE + name: (DIMS, cells)})
    _refuse(grid, COVARIATE + name, np.isinf(cells), "is infinite", source)
    return grid


def name_cell(grid: xr.Dataset, flagged: Flags) -> str:
    """Name the first flagged cell."""
    population, age, year = np.unravel_index(flagged.argmax(), flagged.shape)
    return f"{grid.population.values[population]}, age {grid.age.values[age]}, {grid.year.values[year]}"


def _refuse(grid: xr.Dataset, name: str, bad: Flags, fault: str, source: str) -> None:
    if bad.any():
        raise DataError(
            f"{source}: {name} {grid[name].values[bad][0]:g} at {name_cell(grid, bad)} {fault} "
            f"({bad.sum():,} in all). Correct it, or mark it as missing."
        )


def _floats(values: ArrayLike, what: str, source: str) -> Floats:
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{source}: {what} must be an array of numbers ({error}).") from error


def _whole_numbers(values: ArrayLike, what: str, low: int, high: int, source: str) -> Integers:
    array = _floats(values, what, source)
    if array.ndim != 1 or not array.size:
        raise DataError(f"{source}: {what} must be a list with at least one number.")
    if (bad := ~((array >= low) & (array <= high) & (array == np.round(array)))).any():
        raise DataError(f"{source}: {what} must be whole numbers in {low}-{high}, not {array[bad][0]:g}.")
    if (stalls := np.flatnonzero(np.diff(array) <= 0)).size:
        before, after = array[stalls[0] : stalls[0] + 2]
        raise DataError(f"{source}: {what} must increase, but {after:g} follows {before:g}.")
    return array.astype(np.int64)


def _cube(values: ArrayLike, name: str, shape: tuple[int, int], source: str) -> Floats:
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


def _widths(ages: Integers, given: ArrayLike | None, open_age: bool, source: str) -> Floats:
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
