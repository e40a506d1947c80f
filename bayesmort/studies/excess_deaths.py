"""Deaths against those that the years up to a baseline would lead one to expect."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.breaks import find_breaks
from bayesmort.data.grid import Floats
from bayesmort.errors import BayesmortError, DataError, ModelError, notify, without_notices
from bayesmort.models import Model, named
from bayesmort.results import Fit, fit
from bayesmort.results.fitting import default_model
from bayesmort.studies.small_areas import band_labels, band_starts, usual_method, without_sums
from bayesmort.surfaces import ArraySurface
from bayesmort.surfaces.summaries import require_level, statistics
from bayesmort.surfaces.totals import ALL_REGIONS, Grouping

BASELINE_YEARS, USUAL_YEARS = 30, 5
OTHER_WINDOWS, OTHER_PATHS = (10, 20, 30), 1000
AGE_BANDS = (0, 15, 45, 65, 75, 85)
SIMULATED_CELLS, FEWEST_PATHS, MOST_PATHS = 30_000_000, 400, 4000


@dataclass(frozen=True, eq=False)
class ExcessDeaths:
    """What `excess` gives. Every interval is of sums taken path by path, and includes counting noise.

    Attributes
    ----------
    fit : Fit
        Of the baseline years.
    history, later : MortalityData
        All the data up to the baseline's last year, and those after it.
    simulated : DataArray
        Deaths (draw, population, age, year) with no shock, at the actual exposures. Masked cells have NaN.
    level : float
        Of the intervals, in percent.
    notices : tuple of str
        Reasons for doubt.
    """

    fit: Fit
    history: MortalityData
    later: MortalityData
    simulated: xr.DataArray
    level: float = 90
    notices: tuple[str, ...] = ()

    @cached_property
    def _counts(self) -> Floats:
        """The observed deaths, and then the simulated ones, on one leading axis."""
        observed = self.later.deaths.where(self.later.observed).values
        return np.nan_to_num(np.concatenate([observed[None], self.simulated.values]))

    def _figures(self, counts: Floats) -> dict[str, Floats]:
        observed = counts[0]
        expected, _, fewest, most = statistics(counts[1:], self.level)
        with np.errstate(divide="ignore", invalid="ignore"):
            percents = [100 * (observed / own - 1) for own in (expected, most, fewest)]
        names = (
            "observed",
            "expected",
            "excess",
            "lower",
            "upper",
            "percent",
            "percent_lower",
            "percent_upper",
        )
        values = observed, expected, observed - expected, observed - most, observed - fewest, *percents
        return {
            name: np.where(np.isfinite(own), own, np.nan) for name, own in zip(names, values, strict=True)
        }

    def by_year(self) -> pd.DataFrame:
        """Each population in each year: observed, expected, excess, lower, upper, and the same in percent."""
        has_data = self.later.observed.any("age")
        table = has_data.to_dataframe().reset_index()[["region", "sex", "year"]]
        figures = {name: own.ravel() for name, own in self._figures(self._counts.sum(axis=2)).items()}
        return table.assign(**figures)[has_data.values.ravel()].reset_index(drop=True)

    def totals(self) -> pd.DataFrame:
        """The same figures for sums over years, ages, sexes and regions.

        The whole and each sex come by band of ages and by year, and each of several regions by year. The
        ages and the year "all" are the sums over them.
        """
        data, tables = self.later, []
        starts = band_starts(data.ages, AGE_BANDS)
        bands = band_labels(data.ages[starts], data.ages[-1] + data.age_widths[-1])
        for region, sex, rows, by_age in self._groups():
            counts = self._counts[:, rows].sum(axis=1)
            ages = [counts.sum(axis=1, keepdims=True), *[np.add.reduceat(counts, starts, axis=1)] * by_age]
            counts = np.concatenate(ages, axis=1)
            counts = np.concatenate([counts.sum(axis=2, keepdims=True), counts], axis=2)
            labels = ["all", *bands][: counts.shape[1]], ["all", *map(str, data.years)]
            table = pd.MultiIndex.from_product(
                [[region], [sex], *labels], names=["region", "sex", "ages", "year"]
            )
            figures = {name: own.ravel() for name, own in self._figures(counts).items()}
            tables.append(table.to_frame(index=False).assign(**figures))
        return pd.concat(tables, ignore_index=True).query("expected > 0").reset_index(drop=True)

    def _groups(self) -> Iterator[tuple[str, str, np.ndarray, bool]]:
        """The region, sex and populations of each total, the whole first; and whether it is split by age."""
        regions, sexes = self.later.observed.region.values, self.later.observed.sex.values
        has_regions, has_sexes = len(set(regions)) > 1, len(set(sexes)) > 1
        everywhere, both = ALL_REGIONS if has_regions else regions[0], "total" if has_sexes else sexes[0]
        yield everywhere, both, np.arange(len(regions)), True
        for sex in dict.fromkeys(sexes) if has_sexes else ():
            if sex != both:
                yield everywhere, sex, np.flatnonzero(sexes == sex), True
        for region in dict.fromkeys(regions) if has_regions else ():
            yield region, both, np.flatnonzero(regions == region), False

    def life_expectancy(self) -> pd.DataFrame:
        """Of each sex over all regions, at the first age: observed, expected, loss, lower and upper."""
        grouping, tables = Grouping.of(ArraySurface(self.later), "sex"), []
        exposure = self.later.central_exposure.where(self.later.observed, 0).values
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = [
                self._counts[:, rows].sum(axis=1) / exposure[rows].sum(axis=0) for rows in grouping.members
            ]
        like = grouping.data.central_rates().expand_dims(draw=len(self._counts))
        surface, age = (
            ArraySurface(grouping.data, like.copy(data=np.stack(rates, axis=1))),
            int(self.later.ages[0]),
        )
        try:
            with without_notices():
                lives = surface.life_expectancy(age, closure="learned-central")
        except DataError as error:
            notify(f"The loss of life expectancy is left out. {error}")
            return pd.DataFrame()
        for own in lives.transpose("population", "draw", "year"):
            observed, (_, expected, lowest, highest) = own.values[0], statistics(own.values[1:], self.level)
            keys = {
                "region": own.region.item(),
                "sex": own.sex.item(),
                "indicator": own.name,
                "year": own.year,
            }
            losses = {"loss": expected - observed, "lower": lowest - observed, "upper": highest - observed}
            tables.append(pd.DataFrame(keys | {"observed": observed, "expected": expected} | losses))
        return pd.concat(tables, ignore_index=True).dropna()

    def usual_baselines(self) -> dict[str, Floats]:
        """The deaths expected in each year by the mean, and by the linear trend, of the last five years."""
        past, count = self.history, max(USUAL_YEARS // self.history.time.step, 2)
        # Each year's cells are compared with the same cells of the baseline, so that a gap in either shows.
        deaths = np.where(past.observed.values, past.deaths.values, np.nan)
        deaths = np.where(past.exposure.values == 0, 0, deaths)
        known = np.flatnonzero(past.observed.values.any(axis=(0, 1)))[-count:]
        if len(known) < count:
            return {}
        totals = np.einsum("pay,pat->yt", np.nan_to_num(deaths[..., known]), self.later.observed.values)
        slope, level = np.polyfit(past.years[known], totals, 1)
        span = f"{past.years[known[0]]}-{past.years[known[-1]] + past.time.step - 1}"
        return {
            f"mean of {span}": totals.mean(axis=0),
            f"linear trend of {span}": level + slope * self.later.years,
        }

    def sensitivity(self) -> pd.DataFrame:
        """The whole's excess over all the years under other baselines: other windows, Lee-Carter, the usual.

        The other fits are of each sex over all regions: by Laplace, and for Lee-Carter the point fit.
        """
        first, last = self.fit.data.time.first, self.history.time.last_year
        rows = [{"baseline": f"{self.fit.model.name}, {first}-{last}", **self.whole()}]
        past, later = (Grouping.of(ArraySurface(own), "sex").data for own in (self.history, self.later))
        starts = {max(last - years + 1, past.time.first) for years in OTHER_WINDOWS} - {first}
        for name, start in [*((default_model(past), start) for start in sorted(starts)), ("lc", first)]:
            try:
                with warnings.catch_warnings(action="ignore"):
                    other = _refitted(name, past.select(years=(start, last)), later, self)
            except BayesmortError as error:
                notify(f"The baseline {name}, {start}-{last} is left out. {error}")
                continue
            if np.isclose(other._counts[0].sum(), self._counts[0].sum(), rtol=1e-3):
                rows.append({"baseline": f"{name}, {start}-{last}", **other.whole()})
        for name, expected in self.usual_baselines().items():
            observed, total = self._counts[0].sum(), expected.sum()
            figures = {"excess": observed - total, "percent": 100 * (observed / total - 1)}
            rows.append({"baseline": name, "observed": observed, "expected": total, **figures})
        return pd.DataFrame(rows)

    def whole(self) -> dict[str, float]:
        """The figures of `by_year` for all populations, ages and years together."""
        figures = self._figures(self._counts.sum(axis=(1, 2, 3)))
        return {name: float(value) for name, value in figures.items()}


def _refitted(name: str, past: MortalityData, later: MortalityData, main: ExcessDeaths) -> ExcessDeaths:
    """Lee-Carter fits each sex apart. Every model keeps out the same shock years."""
    model = named(name, shock_years=main.fit.model.shock_years)
    groups = [past.populations] if model.multipopulation else [[label] for label in past.populations]
    method, seed = "laplace" if model.needs_priors else "point", main.fit.seed
    fits = [
        fit(
            model, past.select(population=labels), method=method, draws=OTHER_PATHS, seed=seed, progress=False
        )
        for labels in groups
    ]
    if advice := next((own.advice for own in fits if own.advice), ""):
        raise ModelError(advice)
    deaths = xr.concat([_simulated(own, later)[0][:OTHER_PATHS] for own in fits], "population")
    return ExcessDeaths(fits[0], past, later, deaths, main.level)


def _simulated(fitted: Fit, later: MortalityData) -> tuple[xr.DataArray, tuple[str, ...]]:
    """The deaths that a fit expects in the later years, and its forecast's notices."""
    exposure = later.central_exposure.where(later.observed).sel(population=fitted.data.populations)
    most = int(np.clip(SIMULATED_CELLS // exposure.size, FEWEST_PATHS, MOST_PATHS))
    paths = most if fitted.method == "point" else min(most, fitted.n_draws)
    known = {name: later.covariates[name] for name in (term.column for term in fitted.model.covariates)}
    forecast = fitted.forecast(later.time.last_year, paths=paths, shocks=False, covariates=known or None)
    return forecast.deaths(exposure), forecast.notices


def _doubts(data: MortalityData, later: MortalityData, fitted: Fit) -> Iterator[str]:
    last = fitted.data.time.last_year
    for one in find_breaks(data):
        if one.years[1] > last:
            yield f"{one} The expected deaths follow the exposures, so part of the excess comes from this."
    if last in fitted.model.shock_years:
        yield f"The baseline ends in the shock year {last}, so some of that shock is still expected after it."
    lacking = ~later.observed & ~(later.exposure == 0)
    if lacking.any():
        years = ", ".join(map(str, later.years[lacking.any(("population", "age")).values]))
        yield f"Some cells have no data in {years}. They count as neither observed nor expected deaths."


def excess(
    data: MortalityData,
    baseline_to: int,
    *,
    baseline_from: int | None = None,
    model: Model | str | None = None,
    method: str | None = None,
    level: float = 90,
    **settings: object,
) -> ExcessDeaths:
    """Excess deaths in the years after a baseline, against a forecast from it with no shocks.

    Parameters
    ----------
    data : MortalityData
        Deaths and exposures. A region that is the sum of the others is left out.
    baseline_to, baseline_from : int
        The baseline's last and first year. By default it has 30 years at most.
    model : Model or str, optional
        By default `joint`, or for one population `adaptive`.
    method : {"nuts", "laplace", "point"}, optional
        By default NUTS for up to 50 populations.
    level : float
        Of the intervals, in percent.
    **settings
        Other arguments of `fit`, such as `seed`.
    """
    require_level(level)
    time = data.time
    if not data.has_counts:
        raise DataError(f"Excess deaths need deaths and exposures, and {data.source} holds rates only.")
    if not time.first <= baseline_to < time.last_year or (baseline_to + 1 - time.first) % time.step:
        raise DataError(
            f"The data cover {time.first}-{time.last_year}, so the baseline cannot end in {baseline_to}: "
            f"give the last year of {'a period' if time.step > 1 else 'the baseline'}, with data after it."
        )
    first = baseline_to - BASELINE_YEARS + 1 if baseline_from is None else baseline_from
    if first > baseline_to:
        raise DataError(f"The baseline cannot start in {first}, after its last year, {baseline_to}.")
    data = without_sums(data)
    history, later = (
        data.select(years=span) for span in ((time.first, baseline_to), (baseline_to + 1, time.last_year))
    )
    if not later.observed.any():
        raise DataError(f"No population has data after {baseline_to}.")
    past = history.select(years=(max(first, time.first), baseline_to))
    fitted = fit(model or default_model(past), past, method=method or usual_method(past), **settings)  # type: ignore[arg-type]
    simulated, notices = _simulated(fitted, later)
    return ExcessDeaths(
        fitted, history, later, simulated, level, (*notices, *map(notify, _doubts(data, later, fitted)))
    )
