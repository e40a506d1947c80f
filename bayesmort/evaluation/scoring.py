"""One forecast against what then happened.

Every measure is kept as a total and a weight for each age band and horizon, so that it can be pooled.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, notify
from bayesmort.evaluation import scores
from bayesmort.lifetable import life_table
from bayesmort.lifetable.closure import Closure
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.streams import stream
from bayesmort.surfaces import RateSurface

LEVELS = (50, 90)
EXPECTANCY_AGES = (0, 65)
TRUNCATED_AGES, TRUNCATED_YEARS = (60, 70, 80), 10
SUMS, RATIOS = ("sspe", "sspel", "sappe", "sappel"), ("r", "rl")
FEWEST_DEATHS = 0.5
# Stands in for the exposures of rates-only data, whose likelihoods have noise that does not depend on it.
NOMINAL_EXPOSURE = 1e9

Band = tuple[int, int]
Outcomes = dict[str, NDArray[np.floating]]
"""By target, the log density of each outcome; and under `E0_DRAWS` and `HORIZONS`, what `score_gap` needs."""
E0_DRAWS, HORIZONS = "e0 draws", "horizons"
GAP = "e0_gap"


class Predictive(Protocol):
    """What scoring needs of a forecast."""

    data: MortalityData
    seed: int

    def deaths(self, exposure: xr.DataArray, seed: np.random.Generator) -> xr.DataArray:
        """Predictive death counts (draw, population, age, year)."""

    def informed_ages(self, population: str) -> NDArray[np.bool_]:
        """As in `RateSurface`."""


def band_label(band: Band) -> str:
    """The band's name in tables, such as "50-89"."""
    return f"{band[0]}-{band[1]}"


class _Totals:
    """The total and the weight of each measure, by age band and horizon."""

    def __init__(self, horizons: Integers) -> None:
        self._horizons = horizons
        self._rows: list[tuple[str, str, Floats, Floats]] = []

    def add(self, band: str, measure: str, values: Floats, weights: Floats | float = 1.0) -> None:
        """Sum values (age, horizon) or (horizon,), leaving out those that are not finite."""
        values = np.atleast_2d(values)
        known = np.isfinite(values + weights)
        total, weight = (np.where(known, part, 0).sum(axis=0) for part in (values, weights))
        self._rows.append((band, measure, total, weight))

    def add_indicator(self, band: str, name: str, values: Floats) -> Floats:
        """Score draws (draw, horizon) whose last is the outcome, and return its log density."""
        drawn, outcome = values[:-1], values[-1]
        found = _distribution_scores(drawn, outcome) | {"bias": np.median(drawn, axis=0) - outcome}
        for measure, by_horizon in found.items():
            self.add(band, f"{measure}_{name}", by_horizon)
        return -found["log_score"]

    def frame(self) -> pd.DataFrame:
        """ages, measure, horizon, total, weight."""
        labels, measures, totals, weights = (np.array(column) for column in zip(*self._rows, strict=True))
        row, column = np.nonzero(weights)
        table = {"ages": labels[row], "measure": measures[row], "horizon": self._horizons[column]}
        return pd.DataFrame(table | {"total": totals[row, column], "weight": weights[row, column]})


def score_forecast(
    forecast: Predictive, central: RateSurface, future: MortalityData, bands: Sequence[Band]
) -> tuple[pd.DataFrame, Outcomes]:
    """Score the forecast of one population.

    Parameters
    ----------
    forecast : Forecast
        Its paths get the noise of counting deaths, as the outcomes have it.
    central : RateSurface
        The median of its paths is the point forecast.
    future : MortalityData
        What happened to the population.
    bands : sequence of (int, int)
        The first and last ages of each band. The first band is all ages.

    Returns
    -------
    totals : DataFrame
        ages, measure, horizon, total, weight.
    outcomes : dict
        See `Outcomes`.
    """
    (population,), ages, past = future.populations, future.ages, forecast.data
    observed = future.central_rates().values[0]
    point = np.median(central.central_rates(future.years, population=population).values[:, 0], axis=0)
    exposure = future.central_exposure if future.has_counts else future.observed * NOMINAL_EXPOSURE
    exposure = exposure.copy(data=np.where(np.isnan(observed), np.nan, exposure.values))
    # Each population has noise of its own, which would otherwise cancel in a gap between two.
    deaths = forecast.deaths(exposure, stream(forecast.seed, "scored deaths", population))
    simulated = deaths.values[:, 0] / exposure.values[0]
    horizons, everyone = future.years - past.years[-1], band_label(bands[0])
    totals = _Totals(horizons)

    # Outcomes and draws get the same floor, so that a cell with no deaths can be scored on the log scale.
    least = FEWEST_DEATHS / exposure.values[0]
    floored = np.maximum(observed, least)
    by_cell = _distribution_scores(np.log(np.maximum(simulated, least)), np.log(floored), least / floored / 2)
    outcomes: Outcomes = {"log_rate": -by_cell["log_score"].astype("float32")}
    past_means, step = _history(past)
    errors = list(_point_errors(observed, point, past_means[population]))
    for band in bands:
        inside = (ages >= band[0]) & (ages <= band[1])
        for measure, values, weights in errors:
            totals.add(
                band_label(band), measure, values[inside], np.broadcast_to(weights, values.shape)[inside]
            )
        for measure, values in by_cell.items():
            totals.add(band_label(band), f"{measure}_log_rate", values[inside])

    # The outcome goes through the same life table as the draws, as one more of them.
    informed = np.isfinite(observed).any(axis=1) & forecast.informed_ages(population)
    closure = Closure(ages, future.age_widths, informed, str(exposure["sex"].item()), "learned-central")
    for age, values in _expectancies(closure, np.concatenate([simulated, observed[None]])).items():
        outcomes[f"e{age}"] = totals.add_indicator(everyone, f"e{age}", values)
        if age == 0 and closure.sex in ("female", "male"):
            outcomes |= {E0_DRAWS: values.astype("float32"), HORIZONS: horizons.astype(float)}

    for age in TRUNCATED_AGES:
        predicted, lived = (
            truncated_expectancy(m.repeat(step, axis=1), ages, age) for m in (point, observed)
        )
        error = np.where(horizons == TRUNCATED_YEARS, 100 * abs(predicted / lived - 1), np.nan)
        totals.add(everyone, f"ape_truncated_e{age}", error)
    return totals.frame(), outcomes


