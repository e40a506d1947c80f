"""What a model's priors imply before it sees any deaths, beside what was observed."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data import MortalityData
from bayesmort.errors import without_notices
from bayesmort.evaluation.observed import observed_life_expectancy
from bayesmort.lifetable.labels import indicator_label
from bayesmort.models import Model
from bayesmort.report.plots.forecasts import age_profile_fan, indicator_fan
from bayesmort.report.plots.style import one_population, title
from bayesmort.results import prior_rates
from bayesmort.surfaces import ArraySurface

# Vague priors draw rates that no life table can hold.
LOWEST_RATE, HIGHEST_RATE = 1e-12, 1e3


def _surface(prior: Model | str | xr.DataArray, data: MortalityData, seed: int) -> ArraySurface:
    rates = prior if isinstance(prior, xr.DataArray) else prior_rates(prior, data, seed=seed)
    return ArraySurface(data, rates.clip(LOWEST_RATE, HIGHEST_RATE), seed)


def prior_rate_fan(
    prior: Model | str | xr.DataArray,
    data: MortalityData,
    *,
    population: str | None = None,
    level: float = 90,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The death rates by age that the priors imply for the last year, with the observed ones as dots.

    Parameters
    ----------
    prior : Model, str or DataArray
        A model or its name, or the draws that `bayesmort.prior_rates` gave for it.
    data : MortalityData
        Gives the ages, the years and the dots.
    population : str, optional
        Needed when there are several.
    level : float
        Of the outer band, in percent.
    seed : int
        Of the draws.
    ax : Axes, optional
        Where to draw.
    """
    population = one_population(data.populations, population)
    ax = age_profile_fan(_surface(prior, data, seed), population=population, level=level, ax=ax)
    title(ax, "Death rates under the priors", population)
    return ax


def prior_life_expectancy_fan(
    prior: Model | str | xr.DataArray,
    data: MortalityData,
    age: int | None = None,
    *,
    population: str | None = None,
    level: float = 90,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The life expectancy that the priors imply, by default at the first age, with the observed as dots.

    The other parameters are those of `prior_rate_fan`.
    """
    population = one_population(data.populations, population)
    age = int(data.ages[0]) if age is None else age
    with without_notices(), np.errstate(all="ignore"):
        draws = _surface(prior, data, seed).life_expectancy(age).sel(population=[population])
    # Where all have died before the age, nothing is left to live.
    ax = indicator_fan(draws.fillna(0), level=level, observed=observed_life_expectancy(data, age), ax=ax)
    title(ax, f"{indicator_label(draws.name).title} under the priors", population)
    return ax
