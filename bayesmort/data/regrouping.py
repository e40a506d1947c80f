"""Pool ages into groups, and years into periods."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import xarray as xr

from bayesmort.data import observed
from bayesmort.data.grid import (
    COVARIATE,
    DIMS,
    Flags,
    Floats,
    Integers,
    covariate_names,
    make_grid,
    year_step,
)
from bayesmort.data.selection import listing
from bayesmort.data.within_group import time_lived
from bayesmort.errors import DataError

AgeGroups = int | str | Sequence[int] | None


def regroup(
    grid: xr.Dataset,
    exposure_type: str,
    source: str,
    *,
    age_groups: AgeGroups = None,
    open_at: int | None = None,
    year_groups: int | None = None,
) -> tuple[xr.Dataset, list[str]]:
    """The pooled grid, with central exposures, and remarks on what was left out or assumed.

    See `MortalityData.regroup` for the arguments.
    """
    remarks: list[str] = []
    ages, widths = grid["age"].values, grid["age_width"].values
    starts = _age_starts(ages, age_groups, open_at, source)
    new_widths = np.add.reduceat(widths, starts)
    if open_at is not None and np.isfinite(widths[-1]):
        new_widths[-1] = np.inf
        remarks.append(f"The group {open_at}+ holds only the ages up to {ages[-1] + widths[-1] - 1:.0f}.")
    step = year_step(grid) if year_groups is None else _whole(year_groups, "--year-groups", 1)
    size, whole = _whole_periods(grid, step, source, remarks)
    grid = grid.isel(year=whole)

    def pooled(values: Floats | Flags) -> Floats:
        by_age = np.add.reduceat(values.astype(float), starts, axis=1)
        return by_age.reshape(*by_age.shape[:2], -1, size).sum(axis=-1)

    kept = observed.usable(grid, exposure_type)
    if "deaths" in grid:
        # A cell with nobody in it adds nothing, but one that is unknown leaves its group unknown.
        known = kept | ((grid["exposure"].values == 0) & grid["keep"].values)
        weights = np.where(known, observed.person_years(grid, exposure_type).clip(0), np.nan)
        deaths = np.where(known, np.nan_to_num(grid["deaths"].values), np.nan)
        values = {"deaths": pooled(deaths), "exposure": pooled(weights)}
    else:
        rates = observed.central_rates(grid, exposure_type)
        weights = _stationary_population(grid, rates, starts)
        values = {"m": _share(pooled(rates * weights), pooled(weights))}
        remarks.append(
            "Without exposures, rates were pooled with their life table's person-years as weights."
        )
    regrouped = make_grid(
        values, ages=ages[starts], age_widths=new_widths, open_age=False,
        years=grid["year"].values[::size], year_step=step,
        region=list(grid["region"].values), sex=list(grid["sex"].values), source=source,
    )  # fmt: skip
    weights = np.nan_to_num(weights) + np.finfo(float).eps  # equal weights where nobody is exposed
    for name in covariate_names(grid):
        mean = pooled(grid[COVARIATE + name].values * weights) / pooled(weights)
        regrouped[COVARIATE + name] = (DIMS, mean)
    return regrouped, remarks


def _whole(number: object, flag: str, least: int) -> int:
    if not isinstance(number, Integral) or int(number) < least:
        raise DataError(f"{flag} takes whole numbers from {least}, not {number!r}.")
    return int(number)


def _age_starts(ages: Integers, groups: AgeGroups, open_at: int | None, source: str) -> Integers:
    """The positions of the ages at which the new groups start."""
    first, last = int(ages[0]), int(ages[-1])
    if groups is None:
        bounds = ages.tolist()
    elif isinstance(groups, str):
        if groups != "abridged":
            raise DataError(f"--age-groups takes a width, lower bounds or 'abridged', not {groups!r}.")
        bounds = [age for age in (1, *range(5, last + 1, 5)) if first < age <= last]
    elif isinstance(groups, Sequence | np.ndarray):
        bounds = [_whole(age, "--age-groups", 0) for age in groups]
        if not bounds or bounds != sorted(set(bounds)) or bounds[0] != first:
            raise DataError(
                f"--age-groups must rise from the first age of {source}, {first}. To leave out younger "
                "ages, select with --ages."
            )
    else:
        width = _whole(groups, "--age-groups", 1)
        bounds = [age for age in range(0, last + 1, width) if age > first]
    if open_at is not None:
        bounds = [age for age in bounds if age < _whole(open_at, "--open-at", 0)] + [open_at]
    if absent := [age for age in bounds if age not in ages]:
        raise DataError(
            f"No age group of {source} starts at {listing(absent, 6)}, and groups cannot be split. "
            f"Choose from: {listing(ages, 30)}."
        )
    return np.searchsorted(ages, sorted({first, *bounds}))


def _whole_periods(grid: xr.Dataset, step: int, source: str, remarks: list[str]) -> tuple[int, slice]:
    """How many old periods make a new one, and the old periods that fill whole new ones."""
    old_step, years = year_step(grid), grid["year"].values
    size, rest = divmod(step, old_step)
    if rest:
        raise DataError(
            f"{source} has periods of {old_step} years: --year-groups must be a multiple of that."
        )
    if size > len(years):
        raise DataError(f"{source} covers {len(years) * old_step} years, less than one period of {step}.")
    # A forecast starts from the latest years, so it is the earliest that go.
    if spare := len(years) % size:
        remarks.append(
            f"Left out the years before {years[spare]}, which do not fill a period of {step} years. "
            "To place the periods otherwise, select with --years."
        )
    return size, slice(spare, None)


def _stationary_population(grid: xr.Dataset, rates: Floats, starts: Integers) -> Floats:
    """The life table's person-years in each cell, for one person at the start of each new group."""
    ages, widths = grid["age"].values, grid["age_width"].values
    closed = np.where(np.isinf(widths), 1, widths)
    m = rates.swapaxes(1, 2)
    lived = np.stack(
        [time_lived(own, ages, closed, sex) for own, sex in zip(m, grid["sex"].values, strict=True)]
    )
    years_each = np.where(np.isinf(widths), _share(np.ones_like(m), m), closed / (1 + (closed - lived) * m))
    survival = np.clip(1 - m * years_each, 0, 1)
    entrants = np.ones_like(m)
    for position in np.setdiff1d(np.arange(len(ages)), starts):
        entrants[..., position] = entrants[..., position - 1] * survival[..., position - 1]
    weights = entrants * years_each
    # Each year counts alike within a period.
    totals = np.repeat(np.add.reduceat(weights, starts, axis=-1), np.diff(starts, append=len(ages)), axis=-1)
    return _share(weights, totals).swapaxes(1, 2)


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)
