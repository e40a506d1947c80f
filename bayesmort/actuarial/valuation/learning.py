"""How one more year of deaths would move a best estimate, found without a refit.

Each path has a value, and gives deaths for the year after the data. The best estimate that a refit would
reach is the mean of the value given those deaths. It is found by Gaussian conditioning on the paths.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.streams import stream
from bayesmort.surfaces.source import RateSource

BAND, POPULATIONS_PER_BAND = 5, 50
"""Deaths are summed over bands of so many ages, and over wider ones for each further so many populations."""
PATHS_PER_DIRECTION = 10
FAINTEST = 1e-3
"""The least variance of a direction of the rates, against the noise's, from which anything is learned."""
FAINTEST_INDEX = 0.5
"""The same for a point fit's index, whose steps were estimated from noisy deaths and so exceed the noise."""
NOMINAL_EXPOSURE = 1e7
"""Stands in for the exposure of data that has rates only, whose noise is the model's own."""


def next_exposure(data: MortalityData) -> xr.DataArray:
    """One year's central exposures in the period after the data: each population's last, age by age."""
    observed = data.observed
    known = data.central_exposure / data.time.step if data.has_counts else NOMINAL_EXPOSURE * observed
    last = observed.sizes["year"] - 1 - observed.any("age").values[:, ::-1].argmax(axis=1)
    values = known.where(observed, 0).values[np.arange(len(last)), :, last]
    return observed.isel(year=[-1]).copy(data=values[..., None]).assign_coords(year=[data.time.last_year + 1])


class Learning:
    """Next year's deaths on each path of some surfaces, reduced to what they say of the rates.

    Parameters
    ----------
    surfaces : list of RateSource
        With the same paths: a forecast, and that of its reference population if it has one.
    seed : int
        For the deaths.
    """

    def __init__(self, surfaces: list[RateSource], seed: int) -> None:
        bands = [band for surface in surfaces for band in _next_deaths(surface, seed)]
        expected, seen = (np.hstack(part) for part in zip(*bands, strict=True))
        noise = (seen - expected).std(axis=0)
        expected, seen = (
            ((x - x.mean(axis=0)) / np.where(noise > 0, noise, np.inf)) for x in (expected, seen)
        )
        # In these directions the rates are uncorrelated, and so is the noise, whose variance is 1.
        variances, directions = np.linalg.eigh(expected.T @ expected / len(expected))
        kept = np.flatnonzero(variances > FAINTEST)[::-1][: len(expected) // PATHS_PER_DIRECTION]
        variances, directions = variances[kept], directions[:, kept]
        weights = variances / (variances + 1)
        if all(surface.follows_the_data for surface in surfaces):
            weights[variances > FAINTEST_INDEX] = 1
        self._true = expected @ directions / np.sqrt(variances)
        self._estimated = seen @ directions / np.sqrt(variances) * weights
        self._variances = weights**2 * (1 + 1 / variances)  # of each direction's estimate

    def revisions(self, values: Floats, paths: Integers | slice = slice(None)) -> Floats:
        """For each of the chosen paths, how far its deaths move the mean of `values`."""
        values, true = (
            values[paths] - values[paths].mean(),
            self._true[paths] - self._true[paths].mean(axis=0),
        )
        slopes = np.linalg.lstsq(true.T @ true, true.T @ values)[0]
        # The slopes' sampling errors would add to the revisions' variance, so that much is taken off.
        error = ((values - true @ slopes) ** 2).sum() / max(len(values) - len(slopes) - 1, 1) / len(values)
        variance = slopes**2 @ self._variances
        kept = max(1 - error * self._variances.sum() / variance, 0) if variance > 0 else 0
        revisions = self._estimated[paths] @ slopes * np.sqrt(kept)
        return revisions - revisions.mean()


def _next_deaths(surface: RateSource, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """For each population, the expected and the simulated deaths (draw, band of ages)."""
    data, exposure = surface.data, next_exposure(surface.data)
    surface = surface.extended(data.time.last_year + 1)
    width = BAND * -(-len(data.populations) // POPULATIONS_PER_BAND)
    starts = np.unique(data.ages // width, return_index=True)[1]
    for label in data.populations:
        own = exposure.sel(population=[label])
        rates = surface.central_rates(own.year.values, population=label).values
        deaths = surface.deaths(own, stream(seed, "next year", data.digest, label)).values
        expected, seen = (
            np.add.reduceat(np.where(own.values > 0, counts, 0)[:, 0, :, 0], starts, axis=1)
            for counts in (rates * own.values, deaths)
        )
        yield expected, seen
