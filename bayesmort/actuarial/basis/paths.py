"""A mortality basis: paths of q by single age and calendar year, from any surface."""

from collections.abc import Sequence

import numpy as np

from bayesmort.actuarial.basis.base_tables import BaseTable
from bayesmort.errors import DataError, notify
from bayesmort.lifetable.graduation import single_age_q
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers
from bayesmort.surfaces.source import RateSource
from bayesmort.surfaces.tables import Tables

AGES = LAST_AGE + 1


class Basis:
    """The probabilities of dying that tables and valuations rest on. Populations go by their position.

    Parameters
    ----------
    surface : RateSource
        A forecast is extended as far as needed.
    first, last : int
        The calendar years that will be asked for.
    closure : str, optional
        What stands for the ages above the data's: see `lifetable.CLOSURES`.
    base : sequence of BaseTable
        Tables that set the level of their sex, so that the surface gives only the improvements.
    """

    def __init__(
        self,
        surface: RateSource,
        first: int,
        last: int,
        closure: str | None = None,
        base: Sequence[BaseTable] = (),
    ) -> None:
        base_years = [table.year for table in base if table.generations is None]
        if (earliest := min([first, *base_years])) < surface.all_years[0]:
            raise DataError(
                f"The fit's rates start in {surface.all_years[0]}, so it has none for {earliest}."
            )
        step = surface.data.time.step
        self.surface = surface.extended(max([last, *base_years]) + step // 2)
        self._tables = Tables(self.surface, closure=closure)
        self.labels, places = surface.data.populations, surface.data.observed
        self.regions, self.sexes = places.region.values.astype(str), places.sex.values.astype(str)
        self.base, self.closure = list(base), closure
        self._base_of = [_table_for(sex, base) for sex in self.sexes]

    def first_age(self, row: int) -> int:
        """The youngest age that has a q."""
        base = self._base_of[row]
        return base.first_age if base else self._first_fitted_age(row)

    def _first_fitted_age(self, row: int) -> int:
        return int(self._tables.closures[row].table_ages[0])

    def describe(self) -> str:
        """How the tables are closed."""
        return self._tables.describe()

    def announce(self, rows: Sequence[int]) -> None:
        """Refuse populations that have no table, and give notice of all that is assumed for the others."""
        data = self.surface.data
        self._tables.announce()
        if (data.age_widths[np.isfinite(data.age_widths)] > 1).any():
            notify("The fit's ages are grouped: single ages are interpolated, and keep each group's q.")
        if data.time.step > 1:
            notify(f"The fit has periods of {data.time.step} years: single years are interpolated.")
        for row in rows:
            if refusal := self._tables.closures[row].refusal:
                raise DataError(f"{self.labels[row]} has no table to age {LAST_AGE}. {refusal}")
            base, youngest = self._base_of[row], self._first_fitted_age(row)
            if self.base and base is None:
                notify(f"No base table is for the sex {self.sexes[row]}, which keeps the fit's own level.")
            if base and base.first_age < youngest:
                notify(f"The fit starts at age {youngest}: younger ages of {base.name} improve as it does.")
            if base and base.q[-1] < 1 and base.last_age < LAST_AGE:
                notify(f"{base.name} ends at age {base.last_age}: above it, q blends into the fit's own.")

    def q(self, row: int, years: Integers, draws: slice = slice(None)) -> Floats:
        """q (draw, year, age) at the ages from 0 to `LAST_AGE`. It is NaN below `first_age`."""
        q, base = self._fitted(row, years, draws), self._base_of[row]
        if base and base.generations is not None:
            q = np.broadcast_to(base.of_generations(years), q.shape).copy()
        elif base:
            q = base.projected(
                q, self._fitted(row, np.array([base.year]), draws), self._first_fitted_age(row)
            )
        if np.isnan(q[..., self.first_age(row) :]).any():
            raise DataError(f"{self.labels[row]} lacks some rates in {years[0]}-{years[-1]}.")
        return q

    def _fitted(self, row: int, years: Integers, draws: slice) -> Floats:
        time = self.surface.data.time
        if time.step == 1:
            return self._of_periods(row, years, draws)
        # A period's rates are those of its middle, and log q is linear from one middle to the next.
        first, count = self.surface.all_years[0], len(self.surface.all_years)
        place = np.clip((years - first - (time.step - 1) / 2) / time.step, 0, count - 1)
        before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
        q = self._of_periods(row, self.surface.all_years[before.min() : after.max() + 1], draws)
        share = (place - before)[:, None]
        return q[:, before - before.min()] ** (1 - share) * q[:, after - before.min()] ** share

    def _of_periods(self, row: int, periods: Integers, draws: slice) -> Floats:
        rates = self._tables.rates(row, periods, draws)
        q, done = np.full((len(rates), len(periods), AGES), np.nan), 0
        for m, ages in self._tables.closed(row, rates, periods, draws.start or 0):
            q[done : done + len(m), :, ages[0] :] = single_age_q(m, ages, self.sexes[row])
            done += len(m)
        return q


def _table_for(sex: str, base: Sequence[BaseTable]) -> BaseTable | None:
    own = [table for table in base if table.sex == sex] or [table for table in base if table.sex == "total"]
    if len(own) > 1:
        raise DataError(f"{own[0].name} and {own[1].name} are both for the sex {own[0].sex}: give one.")
    return own[0] if own else None
