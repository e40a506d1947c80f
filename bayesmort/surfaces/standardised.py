"""Age-standardised death rates, for a named standard population or for one in a file."""

import os
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from bayesmort.data.grid import Flags, Floats
from bayesmort.errors import DataError
from bayesmort.lifetable.standards import PER, STANDARDS, Standard
from bayesmort.readers import read_table
from bayesmort.readers.recipes.recipe_file import RecipeSource

StandardSource = Standard | str | os.PathLike[str]
"""A `Standard`, "european", "who", or a table with a column of ages and one of sizes."""
LARGEST_UNKNOWN_SHARE = 0.001  # of the standard, at ages whose rates rest on no data


def standard_from(source: StandardSource, recipe: RecipeSource | None = None) -> Standard:
    """The standard population that a name or a file stands for. A `recipe` says how to read the file."""
    if isinstance(source, Standard):
        return source
    if str(source).lower() in STANDARDS:
        if recipe is not None:
            raise DataError(f"The standard {source} is built in: a recipe is for a file of your own.")
        return STANDARDS[str(source).lower()]
    if not Path(source).is_file():
        raise DataError(f"The standard {str(source)!r} is neither a file nor one of {', '.join(STANDARDS)}.")
    rows = cast(pd.DataFrame, read_table(source, "standard", recipe=recipe).rows)
    return Standard(Path(source).name, tuple(rows["age"]), tuple(rows["size"]))


def standardised(m: Floats, weights: Floats, informed: Flags) -> Floats:
    """Deaths per 100,000 (draw, year) from rates (draw, age, year); NaN if ages that count have no data."""
    if weights[~informed].sum() > LARGEST_UNKNOWN_SHARE:
        return np.full((len(m), m.shape[-1]), np.nan)
    own = m if informed.all() else m[:, informed]
    return PER * (weights[informed] / weights[informed].sum()) @ own
