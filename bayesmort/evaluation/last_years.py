"""How a model would have done on the user's own last years, beside the classical forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.selection import listing
from bayesmort.errors import BayesmortError, DataError, notify, without_notices
from bayesmort.evaluation.observed import observed_life_expectancy
from bayesmort.models import lee_carter
from bayesmort.progress import stage
from bayesmort.results import Fit, Forecast, fit
from bayesmort.surfaces import ArraySurface, summarise

CLASSICAL = "classical Lee-Carter"
FEWEST_PERIODS = 5
MOST_PATHS, FEWEST_PATHS, SIMULATED_CELLS = 2000, 200, 20_000_000
COLUMNS = ["model", "region", "sex", "indicator", "year", "observed", "mean", "median", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class TrackRecord:
    """Forecasts of years that were kept from the fit.

    Attributes
    ----------
    refit : Fit
        The model, fitted to the earlier years alone.
    level : float
        Of the intervals, in percent.
    table : DataFrame
        model, region, sex, indicator, year, observed, mean, median, lower, upper. Where the data has
        counts, the forecasts carry the noise of counting deaths, as the observed values do.
    """

    refit: Fit
    level: float
    table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """By indicator and model, over the values that both models forecast.

        Returns
        -------
        DataFrame
            `count` of values, the `mean_error` and `mean_absolute_error` of the median in years, the
            coverage of the interval (`held`), and its `mean_width`.
        """
        models = self.table.groupby(["region", "sex", "indicator", "year"]).model.transform("nunique")
        shared = self.table[models == self.table.model.nunique()]
        error = shared["median"] - shared.observed
        cases = shared.assign(
            mean_error=error,
            mean_absolute_error=error.abs(),
            held=shared.observed.between(shared.lower, shared.upper),
            mean_width=shared.upper - shared.lower,
        ).groupby(["indicator", "model"], sort=False)
        means = cases[["mean_error", "mean_absolute_error", "held", "mean_width"]].mean()
        return pd.concat([cases.size().rename("count"), means], axis=1)

    def __repr__(self) -> str:
        return self.summary().to_string(float_format="{:.3f}".format)


def split_last(
    data: MortalityData, years: int
) -> tuple[MortalityData, MortalityData, dict[int, xr.DataArray]]:
    """The data before its last years, the data in them, and their observed life expectancies by age."""
    step, count = data.time.step, len(data.years)
    if years < 1 or years % step:
        raise DataError(
            f"The years to check are a positive multiple of the data's step, {step}: not {years}."
        )
    if (kept := count - years // step) < FEWEST_PERIODS:
        most = (count - FEWEST_PERIODS) * step
        cure = f"check at most {most} years" if most > 0 else "these data are too short for a check"
        raise DataError(f"Leaving out {years} years leaves too few to fit: {cure}.")
    first, origin = int(data.years[0]), int(data.years[kept])
    past, future = data.select(years=(first, origin - 1)), data.select(years=(origin, data.time.last_year))
    ages = [age for age in (0, 65) if age in data.ages] or [int(data.ages[0])]
    observed = {age: observed_life_expectancy(future, age) for age in ages}
    observed = {age: values for age, values in observed.items() if values.notnull().any()}
    if not observed:
        raise DataError(
            f"The last {years} years give no life expectancy to check a forecast against: "
            "select older ages too, or score the rates with a backtest."
        )
    return past, future, observed


def track_record(
    fitted: Fit,
    years: int = 10,
    *,
    level: float = 90,
    jump_off: str | None = None,
    shocks: bool = True,
    progress: bool = True,
    **settings: object,
) -> TrackRecord:
    """Refit without the last years, and forecast their life expectancy.

    Parameters
    ----------
    fitted : Fit
        Gives the data, the model, the method and the seed. Its covariates' later values count as known,
        and so does its reference.
    years : int
        How many years to leave out.
    level : float
        Of the intervals, in percent.
    jump_off, shocks
        As for `Fit.forecast`. The classical forecast, a point fit of Lee-Carter to each population
        apart, leaves from its fitted rates.
    progress : bool
        Whether to show progress on standard error.
    **settings
        Passed to `fit`.
    """
    past, future, observed = split_last(fitted.data, years)
    settings = {"method": fitted.method, "seed": fitted.seed, "progress": progress} | {
        name: value for name, value in settings.items() if value is not None
    }
    refit = fit(fitted.requested or fitted.model, past, reference=fitted.reference, **settings)  # type: ignore[arg-type]
    to = int(future.years[-1])
    known = {term.column: future.covariates[term.column] for term in fitted.model.covariates}
    paths = int(np.clip(SIMULATED_CELLS // np.prod(future.shape), FEWEST_PATHS, MOST_PATHS))
    with stage("Checking the last years", progress):
        forecast = refit.forecast(to, paths=paths, jump_off=jump_off, shocks=shocks, covariates=known or None)
        tables = [_compared(forecast, future, observed, level).assign(model=fitted.model.name)]
        classical, refused = lee_carter(likelihood="poisson" if past.has_counts else "gaussian"), []
        for label in past.populations:
            try:
                with without_notices():
                    own = past.select(population=label, years=(int(past.years[0]), past.time.last_year))
                    forecast = fit(classical, own, method="point", seed=fitted.seed).forecast(to, paths=paths)
                    tables.append(_compared(forecast, future, observed, level).assign(model=CLASSICAL))
            except BayesmortError:
                refused.append(label)
    if refused:
        notify(f"The track record has no classical forecast for {listing(refused, 4)}: it could not be made.")
    return TrackRecord(refit, level, pd.concat(tables, ignore_index=True)[COLUMNS])


def _compared(
    forecast: Forecast[Fit], future: MortalityData, observed: dict[int, xr.DataArray], level: float
) -> pd.DataFrame:
    """The forecast's life expectancies as they would be observed, beside those that were."""
    years = int(future.years[0]), future.time.last_year
    future = future.select(population=forecast.data.populations, years=years)
    if future.has_counts:
        exposure = future.central_exposure.where(future.observed)
        rates = forecast.deaths(exposure) / exposure
    else:
        rates = forecast.central_rates(future.years).where(future.observed)
    tables = []
    for age, outcome in observed.items():
        with without_notices():
            # The outcome's table is closed without error, so the forecast's is too.
            draws = ArraySurface(future, rates).life_expectancy(age, closure="learned-central")
        found = summarise(draws, level).assign(observed=outcome.sel(population=future.populations))
        tables.append(found.to_dataframe().reset_index().assign(indicator=f"e{age}"))
    return pd.concat(tables).dropna(subset=["observed", "median"])
