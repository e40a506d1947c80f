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

StandardSource = Standard | str | os.PathLike[str]
"""A `Standard`, "european", "who", or a table with a column of ages and one of sizes."""
LARGEST_UNKNOWN_SHARE = 0.001  # of the standard, at ages whose rates rest on no data


def standard_from(source: StandardSource) -> Standard:
    """The standard population that a name or a file stands for."""
    if isinstance(source, Standard):
        return source
    if str(source).lower() in STANDARDS:
        return STANDARDS[str(source).lower()]
    if not Path(source).is_file():
        raise DataError(f"The standard {str(source)!r} is neither a file nor one of {', '.join(STANDARDS)}.")
    # It is read as a scenario is, with a year that nothing uses.
    reading = read_table(source, "scenario", recipe={"year": "2000"})
    rows = cast(pd.DataFrame, reading.rows)
    sizes = rows.drop(columns=["year", "age", "width"], errors="ignore")
    if "age" not in rows or sizes.shape[1] != 1:
        raise DataError(f"{source} needs two columns: the ages, and the standard population at each.")
    if len(rows) < sum(len(draft.rows.body) for draft in reading.drafts if draft.rows):
        raise DataError(f"{source} lacks the size at some age, or gives an age twice.")
    if ((rows.age + rows.width).to_numpy()[:-1] > rows.age.to_numpy()[1:]).any():
        raise DataError(f"{source} has age groups that overlap: leave out any total.")
    return Standard(Path(source).name, tuple(rows.age.astype(int)), tuple(sizes.iloc[:, 0]))


def standardised(m: Floats, weights: Floats, informed: Flags) -> Floats:
    """Deaths per 100,000 (draw, year) from rates (draw, age, year); NaN if ages that count have no data."""
    if weights[~informed].sum() > LARGEST_UNKNOWN_SHARE:
        return np.full((len(m), m.shape[-1]), np.nan)
    own = m if informed.all() else m[:, informed]
    return PER * (weights[informed] / weights[informed].sum()) @ own
