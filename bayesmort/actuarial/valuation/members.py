"""A pension scheme's members, and the file that they come in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import pandas as pd

from bayesmort.actuarial.experience.factors import factor_values
from bayesmort.readers import read_table
from bayesmort.readers.opening import Source
from bayesmort.readers.recipes.lists import Faults, ListRows
from bayesmort.readers.recipes.recipe_file import RecipeSource


@dataclass(frozen=True, eq=False)
class Members:
    """The lives to value.

    Attributes
    ----------
    table : DataFrame
        id, region, sex, age, pension, start_age, indexation, spouse_share, spouse_sex and spouse_age,
        indexed by row number in the file.
    year : int
        The ages are exact on 1 January of this year.
    source : str
        What messages call the file.
    recipe : str
        How it was read.
    factors : DataFrame
        For the same rows, the columns of a fit's rating factors.
    """

    table: pd.DataFrame
    year: int
    source: str
    recipe: str = ""
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)

    def faults(self) -> Faults:
        """An empty list of these members' faults."""
        return Faults(self.source, self.table.index, self.table["id"])


def read_members(
    source: Source,
    year: int,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    recipe: RecipeSource | None = None,
    factors: Sequence[str] = (),
) -> Members:
    """Read a member file. Every bad row is named in one error, and none is dropped.

    Parameters
    ----------
    source : path or DataFrame
        A table with the columns sex, age or date_of_birth, and the yearly pension.
        It may also have id, start_age, indexation, spouse_share, spouse_age or spouse_date_of_birth,
        spouse_sex and region. "sample" stands for `sample_members`.
    year : int
        The valuation's, at whose start ages are taken.
    columns : mapping, optional
        The heading for a role, such as {"pension": "Amount in payment"}.
    sheet, encoding, decimal, recipe : optional
        As in `bayesmort.read`.
    date_order : {"dmy", "mdy"}, optional
        For dates such as 03/04/1960, where no other date shows it.
    factors : sequence of str
        The headings of the fit's rating factors, other than the pension.
    """
    made_up = isinstance(source, str) and source == "sample"
    reading = read_table(
        sample_members() if made_up else source, "members", years=(year, year), columns=columns, sheet=sheet,
        encoding=encoding, decimal=decimal, date_order=date_order, recipe=recipe, covariates=factors,
    )  # fmt: skip
    table, place = cast(pd.DataFrame, reading.rows), reading.drafts[0].grid.place
    table["spouse_age"] = table.spouse_age.fillna(table.age).where(table.spouse_share > 0)
    levels = factor_values(cast(ListRows, reading.drafts[0].rows), factors)
    if made_up:
        return Members(table, year, "made-up members", "", levels)
    return Members(table, year, place, str(reading.recipe), levels)


def sample_members(count: int = 500, seed: int = 0) -> pd.DataFrame:
    """A made-up scheme, with deferred pensions, indexation and spouses, to try things on."""
    rng = np.random.default_rng(seed)
    male, married = rng.random(count) < 0.55, rng.random(count) < 0.7
    age = rng.triangular(53, 66, 96, count).round(2)
    spouse_age = np.maximum(age + np.where(male, -2.5, 2.5) + rng.normal(0, 3, count), 50).round(2)
    return pd.DataFrame(
        {
            "id": [f"M{number + 1:06}" for number in range(count)],
            "sex": np.where(male, "male", "female"),
            "age": age,
            "pension": rng.lognormal(9.1, 0.7, count).round(),
            "start_age": np.where(age < 65, 65.0, np.nan),
            "indexation": rng.choice([0, 0.02], count),
            "spouse_share": 0.5 * married,
            "spouse_age": np.where(married, spouse_age, np.nan),
        }
    )
