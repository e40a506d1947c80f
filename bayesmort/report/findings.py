"""What a forecast's report shows, computed once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.evaluation.observed import observed_life_expectancy
from bayesmort.lifetable.labels import indicator_label
from bayesmort.report.labels import period_label
from bayesmort.report.page import IntervalCell
from bayesmort.surfaces import RateSurface, summarise
from bayesmort.surfaces.overview import Overview

MOST_OVERLAID = 4
TABLED_YEARS = 4


def summary_table(draws: xr.DataArray, level: float) -> pd.DataFrame:
    """A row for each population and year of `draws` that has a value."""
    table = summarise(draws, level).to_dataframe(["population", "year"]).reset_index()
    table = table.assign(indicator=draws.name).dropna(subset="mean")
    return table[["region", "sex", "indicator", "year", "mean", "median", "lower", "upper"]]


def estimate(values: Iterable[float], decimals: int) -> IntervalCell:
    """A median and the two ends of its interval, as text. One too narrow to show is left out."""
    median, lower, upper = (f"{value:z,.{decimals}f}" for value in values)
    return IntervalCell(median, "" if lower == upper else f"{lower} to {upper}")


@dataclass(frozen=True)
class League:
    """Populations that are ranked against each other: the regions of one sex.

    `draws` (draw, population, year) are of the leading life expectancy, and `whole` (draw, year) of
    their total, if the data has exposures to weigh it with.
    """

    name: str
    draws: xr.DataArray
    whole: xr.DataArray | None

    def order(self, year: int) -> list[str]:
        """The populations from the highest in this year to the lowest."""
        medians = self.draws.sel(year=year).median("draw")
        return list(medians.sortby(-medians).population.values)


@dataclass(frozen=True, eq=False)
class Findings:
    """A forecast with its overview, and `more` draws to count among the indicators.

    `closure` is that of the overview's life tables. Without a `posterior`, the draws lack the uncertainty
    of each population's level, and so cannot say that one differs from another.
    """

    forecast: RateSurface
    overview: Overview
    more: Iterable[xr.DataArray] = ()
    closure: str | None = None
    posterior: bool = True

    @property
    def level(self) -> float:
        """Of the intervals, in percent."""
        return self.overview.level

    @property
    def few(self) -> bool:
        """Whether all populations fit in one plot."""
        return len(self.forecast.data.populations) <= MOST_OVERLAID

    @property
    def now(self) -> int:
        """The last fitted year."""
        return int(self.forecast.data.years[-1])

    @property
    def end(self) -> int:
        """The last projected year."""
        return int(self.forecast.years[-1])

    def when(self, year: int) -> str:
        """A year, or its period."""
        return period_label(self.forecast.data, year)

    @cached_property
    def tabled_years(self) -> list[int]:
        """The last fitted year, a few round ones, and the last."""
        years = self.forecast.years
        if self.end == self.now:  # a fit's own years
            return years[
                np.unique(np.linspace(0, len(years) - 1, TABLED_YEARS + 1).round().astype(int))
            ].tolist()
        step = 10 * -(-(self.end - self.now) // (10 * TABLED_YEARS))
        rounds = [int(year) for year in years[:-1] if year % step < self.forecast.data.time.step]
        return [self.now, *(year for year in rounds if self.now + 3 <= year <= self.end - 3), self.end]

    @cached_property
    def indicators(self) -> pd.DataFrame:
        """The table of indicators.csv."""
        standard = self.overview.indicators
        tables = [
            table for table in (standard, *(summary_table(d, self.level) for d in self.more)) if len(table)
        ]
        joined = pd.concat(tables or [standard], ignore_index=True)
        return joined.drop_duplicates(["region", "sex", "indicator", "year"])

    @cached_property
    def lives(self) -> list[xr.DataArray]:
        """Draws of the one or two life expectancies that the report follows, where they exist."""
        found = list(self.overview.draws.values())[:2]
        kept = [np.isfinite(draws.sel(year=[self.now, self.end]).values).all(axis=(0, 2)) for draws in found]
        found = [draws if has.all() else draws[:, has] for draws, has in zip(found, kept, strict=True)]
        return sorted((draws for draws in found if draws.size), key=lambda draws: -draws.sizes["population"])

    @cached_property
    def leagues(self) -> list[League]:
        """The groups of two or more populations that are compared on the first of `lives`."""
        if not self.lives:
            return []
        draws, leagues = self.overview.ranked(self.lives[0]), []
        wholes = self.overview.wholes.get(str(draws.name))
        sexes = draws.sex.values if len(set(draws.region.values)) > 1 else np.full(len(draws.sex), "")
        for sex in dict.fromkeys(sexes):
            own = draws if len(set(sexes)) == 1 else draws[:, sexes == sex]
            label = self.overview.whole_of.get(own.population.values[0])
            whole = None if wholes is None or label is None else wholes.sel(population=label, drop=True)
            if own.sizes["population"] > 1:
                known = whole is not None and np.isfinite(whole.sel(year=[self.now, self.end])).all()
                leagues.append(League(str(sex) if len(set(sexes)) > 1 else "", own, whole if known else None))
        return leagues

    @cached_property
    def shown(self) -> list[str]:
        """The populations that get plots of their own: all of a few, or the highest and lowest of many."""
        labels = self.forecast.data.populations
        if self.few or not self.lives:
            return labels[:MOST_OVERLAID]
        if not self.leagues:
            return list(self.lives[0].population.values[:MOST_OVERLAID])
        orders = [league.order(self.now) for league in self.leagues]
        return [label for order in orders for label in (order[0], order[-1])][:MOST_OVERLAID]

    @cached_property
    def observed(self) -> dict[str, xr.DataArray]:
        """The observed values (population, year) of `lives` in the `shown` populations, by name."""
        data = self.forecast.data
        if not self.few:
            data = data.select(population=self.shown, years=(int(data.years[0]), data.time.last_year))
        return {
            str(draws.name): observed_life_expectancy(data, int(str(draws.name)[1:]), self.closure)
            for draws in self.lives
        }

    @cached_property
    def median_rates(self) -> xr.DataArray:
        """(population, age, year), in the fitted and the projected years."""
        return self.overview.rate_fans[0].assign_coords(self.forecast.data.observed.population.coords)

    def by_year(self, table: pd.DataFrame, rows: Sequence[str]) -> pd.DataFrame:
        """A long table with a column for each tabled year, which holds the median and its interval."""
        table = table[table.year.isin(self.tabled_years)]
        cells = [
            estimate(label.factor * values, label.decimals)
            for label, values in zip(
                map(indicator_label, table.indicator), table[["median", "lower", "upper"]].values, strict=True
            )
        ]
        titles = [str(indicator_label(name)) for name in table.indicator]
        table = table.assign(cell=cells, indicator=titles)
        wide = table.pivot(index=list(rows), columns="year", values="cell")
        order = table.set_index(list(rows)).index.unique()
        return wide.loc[order].rename(columns=self.when)
