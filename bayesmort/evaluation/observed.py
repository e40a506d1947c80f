"""Life expectancy as it was observed, to set beside a model's."""

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, without_notices
from bayesmort.surfaces import ArraySurface


def observed_life_expectancy(data: MortalityData, age: int, closure: str | None = None) -> xr.DataArray:
    """Period life expectancy (population, year) from the observed rates; NaN where they cannot give it."""
    try:
        with without_notices():
            found = ArraySurface(data).life_expectancy(age, closure=closure).isel(draw=0, drop=True)
    except DataError:
        found = xr.full_like(data.observed.isel(age=0, drop=True), np.nan, float)
    return found.where(np.isfinite(found)).rename(f"e{age}")
