"""A mortality basis: paths of q by single age and calendar year.

On each path, q is a level in one year times the change since then. The level is a base table's or the fit's,
and the change is the fit's, or a published one with the fit's uncertainty around it.
"""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from bayesmort.actuarial.basis.assumptions import Assumptions, Life, for_sex
from bayesmort.actuarial.basis.base_tables import BaseTable
from bayesmort.actuarial.basis.fitted import FittedRates, StaticRates
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers
from bayesmort.surfaces.single_ages import AGES
from bayesmort.surfaces.source import BLOCK_VALUES, RateSource
from bayesmort.surfaces.summaries import steady_quantile
from bayesmort.surfaces.threads import in_threads

ALL_AGES = np.arange(AGES)


class Basis:
    """The probabilities of dying that tables and valuations rest on. Populations go by their position.

    Parameters
    ----------
    surface : RateSource or None
        A forecast is extended as far as needed. Without one, the base tables and the scale say all.
    first, last : int
        The calendar years that will be asked for.
    closure : str, optional
        What stands for the ages above the data's: see `lifetable.CLOSURES`.
    base : sequence of BaseTable, or Assumptions
        Tables that set the level of their sex, so that the surface gives only the improvements.
    """

    def __init__(
        self,
        surface: RateSource | None,
        first: int,
        last: int,
        closure: str | None = None,
        base: Sequence[BaseTable] | Assumptions = (),
    ) -> None:
        self.assumptions = given = base if isinstance(base, Assumptions) else Assumptions(base)
        self.base, self.closure, self.years = list(given.base), closure, np.arange(first, last + 1)
        self.has_fit = surface is not None
        self.fitted: FittedRates
        if surface is None:
            self.fitted = StaticRates([*given.base, *given.spouse_base], closure)
        else:
            self.fitted = FittedRates(self._prepared(surface), closure)
        self._main = self  # the basis of which this may be a variant
        self._typical: dict[tuple[int, int], Floats] = {}
        data = self.surface.data
        self.labels = data.populations
        self.regions, self.sexes = (
            data.observed.region.values.astype(str),
            data.observed.sex.values.astype(str),
        )

    def _prepared(self, surface: RateSource) -> RateSource:
        given = self.assumptions
        if self.years[0] < surface.all_years[0] and not given.base:
            raise DataError(
                f"The fit's rates start in {surface.all_years[0]}, so it has none for {self.years[0]}."
            )
        if surface.long_term_rate and (given.scale or any(own.generations is not None for own in given.base)):
            raise ModelError("Published improvements have their own long-term rate: give one or the other.")
        last = max([int(self.years[-1]), *(table.year for table in given.tables)])
        surface = surface.extended(last + surface.data.time.step // 2)
        if (given.tables or given.scale) and not given.base_includes_shock:
            return surface.varied(past_shocks=False)
        return surface

    @property
    def surface(self) -> RateSource:
        """The fit's paths. Without a fit, the base tables as one draw."""
        return self.fitted.surface

    def on(self, surface: RateSource) -> "Basis":
        """The same assumptions on a variant of the surface. A scale moves both by the same factors."""
        other = copy(self)
        other.fitted = FittedRates(surface, self.closure)
        return other

    def rows_for(self, sex: str, region: str | None = None) -> Integers:
        """The populations of this sex, or else those of both sexes together, in one region or in all."""
        is_there = True if region is None else self.regions == region
        own = np.flatnonzero(is_there & (self.sexes == sex))
        return own if len(own) else np.flatnonzero(is_there & (self.sexes == "total"))

    def table_of(self, life: Life) -> BaseTable | None:
        """A life's base table once its pension is in payment."""
        return self.assumptions.table_of(life, self.sexes[life.row])

    def deferred_table(self, row: int) -> BaseTable | None:
        """The table for the years before a pension starts, if it differs."""
        return for_sex(self.sexes[row], self.assumptions.deferred_base)

    def first_age(self, life: Life | int) -> int:
        """The youngest age that has a q, for a life or a population."""
        life = life if isinstance(life, Life) else Life(life)
        table, before = self.table_of(life), self.deferred_table(life.row)
        first = table.first_age if table else self.fitted.first_age(life.row)
        return before.first_age if before and life.retires_at >= max(first, 1) else first

    def describe(self) -> str:
        """How the tables are closed."""
        return self.fitted.tables.describe()

    def announce(self, lives: Sequence[Life]) -> None:
        """Refuse lives that have no table, and give notice of all that is assumed for the others."""
        data = self.surface.data
        if self.has_fit:
            self.fitted.tables.announce()
        if (data.age_widths[np.isfinite(data.age_widths)] > 1).any():
            notify("The fit's ages are grouped: single ages are interpolated, and keep each group's q.")
        if data.time.step > 1:
            notify(f"The fit has periods of {data.time.step} years: single years are interpolated.")
        notices = [text for life in lives for text in self._assumed(life)]
        for text in dict.fromkeys(notices):
            notify(text)

    def _assumed(self, life: Life) -> list[str]:
        given, sex, table = self.assumptions, self.sexes[life.row], self.table_of(life)
        is_closed = not isinstance(self.fitted, StaticRates) or self.fitted.needs_closing(life.row)
        if is_closed and (refusal := self.fitted.tables.closures[life.row].refusal):
            raise DataError(f"{self.labels[life.row]} has no table to age {LAST_AGE}. {refusal}")
        scale, notices = for_sex(sex, given.scale), []
        if not self.has_fit and (table is None or (given.scale and scale is None)):
            raise DataError(
                f"With no fit, the sex {sex} needs a {'scale' if table else 'base table'} of its own."
            )
        if given.base and table is None:
            notices.append(f"No base table is for the sex {sex}, which keeps the fit's own level.")
        if given.scale and scale is None:
            notices.append(f"No scale is for the sex {sex}, which keeps the fit's own improvements.")
        if table is None:
            return notices
        is_fitted = scale is None and table.generations is None
        youngest, first_year = self.fitted.first_age(life.row), self.surface.data.time.first
        if is_fitted and not self.has_fit:
            notices.append(f"With no fit and no scale, the rates of {table.name} never improve.")
        if is_fitted and table.first_age < youngest and self.has_fit:
            notices.append(
                f"The fit starts at age {youngest}: younger ages of {table.name} improve as it does."
            )
        if is_fitted and table.year < first_year and self.has_fit:
            notices.append(
                f"The fit starts in {first_year}: from {table.year}, rates improve at its mean rate."
            )
        if scale and scale.rates.shape[1] > 1 and table.year + 1 < scale.rates.columns[0]:
            notices.append(
                f"{scale.name} starts in {scale.rates.columns[0]}: earlier years take those rates."
            )
        if table.q[-1] < 1 and table.last_age < LAST_AGE:
            above = "blends into the fit's own" if self.has_fit else "follows the closure"
            notices.append(f"{table.name} ends at age {table.last_age}: above it, q {above}.")
        return notices

    def q(self, row: int, years: Integers, draws: slice = slice(None)) -> Floats:
        """A population's q (draw, year, age) at the ages from 0 to `LAST_AGE`, NaN below `first_age`."""
        return BasisPaths(self, years, draws).q(Life(row))

    def typical_change(self, row: int, start: int) -> Floats:
        """The median over the paths (year, age) of the fit's q in all `years` over that in `start`."""
        if (row, start) not in self._typical:
            # A scenario's effect is to stay, so the published improvements replace only the trend.
            trend = self._main.on(self._main.surface.varied(scenario=False))
            size = math.ceil(len(self.years) * self.surface.n_draws * AGES / BLOCK_VALUES)
            runs = np.array_split(self.years, min(len(self.years), size))
            medians = in_threads(
                lambda run: steady_quantile(BasisPaths(trend, run).change(row, start), 0.5), runs
            )
            self._typical[row, start] = np.concatenate(list(medians))
        return self._typical[row, start]


class BasisPaths:
    """A basis on some draws and years. What several lives share is computed once."""

    def __init__(self, basis: Basis, years: Integers, draws: slice = slice(None)) -> None:
        self._basis, self._years, self._draws = basis, years, draws
        self._fitted: dict[int, Floats] = {}
        self._then: dict[tuple[int, int], Floats] = {}

    def fitted(self, row: int) -> Floats:
        """The fit's own q (draw, year, age)."""
        if row not in self._fitted:
            self._fitted[row] = self._basis.fitted.q(row, self._years, self._draws)
        return self._fitted[row]

    def change(self, row: int, start: int) -> Floats:
        """The fit's q over that in the year `start`. Ages below its first change as that age does."""
        change = self.fitted(row) / self._in_year(row, start)
        youngest = self._basis.fitted.first_age(row)
        change[..., :youngest] = change[..., [youngest]]
        return change

    def q(self, life: Life, is_published: bool = False) -> Floats:
        """A life's q (draw, year, age). `is_published` leaves out all that the fit says of the change."""
        basis, given = self._basis, self._basis.assumptions
        life = life._replace(
            multiple=life.multiple * given.multiple, age_rating=life.age_rating + given.age_rating
        )
        q = self._on_table(life, basis.table_of(life), is_published)
        if life.retires_at and (before := basis.deferred_table(life.row)):
            q = np.where(life.retires_at > ALL_AGES, self._on_table(life, before, is_published), q)
        if np.isnan(q[..., basis.first_age(life) :]).any():
            raise DataError(
                f"{basis.labels[life.row]} lacks some rates in {self._years[0]}-{self._years[-1]}."
            )
        return q

    def _in_year(self, row: int, year: int) -> Floats:
        if (row, year) not in self._then:
            self._then[row, year] = self._basis.fitted.q(row, np.array([year]), self._draws)
        return self._then[row, year]

    def _on_table(self, life: Life, table: BaseTable | None, is_published: bool) -> Floats:
        basis, row, years = self._basis, life.row, self._years
        scale = for_sex(basis.sexes[row], basis.assumptions.scale)
        is_adjusted = (life.multiple, life.age_rating) != (1, 0)
        if not (table or scale or is_adjusted or is_published):
            return self.fitted(row)
        is_generational = table is not None and table.generations is not None
        start = table.year if table and not is_generational else basis.surface.level_year
        then = self._in_year(row, start)
        level = table.level(then, years, life.duration) if table else then
        change = scale.factors(start, years) if scale else np.ones((len(years), AGES))
        if basis.has_fit and not is_published:
            change = change * self.change(row, start)
            if scale or is_generational:
                change /= basis.typical_change(row, start)[years - basis.years[0]]
        level = _rated(level, life.age_rating)
        return np.where(
            (level == 1) | (ALL_AGES == LAST_AGE), 1, np.minimum(level * life.multiple * change, 1)
        )


def _rated(q: Floats, rating: float) -> Floats:
    """q (..., age) at the ages so many years older. Below the table's first age, that age's q holds."""
    if not rating:
        return q
    first = int(np.isnan(q).reshape(-1, AGES).any(axis=0).argmin())
    ages = np.clip(ALL_AGES + rating, first, LAST_AGE)
    below, share = np.floor(ages).astype(int), ages % 1
    rated = q[..., below] ** (1 - share) * q[..., np.ceil(ages).astype(int)] ** share
    return np.where(np.isnan(q), np.nan, rated)
