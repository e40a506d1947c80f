"""An actuary's tables: q by age and year, the improvement scale, and period and cohort life tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.basis.assumptions import Assumptions, Life
from bayesmort.actuarial.basis.base_tables import BaseTable
from bayesmort.actuarial.basis.paths import Basis
from bayesmort.actuarial.basis.scales import ImprovementScale
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers
from bayesmort.surfaces.single_ages import AGES
from bayesmort.surfaces.source import BLOCK_VALUES, RateSource
from bayesmort.surfaces.summaries import steady_quantile
from bayesmort.surfaces.threads import in_threads

RADIX = 100_000
FEWEST_BEYOND = 10


@dataclass(frozen=True, eq=False)
class ProjectedTables:
    """What `projected_tables` gives.

    Attributes
    ----------
    basis : Basis
        The paths that the tables summarise.
    grid : DataArray
        q (population, age, year). It starts a year before `years` where the fit allows, and goes on
        until the last cohort has died.
    years : ndarray
        The years that the tables cover.
    quantile : float
        Of each q over the paths: 0.5 is the best estimate.
    """

    basis: Basis
    grid: xr.DataArray
    years: Integers
    quantile: float

    @cached_property
    def q(self) -> pd.DataFrame:
        """region, sex, age, year, and q: the chance of dying that year, from that age on 1 January."""
        return _long(self.grid.sel(year=self.years), "q")

    @cached_property
    def improvement(self) -> pd.DataFrame:
        """region, sex, age, year and improvement, a fraction: q(year) = q(year - 1) x (1 - improvement)."""
        before = self.grid.shift(year=1)
        ratio = (self.grid / before.where(before > 0)).where(before != 0, 1.0)
        return _long(1 - ratio.sel(year=self.years), "improvement")

    @cached_property
    def life_tables(self) -> pd.DataFrame:
        """region, sex, kind, year, cohort, age, qx, lx, dx and ex.

        The rows of one year make a period table, and those of one cohort (year less age) a cohort table.
        """
        parts, first = [], int(self.years[0])
        for own in self.grid.sel(year=slice(first, None)).transpose("population", "year", "age"):
            own = own.dropna("age")
            ages, q = own.age.values, own.values
            place = {"region": own.region.item(), "sex": own.sex.item()}
            period = np.broadcast_to(np.arange(len(self.years))[:, None], (len(self.years), len(ages)))
            born = np.arange(first - LAST_AGE, self.years[-1] - ages[0] + 1)
            for kind, steps in (("period", period), ("cohort", born[:, None] + ages - first)):
                # A cohort's table starts in the first year: nobody dies before it.
                columns = _life_columns(np.where(steps >= 0, q[np.maximum(steps, 0), ages - ages[0]], 0))
                year, age = first + steps, np.broadcast_to(ages, steps.shape)
                keys = {"year": year, "cohort": year - age, "age": age}
                kept = {name: values[steps >= 0] for name, values in [*keys.items(), *columns.items()]}
                parts.append(pd.DataFrame({**place, "kind": kind, **kept}))
        return pd.concat(parts, ignore_index=True)

    @property
    def estimate(self) -> str:
        """Which q the tables hold, in a few words."""
        return "best estimate (median)" if self.quantile == 0.5 else f"{100 * self.quantile:g}% quantile"


def projected_tables(
    forecast: RateSource | None,
    *,
    first: int | None = None,
    last: int | None = None,
    quantile: float = 0.5,
    base: Sequence[BaseTable] = (),
    closure: str | None = None,
    scale: Sequence[ImprovementScale] = (),
    multiple: float = 1.0,
    age_rating: float = 0.0,
    base_includes_shock: bool = False,
) -> ProjectedTables:
    """Tables by single age to 120 and by single year.

    Parameters
    ----------
    forecast : Forecast or None
        Of a fit or of an ensemble. With base tables and the `last` year, there need be none.
    first, last : int, optional
        The tables' years. By default they are the forecast's, or start in the base tables' year.
    quantile : float
        Of each q over the paths. A low one, such as 0.005, gives light mortality.
    base : sequence of BaseTable
        From `read_base_tables`: published tables to project with the forecast's improvements. Populations
        of a sex that has none are left out.
    closure : str, optional
        What stands for the ages above the data's: see `lifetable.CLOSURES`.
    scale, multiple, age_rating, base_includes_shock
        As in `bayesmort.value`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit("lc", bm.read("sample", sex="male", ages=(60, 94)), method="point")
    >>> list(bm.projected_tables(fit.forecast(2040, paths=100)).q.columns)
    ['region', 'sex', 'age', 'year', 'q']
    """
    if not 0 < quantile < 1:
        raise ModelError(f"The quantile is a probability between 0 and 1, such as 0.005, not {quantile:g}.")
    draws = forecast.n_draws if forecast else 1
    if quantile != 0.5 and forecast is None:
        raise ModelError("Only a fit gives the uncertainty that a quantile needs.")
    if quantile != 0.5 and min(quantile, 1 - quantile) * draws < FEWEST_BEYOND:
        notify(f"Fewer than {FEWEST_BEYOND} paths lie beyond the {quantile:g} quantile: use more paths.")
    first, last = _span(forecast, base, first, last)
    youngest = min([*(forecast.data.ages[:1] if forecast else []), *(table.first_age for table in base)])
    # The first year's improvement is that on the year before.
    has_year_before = bool(base) or (forecast is not None and first > forecast.all_years[0])
    years = np.arange(first - has_year_before, last + LAST_AGE - youngest + 1)
    given = Assumptions(base, scale, multiple, age_rating, base_includes_shock=base_includes_shock)
    basis = Basis(forecast, int(years[0]), int(years[-1]), closure, given)
    rows = _covered(basis)
    basis.announce([Life(row) for row in rows])
    for row in rows:  # what all the years share is computed before the threads start
        basis.q(row, years[:1], slice(0, 1))
    runs = np.array_split(years, min(len(years), math.ceil(len(years) * draws * AGES / BLOCK_VALUES)))
    tasks = [(row, run) for row in rows for run in runs]
    found = np.concatenate(list(in_threads(lambda task: steady_quantile(basis.q(*task), quantile), tasks)))
    like = basis.surface.data.observed.isel(population=rows, age=0, year=0, drop=True)
    values = found.reshape(len(rows), len(years), AGES).swapaxes(1, 2)
    grid = xr.DataArray(values, like.coords, ("population", "age", "year"), name="q")
    grid = grid.assign_coords(age=np.arange(AGES), year=years)
    return ProjectedTables(basis, grid, np.arange(first, last + 1), quantile)


def _span(
    forecast: RateSource | None, base: Sequence[BaseTable], first: int | None, last: int | None
) -> tuple[int, int]:
    """The tables' first and last year."""
    if forecast is None and (last is None or not base):
        raise ModelError("Without a fit, give a base table and the tables' last year.")
    if first is None:
        first = min(table.year for table in base) if base else int(cast(RateSource, forecast).years[0])
    if last is None and forecast is not None:
        last = int(forecast.years[-1]) + forecast.data.time.step - 1
    if last is None or first > last:
        raise ModelError(f"The tables would start in {first}, after their last year {last}.")
    return first, last


