"""Tell from the numbers that a last age group holds all older ages too."""

import numpy as np
import xarray as xr

from bayesmort.data import observed
from bayesmort.data.grid import Floats, Integers

# Bends (second differences of logs) that closed last groups in the HMD record since 1950 rarely exceed
# by more than their noise: of the rate by the groups' width, and of the exposure at single ages.
_RATE_BENDS = {1: 0.15, 5: 0.18, 10: 0.4}
_RATE_BEND_FROM_85 = 0.12
_EXPOSURE_BEND = 0.55
_LEAST_NOISE = 0.05
_YOUNGEST = 60


def open_age_remarks(grid: xr.Dataset, exposure_type: str) -> list[str]:
    """A remark, if the last age group is closed but its numbers look like those of an open one."""
    grid = grid.isel(age=slice(-3, None))
    ages, rates = grid["age"].values, observed.central_rates(grid, exposure_type)
    exposure = observed.person_years(grid, exposure_type) if "deaths" in grid else None
    with np.errstate(all="ignore"):
        if not _jumps(rates, exposure, ages, grid["age_width"].values):
            return []
    return [
        f"The last age group, from {ages[-1]}, looks as if it holds all older ages: its "
        f"{'rate' if exposure is None else 'rate or exposure'} jumps. If it means {ages[-1]}+, give "
        "--open-age (open_age=True), or life expectancy will be biased. If not, give --no-open-age."
    ]


def _jumps(rates: Floats, exposure: Floats | None, ages: Integers, widths: Floats) -> bool:
    """Whether the rate or the exposure jumps at the last age. The arrays hold the last three ages."""
    if len(ages) < 3 or ages[-1] < _YOUNGEST or len(set(widths)) > 1 or widths[-1] not in _RATE_BENDS:
        return False
    rates = np.moveaxis(rates, 1, -1)
    complete = np.isfinite(rates).all(axis=-1)
    rates = rates[complete]
    if not (rates > 0).any(axis=0).all():
        return False
    limit = _RATE_BEND_FROM_85 if widths[-1] == 5 and ages[-1] >= 85 else _RATE_BENDS[widths[-1]]
    if exposure is None:
        noise = 2 * max(_bend(rates).std(), _LEAST_NOISE) / np.sqrt(len(rates))
        return bool(_bend(rates.mean(axis=0)) > limit + noise)
    exposure = np.moveaxis(exposure, 1, -1)[complete]
    deaths, exposure = (rates * exposure).sum(axis=0), exposure.sum(axis=0)
    noise = 2 * np.sqrt(np.sum([1, 4, 1] / deaths))
    if widths[-1] == 1 and _bend(exposure) > _EXPOSURE_BEND + 2 * np.sqrt(np.sum([1, 4, 1] / exposure)):
        return bool(_bend(deaths / exposure) > -noise)
    return bool(_bend(deaths / exposure) > limit + noise)


def _bend(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-9)) @ np.array([1.0, -2.0, 1.0])
