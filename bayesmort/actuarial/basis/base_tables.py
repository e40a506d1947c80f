"""Published base tables: q by single age in one year, from text, a workbook or XTbML."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import cast

import numpy as np
import pandas as pd

from bayesmort.data.selection import listing
from bayesmort.data.words import sex_of
from bayesmort.errors import DataError, notify
from bayesmort.lifetable.graduation import graduated
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers
from bayesmort.readers import read_table
from bayesmort.readers.opening import Source
from bayesmort.readers.recipes.recipe_file import RecipeSource

# Next to nobody reaches this age, so a table that ends here loses nothing by ending with certain death.
AS_GOOD_AS_THE_END = 110


@dataclass(frozen=True, eq=False)
class BaseTable:
    """One sex's probabilities of dying in one calendar year.

    Attributes
    ----------
    name : str
        What messages and reports call it.
    sex : {"female", "male", "total"}
        A table of "total" serves each sex that has none of its own.
    year : int
        The year that it applies to.
    first_age : int
        That of the first q.
    q : ndarray
        At consecutive single ages. Of a table by year of birth, those of the generation born in `year`.
    generations : DataFrame, optional
        Of a table by year of birth, q with the ages as its index and those years as its columns. Such a table
        has its own improvements.
    select : DataFrame, optional
        Select rates, with the ages at selection as its index and the whole years since then as its columns.
    recipe : str
        How its file was read.
    """

    name: str
    sex: str
    year: int
    first_age: int
    q: Floats
    generations: pd.DataFrame | None = None
    select: pd.DataFrame | None = None
    recipe: str = ""

    def __post_init__(self) -> None:
        if len(bad := np.flatnonzero(~((self.q >= 0) & (self.q <= 1)))):
            raise DataError(
                f"{self.name}: q is {self.q[bad[0]]:g} at age {self.first_age + bad[0]}, which is no "
                "probability. For a table per 1,000, give --rate-scale 1000."
            )
        if len(self.q) < 2 or not 0 <= self.first_age < LAST_AGE:
            raise DataError(f"{self.name} needs two or more ages from 0 to {LAST_AGE}.")

    @property
    def last_age(self) -> int:
        """The oldest age that has a q."""
        return self.first_age + len(self.q) - 1

    @property
    def select_period(self) -> int:
        """The years after selection for which it has rates of their own."""
        return 0 if self.select is None else int(self.select.columns.max()) + 1

    def level(self, fitted: Floats, years: Integers, duration: int | None = None) -> Floats:
        """This table's q (draw, year, age) at all ages from 0, before any improvement.

        Parameters
        ----------
        fitted : ndarray
            The fit's q (draw, 1, age) in this table's year, into which it blends above its last age.
        years : ndarray
            Calendar years, by which a table of generations and select rates differ.
        duration : int, optional
            The years since selection, in the first of them.
        """
        last = min(self.last_age, LAST_AGE)
        own = np.full((len(years), LAST_AGE + 1), np.nan)
        own[:, self.first_age : last + 1] = self.q[: last + 1 - self.first_age]
        if self.generations is not None:
            for age in range(self.first_age, last + 1):
                own[:, age] = _between_generations(self.generations.loc[age], years - age)
        if self.select is not None and duration is not None:
            for at, since in enumerate(duration + years[: self.select_period - duration] - years[0]):
                select = self.select[since].reindex(np.arange(LAST_AGE + 1) - since).to_numpy()
                own[at] = np.where(np.isnan(select), own[at], select)
        ratio = own[:, [last]] / fitted[..., [last]]
        above = np.where(
            own[:, [last]] == 1,
            1,
            fitted * ratio ** np.interp(np.arange(LAST_AGE + 1), [last, LAST_AGE], [1, 0]),
        )
        return np.where(np.arange(LAST_AGE + 1) > last, np.minimum(above, 1), own)

    def projected(self, fitted: Floats, then: Floats, youngest: int) -> Floats:
        """This table, improved path by path as a fit's q is.

        Parameters
        ----------
        fitted, then : ndarray
            The fit's q (draw, year, age) at all ages from 0: in the years wanted, and in this table's.
        youngest : int
            The fit's first age, whose improvements the ages below it take.
        """
        ages = np.arange(LAST_AGE + 1)
        level, change = (
            self.level(then, np.array([self.year])),
            (fitted / then)[..., np.maximum(ages, youngest)],
        )
        return np.where((level == 1) | (ages == LAST_AGE), 1, np.minimum(level * change, 1))


def read_base_tables(
    source: Source,
    year: int | None = None,
    *,
    sex: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    rate_scale: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    recipe: RecipeSource | None = None,
    needs_year: bool = True,
) -> list[BaseTable]:
    """Read a published table of q: one `BaseTable` for each sex in it.

    Parameters
    ----------
    source : path or DataFrame
        A table by age of q or of survivors, or any data that `bayesmort.read` reads.
    year : int, optional
        The year that it applies to, which is needed unless the file holds just one, or goes by year of
        birth.
    sex : str, optional
        The sex to take from a file of several, or to use a file's only table for.
    columns : mapping, optional
        The heading for any of age, sex, year, q, q-female and q-male.
    sheet : str, optional
        The worksheet, or the number of a table in an XTbML file.
    rate_scale, encoding, decimal, recipe : optional
        As in `bayesmort.read`.
    needs_year : bool
        False for a table that will not be improved, so that its year does not matter.
    """
    if sex is not None and sex_of(sex) is None:
        raise DataError(f"A base table is for female, male or total, not {sex!r}.")
    reading = read_table(
        source, "base-table", years=None if year is None else (year, year), sex=sex, columns=columns,
        sheet=sheet, rate_scale=rate_scale, encoding=encoding, decimal=decimal, recipe=recipe,
    )  # fmt: skip
    name, rows = (
        reading.blocks[0].table.grid.titled("Table Name") or reading.source,
        cast(pd.DataFrame, reading.rows),
    )
    dated = rows.filter(["year", "year_of_birth"]).stack().dropna().unique()
    if year is None and not (needs_year or len(dated)):
        year = date.today().year
    if year is None and len(dated) != 1 and "year_of_birth" not in rows:
        raise DataError(f"{name}: give the calendar year that the table applies to, with --base-year.")
    year = int(max(dated)) if year is None else year
    tables = by_sex(name, rows, sex)
    return [_table(name, own, year, cells, str(reading.recipe)) for own, cells in tables.items()]


def by_sex(name: str, rows: pd.DataFrame, sex: str | None) -> dict[str, pd.DataFrame]:
    """A published table's rows for each sex. `sex` is the user's word for a file that has one table."""
    sex = sex and sex_of(sex)
    sexes = rows["sex"] if "sex" in rows else pd.Series(None, rows.index, object)
    if sex is None and sexes.isna().any():
        notify(f"{name} names no sex, so it serves every sex. Give it as male=FILE for one alone.")
    if sex and (others := set(sexes.dropna()) - {sex, "total"}):
        notify(f"{name} is for the sex {listing(others)}, and is used for {sex}, as asked.")
    return {sex: rows} if sex else dict(iter(rows.groupby(sexes.fillna("total"))))


def _table(name: str, sex: str, year: int, rows: pd.DataFrame, recipe: str) -> BaseTable:
    select = None
    if "duration" in rows:
        # Tables count the first year after selection as 0 or as 1.
        since = rows["duration"] - rows["duration"].min()
        if since.notna().any():
            select = rows.assign(since=since).dropna(subset="since").pivot_table("q", "age", "since")
            select = select.reindex(columns=range(int(since.max()) + 1))
        rows = rows[since.isna()]
    if "year_of_birth" not in rows:
        q = _by_single_age(name, rows)
        return BaseTable(name, sex, year, int(q.index[0]), q.to_numpy(), None, select, recipe)
    groups = rows.groupby("year_of_birth")
    generations = pd.DataFrame({int(born): _by_single_age(name, own) for born, own in groups if len(own) > 1})
    if (np.diff(generations.columns) > 1).any() or generations.shape[1] == 1:
        notify(
            f"{name} has only the generations {listing(generations, 6)}: others take the nearest ones' rates."
        )
    own = np.array([_between_generations(row, np.array([year]))[0] for _, row in generations.iterrows()])
    return BaseTable(name, sex, year, int(generations.index[0]), own, generations, select, recipe)


def _between_generations(q: pd.Series, born: Integers) -> Floats:
    """One age's q for these years of birth. Its logarithm is linear between the generations that have one."""
    q = q.dropna()
    return np.exp(np.interp(born, q.index, np.log(np.maximum(q.to_numpy(), 1e-300))))