def score_gap(female: Outcomes, male: Outcomes, band: Band) -> tuple[pd.DataFrame, Outcomes]:
    """Score female less male e0, as `score_forecast` does, by pairing the two sexes' paths in order.

    The paths of one fit belong together. Those of two fits are independent, however they are paired.
    """
    horizons, hers, his = np.intersect1d(female[HORIZONS], male[HORIZONS], return_indices=True)
    paths = np.append(np.arange(min(len(female[E0_DRAWS]), len(male[E0_DRAWS])) - 1), -1)
    gap = female[E0_DRAWS][np.ix_(paths, hers)].astype(float) - male[E0_DRAWS][np.ix_(paths, his)]
    totals = _Totals(horizons.astype(int))
    density = totals.add_indicator(band_label(band), GAP, gap)
    return totals.frame(), {GAP: density}


@lru_cache(maxsize=1)
def _history(past: MortalityData) -> tuple[dict[str, Floats], int]:
    """Each population's mean rates (age, 1), and the years in a period: once for all the populations."""
    means = past.central_rates().mean("year").values[..., None]
    return dict(zip(past.populations, means, strict=True)), past.time.step


def _point_errors(
    observed: Floats, point: Floats, mean: Floats
) -> Iterator[tuple[str, Floats, Floats | float]]:
    """Cell by cell. What a zero rate leaves undefined is not finite, and is left out of the totals."""
    with np.errstate(divide="ignore", invalid="ignore"):
        for suffix, scale in (("", np.asarray), ("l", np.log)):
            error = scale(observed) - scale(point)
            yield f"sspe{suffix}", error**2, 1.0
            yield f"sappe{suffix}", np.abs(error / scale(observed)), 1.0
            yield f"r{suffix}", error**2, (scale(observed) - scale(mean)) ** 2
        yield "mape", 100 * np.abs(point / observed - 1), 1.0


def _distribution_scores(
    draws: Floats, observed: Floats, resolution: Floats | float = 0.0
) -> dict[str, Floats]:
    ordered = np.array(np.moveaxis(draws, 0, -1), order="C")
    ordered.sort()
    values = {
        "crps": scores.crps(ordered, observed),
        "log_score": scores.log_score(ordered, observed, resolution),
    }
    for level in LEVELS:
        values[f"coverage{level}"] = scores.covered(ordered, observed, level)
        values[f"interval_score{level}"] = scores.interval_score(ordered, observed, level)
    return values


def _expectancies(closure: Closure, rates: Floats) -> dict[int, Floats]:
    """From rates (draw, age, year), life expectancy (draw, year) at each age that they can support."""
    try:
        if closure.refusal:
            raise DataError(closure.refusal)
        ages = [age for age in EXPECTANCY_AGES if age in closure.table_ages]
        found = []
        for chunk in np.array_split(rates, max(1, len(rates) * rates.shape[2] // 1000)):
            table = life_table(*closure.close(np.ascontiguousarray(chunk.swapaxes(1, 2))), sex=closure.sex)
            found.append([table.expectancy(age) for age in ages])
    except DataError as error:
        notify(f"Life expectancies are not scored. {error}")
        return {}
    return dict(zip(ages, map(np.concatenate, zip(*found, strict=True)), strict=True))


def truncated_expectancy(rates: Floats, ages: Integers, age: int) -> float:
    """Years lived in the first ten of `rates` (age, year) by the cohort that enters them at `age`."""
    steps = np.arange(TRUNCATED_YEARS)
    if rates.shape[1] < TRUNCATED_YEARS or not np.isin(age + steps, ages).all():
        return np.nan
    alive = np.exp(-np.append(0, rates[np.searchsorted(ages, age) + steps, steps].cumsum()))
    return float((alive[:-1] + alive[1:]).sum() / 2)
