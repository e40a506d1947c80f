"""All that a report needs of a surface, from one pass over it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.selection import listing
from bayesmort.data.wholes import summed_populations
from bayesmort.errors import DataError
from bayesmort.lifetable.indicators import INDICATORS, expectancy_at
from bayesmort.lifetable.table import Integers
from bayesmort.surfaces.contrasts import contrast_table, rank_table, usual_pairs
from bayesmort.surfaces.source import RateSource, Years
from bayesmort.surfaces.standardised import StandardSource, standard_from
from bayesmort.surfaces.summaries import STATISTICS
from bayesmort.surfaces.survey import Survey
from bayesmort.surfaces.tables import TableOptions, Tables
from bayesmort.surfaces.totals import Grouping, Totals


@dataclass(frozen=True, eq=False, repr=False)
class Overview:
    """Summaries of a surface, and the draws of its life expectancies. `RateSurface.overview` makes it.

    The *whole* of a population is the exposure-weighted total of its sex over the regions; within a
    single region, that of the two sexes. Data without exposures has no wholes.

    Attributes
    ----------
    level : float
        The intervals' probability, in percent.
    rates, indicators : DataFrame
        The tables of `RateSurface.rate_summary` and `RateSurface.indicators`, the latter with `asdr` too.
    draws : dict of DataArray
        Period life expectancies (draw, population, year) in single precision, by name, such as "e65".
    wholes : dict of DataArray
        The same for the wholes.
    whole_of : dict
        The label of each population's whole.
    closure_note : str
        How the life tables were closed.
    standard : str
        The name of the standard population of `asdr`.
    sums : tuple of str
        The populations that are the sum of the other regions, and so are not ranked.
    rate_fans : DataArray
        The rates' median, their quartiles and the ends of their interval (end, population, age, year).
    """

    level: float
    rates: pd.DataFrame
    indicators: pd.DataFrame
    draws: dict[str, xr.DataArray]
    wholes: dict[str, xr.DataArray]
    whole_of: dict[str, str]
    closure_note: str
    standard: str = ""
    sums: tuple[str, ...] = ()
    rate_fans: xr.DataArray = field(default_factory=xr.DataArray)

    @classmethod
    def of(
        cls,
        source: RateSource,
        level: float,
        years: Integers,
        ages: Sequence[int],
        standard: StandardSource = "european",
        **options: Unpack[TableOptions],
    ) -> "Overview":
        """See `RateSurface.overview`."""
        usual = [age for age in (0, 65) if age in source.data.ages] or [int(source.data.ages[0])]
        lives = {f"e{age}": expectancy_at(age) for age in (*usual, *ages)}
        tables = Tables(source, **options)
        population = standard_from(standard)
        weights = population.weights(source.data.ages, source.data.age_widths)
        survey = Survey(tables, years, level, INDICATORS | lives, tuple(lives), rates=True, weights=weights)
        grouping, wholes = _wholes(source), None
        whole_of: dict[str, str] = {}
        if grouping:
            wholes = Survey(Tables(Totals(source, grouping), **options), years, level, lives, tuple(lives))
            for whole, rows in zip(grouping.data.populations, grouping.members, strict=True):
                whole_of |= {tables.labels[row]: whole for row in rows if len(rows) > 1}
        survey.run(wholes, grouping)
        found = survey.rate_table(), survey.indicator_table(), survey.draws()
        sums = tuple(summed_populations(source.data))
        return cls(
            level,
            *found,
            wholes.draws() if wholes else {},
            whole_of,
            tables.describe(),
            population.name,
            sums,
            survey.rate_fans(),
        )

    def ranked(self, draws: xr.DataArray) -> xr.DataArray:
        """The draws of the populations that are ranked."""
        return draws.sel(population=~draws.population.isin(self.sums)) if self.sums else draws

    def contrasts(self, pairs: Sequence[tuple[str, str]] | None = None) -> pd.DataFrame:
        """Differences in life expectancy, draw by draw.

        Parameters
        ----------
        pairs : sequence of (str, str), optional
            Populations or wholes. By default, every pair of up to eight populations; of more, the two
            sexes of each region, and each population against its whole.

        Returns
        -------
        DataFrame
            first, second, indicator, year, and the mean, median, lower and upper of first less second.
        """
        tables = []
        for name, draws in self.draws.items():
            wholes = self.wholes.get(name)
            whole_of = {} if wholes is None else self.whole_of
            known = [*draws["population"].values, *whole_of.values()]
            if unknown := {label for pair in pairs or () for label in pair} - set(known):
                raise DataError(f"No population {unknown.pop()!r}: choose from {listing(known)}.")
            if chosen := usual_pairs(draws.coords, whole_of) if pairs is None else list(pairs):
                tables.append(contrast_table(draws, wholes, chosen, self.level))
        return _joined(tables, ["first", "second", "indicator", "year", *STATISTICS])

    def ranks(self, years: Years = None) -> pd.DataFrame:
        """Each population's rank by life expectancy among the regions of its sex, draw by draw.

        Parameters
        ----------
        years : int or sequence of int, optional
            By default, all of the overview's.

        Returns
        -------
        DataFrame
            region, sex, indicator, year; the mean, median, lower and upper of the rank, of which 1 is
            the highest; `among`, the number ranked; and `above_whole`, the probability of lying above
            the whole.
        """
        tables = []
        for name, draws in self.draws.items():
            covered = draws["year"].values
            asked = covered if years is None else np.atleast_1d(years)
            if len(outside := np.setdiff1d(asked, covered)):
                raise DataError(f"The overview covers {covered[0]}-{covered[-1]}, and not {outside[0]}.")
            wholes = self.wholes.get(name)
            for year in asked:  # one at a time, to bound the memory
                whole = None if wholes is None else wholes.sel(year=[year])
                tables.append(
                    rank_table(self.ranked(draws.sel(year=[year])), whole, self.whole_of, self.level)
                )
        return _joined(tables, ["region", "sex", "indicator", "year", *STATISTICS, "among", "above_whole"])

    def __repr__(self) -> str:
        return f"<Overview of {len(self.rates):,} rates, with draws of {listing(self.draws) or 'nothing'}>"


def _wholes(source: RateSource) -> Grouping | None:
    labels = source.data.populations
    if len(labels) == 1 or not source.data.has_counts:
        return None
    grouping = Grouping.of(source, "sex" if len(set(source._places["region"].values)) > 1 else None)
    # The data may hold the whole already, as one of its own populations.
    return None if set(grouping.data.populations) & set(labels) else grouping


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=columns)
    table = pd.concat(tables)
    return table[np.isfinite(table["mean"])].reset_index(drop=True)
