"""Published scales of mortality improvement."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from bayesmort.actuarial.basis.base_tables import by_sex
from bayesmort.errors import DataError
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers
from bayesmort.readers import read_table
from bayesmort.readers.opening import Source
from bayesmort.readers.recipes.recipe_file import RecipeSource


@dataclass(frozen=True, eq=False)
class ImprovementScale:
    """One sex's yearly rates of improvement: q(x, t) = q(x, t - 1) (1 - rate(x, t)).

    Attributes
    ----------
    name : str
        What messages and reports call it.
    sex : {"female", "male", "total"}
        A scale of "total" serves each sex that has none of its own.
    rates : DataFrame
        Fractions, with rising ages as its index and calendar years as its columns. Between its ages they are
        linear; outside its ages and years the nearest ones hold, so one column serves all years.
    recipe : str
        How its file was read.
    """

    name: str
    sex: str
    rates: pd.DataFrame
    recipe: str = ""

    def factors(self, start: int, years: Integers) -> Floats:
        """q in each of these years (year, age) over q in the year `start`, at all ages from 0."""
        calendar = np.arange(min(start, years.min()), max(start, years.max()) + 1)
        known = [rates.dropna() for _, rates in self.rates.items()]
        by_age = np.array([np.interp(np.arange(LAST_AGE + 1), rates.index, rates) for rates in known])
        columns = np.maximum(np.searchsorted(self.rates.columns, calendar, side="right") - 1, 0)
        logs = np.log1p(-by_age[columns]).cumsum(axis=0)
        return np.exp(logs[years - calendar[0]] - logs[start - calendar[0]])


def read_scales(
    source: Source,
    *,
    sex: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    recipe: RecipeSource | None = None,
) -> list[ImprovementScale]:
    """Read a published improvement scale: one `ImprovementScale` for each sex in it.

    Parameters
    ----------
    source : path or DataFrame
        A table by age, or by age and calendar year.
    sex : str, optional
        The sex to take from a file of several, or to use a file's only scale for.
    encoding, decimal, recipe : optional
        As in `bayesmort.read`.
    """
    reading = read_table(source, "scale", sex=sex, encoding=encoding, decimal=decimal, recipe=recipe)
    name = reading.blocks[0].table.grid.titled("Table Name") or reading.source
    rows = cast(pd.DataFrame, reading.rows)
    if {"year_of_birth", "duration"} & set(rows):
        raise DataError(
            f"{name} goes by year of birth or by duration. Give a scale by age and calendar year."
        )
    # A group's rate holds from its first age to its last.
    last_ages = (rows["age"] + rows["age_width"] - 1).clip(upper=LAST_AGE).astype(int)
    rows = pd.concat([rows, rows.assign(age=last_ages)], ignore_index=True)
    rows["year"] = rows["year"].fillna(0).astype(int) if "year" in rows else 0
    return [
        ImprovementScale(name, own, cells.pivot_table("improvement", "age", "year"), str(reading.recipe))
        for own, cells in by_sex(name, rows, sex).items()
    ]
