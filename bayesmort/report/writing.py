"""The main job's output: a fit's report, and a forecast's folder."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesmort.errors import DataError, ModelError, notify
from bayesmort.report import fit as about_fit
from bayesmort.report import forecast as about_forecast
from bayesmort.report.page import Page, recorded_notices
from bayesmort.report.tables import write_csv

if TYPE_CHECKING:
    from bayesmort.forecast import Forecast
    from bayesmort.inference import Fit


def write_fit(fit: "Fit", path: str | os.PathLike[str], *, level: float = 90) -> None:
    """Write a fit's report: data, convergence, parameters and residuals."""
    page = _opening("Mortality fit", fit, ())
    _close(page, fit, level, _python_for(fit))
    page.save(path)


def write_forecast(
    forecast: "Forecast",
    folder: str | os.PathLike[str],
    *,
    level: float = 90,
    annuity: Mapping[str, Any] | None = None,
    capital: float | None = None,
    more: Iterable[xr.DataArray] = (),
    notices: Iterable[str] = (),
    command: str = "",
) -> None:
    """Write rates.csv, indicators.csv, draws.nc and report.html.

    `annuity` holds arguments of `Forecast.annuity`, and adds annuity.csv and a section; `capital` adds the
    pension that it buys on those terms. `more` are named draws to add to the indicators. `notices` and
    `command` are shown in the report.
    """
    folder, fit = Path(folder), forecast.fit
    with recorded_notices() as noticed:
        prices = forecast.annuity(**{"years": forecast.years, **annuity}) if annuity else None
        if prices is not None:
            more = [*more, prices, *_pensions(prices, capital)]
        indicators = _indicators(forecast, more, level)
        tables = {"rates.csv": forecast.rate_summary(level=level), "indicators.csv": indicators}
        expectancies = _life_expectancies(forecast, set(indicators.indicator))

    page = _opening(f"Mortality forecast to {forecast.years[-1]}", fit, [*notices, *noticed])
    page.text(f"{forecast.n_draws} paths leave from the {forecast.jump_off} rates of {fit.years[-1]}.")
    if expectancies and not fit.data.open_age:
        page.text(f"Life tables continue past age {fit.data.ages[-1]} by Kannisto's law, path by path.")
    about_forecast.add_life_expectancy(page, forecast, expectancies, level)
    about_forecast.add_indicators(page, forecast, indicators, level)
    if annuity and prices is not None:
        tables["annuity.csv"] = about_forecast.annuity_table(prices, level)
        about_forecast.add_annuity(page, forecast, prices, annuity, level)
    if expectancies and len(fit.data.populations) > 1:
        about_forecast.add_differences(page, forecast, expectancies[0], level)
    about_forecast.add_rates(page, forecast, level)
    _close(page, fit, level, "\n\n".join(filter(None, (command, _python_for(fit, forecast)))))

    # Nothing is written until all is computed, so a failure or an interruption keeps the last run whole.
    forecast.save(folder / "draws.nc")
    for name, table in tables.items():
        write_csv(table, folder / name)
    page.save(folder / "report.html")
    if "annuity.csv" not in tables and (folder / "annuity.csv").exists():
        notify(f"{folder / 'annuity.csv'} is from an earlier run.")


def _pensions(prices: xr.DataArray, capital: float | None) -> list[xr.DataArray]:
    if not (prices > 0).all():
        raise ModelError("This annuity never pays: shorten its deferral.")
    coefficient = (1 / prices).rename("transformation_coefficient")
    return [coefficient] if capital is None else [coefficient, (capital * coefficient).rename("pension")]


def _indicators(forecast: "Forecast", more: Iterable[xr.DataArray], level: float) -> pd.DataFrame:
    standard = forecast.indicators(level=level, years=forecast.all_years)
    added = [about_forecast.summary_table(draws, level).assign(indicator=draws.name) for draws in more]
    tables = [table for table in (standard, *added) if len(table)] or [standard]
    return pd.concat(tables, ignore_index=True)[standard.columns].drop_duplicates(
        ["region", "sex", "indicator", "year"]
    )


def _life_expectancies(forecast: "Forecast", indicators: set[str]) -> list[xr.DataArray]:
    """At birth and at 65, or else at the youngest age; only the first of them for many populations."""
    ages = [age for age in (0, 65) if f"e{age}" in indicators] or [int(forecast.data.ages[0])]
    ages = ages[:1] if len(forecast.data.populations) > about_fit.MOST_OVERLAID else ages
    try:
        found = {age: forecast.life_expectancy(age, years=forecast.all_years) for age in ages}
    except DataError:  # the ages support no life table, which a notice has said already
        return []
    return [draws.rename(f"life expectancy at {age}") for age, draws in found.items()]


def _opening(title: str, fit: "Fit", notices: Iterable[str]) -> Page:
    labels = fit.data.populations
    who = ", ".join(labels) if len(labels) <= about_fit.MOST_OVERLAID else f"{len(labels)} populations"
    page = Page(f"{title}: {who}", f"Model {fit.model.name} ({fit.model.likelihood}); {fit.data.describe()}")
    about_fit.add_verdict(page, fit)
    page.notices([*fit.notices, *notices])
    return page


def _close(page: Page, fit: "Fit", level: float, recipe: str) -> None:
    about_fit.add_data_and_model(page, fit)
    about_fit.add_parameters(page, fit, level)
    about_fit.add_residuals(page, fit)
    page.reproduce(recipe, fit.versions)


def _python_for(fit: "Fit", forecast: "Forecast | None" = None) -> str:
    settings = f"method={fit.method!r}, seed={fit.seed}"
    lines = [
        "# In Python, from the saved fit, which holds its data, model and seed:",
        'fit = bm.load("fit.nc")',
    ]
    if forecast is not None:
        options = ", ".join(
            f"{name}={getattr(forecast, name)!r}" for name in ("jump_off", "noise", "shocks", "seed")
        )
        lines.append(f"forecast = fit.forecast({forecast.years[-1]}, paths={forecast.n_draws}, {options})")
    return "\n".join(
        [
            *lines,
            "# Add any draws, tune, chains or match_deaths that the fit was given.",
            f"refit = bm.fit(fit.model, fit.data, {settings})",
        ]
    )
