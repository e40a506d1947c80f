"""What life tables need of a fit, a forecast or anything else that has draws of central rates."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, ModelError
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.surfaces.long_term import LongTermRate, LongTermView
from bayesmort.surfaces.summaries import steady_quantile

Years = int | Sequence[int] | Integers | None
"""Calendar years; for periods of several years, their first years. None stands for the surface's own."""
Attributes = Mapping[str, str | int | float | list[str]]
VARIED = ("noise", "shocks", "long_term_rate", "past_shocks", "scenario", "refitted")
MEDIAN_VALUES, CHUNK_VALUES = 16_000_000, 500_000  # held for a median, and computed at once
BLOCK_VALUES = 2_000_000
"""The rates that are asked of a surface at once."""


class RateSource:
    """The part of a `RateSurface` that a subclass supplies.

    Attributes
    ----------
    data : MortalityData
        Its populations, ages and time step are those of the rates.
    n_draws : int
        The number of draws.
    years : ndarray
        The years that results cover by default.
    all_years : ndarray
        The years that have rates, fitted ones included.
    long_term_rate : LongTermRate or None
        What the rates converge to. Life tables carry it on above the data's ages.
    seed : int
        For whatever is simulated from the draws, such as the closure's error.
    """

    data: MortalityData
    n_draws: int
    years: Integers
    all_years: Integers
    long_term_rate: LongTermRate | None = None
    seed: int = 0

    def central_rates(
        self, years: Years = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of m, with the dims (draw, population, age, year). Several threads may call it at once."""
        raise NotImplementedError

    def extended(self, to: int) -> "RateSource":
        """The same draws, up to a later calendar year."""
        last = self.all_years[-1] + self.data.time.step - 1
        if to > last:
            raise DataError(f"This needs rates up to {to}, and these end in {last}: forecast first.")
        return self

    def varied(self, **options: bool | LongTermView) -> Self:
        """The same draws under other options of a forecast: see `Forecast.varied`.

        Ready-made draws have no such options, and stay as they are.
        """
        if unknown := set(options) - set(VARIED):
            raise ModelError(f"A forecast varies in noise, shocks or long_term_rate, not {unknown.pop()}.")
        return self

    def reference_surface(self) -> "RateSource | None":
        """For a fit relative to a larger population, that population's rates, path by path."""
        return None

    def learned_from(self) -> list["RateSource"]:
        """The surfaces, with these same paths, of all the populations whose next deaths a refit would see."""
        return [self]

    @property
    def level_year(self) -> int:
        """The year whose level of mortality a published scale improves from."""
        return self.data.time.last_year

    @property
    def follows_the_data(self) -> bool:
        """Whether a refit takes new deaths at face value, as maximum likelihood does, noise and all."""
        return False

    def deaths(self, exposure: xr.DataArray, seed: int | np.random.Generator | None = None) -> xr.DataArray:
        """Death counts for central exposures (population, age, year): Poisson, unless a model knows more."""
        rates = self.central_rates(exposure.year.values)
        rates = rates.sel(population=exposure.population.values, age=exposure.age.values)
        expected = rates.values * exposure.transpose(*rates.dims[1:]).values
        counts = np.random.default_rng(seed).poisson(np.nan_to_num(expected))
        return rates.copy(data=np.where(np.isnan(expected), np.nan, counts)).rename("deaths")

    def periods_ahead(self, years: Integers) -> Integers:
        """How many periods after the data's last each year lies: 0 for a fitted year."""
        return np.maximum(self.data.time.positions(years) - (self.data.time.count - 1), 0)

    def median_log_rates(self, population: str) -> Floats:
        """The median of log m (age, period), from the data's last period on. It is computed once."""
        if population not in self._medians:
            years = self.all_years[self.all_years >= self.data.years[-1]]
            size = max(1, MEDIAN_VALUES // (self.n_draws * len(self.data.ages)))
            runs = [years[first : first + size] for first in range(0, len(years), size)]
            medians = np.concatenate([self._median_rates(population, run) for run in runs], axis=1)
            self._medians[population] = np.log(np.where(medians > 0, medians, np.nan))
        return self._medians[population]

    def _median_rates(self, population: str, years: Integers) -> Floats:
        """Many years at once, as a year's rates may need those of all the years before it."""
        rates = np.empty((len(years), self.n_draws, len(self.data.ages)))
        size = max(1, CHUNK_VALUES // rates[:, 0].size)
        for first in range(0, self.n_draws, size):
            draws = slice(first, first + size)
            found = self.central_rates(years, draws=draws, population=population).values[:, 0]
            rates[:, draws] = np.moveaxis(found, -1, 0)
        return np.stack([steady_quantile(own, 0.5) for own in rates], axis=1)

    @cached_property
    def _medians(self) -> dict[str, Floats]:
        return {}

    def informed_ages(self, population: str) -> NDArray[np.bool_]:
        """Which age groups' rates rest on data: by default, those observed in some year.

        Life tables use no other rate. They are closed from the last informed age, start at the first,
        and interpolate between informed ones.
        """
        return self._observed_ages[population]

    @cached_property
    def _observed_ages(self) -> dict[str, NDArray[np.bool_]]:
        return dict(zip(self.data.populations, self.data.observed.any("year").values, strict=True))

    @cached_property
    def _places(self) -> xr.Coordinates:
        """The coordinates population, region and sex."""
        return self.data.observed.isel(age=0, year=0, drop=True).coords

    def _years(self, years: Years) -> Integers:
        chosen = np.atleast_1d(self.years if years is None else years)
        if not chosen.size or chosen.dtype.kind not in "iuf" or (chosen % 1 != 0).any():
            raise DataError(f"Give one or more whole calendar years, not {years!r}.")
        return chosen.astype(int)

    def _labelled(
        self, values: NDArray[np.floating], years: Integers, name: str, **more: Integers
    ) -> xr.DataArray:
        """Values (draw, population, year, ...) with their coordinates."""
        array = xr.DataArray(values, self._places, ("draw", "population", "year", *more), name=name)
        return array.assign_coords({"year": years, **more})

    def _provenance(self) -> Attributes:
        """The attributes of a saved file."""
        return {}
