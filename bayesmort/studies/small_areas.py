"""Smoothed rates and indicators for the data's own years, beside the direct estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmort.data import MortalityData
from bayesmort.data.selection import listing
from bayesmort.data.wholes import parts_alone, summed_populations
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.lifetable.chiang import direct_expectancy
from bayesmort.lifetable.standards import Standard
from bayesmort.models import Model
from bayesmort.results import Fit, fit
from bayesmort.results.fitting import default_model
from bayesmort.surfaces.decomposition import Point
from bayesmort.surfaces.overview import Overview
from bayesmort.surfaces.standardised import StandardSource, standard_from
from bayesmort.surfaces.summaries import STATISTICS, require_level, statistics

MOST_FOR_NUTS = 50  # populations
DIRECT_OPEN_AGE, YOUNGEST_OPEN_AGE = 90, 80
AGE_BANDS = (0, 1, 15, 30, 45, 55, 65, 75, 85)


@dataclass(frozen=True, eq=False)
class SmoothedEstimates:
    """What `estimate` gives.

    Attributes
    ----------
    fit : Fit
        Its life tables, `standardised_rate` and `decompose` give any other draws.
    standard : Standard
        Of the indicator `asdr`.
    level : float
        Of the intervals, in percent.
    closure : str or None
        How the life tables end.
    """

    fit: Fit
    standard: Standard
    level: float = 90
    closure: str | None = None

    @cached_property
    def overview(self) -> Overview:
        """The tables `rates` and `indicators`, and from it the `ranks` and `contrasts`."""
        return self.fit.overview(self.level, standard=self.standard, closure=self.closure)

    def direct(self) -> pd.DataFrame:
        """Chiang's life expectancy from each population's own deaths, in five-year ages up to 90 and over.

        Returns
        -------
        DataFrame
            region, sex, indicator, year, direct, lower and upper. It is NaN where the oldest have no deaths.
        """
        data = self.fit.data
        if not data.has_counts or data.ages[-1] < YOUNGEST_OPEN_AGE:
            return pd.DataFrame(columns=["region", "sex", "indicator", "year", "direct", "lower", "upper"])
        starts = np.unique(np.minimum(data.ages, DIRECT_OPEN_AGE) // 5 + (data.ages > 0), return_index=True)[
            1
        ]
        deaths, exposure = (
            np.add.reduceat(counts.where(data.observed, 0).values, starts, axis=1).swapaxes(1, 2)
            for counts in (data.deaths, data.central_exposure)
        )
        ages, width, tables = data.ages[starts], ndtri(0.5 + self.level / 200), []
        for name in self.overview.draws:
            kept = ages >= int(name[1:])
            for row, place in enumerate(data.observed.population):
                sex, region = place.sex.item(), place.region.item()
                value, error = direct_expectancy(
                    deaths[row][:, kept], exposure[row][:, kept], ages[kept], sex
                )
                keys = {"region": region, "sex": sex, "indicator": name, "year": data.years}
                ends = {"lower": value - width * error, "upper": value + width * error}
                tables.append(pd.DataFrame(keys | {"direct": value} | ends))
        return pd.concat(tables, ignore_index=True)

    def slope_index(self, order: Sequence[str]) -> pd.DataFrame:
        """The slope index of inequality of each life expectancy and of `asdr`, by sex and year.

        Each group stands at the middle of its share of the people, from 0 to 1. The index is the slope of a
        line through the groups, weighted by their sizes: the gap from the very first to the very last person.

        Parameters
        ----------
        order : sequence of str
            All the regions, such as deprivation deciles from the most deprived to the least.

        Returns
        -------
        DataFrame
            sex, indicator, year, mean, median, lower and upper.
        """
        data = self.fit.data
        require_order(order, data)
        people, tables = data.central_exposure.where(data.observed).sum("age"), []
        indicators = self.overview.draws | {"asdr": self.fit.standardised_rate(self.standard)}
        for sex in dict.fromkeys(people.sex.values):
            labels = [label for region in order if (label := f"{region} {sex}") in data.populations]
            shares = people.sel(population=labels) / people.sel(population=labels).sum("population")
            centred = shares.cumsum("population") - shares / 2 - 0.5
            weights = (shares * centred / (shares * centred**2).sum("population")).values
            for name, draws in indicators.items():
                slopes = np.einsum("dpy,py->dy", draws.sel(population=labels).values, weights)
                table = pd.DataFrame({"sex": sex, "indicator": name, "year": data.years})
                table[STATISTICS] = statistics(slopes, self.level).T
                tables.append(table.dropna())
        return pd.concat(tables, ignore_index=True)

    def split_by_age(self, first: Point, second: Point) -> pd.DataFrame:
        """The first's life expectancy less the second's, in bands of ages and then in all.

        Each is a population and a year. "all regions female" and the like are the totals of each sex.

        Returns
        -------
        DataFrame
            first, first_year, second, second_year, indicator, ages, mean, median, lower and upper.
        """
        surface = self.fit if first[0] in self.fit.data.populations else self.fit.total("sex")
        parts = surface.decompose(first, second, closure=self.closure)
        ages = parts.age.values
        starts = band_starts(ages, AGE_BANDS)
        bands = np.add.reduceat(parts.values, starts, axis=1)
        keys = dict(zip(("first", "first_year", "second", "second_year"), (*first, *second), strict=True))
        table = pd.DataFrame(keys | {"indicator": parts.name, "ages": [*band_labels(ages[starts]), "all"]})
        table[STATISTICS] = statistics(np.column_stack([bands, bands.sum(axis=1)]), self.level).T
        return table


def band_starts(ages: np.ndarray, edges: Sequence[int]) -> np.ndarray:
    """The position of the first of the ages in each band that has any. The bands start at `edges`."""
    return np.unique(np.searchsorted(edges, ages, side="right"), return_index=True)[1]


def band_labels(starts: Sequence[int] | np.ndarray, end: float = np.inf) -> list[str]:
    """Such as 0, 1-14 and 15+, for bands of which the last stops short of the age `end`."""
    lasts = np.append(starts[1:], end) - 1
    return [
        f"{first}+" if np.isinf(last) else str(first) if first == last else f"{first}-{last:.0f}"
        for first, last in zip(starts, lasts, strict=True)
    ]


def require_order(order: Sequence[str], data: MortalityData) -> None:
    """Refuse an order that is not of all the regions, once each."""
    regions = list(dict.fromkeys(data.observed.region.values))
    if not data.has_counts or len(regions) < 2 or sorted(order) != sorted(regions):
        raise DataError(
            "The slope index of inequality needs deaths and exposures, and an order of two or more regions "
            f"that names each of them once: {listing(regions, 12)}."
        )


def without_sums(data: MortalityData) -> MortalityData:
    """The populations that share no people, with a notice of any region that is their sum."""
    if sums := summed_populations(data):
        notify(
            f"{listing(sums)} holds the sum of the other regions. It is left out of the fit, and the totals "
            "are made from its parts."
        )
    return parts_alone(data)


def usual_method(data: MortalityData) -> str:
    """NUTS, or for many populations the Laplace approximation."""
    return "nuts" if len(data.populations) <= MOST_FOR_NUTS else "laplace"


def estimate(
    data: MortalityData,
    *,
    model: Model | str | None = None,
    method: str | None = None,
    standard: StandardSource = "european",
    level: float = 90,
    closure: str | None = None,
    **settings: object,
) -> SmoothedEstimates:
    """Smoothed death rates, life expectancy and age-standardised rates, for the data's own years.

    Parameters
    ----------
    data : MortalityData
        One year or one pooled period is enough. A region that is the sum of the others is left out.
    model : Model or str, optional
        By default `joint`, or for one population `adaptive`.
    method : {"nuts", "laplace"}, optional
        By default NUTS for up to 50 populations.
    standard : {"european", "who"}, path or Standard
        The standard population. A file has a column of ages and one of sizes.
    level : float
        Of the intervals, in percent.
    closure : str, optional
        How the life tables go on above the data's ages.
    **settings
        Other arguments of `fit`, such as `seed`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.read("sample", years=(2012, 2012))
    >>> found = bm.estimate(data, method="laplace", seed=1, progress=False)
    >>> found.overview.indicators.query("indicator == 'e0'")["median"].round().tolist()
    [82.0, 78.0]
    """
    if method == "point":
        raise ModelError("A point fit smooths nothing and has no intervals: estimate by nuts or laplace.")
    require_level(level)
    population, data = standard_from(standard), without_sums(data)
    population.weights(data.ages, data.age_widths)
    fitted = fit(model or default_model(data), data, method=method or usual_method(data), **settings)  # type: ignore[arg-type]
    return SmoothedEstimates(fitted, population, level, closure)
