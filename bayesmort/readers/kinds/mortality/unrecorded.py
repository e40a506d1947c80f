"""Years in which a file gives zero deaths because none were recorded, as before a district was created."""

import numpy as np
import xarray as xr

from bayesmort.data.grid import DIMS, Floats
from bayesmort.data.selection import listing

NEIGHBOURS = 5  # the years on each side that say how many deaths to expect
LEAST_EXPECTED = 25  # so many give no death at all by chance once in 70,000 million times


def without_unrecorded_years(grid: xr.Dataset, remarks: list[str]) -> xr.Dataset:
    """The grid, with the deaths missing in each run of years that cannot have had none."""
    if "deaths" not in grid:
        return grid
    deaths, exposure = grid["deaths"].values.copy(), grid["exposure"].values
    found = []
    for label, own, exposed in zip(grid["population"].values, deaths, exposure, strict=True):
        known = np.isfinite(own + exposed)
        counts = np.where(known, own, 0), np.where(known, exposed, 0)
        for run in np.ma.clump_masked(np.ma.masked_equal(counts[0].sum(axis=0), 0)):
            if _expected(*counts, run) >= LEAST_EXPECTED:
                own[:, run] = np.nan
                first, last = grid["year"].values[run][[0, -1]]
                found.append(f"{label} {first}" + (f"-{last}" if last > first else ""))
    if not found:
        return grid
    remarks.append(
        f"Taken as missing, since they have no deaths where the years beside them imply many: "
        f"{listing(found, 8)}. If those deaths were counted in another population, its rates are too high."
    )
    return grid.assign(deaths=(DIMS, deaths))


def _expected(deaths: Floats, exposure: Floats, run: slice) -> float:
    """The run's deaths at the rates of the years before it or of those after it, whichever gives fewer."""
    expected = []
    for side in (slice(max(run.start - NEIGHBOURS, 0), run.start), slice(run.stop, run.stop + NEIGHBOURS)):
        died, lived = deaths[:, side].sum(axis=1), exposure[:, side].sum(axis=1)
        if lived.any():
            # One death less, or a single one among a few lives would pass for a high rate.
            rates = np.maximum(died - 1, 0)[lived > 0] / lived[lived > 0]
            expected.append(float(rates @ exposure[lived > 0, run].sum(axis=1)))
    return min(expected, default=0.0)
