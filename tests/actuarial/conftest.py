import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.lifetable import ArraySurface


@pytest.fixture(scope="session")
def couple_fit():
    return bm.fit("p-one", bm.read("sample", ages=(50, 94)), method="point", seed=1)


@pytest.fixture(scope="session")
def surface_of():
    """Ready-made paths for both sexes, on which q is given by age (0 to 120) or by draw and age."""

    def build(q, draws=1):
        ages, years = np.arange(121), np.arange(2019, 2150)
        q = np.broadcast_to(q, (draws, 121))
        m = q / (1 - q / 2)
        exposure = np.full((2, 121, 1), 1e4)
        data = bm.MortalityData.from_arrays(
            exposure * 0.01, exposure, ages=ages, years=[2019], sex=["female", "male"], open_age=True
        )
        coords = {**data.observed.isel(year=0, drop=True).coords, "year": years}
        values = np.broadcast_to(m[:, None, :, None], (draws, 2, 121, len(years)))
        return ArraySurface(data, xr.DataArray(values, coords, ("draw", "population", "age", "year")))

    return build
