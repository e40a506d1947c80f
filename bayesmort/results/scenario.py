"""The future values of a model's covariates."""

import os
from collections.abc import Mapping, Sized
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmort.data import MortalityData
from bayesmort.data.grid import DIMS, Floats, Integers
from bayesmort.errors import DataError, ModelError
from bayesmort.readers import read_scenario, read_table
from bayesmort.readers.opening import Source
from bayesmort.readers.recipes.recipe_file import RecipeSource

Scenario: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | Mapping[str, ArrayLike]
"""A table or its file, with a year column; a Dataset; or by name a number, or one for each projected year."""


def scenario_from(source: Source | None, recipe: RecipeSource | None) -> Scenario | None:
    """A scenario's file, or its tidy rows if a recipe says how to read it."""
    return read_table(source, "scenario", recipe=recipe).rows if recipe and source is not None else source


def as_dataset(
    scenario: Scenario | None, data: MortalityData, names: list[str], years: Integers
) -> xr.Dataset:
    """The scenario, by any of population, age and year."""
    if scenario is None:
        return xr.Dataset()
    if not names:
        raise ModelError("This model has no covariates, so it takes no scenario.")
    if not isinstance(scenario, Mapping):
        # A covariate that never changed over time may be left out of the table.
        moving = [name for name in names if (np.nan_to_num(np.diff(data.covariates[name].values)) != 0).any()]
        return read_scenario(scenario, data, moving or names)
    if unknown := set(scenario) - set(names):
        raise DataError(f"The model has no covariate {unknown.pop()!r}: choose from {', '.join(names)}.")
    found = xr.Dataset()
    for name, values in scenario.items():
        if isinstance(values, xr.DataArray) or np.ndim(values) == 0:
            found[name] = values
        elif np.shape(values) == years.shape:
            found[name] = xr.DataArray(np.asarray(values, float), {"year": years})
        else:
            raise DataError(
                f"Give {name} as one number, or one for each of the {len(years)} projected years."
            )
    return found


def by_period(scenario: xr.Dataset, data: MortalityData, years: Integers) -> dict[str, Floats]:
    """Each covariate (population, age, period) in the periods that start in `years`; NaN where not given."""
    step, found = data.time.step, {}
    axes: dict[str, Sized] = {
        "population": data.populations,
        "age": data.ages,
        "year": np.arange(years[0], years[-1] + step),
    }
    for name, values in scenario.items():
        if set(values.dims) - set(DIMS):
            raise DataError(f"The scenario's {name} can only vary by {', '.join(DIMS)}.")
        values = values.reindex({dim: axes[str(dim)] for dim in values.dims})
        values = values.expand_dims({dim: len(axes[dim]) for dim in DIMS if dim not in values.dims})
        yearly = values.transpose(*DIMS).values.astype(float).reshape(*data.shape[:2], len(years), step)
        known = np.isfinite(yearly)
        means = np.where(known, yearly, 0).sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)
        found[str(name)] = np.where(known.any(axis=-1), means, np.nan)
    return found
