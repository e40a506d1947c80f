"""Life tables and indicators for anything that has draws of central rates."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import DataError, ModelError, notify
from bayesmort.files import atomic_path
from bayesmort.lifetable import indicators as kernels
from bayesmort.lifetable import pensions
from bayesmort.lifetable.table import CLOSABLE_FROM, LAST_AGE, LifeTable, kannisto, life_table, single_ages

CHUNK_VALUES = 500_000
SAVED_VALUES = 50_000_000
STATISTICS = ["mean", "median", "lower", "upper"]


def summarise(draws: xr.DataArray, level: float = 90) -> xr.Dataset:
    """The mean, median and central interval over `draw`."""
    if not 1 <= level < 100:
        raise ModelError(f"The level is a percentage from 1 to below 100, such as 90, not {level}.")
    values = np.sort(np.ascontiguousarray(draws.transpose(..., "draw").values))
    mean = draws.mean("draw", skipna=False)
    found = [mean]
    for place in np.array([0.5, 0.5 - level / 200, 0.5 + level / 200]) * (values.shape[-1] - 1):
        low, high = values[..., int(place)], values[..., int(np.ceil(place))]
        found.append(mean.copy(data=low + (high - low) * (place % 1)).where(mean.notnull()))
    return xr.Dataset(dict(zip(STATISTICS, found, strict=True)))


class RateSurface:
    """Draws of central rates by population, age and year. Results have the dims (draw, population, year).

    Indicators take the options `rule` and `infant` of `life_table`. Ages that do not end in an
    open group are closed by Kannisto's law; `closure="kannisto"` replaces an open group too. For
    `kind="cohort"`, `year` is when the cohort has the given age, and the horizon is extended as needed.
    """

    data: Any
    n_draws: Any
    years: Any
    all_years: Any

    def central_rates(
        self, years: Any = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        raise NotImplementedError

    def extended(self, to: int) -> "RateSurface":
        """The same draws, up to a later year."""
        if to > self.all_years[-1]:
            raise DataError(
                f"This needs rates up to {to}, and these end in {self.all_years[-1]}: forecast first."
            )
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws of m as float32 netCDF, thinned evenly to at most 200 MB."""
        cells = self.data.shape[0] * self.data.shape[1] * len(self.years)
        step = -(-self.n_draws * cells // SAVED_VALUES)
        if step > 1:
            notify(f"{path} keeps one path in {step}, to stay under 200 MB.")
        chunks = [slice(first, first + 200 * step, step) for first in range(0, self.n_draws, 200 * step)]
        rates = xr.concat([self.central_rates(draws=chunk).astype("float32") for chunk in chunks], "draw")
        with atomic_path(path) as scratch:
            rates.to_dataset().assign_attrs(self._provenance()).to_netcdf(scratch, engine="h5netcdf")

    def _provenance(self) -> dict[str, Any]:
        """The attributes of a saved file."""
        return {}

    def _years(self, years: Any) -> np.ndarray:
        return np.atleast_1d(self.years if years is None else years)

    def _tables(
        self,
        population: str,
        years: np.ndarray,
        cohort: int | None = None,
        span: int | None = None,
        closure: str | None = None,
        **options: Any,
    ) -> Iterator[LifeTable]:
        """Tables (draw, year, age) in chunks of draws; a cohort's start at its age and last `span` years."""
        if closure not in (None, "kannisto"):
            raise ModelError(f"Unknown closure {closure!r}: the choice is kannisto.")
        data, source, needed = self.data, self, years
        end = int(data.ages[-1] + (0 if data.open_age else data.age_widths[-1]))
        if (
            data.open_age
            and end < CLOSABLE_FROM
            and not (cohort is not None and span and cohort + span <= end)
        ):
            raise DataError(
                f"The open age {end}+ is too young for a life table, which needs {CLOSABLE_FROM}+."
            )
        if cohort is not None:
            if not data.ages[0] <= cohort <= data.ages[-1]:
                raise DataError(f"Age {cohort} is outside the ages {data.ages[0]}-{data.ages[-1]}.")
            steps = np.arange(min(span or LAST_AGE + 1, max(LAST_AGE, end) + 1 - cohort))
            needed = np.arange(years.min(), years.max() + steps[-1] + 1)
            source = self.extended(int(needed[-1]))
        sex = str(data.observed.sex.sel(population=population).item())
        size = max(1, CHUNK_VALUES // (len(needed) * LAST_AGE))
        for first in range(0, self.n_draws, size):
            rates = source.central_rates(needed, draws=slice(first, first + size), population=population)
            m, ages = np.ascontiguousarray(rates.values[:, 0].swapaxes(1, 2)), data.ages
            if data.open_age and closure:
                m, ages = kannisto(m[..., :-1], ages[:-1], end)
            elif not data.open_age and not (cohort is not None and cohort + len(steps) <= end):
                m, ages = kannisto(m, ages, end)
            if cohort is not None:
                m, ages = single_ages(m, ages)
                m = m[:, years[:, None] - needed[0] + steps, cohort - ages[0] + steps]
                m, ages = np.concatenate([m, m[..., -1:]], axis=-1), cohort + np.arange(len(steps) + 1)
            yield life_table(m, ages, sex=sex, **options)

    def _labelled(self, values: Any, years: np.ndarray, name: str, **more: Any) -> xr.DataArray:
        coords = self.data.observed.isel(age=0, year=0, drop=True).coords
        array = xr.DataArray(
            np.stack(values, axis=1), coords, ("draw", "population", "year", *more), name=name
        )
        return array.assign_coords(year=years, **more)

    @staticmethod
    def _cohort(kind: str, age: int) -> int | None:
        if kind not in ("period", "cohort"):
            raise ModelError(f"Unknown kind {kind!r}: choose period or cohort.")
        return age if kind == "cohort" else None

    def indicator(
        self,
        function: str | Callable[[LifeTable], np.ndarray],
        years: Any = None,
        *,
        kind: str = "period",
        age: int = 0,
        **options: Any,
    ) -> xr.DataArray:
        """Draws of a named indicator, or of your own function of a `LifeTable`."""
        known: dict[str, Any] = {**kernels.INDICATORS, "gini_debon": kernels.gini_debon}
        if isinstance(function, str) and function not in known:
            raise ModelError(f"Unknown indicator {function!r}: choose from {', '.join(known)}.")
        name, kernel = (function, known[function]) if isinstance(function, str) else ("indicator", function)
        years, cohort = self._years(years), self._cohort(kind, age)
        values = [
            np.concatenate(
                [np.array(kernel(table)) for table in self._tables(label, years, cohort, **options)]
            )
            for label in self.data.populations
        ]
        return self._labelled(values, years, name)

    def life_expectancy(
        self, age: int = 0, kind: str = "period", years: Any = None, **options: Any
    ) -> xr.DataArray:
        return self.indicator(lambda t: t.ex[..., t.row(age)], years, kind=kind, age=age, **options).rename(
            f"e{age}"
        )

    def truncated_life_expectancy(
        self, age: int, span: int = 10, years: Any = None, **options: Any
    ) -> xr.DataArray:
        """The years that a cohort lives in the next `span`."""
        if span < 1:
            raise ModelError("The span is at least one year.")
        lived = self.indicator(
            lambda t: t.Lx[..., :-1].sum(axis=-1), years, kind="cohort", age=age, span=span, **options
        )
        return lived.rename(f"e{age}:{span}")

    def life_table(
        self, years: Any = None, *, kind: str = "period", age: int = 0, **options: Any
    ) -> xr.Dataset:
        """Draws of every column, with radix 1. They are large: ask for few years."""
        years, cohort = self._years(years), self._cohort(kind, age)
        tables = [list(self._tables(label, years, cohort, **options)) for label in self.data.populations]
        columns = {}
        for name in ("mx", "qx", "ax", "lx", "dx", "Lx", "ex"):
            values = [np.concatenate([getattr(chunk, name) for chunk in chunks]) for chunks in tables]
            columns[name] = self._labelled(values, years, name, age=tables[0][0].ages)
        return xr.Dataset(columns)

    def lorenz_curve(self, year: int) -> xr.Dataset:
        """The shares of deaths and of years lived, by age."""
        table = self.life_table([year])
        dx, ax = (table[column].transpose(..., "age") for column in ("dx", "ax"))
        deaths, lived = kernels.lorenz_shares(dx.values, table.age.values + ax.values)
        return xr.Dataset({"deaths": dx.copy(data=deaths), "years_lived": dx.copy(data=lived)})

    def _survival(
        self, population: str, years: np.ndarray, age: int, kind: str, span: int | None, closure: str | None
    ) -> np.ndarray:
        parts = []
        for table in self._tables(population, years, self._cohort(kind, age), span, closure):
            if kind == "period":
                table = life_table(*single_ages(table.mx, table.ages))
            parts.append(table.lx[..., table.row(age) :] / table.lx[..., [table.row(age)]])
        return np.concatenate(parts)

    def annuity(
        self,
        age: int,
        interest: float | Sequence[float] = 0.02,
        years: Any = None,
        *,
        kind: str = "cohort",
        due: bool = True,
        deferral: int = 0,
        term: int | None = None,
        reversion: float = 0.0,
        spouse_age: int | None = None,
        closure: str | None = None,
    ) -> xr.DataArray:
        """The value of 1 a year to a life of this age; see `pensions.annuity` for the terms.

        The spouse, of the same age by default, is of the region's other sex, which must be in the data.
        """
        years, span, values = self._years(years), deferral + term if term and term > 0 else None, []
        terms: dict[str, Any] = {"due": due, "deferral": deferral, "term": term, "reversion": reversion}
        pensions.annuity(np.ones(1), interest, **terms)  # bad terms are refused before the work
        for label in self.data.populations:
            partner = (
                self._survival(self._spouse(label), years, spouse_age or age, kind, span, closure)
                if reversion
                else None
            )
            values.append(
                pensions.annuity(
                    self._survival(label, years, age, kind, span, closure), interest, spouse=partner, **terms
                )
            )
        return self._labelled(values, years, "annuity")

    def _spouse(self, population: str) -> str:
        cells = self.data.observed
        own = cells.sel(population=population)
        other = {"female": "male", "male": "female"}.get(own.sex.item())
        found = cells.population.values[
            (cells.region.values == own.region.item()) & (cells.sex.values == other)
        ]
        if not len(found):
            raise DataError(
                f"A reversion from {population} needs the other sex too: fit both, for example with li-lee."
            )
        return str(found[0])

    def transformation_coefficient(
        self, age: int, interest: float | Sequence[float] = 0.015, **terms: Any
    ) -> xr.DataArray:
        """The yearly pension per unit of notional capital: one over the annuity, paid at the year's end."""
        return (1 / self.annuity(age, interest, **{"due": False, **terms})).rename(
            "transformation_coefficient"
        )

    def pension(
        self, contributions: Any, growth: Any, age: int, interest: float = 0.015, **terms: Any
    ) -> xr.DataArray:
        """The yearly pension that a history of contributions buys."""
        coefficient = self.transformation_coefficient(age, interest, **terms)
        return (pensions.notional_capital(contributions, growth) * coefficient).rename("pension")

    def longevity_quantile(
        self, age: int, interest: float | Sequence[float] = 0.02, probability: float = 0.995, **terms: Any
    ) -> xr.DataArray:
        """The annuity value that is not passed with this probability."""
        return self.annuity(age, interest, **terms).quantile(probability, "draw")

    def contrast(
        self, first: str, second: str, of: str = "rates", how: str = "difference", years: Any = None
    ) -> xr.DataArray:
        """The "difference" or "ratio" of two populations' rates or named indicator, draw by draw."""
        if how not in ("difference", "ratio") or not {first, second} <= set(self.data.populations):
            raise ModelError(
                f"Choose difference or ratio, between two of {', '.join(self.data.populations)}."
            )
        if of == "rates":
            a, b = (
                self.central_rates(years, population=p).isel(population=0, drop=True) for p in (first, second)
            )
        else:
            values = self.indicator(of, years)
            a, b = (values.sel(population=label, drop=True) for label in (first, second))
        return a - b if how == "difference" else a / b

    def indicators(self, level: float = 90, years: Any = None, **options: Any) -> pd.DataFrame:
        """The standard period indicators, less (with a notice) those that the ages cannot support."""
        years, frames, left_out = self._years(years), [], {}
        for label in self.data.populations:
            values: dict[str, list[np.ndarray]] = {name: [] for name in kernels.INDICATORS}
            try:
                for table in self._tables(label, years, **options):
                    for name, kernel in kernels.INDICATORS.items():
                        try:
                            values[name].append(np.array(kernel(table)))  # type: ignore[operator]
                        except DataError as error:
                            left_out[name] = str(error)
            except DataError as error:
                left_out = dict.fromkeys(values, str(error))
            for name in [name for name in values if values[name]]:
                draws = xr.DataArray(np.concatenate(values[name]), {"year": years}, ("draw", "year"))
                frame = self._frame(summarise(draws, level), label).assign(indicator=name)
                if not (finite := np.isfinite(frame["mean"])).all():
                    notify(f"{name} of {label} is left out in {(~finite).sum()} years that cannot give it.")
                frames.append(frame[finite])
        for reason in dict.fromkeys(left_out.values()):
            notify(f"Left out: {', '.join(name for name in left_out if left_out[name] == reason)}. {reason}")
        columns = ["region", "sex", "indicator", "year", *STATISTICS]
        return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)

    def rate_summary(self, level: float = 90, years: Any = None) -> pd.DataFrame:
        """The central rates' mean, median and interval in every cell."""
        years, frames = self._years(years), []
        blocks = np.array_split(years, -(-len(years) // 10))
        for label in self.data.populations:
            parts = [
                summarise(self.central_rates(b, population=label).isel(population=0, drop=True), level)
                for b in blocks
            ]
            frames.append(self._frame(xr.concat(parts, "year"), label))
        return pd.concat(frames, ignore_index=True)[["region", "sex", "age", "year", *STATISTICS]]

    def _frame(self, summary: xr.Dataset, population: str) -> pd.DataFrame:
        own = self.data.observed.sel(population=population)
        return summary.to_dataframe().reset_index().assign(region=own.region.item(), sex=own.sex.item())


class ArraySurface(RateSurface):
    """Ready-made draws (draw, population, age, year) on the data's ages; by default its observed rates."""

    def __init__(self, data: Any, rates: xr.DataArray | None = None) -> None:
        self.data, self._rates = data, data.central_rates().expand_dims("draw") if rates is None else rates
        self.n_draws = self._rates.sizes["draw"]
        self.years = self.all_years = self._rates.year.values

    def central_rates(
        self, years: Any = None, *, draws: slice = slice(None), population: str | None = None
    ) -> xr.DataArray:
        try:
            return self._rates.isel(draw=draws).sel(
                year=self._years(years), population=[population] if population else slice(None)
            )
        except KeyError:
            raise DataError(
                f"These rates cover {self.data.populations}, {self.years[0]}-{self.years[-1]}."
            ) from None
