"""Yield curves from files."""

from typing import cast

import numpy as np
import pandas as pd

from bayesmort.lifetable.table import Floats
from bayesmort.readers import read_table
from bayesmort.readers.opening import Source
from bayesmort.readers.recipes.recipe_file import RecipeSource


def read_yield_curve(source: Source, *, recipe: RecipeSource | None = None) -> Floats:
    """Spot rates for 1, 2, ... years, as `interest` takes them.

    Between the file's maturities the forward rate is constant, and after the last the spot rate is.

    Parameters
    ----------
    source : path or DataFrame
        A table of maturities with their yearly spot rates, forward rates or discount factors.
    recipe : path, Recipe or mapping, optional
        As in `bayesmort.read`.
    """
    curve = cast(pd.DataFrame, read_table(source, "yield-curve", recipe=recipe).rows)
    maturities, forces = curve["maturity"].to_numpy(), np.log1p(curve["rate"].to_numpy())
    years = np.arange(1, np.ceil(maturities[-1]) + 1)
    within = np.minimum(years, maturities[-1])
    return np.expm1(np.interp(within, [0, *maturities], [0, *(maturities * forces)]) / within)