def _by_single_age(name: str, rows: pd.DataFrame) -> pd.Series:
    """One-year q, without the closing rows that are no such thing."""
    ages, widths, q = (rows[column].to_numpy() for column in ("age", "age_width", "q"))
    count = len(np.trim_zeros(q, "b"))
    is_certain = (q[:count] == 1) | np.isinf(widths[:count])
    if is_certain.any():
        # A 1 after a rate far below it stands for all the older ages together.
        end = int(is_certain.argmax())
        is_the_end = q[end] == 1 and (
            ages[end] >= AS_GOOD_AS_THE_END or (widths[end] == 1 and q[end - 1] >= 0.5)
        )
        count = end + bool(is_the_end and (widths[:end] == 1).all())
    if count < len(q) and q[count - 1] < 1:
        notify(f"{name}: the last row, from age {ages[count]}, is no one-year rate, and was left out.")
    if count < 2:
        raise DataError(f"{name} needs two or more ages from 0 to {LAST_AGE}.")
    edges = np.append(
        ages[:count], ages[count - 1] + min(widths[count - 1], 1 if q[count - 1] == 1 else np.inf)
    ).astype(int)
    if (gaps := edges[:-2] + widths[: count - 1] != edges[1:-1]).any():
        raise DataError(f"{name} has no q at age {(ages + widths)[gaps.argmax()]:.0f}: it needs every age.")
    if (np.diff(edges) == 1).all():
        return pd.Series(q[:count], edges[:-1])
    notify(f"{name} has groups of ages: single ages are interpolated, and keep each group's q.")
    return pd.Series(graduated(q[:count], edges), range(edges[0], edges[-1]))
