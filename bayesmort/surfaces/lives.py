"""Lives followed year by year through a surface: cohort tables and annuities."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from math import ceil, floor
from typing import TypedDict, Unpack

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, ModelError, notify
from bayesmort.lifetable.annuities import annuity, years_of_payment
from bayesmort.lifetable.payments import PaymentTerms
from bayesmort.lifetable.survival import older_share
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers, LifeTable
from bayesmort.surfaces.contrasts import other_sex
from bayesmort.surfaces.single_ages import q_in_periods, q_in_years
from bayesmort.surfaces.source import RateSource, Years
from bayesmort.surfaces.tables import TableOptions, Tables


class AnnuityTerms(TypedDict, total=False):
    """The keywords of `RateSurface.annuity`."""

    years: Years
    kind: str
    due: bool
    deferral: float
    term: float | None
    frequency: int
    reversion: float
    spouse_age: float | None
    closure: str | None


def follows_cohort(kind: str) -> bool:
    """Whether `kind` is "cohort" and not "period"."""
    if kind not in ("period", "cohort"):
        raise ModelError(f"Unknown kind {kind!r}: choose period or cohort.")
    return kind == "cohort"


class Lives:
    """Lives that have given ages at the start of given years.

    Parameters
    ----------
    source : RateSource
        The rates. A forecast is extended as far as the lives need.
    years : int or sequence of int, optional
        By default, all of the surface's from which its rates reach far enough.
    ages : sequence of float
        The ages that will be asked for.
    span : int, optional
        For how many years they are followed; by default, to the end of the table.
    cohort : bool
        False keeps the rates of the first year for good.
    """

    def __init__(
        self,
        source: RateSource,
        years: Years,
        ages: Sequence[float],
        span: int | None = None,
        cohort: bool = True,
        **options: Unpack[TableOptions],
    ) -> None:
        youngest, self._oldest = int(source.data.ages[0]), max(LAST_AGE, int(source.data.ages[-1]))
        for age in ages:
            if not youngest <= age <= self._oldest:
                raise DataError(f"Age {age} is outside the ages {youngest}-{self._oldest} of the life table.")
        length = min(span or self._oldest + 1, self._oldest + 1 - floor(min(ages)))
        self.years, first, step = source._years(years), int(source.all_years[0]), source.data.time.step
        periods = first + (self.years[:, None] + np.arange(length) * cohort - first) // step * step
        try:
            source = source.extended(int(periods.max()))
        except DataError as error:
            within = periods[:, -1] <= source.all_years[-1]
            if years is not None or not within.any():
                raise DataError(
                    f"A cohort of age {min(ages):g} is followed for {length} years. {error} Call the same "
                    "method on fit.forecast(to=YEAR), which goes on as far as the cohort needs; "
                    "kind='period', where it is offered, keeps each year's own rates instead."
                ) from None
            self.years, periods = self.years[within], periods[within]
            notify(
                f"Cohorts after {self.years[-1]} are left out, since the rates end before their {length} "
                "years do: fit.forecast(to=YEAR) gives them."
            )
        self._cohort = cohort
        self._calendar = self.years[:, None] + np.arange(length) * cohort
        with suppress(DataError):  # single years lean on the next period too, where there is one
            source = source.extended(int(self._calendar.max()) + step // 2)
        self.periods, columns = np.unique(periods, return_inverse=True)
        self._columns = columns.reshape(periods.shape)
        self.tables = Tables(source, **options)

    def follow(self, row: int, draws: slice, ages: Sequence[int]) -> Iterator[list[LifeTable]]:
        """In chunks of draws, a table (draw, year, age) from each age, whose last row only ends it."""
        rates = self.tables.rates(row, self.periods, draws)
        for m, starts in self.tables.closed(row, rates, self.periods, draws.start):
            yield [self._diagonal(row, m, starts, age) for age in ages]

    def _diagonal(self, row: int, m: Floats, starts: Integers, age: int) -> LifeTable:
        if age < starts[0]:
            raise DataError(f"Age {age} has no data: the life table starts at {starts[0]}.")
        count = min(self._columns.shape[1], self._oldest + 1 - age)
        steps = np.minimum(np.arange(count + 1), max(count - 1, 0))
        groups = np.searchsorted(starts, age + steps, side="right") - 1
        return self.tables.table(row, m[:, self._columns[:, steps], groups], age + np.arange(count + 1))

    def survival(self, row: int, draws: slice, age: float) -> Floats:
        """The chances (draw, year, k) of living k = 0, 1, ... more years, on the q that valuations use."""
        if age < (first := self.tables.closures[row].table_ages[0]):
            raise DataError(f"Age {age:g} has no data: the life table starts at {first}.")
        if self._cohort:
            calendar, columns = np.unique(self._calendar, return_inverse=True)
            q, columns = q_in_years(self.tables, row, calendar, draws), columns.reshape(self._calendar.shape)
        else:
            q, columns = q_in_periods(self.tables, row, self.periods, draws), self._columns

        def from_age(whole: int) -> Floats:
            dying = q[:, columns, np.minimum(whole + np.arange(columns.shape[1]), LAST_AGE)]
            return np.concatenate([np.ones_like(dying[..., :1]), np.cumprod(1 - dying, axis=-1)], axis=-1)

        younger = from_age(floor(age))
        if age % 1 == 0:
            return younger
        share = older_share(age % 1, 1 - younger[..., 1:2])
        return (1 - share) * younger + share * from_age(ceil(age))


def annuity_values(
    source: RateSource,
    age: float,
    terms: PaymentTerms,
    years: Years,
    *,
    kind: str,
    deferral: float,
    term: float | None,
    reversion: float,
    spouse_age: float,
    closure: str | None,
) -> xr.DataArray:
    """The draws of `RateSurface.annuity`."""
    value = partial(
        annuity, interest=terms.interest, due=terms.due, frequency=terms.frequency,
        deferral=deferral, term=term, reversion=reversion,
    )  # fmt: skip
    value(np.ones(1))  # bad terms are refused before the work
    labels, spouses = source.data.populations, other_sex(source._places) if reversion else {}
    if reversion and (alone := [label for label in labels if label not in spouses]):
        raise DataError(f"A reversion from {alone[0]} needs the other sex too: fit both sexes together.")
    ages = [age, spouse_age] if spouses else [age]
    span = years_of_payment(terms, deferral, term)
    lives = Lives(source, years, ages, span, follows_cohort(kind), closure=closure)

    def work(row: int, draws: slice) -> list[Floats]:
        spouse = lives.survival(labels.index(spouses[labels[row]]), draws, spouse_age) if spouses else None
        return [value(lives.survival(row, draws, age), spouse=spouse)]

    periods = len(lives.periods) * source.data.time.step
    return source._labelled(lives.tables.by_population(work, periods), lives.years, "annuity")