def _covered(basis: Basis) -> list[int]:
    """The populations to table: with base tables, those that have one."""
    sexes = {table.sex for table in basis.base}
    rows = [row for row, sex in enumerate(basis.sexes) if not sexes or sexes & {sex, "total"}]
    if not rows:
        raise DataError(
            f"The base table is for {listing(sorted(sexes))}, and the fit for {listing(basis.sexes)}. To "
            f"project it all the same, give it as {basis.sexes[0]}=FILE."
        )
    if others := [label for row, label in enumerate(basis.labels) if row not in rows]:
        notify(f"Left out for want of a base table: {listing(others, 6)}.")
    if unused := sorted(sexes - {*basis.sexes, "total"}):
        notify(f"The fit has no improvements for the base table of the sex {listing(unused)}.")
    return rows


def _life_columns(q: Floats) -> dict[str, Floats]:
    """The columns for q (table, age), with deaths spread evenly over each year."""
    alive = np.full_like(q, RADIX)
    alive[:, 1:] *= np.cumprod(1 - q[:, :-1], axis=1)
    expectancy = np.full_like(q, 0.5)
    for age in reversed(range(q.shape[1] - 1)):
        expectancy[:, age] += (1 - q[:, age]) * (expectancy[:, age + 1] + 0.5)
    return {"qx": q, "lx": alive, "dx": alive * q, "ex": expectancy}


def _long(grid: xr.DataArray, name: str) -> pd.DataFrame:
    frame = grid.to_dataframe(name, ["population", "age", "year"]).reset_index().dropna(subset=name)
    return frame[["region", "sex", "age", "year", name]].reset_index(drop=True)
