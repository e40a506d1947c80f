"""A larger population's rates, on the populations and ages of a small one."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.errors import DataError
from bayesmort.surfaces.source import RateSource, Years
from bayesmort.surfaces.surface import RateSurface

RECENT_PERIODS = 5


class ReferenceSurface(RateSurface):
    """The draws of `source`, as each population of `data` is matched to them.

    An age group takes the mean of the source's rates within it, weighted by the source's recent exposures.
    A period takes the mean of the source's shorter ones.
    """

    def __init__(self, data: MortalityData, source: RateSource, years: Integers) -> None:
        self.data, self.source, self.n_draws, self.years = data, source, source.n_draws, years
        self.all_years = data.time.until(int(years[-1])).years
        self.seed = source.seed
        self._matched = matched_populations(data, source.data)

    @cached_property
    def _weights(self) -> dict[str, Floats]:
        larger, members = self.source.data, age_members(self.data, self.source.data)
        weights = {}
        for label in set(self._matched.values()):
            sizes = np.ones(len(larger.ages))
            if larger.has_counts:
                sizes = (
                    np.nansum(larger.exposure.sel(population=label).values[:, -RECENT_PERIODS:], axis=1)
                    + 1e-9
                )
            weights[label] = members * sizes / (members @ sizes)[:, None]
        return weights

    def central_rates(
        self, years: Years = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of the reference's central rates (draw, population, age, year)."""
        if population is not None and population not in self._matched:
            raise DataError(f"No population {population!r}: choose from {', '.join(self._matched)}.")
        years, labels = self._years(years), [population] if population else list(self._matched)
        matches = [self._matched[label] for label in labels]
        found = {match: self._rates_of(match, years, draws) for match in set(matches)}
        rates = [found[match] for match in matches]
        places = self.data.observed.sel(population=labels).isel(year=0, drop=True).coords
        array = xr.DataArray(
            np.concatenate(rates, axis=1), places, ("draw", "population", "age", "year"), name="m"
        )
        return array.assign_coords(year=years)

    def _rates_of(self, match: str, years: Integers, draws: slice) -> Floats:
        offsets = range(0, self.data.time.step, self.source.data.time.step)
        parts = (
            self.source.central_rates(years + offset, draws=draws, population=match) for offset in offsets
        )
        return self._weights[match] @ sum(part.values for part in parts) / len(offsets)

    def log_rates(self, row: int) -> Floats:
        """One population's log rates (draw, age, period), in all periods."""
        return np.log(
            self._rates_of(self._matched[self.data.populations[row]], self.all_years, slice(None))[:, 0]
        )

    def informed_ages(self, population: str) -> Flags:
        """All of them."""
        return np.ones(len(self.data.ages), bool)

    def extended(self, to: int) -> "ReferenceSurface":
        """The same paths, up to a later year."""
        years = self.data.time.until(max(to, int(self.years[-1]))).years
        last = int(years[-1]) + self.data.time.step - 1
        return ReferenceSurface(self.data, self.source.extended(last), years[years >= self.years[0]])


def matched_populations(data: MortalityData, larger: MortalityData) -> dict[str, str]:
    """Each population's counterpart: the one of its name, or else the only one of its sex."""
    sexes, matched = larger.observed.sex.values, {}
    for label, sex in zip(data.populations, data.observed.sex.values, strict=True):
        alike = [other for other, its in zip(larger.populations, sexes, strict=True) if its == sex]
        if not alike and len(sexes) == 1 and "total" in (sex, sexes[0]):
            alike = larger.populations
        if label not in alike and len(alike) != 1:
            raise DataError(
                f"{label} needs one population of its sex in the reference, which holds "
                f"{', '.join(larger.populations[:8])}: fit the reference to one region, with that sex."
            )
        matched[label] = label if label in alike else alike[0]
    return matched


def age_members(data: MortalityData, larger: MortalityData) -> Floats:
    """(age, reference's age): one where the reference's group lies within the data's."""
    ends, their_ends = data.ages + data.age_widths, larger.ages + larger.age_widths
    if data.open_age:
        ends[-1] = their_ends[-1]
    fits = np.isin(data.ages, larger.ages) & np.isin(ends, their_ends)
    if not fits.all():
        raise DataError(
            f"The reference ({larger.describe()}) has no rate for the age group from {data.ages[~fits][0]}: "
            "select ages within it, or pool them to match with --age-groups and --open-at."
        )
    return ((larger.ages >= data.ages[:, None]) & (their_ends <= ends[:, None])).astype(float)
