"""A surface's draws as a netCDF file."""

import os

import numpy as np
import xarray as xr

from bayesmort.errors import ModelError, notify
from bayesmort.files import atomic_path
from bayesmort.surfaces.source import RateSource
from bayesmort.surfaces.tables import BLOCK_VALUES

SAVED_VALUES = 5_000_000


def save_draws(source: RateSource, path: str | os.PathLike[str], paths: int | str | None) -> None:
    """Write evenly spaced draws of m, a few at a time. See `RateSurface.save_draws`."""
    import h5netcdf

    populations, ages, _ = source.data.shape
    cells = populations * ages * len(source.years)
    most = source.n_draws if paths == "all" else max(1, SAVED_VALUES // cells) if paths is None else paths
    if isinstance(most, str) or most < 1:
        raise ModelError(f"The paths to save are 'all' or a number from 1, not {paths!r}.")
    kept = range(0, source.n_draws, -(-source.n_draws // most))
    if paths is None and kept.step > 1:
        notify(f"The saved draws are {len(kept)} of the {source.n_draws} paths, to stay within 20 MB.")
    attributes = {**source._provenance(), "paths_simulated": source.n_draws, "path_step": kept.step}
    labels = xr.Dataset(coords=source._places, attrs=attributes)
    labels = labels.assign_coords(age=source.data.ages, year=source.years)
    size = max(1, BLOCK_VALUES // cells)
    with atomic_path(path) as scratch:
        labels.to_netcdf(scratch, engine="h5netcdf")
        with h5netcdf.File(scratch, "a") as file:
            file.dimensions["draw"] = len(kept)
            rates = file.create_variable(
                "m", ("draw", "population", "age", "year"), "f4", fillvalue=np.float32("nan")
            )
            rates.attrs["coordinates"] = "region sex"
            for first in range(0, len(kept), size):
                run = kept[first : first + size]
                block = source.central_rates(draws=slice(run[0], run[-1] + 1, run.step))
                rates[first : first + len(run)] = block.values.astype(np.float32)
