"""Which cells of a grid are usable, and their rates."""

import numpy as np
import xarray as xr

from bayesmort.data.grid import Flags, Floats
from bayesmort.data.within_group import rates_by_population


def missing(grid: xr.Dataset) -> Flags:
    """The cells without a value."""
    if "deaths" in grid:
        return np.isnan(grid["deaths"].values) | np.isnan(grid["exposure"].values)
    return np.isnan(grid["m" if "m" in grid else "q"].values)


def first_to_last(flags: Flags) -> Flags:
    """True from the first to the last flagged year."""
    return np.maximum.accumulate(flags, axis=-1) & np.maximum.accumulate(flags[..., ::-1], axis=-1)[..., ::-1]


def masks(grid: xr.Dataset, exposure_type: str) -> dict[str, Flags]:
    """The masked cells by reason, each cell under one reason only."""
    absent = missing(grid)
    covered = first_to_last(~np.logical_and.reduce(absent, axis=1, keepdims=True))
    reasons = {"outside the years of their population": absent & ~covered, "with missing values": absent}
    if "deaths" in grid:
        reasons["with zero exposure"] = grid["exposure"].values == 0
        if exposure_type == "initial":
            reasons["with deaths of twice the exposure or more"] = person_years(grid, exposure_type) <= 0
    elif "m" not in grid:
        closing = (grid["q"].values == 1) | np.isinf(grid["age_width"].values)[:, None]
        reasons["where q only closes the life table and gives no rate"] = closing
    reasons["on request"] = ~grid["keep"].values
    taken = np.zeros(absent.shape, bool)
    for reason, cells in reasons.items():
        reasons[reason], taken = cells & ~taken, taken | cells
    return reasons


def usable(grid: xr.Dataset, exposure_type: str) -> Flags:
    """The cells that no reason masks."""
    return ~np.logical_or.reduce(list(masks(grid, exposure_type).values()))


def person_years(grid: xr.Dataset, exposure_type: str) -> Floats:
    """The central exposures of a grid with counts."""
    exposure = grid["exposure"].values
    return exposure if exposure_type == "central" else exposure - grid["deaths"].values / 2


def central_rates(grid: xr.Dataset, exposure_type: str) -> Floats:
    """The observed m, NaN where masked."""
    kept = usable(grid, exposure_type)
    if "deaths" in grid:
        with np.errstate(over="ignore"):
            return grid["deaths"].values / np.where(kept, person_years(grid, exposure_type), np.nan)
    if "m" in grid:
        return np.where(kept, grid["m"].values, np.nan)
    q = np.where(kept, grid["q"].values, np.nan)
    return rates_by_population(q, grid["age"].values, grid["age_width"].values, grid["sex"].values)
