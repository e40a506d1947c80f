"""The rates from which a basis takes its improvements: a fit's, or with no fit, rates that never change."""

from collections.abc import Sequence

import numpy as np

from bayesmort.actuarial.basis.base_tables import AS_GOOD_AS_THE_END, BaseTable
from bayesmort.data import MortalityData
from bayesmort.data.grid import make_grid
from bayesmort.errors import ModelError
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers
from bayesmort.surfaces import ArraySurface
from bayesmort.surfaces.single_ages import AGES, q_in_years
from bayesmort.surfaces.source import RateSource
from bayesmort.surfaces.tables import Tables

PUBLISHED = "published basis"
"""The name of the one region that there is without a fit."""


class FittedRates:
    """A surface's q by single age, in any calendar year up to its last."""

    def __init__(self, surface: RateSource, closure: str | None) -> None:
        self.surface, self.tables = surface, Tables(surface, closure=closure)

    def first_age(self, row: int) -> int:
        """The youngest age that has a q."""
        return int(self.tables.closures[row].table_ages[0])

    def q(self, row: int, years: Integers, draws: slice) -> Floats:
        """q (draw, year, age). Before its first year, each age improves as it does over the fitted years."""
        time = self.surface.data.time
        q = q_in_years(self.tables, row, np.maximum(years, time.first), draws)
        if years.min() >= time.first:
            return q
        ends = q_in_years(self.tables, row, np.array([time.first, time.last_year]), draws)
        yearly = (ends[:, :1] / ends[:, 1:]) ** (1 / max(time.last_year - time.step + 1 - time.first, 1))
        return np.minimum(q * yearly ** np.maximum(time.first - years, 0)[:, None], 1)


class StaticRates(FittedRates):
    """The base tables' own q in every year, closed above their last ages as a fit's would be."""

    def __init__(self, tables: Sequence[BaseTable], closure: str | None) -> None:
        if not tables:
            raise ModelError("Without a fit, give a base table.")
        by_sex = {table.sex: table for table in reversed(tables)}
        q = np.full((len(by_sex), AGES, 1), np.nan)
        for row, table in enumerate(by_sex.values()):
            q[row, table.first_age : table.last_age + 1, 0] = table.q[: AGES - table.first_age]
        q = np.where((q > 0) & (q < 1), q, np.nan)[:, :AS_GOOD_AS_THE_END]
        grid = make_grid(
            {"q": q},
            ages=range(AS_GOOD_AS_THE_END),
            years=[tables[0].year],
            region=PUBLISHED,
            sex=list(by_sex),
            age_widths=None,
            open_age=False,
            source=PUBLISHED,
        )
        super().__init__(ArraySurface(MortalityData(grid, PUBLISHED)), closure)
        self._is_whole = [table.last_age >= LAST_AGE or table.q[-1] == 1 for table in by_sex.values()]

    def needs_closing(self, row: int) -> bool:
        """Whether a population's table stops short of certain death."""
        return not self._is_whole[row]

    def q(self, row: int, years: Integers, draws: slice) -> Floats:
        """The one path (1, year, age), whatever the draws."""
        q = q_in_years(self.tables, row, self.surface.all_years, slice(None))
        return np.repeat(q, len(years), axis=1)
