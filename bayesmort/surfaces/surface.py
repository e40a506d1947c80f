"""Life tables, indicators and pensions for anything that has draws of central rates."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data import MortalityData
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.lifetable import indicators as kernels
from bayesmort.lifetable.annuities import notional_capital
from bayesmort.lifetable.payments import Interest, PaymentTerms
from bayesmort.lifetable.table import COLUMNS, LAST_AGE, Floats, Integers, LifeTable
from bayesmort.surfaces.decomposition import Point, decompose
from bayesmort.surfaces.lives import AnnuityTerms, Lives, annuity_values, follows_cohort
from bayesmort.surfaces.overview import Overview
from bayesmort.surfaces.saving import save_draws
from bayesmort.surfaces.source import RateSource, Years
from bayesmort.surfaces.standardised import StandardSource, standard_from, standardised
from bayesmort.surfaces.summaries import STATISTICS, summarise
from bayesmort.surfaces.survey import Survey
from bayesmort.surfaces.tables import Kernel, TableOptions, Tables
from bayesmort.surfaces.totals import Grouping, Split, Totals

__all__ = ["STATISTICS", "ArraySurface", "RateSurface", "TotalSurface", "summarise"]


class RateSurface(RateSource):
    """Draws of central rates by population, age and year, and all that follows from them.

    Results have the dims (draw, population, year), and cover the surface's `years` unless others are given.
    For `kind="cohort"`, the year is that at whose start the cohort has the given age, and a forecast
    extends itself as far as the cohort needs. The `options` of a method are:

    closure : {"learned", "learned-central", "kannisto", "kannisto-only", "constant-force"}
        What stands for the ages above the data's. By default a learned regression, with its error.
    rule, infant, ax
        As in `bayesmort.lifetable.life_table`.

    A subclass supplies `data`, `n_draws`, `years`, `all_years` and `central_rates`. It may supply `seed`,
    which the closure's error then follows, and override `extended` and `informed_ages`.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws of m as netCDF, thinned to 20 MB: see `save_draws`."""
        self.save_draws(path)

    def save_draws(self, path: str | os.PathLike[str], paths: int | str | None = None) -> None:
        """Write draws of m as netCDF, in single precision.

        Parameters
        ----------
        path : path-like
            The file to write.
        paths : int or "all", optional
            The most draws to keep, evenly spaced. By default, as many as fit in 20 MB.
        """
        save_draws(self, path, paths)

    def closure_note(self, closure: str | None = None) -> str:
        """One sentence that says how the life tables are closed."""
        return Tables(self, closure=closure).describe()

    def _evaluate(
        self,
        kernel: Kernel,
        years: Years,
        kind: str = "period",
        age: int = 0,
        span: int | None = None,
        **options: Unpack[TableOptions],
    ) -> tuple[Floats, Integers]:
        """A function of each life table as (draw, population, year, ...), and the years."""
        tables_of: Callable[[int, slice], Iterator[LifeTable]]
        if follows_cohort(kind):
            if age % 1:
                raise DataError(f"A cohort's life table starts at a whole age, not at {age}.")
            lives = Lives(self, years, [age], span, **options)
            tables, found, periods = lives.tables, lives.years, len(lives.periods)

            def tables_of(row: int, draws: slice) -> Iterator[LifeTable]:
                return (table for (table,) in lives.follow(row, draws, [int(age)]))

        else:
            tables, found = Tables(self, **options), self._years(years)
            periods = len(found)

            def tables_of(row: int, draws: slice) -> Iterator[LifeTable]:
                return tables.period(row, found, draws)

        def work(row: int, draws: slice) -> list[Floats]:
            return [np.array(kernel(table)) for table in tables_of(row, draws)]

        return tables.by_population(work, periods), found

    def _by_age(
        self,
        columns: Callable[[LifeTable], Sequence[Floats]],
        names: Sequence[str],
        years: Years,
        kind: str = "period",
        age: int = 0,
        **options: Unpack[TableOptions],
    ) -> xr.Dataset:
        """Columns of each life table, on the ages that any population's table has."""
        every = np.arange(max(LAST_AGE, self.data.ages[-1]) + 2)
        if kind == "period":
            every = np.unique(np.concatenate([one.table_ages for one in Tables(self, **options).closures]))
        else:
            every = every[every >= age]

        def aligned(table: LifeTable) -> Floats:
            values = np.full((*table.mx.shape[:-1], len(every), len(names)), np.nan)
            values[..., np.searchsorted(every, table.ages), :] = np.stack(columns(table), axis=-1)
            return values

        values, found = self._evaluate(aligned, years, kind, age, **options)
        return xr.Dataset(
            {name: self._labelled(values[..., n], found, name, age=every) for n, name in enumerate(names)}
        )

    def indicator(
        self,
        function: str | Kernel,
        years: Years = None,
        *,
        kind: str = "period",
        age: int = 0,
        span: int | None = None,
        **options: Unpack[TableOptions],
    ) -> xr.DataArray:
        """Draws of an indicator.

        Parameters
        ----------
        function : str or callable
            "e0", "e65", "infant_mortality", "modal_age", "gini", "gini_debon" or "iqr"; or your own
            function, which takes a `LifeTable` and reduces its last axis.
        kind : {"period", "cohort"}
            Each year's own rates, or those that a cohort meets.
        age, span : int
            For a cohort: its age, and for how many years it is followed (by default, for life).
        """
        known = kernels.INDICATORS | {"gini_debon": kernels.gini_debon}
        if isinstance(function, str) and function not in known:
            raise ModelError(f"Unknown indicator {function!r}: choose from {', '.join(known)}.")
        name, kernel = (function, known[function]) if isinstance(function, str) else ("indicator", function)
        return self._labelled(*self._evaluate(kernel, years, kind, age, span, **options), name)

    def life_expectancy(
        self, age: int = 0, kind: str = "period", years: Years = None, **options: Unpack[TableOptions]
    ) -> xr.DataArray:
        """Draws of remaining life expectancy at an age, for `kind` "period" or "cohort"."""
        found = self._evaluate(kernels.expectancy_at(age), years, kind, age, **options)
        return self._labelled(*found, f"e{age}")

    def standardised_rate(self, standard: StandardSource = "european", years: Years = None) -> xr.DataArray:
        """Draws of the age-standardised death rate, per 100,000, over the ages that the data have.

        The standard population is "european" (2013), "who", a `Standard`, or a file of ages and sizes.
        """
        weights, years = (
            standard_from(standard).weights(self.data.ages, self.data.age_widths),
            self._years(years),
        )
        tables = Tables(self)

        def work(row: int, draws: slice) -> list[Floats]:
            return [standardised(tables.rates(row, years, draws), weights, tables.closures[row].informed)]

        return self._labelled(tables.by_population(work, len(years)), years, "asdr")

    def decompose(
        self, first: Point, second: Point, age: int | None = None, **options: Unpack[TableOptions]
    ) -> xr.DataArray:
        """Draws (draw, age) of what each age group adds to the first's life expectancy less the second's.

        The parts add up to the difference, and change sign when the two change places. This is Arriaga's
        method, averaged over its two directions. The last part includes all older ages.

        Parameters
        ----------
        first, second : (str, int)
            A population and a year each.
        age : int, optional
            Of the life expectancy; by default the youngest.
        """
        return decompose(self, first, second, age, **options)

    def truncated_life_expectancy(
        self, age: int, span: int = 10, years: Years = None, **options: Unpack[TableOptions]
    ) -> xr.DataArray:
        """Draws of the years that a cohort lives in the next `span`.

        A fit gives by default the years that lie a full span before its end.
        """
        if span < 1 or span % 1:
            raise ModelError("The span is a whole number of years, and at least one year.")
        found = self._evaluate(lambda t: t.Lx[..., :-1].sum(-1), years, "cohort", age, int(span), **options)
        return self._labelled(*found, f"e{age}:{span}")

    def life_table(
        self, years: Years = None, *, kind: str = "period", age: int = 0, **options: Unpack[TableOptions]
    ) -> xr.Dataset:
        """Draws of mx, qx, ax, lx, dx, Lx and ex by age, with radix 1. They are large: ask for few years."""
        table = self._by_age(lambda t: [getattr(t, n) for n in COLUMNS], COLUMNS, years, kind, age, **options)
        for reason in {closure.refusal for closure in Tables(self, **options).closures} - {None}:
            notify(f"The life table is NaN wherever it needs the oldest ages. {reason}")
        return table

    def lorenz_curve(self, year: int, **options: Unpack[TableOptions]) -> xr.Dataset:
        """Draws of the shares of deaths, and of years lived, of those who die by the end of each age."""

        def shares(table: LifeTable) -> list[Floats]:
            deaths, lived = kernels.lorenz(table)
            return [np.where(np.isnan(lived), np.nan, deaths), lived]

        return self._by_age(shares, ["deaths", "years_lived"], [year], **options)

    def annuity(
        self,
        age: float,
        interest: Interest = 0.02,
        years: Years = None,
        *,
        kind: str = "cohort",
        due: bool = True,
        deferral: float = 0,
        term: float | None = None,
        frequency: int = 1,
        reversion: float = 0.0,
        spouse_age: float | None = None,
        closure: str | None = None,
    ) -> xr.DataArray:
        """Draws of the value of 1 a year, bought at the start of each year.

        Parameters
        ----------
        age : float
            The annuitant's exact age, whole or not.
        interest : float or sequence of float
            A flat yearly rate, or spot rates for 1, 2, ... years, the last of which goes on.
        kind : {"cohort", "period"}
            The rates that the annuitant will meet, which need a forecast, or those of the year of purchase.
        due : bool
            Whether each instalment is paid at the start of its period, or at the end.
        deferral, term : float
            The years before the first period, and those for which payments last (for life by default).
        frequency : int
            The instalments in a year: 4 for quarterly and 12 for monthly payments.
        reversion : float
            The share that goes on to a spouse of the region's other sex, which must be in the data.
        spouse_age : float, optional
            By default, the annuitant's.
        """
        return annuity_values(
            self, age, PaymentTerms(interest, frequency, due), years, kind=kind, deferral=deferral, term=term,
            reversion=reversion, spouse_age=age if spouse_age is None else spouse_age, closure=closure,
        )  # fmt: skip

    def transformation_coefficient(
        self, age: float, interest: Interest = 0.015, **terms: Unpack[AnnuityTerms]
    ) -> xr.DataArray:
        """The yearly pension per unit of notional capital: one over the `annuity` paid in arrears."""
        terms.setdefault("due", False)
        return (1 / self.annuity(age, interest, **terms)).rename("transformation_coefficient")

    def pension(
        self,
        contributions: ArrayLike,
        growth: ArrayLike,
        age: float,
        interest: Interest = 0.015,
        **terms: Unpack[AnnuityTerms],
    ) -> xr.DataArray:
        """The yearly pension that contributions buy: `notional_capital` x `transformation_coefficient`."""
        capital = notional_capital(contributions, growth)
        return (capital * self.transformation_coefficient(age, interest, **terms)).rename("pension")

    def longevity_quantile(
        self, age: float, interest: Interest = 0.02, probability: float = 0.995, **terms: Unpack[AnnuityTerms]
    ) -> xr.DataArray:
        """The value of the `annuity` that is not passed with this probability."""
        return self.annuity(age, interest, **terms).quantile(probability, "draw")

    def contrast(
        self, first: str, second: str, of: str = "rates", how: str = "difference", years: Years = None
    ) -> xr.DataArray:
        """The "difference" or "ratio" of two populations' rates or named indicator, draw by draw."""
        if how not in ("difference", "ratio") or not {first, second} <= set(self.data.populations):
            raise ModelError(f"Choose difference or ratio, between two of {listing(self.data.populations)}.")
        if of == "rates":
            a, b = (
                self.central_rates(years, population=p).isel(population=0, drop=True) for p in (first, second)
            )
        else:
            values = self.indicator(of, years)
            a, b = (values.sel(population=label, drop=True) for label in (first, second))
        return a - b if how == "difference" else a / b

    def total(self, by: Split = None) -> "TotalSurface":
        """The exposure-weighted total of the populations, as a surface of its own.

        Future years are weighted by the last observed exposures, age by age.

        Parameters
        ----------
        by : {"sex", "region"} or mapping, optional
            What is kept apart: by default nothing. A mapping from regions to groups of them, such as
            districts, gives a total for each group and sex.
        """
        return TotalSurface(self, Grouping.of(self, by))

    def indicators(
        self, level: float = 90, years: Years = None, **options: Unpack[TableOptions]
    ) -> pd.DataFrame:
        """The standard period indicators, less (with a notice) those that the ages cannot support.

        Returns
        -------
        DataFrame
            region, sex, indicator, year, mean, median, and the lower and upper end of the `level`% interval.
        """
        survey = Survey(Tables(self, **options), self._years(years), level, kernels.INDICATORS)
        return survey.run().indicator_table()

    def rate_summary(self, level: float = 90, years: Years = None) -> pd.DataFrame:
        """The central rates by region, sex, age and year: mean, median and the `level`% interval."""
        return Survey(Tables(self), self._years(years), level, {}, rates=True).run().rate_table()

    def overview(
        self,
        level: float = 90,
        years: Years = None,
        ages: Sequence[int] = (),
        standard: StandardSource = "european",
        **options: Unpack[TableOptions],
    ) -> Overview:
        """The rate summary, the indicators and draws of life expectancy, from one pass over the rates.

        The result gives contrasts and ranks of the populations with no further pass.

        Parameters
        ----------
        level : float
            The intervals' probability, in percent.
        years : int or sequence of int, optional
            By default `all_years`, fitted ones included.
        ages : sequence of int
            More ages at which to give period life expectancy, beside 0 and 65.
        standard : str, path or Standard
            Of the indicator `asdr`: see `standardised_rate`.
        """
        years = self._years(self.all_years if years is None else years)
        return Overview.of(self, level, years, ages, standard, **options)


class TotalSurface(Totals, RateSurface):
    """Exposure-weighted totals over populations. `RateSurface.total` makes it."""


class ArraySurface(RateSurface):
    """Ready-made draws of central rates.

    Parameters
    ----------
    data : MortalityData
        Gives the populations and ages.
    rates : DataArray, optional
        With the dims (draw, population, age, year). By default, the observed rates as one draw.
    seed : int
        For the closure's error.
    """

    def __init__(self, data: MortalityData, rates: xr.DataArray | None = None, seed: int = 0) -> None:
        self.data, self.seed = data, seed
        self._rates = data.central_rates().expand_dims("draw") if rates is None else rates
        self.n_draws = self._rates.sizes["draw"]
        self.years = self.all_years = self._rates.year.values

    def central_rates(
        self, years: Years = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        """The draws of m in these years."""
        try:
            chosen = self._rates.isel(draw=draws)
            if population is not None:
                row = self._rates.indexes["population"].get_loc(population)
                chosen = chosen.isel(population=slice(row, row + 1))
            return chosen.sel(year=self._years(years))
        except KeyError:
            raise DataError(
                f"These rates cover {listing(self.data.populations, 6)}, {self.years[0]}-{self.years[-1]}."
            ) from None
