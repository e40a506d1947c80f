"""Totals over populations: which populations make each, and the weight of each in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.data import MortalityData
from bayesmort.data.selection import listing
from bayesmort.data.wholes import summed_populations
from bayesmort.errors import DataError, ModelError
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.surfaces.long_term import LongTermView
from bayesmort.surfaces.source import Attributes, RateSource, Years

ALL_REGIONS = "all regions"
Split = str | Mapping[str, str] | None


@dataclass(frozen=True, eq=False)
class Grouping:
    """A surface's populations, gathered into totals.

    Attributes
    ----------
    data : MortalityData
        The totals' own deaths and exposures.
    members : list of ndarray
        For each total, the positions of its populations.
    informed : ndarray of bool
        (total, age): the ages that data informs in some member.
    shares : ndarray
        (population, age, year) over the data's years: each population's share of its total's exposure.
    """

    data: MortalityData
    members: list[Integers]
    informed: NDArray[np.bool_]
    shares: Floats

    @classmethod
    def of(cls, source: RateSource, by: Split) -> "Grouping":
        """The totals of `RateSurface.total`."""
        data = source.data
        if not data.has_counts:
            raise DataError(f"Totals are weighted by exposures, and {data.source} holds rates only.")
        sums = [] if by == "region" else summed_populations(data)
        parts = np.flatnonzero(~np.isin(data.populations, sums))
        places = _members(source._places["region"].values[parts], source._places["sex"].values[parts], by)
        members = [parts[rows] for rows in places.values()]
        informed = np.array([source.informed_ages(label) for label in data.populations], bool)
        exposure = data.central_exposure.values
        by_year = pd.DataFrame(np.where(exposure >= 0, exposure, np.nan).reshape(-1, exposure.shape[-1]))
        weights = by_year.ffill(axis=1).bfill(axis=1).fillna(0).to_numpy().reshape(exposure.shape)
        weights = weights * informed[..., None]
        shares = np.zeros_like(weights)
        for rows in members:
            # Where none is exposed, the members count alike.
            alike = informed[rows] | ~informed[rows].any(axis=0)
            own = np.where(weights[rows].any(axis=0), weights[rows], alike[..., None])
            shares[rows] = own / own.sum(axis=0)
        totals = _summed(data, list(places), members, weights > 0)
        return cls(totals, members, np.array([informed[rows].any(axis=0) for rows in members]), shares)

    def part(self, row: int, m: Floats, years: Integers) -> Floats:
        """What a population's rates (draw, age, year) add to its total's. Later years weigh as the last."""
        columns = np.clip(np.searchsorted(self.data.years, years, side="right") - 1, 0, None)
        shares = self.shares[row][:, columns]
        return m * shares if shares.all() else np.where(shares > 0, m, 0) * shares


def _members(
    regions: NDArray[np.object_], sexes: NDArray[np.object_], by: Split
) -> dict[tuple[str, str], list[int]]:
    """The positions of the populations in each total, by its region and sex."""
    if not (by is None or isinstance(by, Mapping) or by in ("sex", "region")):
        raise ModelError(
            f"Totals are by 'sex', by 'region' or by a mapping of regions to groups, not {by!r}."
        )
    if isinstance(by, Mapping) and (absent := [region for region in regions if region not in by]):
        raise DataError(f"The mapping gives no group for {listing(absent, 6)}.")
    present = set(zip(regions, sexes, strict=True))
    everywhere = regions[0] if len(set(regions)) == 1 else ALL_REGIONS
    found: dict[tuple[str, str], list[int]] = {}
    for row, (region, sex) in enumerate(zip(regions, sexes, strict=True)):
        if isinstance(by, Mapping) or by == "sex":
            place = (str(by[region]) if isinstance(by, Mapping) else everywhere, sex)
        elif sex == "total" and {(region, "female"), (region, "male")} <= present:
            continue  # its people are counted under their own sexes
        elif sex != "total" and (region, "total") in present and (region, _OTHER.get(sex)) not in present:
            continue  # they are counted in the region's total
        else:
            place = (region if by == "region" else everywhere, sex if len(set(sexes)) == 1 else "total")
        found.setdefault(place, []).append(row)
    return found


_OTHER = {"female": "male", "male": "female"}


def _summed(
    data: MortalityData, places: list[tuple[str, str]], members: list[Integers], counted: NDArray[np.bool_]
) -> MortalityData:
    """Deaths and exposures of the totals: missing wherever those of a member that counts are."""
    dataset = data.to_dataset()[["keep", "age_width"]].isel(population=[rows[0] for rows in members])
    observed = data.observed.values
    for name, counts in (("deaths", data.deaths), ("exposure", data.exposure)):
        values = np.where(counted, np.where(observed, counts.values, np.nan), 0)
        dataset[name] = (counts.dims, np.array([values[rows].sum(axis=0) for rows in members]))
    regions, sexes = zip(*places, strict=True)
    dataset = dataset.assign(keep=xr.ones_like(dataset["keep"]))
    return MortalityData.from_dataset(
        dataset.assign_coords(region=("population", list(regions)), sex=("population", list(sexes)))
    )


class Totals(RateSource):
    """The exposure-weighted rates of groups of populations, draw by draw."""

    def __init__(self, source: RateSource, grouping: Grouping) -> None:
        self.source, self.grouping, self.data = source, grouping, grouping.data
        self.n_draws, self.years, self.all_years = source.n_draws, source.years, source.all_years
        self.seed = source.seed
        self.long_term_rate = source.long_term_rate

    def central_rates(
        self, years: Years = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """Draws of the totals' central rates m."""
        years, labels, parts = self._years(years), self.data.populations, self.source.data.populations
        if population is not None and population not in labels:
            raise DataError(f"No population {population!r}: choose from {listing(labels)}.")
        chosen = list(range(len(labels))) if population is None else [labels.index(population)]
        shape = (len(range(self.n_draws)[draws]), len(chosen), len(self.data.ages), len(years))
        rates = np.zeros(shape)
        for place, total in enumerate(chosen):
            for row in self.grouping.members[total]:
                own = self.source.central_rates(years, draws=draws, population=parts[row]).values[:, 0]
                rates[:, place] += self.grouping.part(row, own, years)
        coords = self._places.to_dataset().isel(population=chosen).coords
        array = xr.DataArray(rates, coords, ("draw", "population", "age", "year"), name="m")
        return array.assign_coords(age=self.data.ages, year=years)

    def extended(self, to: int) -> "Totals":
        """The same totals, up to a later year."""
        return type(self)(self.source.extended(to), self.grouping)

    def varied(self, **options: bool | LongTermView) -> Self:
        """The same totals of the same draws, under other options of a forecast."""
        other = self.source.varied(**options)
        return self if other is self.source else type(self)(other, self.grouping)

    def reference_surface(self) -> RateSource | None:
        """The same totals of the reference's rates."""
        reference = self.source.reference_surface()
        return reference and type(self)(reference, self.grouping)

    def learned_from(self) -> list[RateSource]:
        """Those of the populations that make the totals."""
        return self.source.learned_from()

    def informed_ages(self, population: str) -> NDArray[np.bool_]:
        """The ages that data informs in any of the total's populations."""
        return self.grouping.informed[self.data.populations.index(population)]

    def _provenance(self) -> Attributes:
        return self.source._provenance()
