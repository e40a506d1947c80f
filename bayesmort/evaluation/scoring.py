"""One forecast against what then happened.

Every measure is kept as a total and a weight for each age band and horizon, so that it can be pooled.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, notify
from bayesmort.evaluation import scores
from bayesmort.forecast import Forecast
from bayesmort.lifetable.surface import ArraySurface
from bayesmort.lifetable.table import CLOSING_AGES

LEVELS = (50, 90)
EXPECTANCY_AGES = (0, 65)
TRUNCATED_AGES, TRUNCATED_YEARS = (60, 70, 80), 10
SUMS, RATIOS = ("sspe", "sspel", "sappe", "sappel"), ("r", "rl")
FEWEST_DEATHS = 0.5
# Stands in for the exposures of rates-only data, whose likelihoods have noise that does not depend on it.
NOMINAL_EXPOSURE = 1e9

Band = tuple[int, int]


def band_label(band: Band) -> str:
    return f"{band[0]}-{band[1]}"


def score_forecast(
    forecast: Forecast, central: Forecast, future: MortalityData, bands: Sequence[Band]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The totals of one population, and the log density of each outcome by target.

    `central` gives the point forecast, as the median of its paths. The first band is all ages.
    """
    (population,), ages, past = future.populations, future.ages, forecast.data
    observed = future.central_rates().values[0]
    point = np.median(central.central_rates(future.years, population=population).values[:, 0], axis=0)
    exposure = future.central_exposure if future.has_counts else future.observed * NOMINAL_EXPOSURE
    exposure = exposure.where(future.observed)
    deaths = forecast.deaths(exposure)
    simulated = deaths.values[:, 0] / exposure.values[0]
    least = FEWEST_DEATHS / exposure.values[0]
    rows: list[tuple[str, str, np.ndarray, np.ndarray]] = []

    def add(band: Band, measure: str, values: np.ndarray, weights: np.ndarray | float = 1.0) -> None:
        values = np.atleast_2d(values)
        known = np.isfinite(values + weights)
        totals = (np.where(known, part, 0).sum(axis=0) for part in (values, weights))
        rows.append((band_label(band), measure, *totals))  # type: ignore[arg-type]

    # Outcomes and draws get the same floor, so that a cell with no deaths can be scored on the log scale.
    floored = np.maximum(observed, least)
    by_cell = _distribution_scores(np.log(np.maximum(simulated, least)), np.log(floored), least / floored / 2)
    densities = {"log_rate": -by_cell["log_score"].astype("float32")}
    past_mean = past.central_rates().sel(population=population).mean("year").values[:, None]
    errors = list(_point_errors(observed, point, past_mean))
    for band in bands:
        inside = (ages >= band[0]) & (ages <= band[1])
        for measure, values, weights in errors:
            add(band, measure, values[inside], np.broadcast_to(weights, values.shape)[inside])
        for measure, values in by_cell.items():
            add(band, f"{measure}_log_rate", values[inside])
    # The outcome goes through the same life table as the draws, as one more of them.
    together = np.concatenate([simulated, observed[None]])
    # A zero would leave the open age, or the line that Kannisto's law fits to the old ages, undefined.
    closing = ages >= (ages[-1] if future.open_age else min(ages[-1], 100) - CLOSING_AGES)
    together[:, closing] = np.maximum(together[:, closing], least[closing])
    rates = xr.DataArray(together[:, None], future.observed.coords, deaths.dims)
    for age, expectancy in _expectancies(ArraySurface(future, rates)).items():
        drawn, outcome = expectancy[:-1], expectancy[-1]
        by_year = _distribution_scores(drawn, outcome)
        densities[f"e{age}"] = -by_year["log_score"]
        for measure, values in (by_year | {"bias": np.median(drawn, axis=0) - outcome}).items():
            add(bands[0], f"{measure}_e{age}", values)
    horizons = future.years - past.years[-1]
    for age in TRUNCATED_AGES:
        predicted, lived = (truncated_expectancy(rates, ages, age) for rates in (point, observed))
        error = np.where(horizons == TRUNCATED_YEARS, 100 * abs(predicted / lived - 1), np.nan)
        add(bands[0], f"ape_truncated_e{age}", error)
    labels, measures, totals, weights = (np.array(column) for column in zip(*rows, strict=True))
    row, column = np.nonzero(weights)
    table = {"ages": labels[row], "measure": measures[row], "horizon": horizons[column]}
    return pd.DataFrame(table | {"total": totals[row, column], "weight": weights[row, column]}), densities


def _point_errors(
    observed: np.ndarray, point: np.ndarray, mean: np.ndarray
) -> Iterator[tuple[str, Any, Any]]:
    """Cell by cell. What a zero rate leaves undefined is not finite, and is left out of the totals."""
    with np.errstate(divide="ignore", invalid="ignore"):
        for suffix, scale in (("", np.asarray), ("l", np.log)):
            error = scale(observed) - scale(point)
            yield f"sspe{suffix}", error**2, 1.0
            yield f"sappe{suffix}", np.abs(error / scale(observed)), 1.0
            yield f"r{suffix}", error**2, (scale(observed) - scale(mean)) ** 2
        yield "mape", 100 * np.abs(point / observed - 1), 1.0


def _distribution_scores(draws: np.ndarray, observed: np.ndarray, resolution: Any = 0.0) -> dict[str, Any]:
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(draws, 0, -1)))
    values = {
        "crps": scores.crps(ordered, observed),
        "log_score": scores.log_score(ordered, observed, resolution),
    }
    for level in LEVELS:
        values[f"coverage{level}"] = scores.covered(ordered, observed, level)
        values[f"interval_score{level}"] = scores.interval_score(ordered, observed, level)
    return values


def _expectancies(surface: ArraySurface) -> dict[int, np.ndarray]:
    """(draw, year) at each age that the data's ages can support."""
    try:
        return {
            age: surface.life_expectancy(age).values[:, 0]
            for age in EXPECTANCY_AGES
            if age in surface.data.ages
        }
    except DataError as error:
        notify(f"Life expectancies are not scored. {error}")
        return {}


def truncated_expectancy(rates: np.ndarray, ages: np.ndarray, age: int) -> float:
    """Years lived in the first ten of `rates` (age, year) by the cohort that enters them at `age`."""
    steps = np.arange(TRUNCATED_YEARS)
    if rates.shape[1] < TRUNCATED_YEARS or not np.isin(age + steps, ages).all():
        return np.nan
    alive = np.exp(-np.append(0, rates[np.searchsorted(ages, age) + steps, steps].cumsum()))
    return float((alive[:-1] + alive[1:]).sum() / 2)
