"""The main job's output: a fit's report, and a forecast's folder."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesmort.errors import DataError, ModelError
from bayesmort.evaluation.stacking import Mixture
from bayesmort.report import fit as about_fit
from bayesmort.report import forecast as about_forecast
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page, recorded_notices

if TYPE_CHECKING:
    from bayesmort.forecast import Forecast
    from bayesmort.inference import Fit


def write_fit(fit: "Fit", path: str | os.PathLike[str], *, level: float = 90) -> None:
    """Write a fit's report: data, convergence, parameters and residuals."""
    page = _opening("Mortality fit", [fit], ())
    _describe(page, fit, level)
    page.reproduce(_python_for(fit), fit.versions)
    page.save(path)


def write_forecast(
    forecast: "Forecast | Mixture",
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
    members = forecast.members if isinstance(forecast, Mixture) else [forecast]
    fit = members[0].fit
    with recorded_notices() as noticed:
        prices = forecast.annuity(**{"years": forecast.years, **annuity}) if annuity else None
        if annuity and prices is not None:
            more = [*more, prices, *_pensions(forecast, prices, annuity, capital)]
        indicators = _indicators(forecast, more, level)
        tables = {"rates.csv": forecast.rate_summary(level=level), "indicators.csv": indicators}
        expectancies = _life_expectancies(forecast, set(indicators.indicator))

    own = [notice for one in members for notice in getattr(one, "notices", ())]
    page = _opening(
        f"Mortality forecast to {forecast.years[-1]}",
        [one.fit for one in members],
        [*own, *notices, *noticed],
    )
    for one in members:
        page.text(
            f"{one.n_draws} paths of {one.fit.model.name} leave from the {one.jump_off} rates "
            f"of {fit.years[-1]}."
        )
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
    for one in members:
        if len(members) > 1:
            page.heading(f"Member: {one.fit.model.name}")
        else:
            about_forecast.add_indices(page, one, level)
        _describe(page, one.fit, level)
    python = "" if isinstance(forecast, Mixture) else _python_for(fit, forecast)
    page.reproduce("\n\n".join(filter(None, (command, python))), fit.versions)

    # Nothing is written until all is computed, so a failure or an interruption keeps the last run whole.
    write_folder(folder, page, tables, {"draws.nc": forecast.save})


def _pensions(
    forecast: "Forecast | Mixture", prices: xr.DataArray, terms: Mapping[str, Any], capital: float | None
) -> list[xr.DataArray]:
    """The transformation coefficient is in arrears, however the annuity beside it is paid."""
    if terms.get("due", True):
        prices = forecast.annuity(**{"years": forecast.years, **terms, "due": False})
    if not (prices > 0).all():
        raise ModelError("This annuity never pays: shorten its deferral.")
    coefficient = (1 / prices).rename("transformation_coefficient")
    return [coefficient] if capital is None else [coefficient, (capital * coefficient).rename("pension")]


def _indicators(forecast: "Forecast | Mixture", more: Iterable[xr.DataArray], level: float) -> pd.DataFrame:
    standard = forecast.indicators(level=level, years=forecast.all_years)
    added = [about_forecast.summary_table(draws, level).assign(indicator=draws.name) for draws in more]
    tables = [table for table in (standard, *added) if len(table)] or [standard]
    return pd.concat(tables, ignore_index=True)[standard.columns].drop_duplicates(
        ["region", "sex", "indicator", "year"]
    )


def _life_expectancies(forecast: "Forecast | Mixture", indicators: set[str]) -> list[xr.DataArray]:
    """At birth and at 65, or else at the youngest age; only the first of them for many populations."""
    ages = [age for age in (0, 65) if f"e{age}" in indicators] or [int(forecast.data.ages[0])]
    ages = ages[:1] if len(forecast.data.populations) > about_fit.MOST_OVERLAID else ages
    try:
        found = {age: forecast.life_expectancy(age, years=forecast.all_years) for age in ages}
    except DataError:  # the ages support no life table, which a notice has said already
        return []
    return [draws.rename(f"life expectancy at {age}") for age, draws in found.items()]


def _opening(title: str, fits: list["Fit"], notices: Iterable[str]) -> Page:
    labels = fits[0].data.populations
    models = ", ".join(f"{fit.model.name} ({fit.model.likelihood})" for fit in fits)
    who = ", ".join(labels) if len(labels) <= about_fit.MOST_OVERLAID else f"{len(labels)} populations"
    page = Page(f"{title}: {who}", f"Model {models}; {fits[0].data.describe()}")
    for fit in fits:
        about_fit.add_verdict(page, fit)
    page.notices([*(notice for fit in fits for notice in fit.notices), *notices])
    return page


def _describe(page: Page, fit: "Fit", level: float) -> None:
    about_fit.add_data_and_model(page, fit)
    about_fit.add_parameters(page, fit, level)
    about_fit.add_residuals(page, fit)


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
