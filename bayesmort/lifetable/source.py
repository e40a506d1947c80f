"""What life tables need of a fit, a forecast or anything else that has draws of central rates."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesmort.data import MortalityData
from bayesmort.errors import DataError
from bayesmort.lifetable.table import Integers

Years = int | Sequence[int] | Integers | None
"""Calendar years; for periods of several years, their first years. None stands for the surface's own."""
Attributes = Mapping[str, str | int | float | list[str]]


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
    """

    data: MortalityData
    n_draws: int
    years: Integers
    all_years: Integers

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
