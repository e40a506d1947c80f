"""Published base tables: q by single age in one year, from text, a workbook or XTbML."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
import pandas as pd

from bayesmort.actuarial.records import Layout, Records, Source, open_file, read_records
from bayesmort.actuarial.xtbml import is_xtbml, read_xtbml
from bayesmort.data import read
from bayesmort.data.readers.labels import parse_age, parse_heading
from bayesmort.data.readers.sheet import NoTableError
from bayesmort.data.readers.sources import File
from bayesmort.data.readers.vocabulary import sex_in
from bayesmort.data.selection import listing
from bayesmort.data.words import compact, sex_of
from bayesmort.errors import DataError, notify
from bayesmort.lifetable.table import LAST_AGE, Floats

Q_ROLES = {"q": None, "q-female": "female", "q-male": "male", "q-total": "total"}
"""The roles of columns of q, each with its sex."""
ROLES = ("age", "sex", "year", *Q_ROLES)
WANTED = "Name the columns age and q, or age, female and male; or map yours with --column q=HEADING."
_Q_WORDS = ("qx", "qy", "rate", "rates", "mortality", "mortalityrate", "value")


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
        At consecutive single ages.
    """

    name: str
    sex: str
    year: int
    first_age: int
    q: Floats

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
        fitted, then = (q[..., np.maximum(ages, youngest)] for q in (fitted, then))
        own = np.interp(ages, ages[self.first_age :][: len(self.q)], self.q[: LAST_AGE + 1 - self.first_age])
        own[: self.first_age] = np.nan
        level = own / then
        if self.last_age < LAST_AGE:
            fading = np.linspace(1, 0, LAST_AGE + 1 - self.last_age)
            level[..., self.last_age :] = level[..., [self.last_age]] ** fading
        return np.where((own == 1) | (ages == LAST_AGE), 1, np.minimum(fitted * level, 1))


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
) -> list[BaseTable]:
    """Read a published table of q: one `BaseTable` for each sex in it.

    Parameters
    ----------
    source : path or DataFrame
        XTbML; a table with the columns age and q, and perhaps sex and year; one with a column for each
        sex; or a national life table that `bayesmort.read` reads.
    year : int, optional
        The year that it applies to, which is needed unless the file holds just one.
    sex : str, optional
        The sex to take from a file of several, or to use a file's only table for.
    columns : mapping, optional
        The heading for any of age, sex, year, q, q-female and q-male.
    sheet : str, optional
        The worksheet, or the number of a table in an XTbML file.
    rate_scale, encoding, decimal : optional
        As in `bayesmort.read`.
    """
    if unknown := [role for role in columns or {} if role not in ROLES]:
        raise DataError(f"--column {unknown[0]}: choose from {', '.join(ROLES)}.")
    if sex is not None and sex_of(sex) is None:
        raise DataError(f"A base table is for female, male or total, not {sex!r}.")
    if rate_scale is not None and not rate_scale > 0:
        raise DataError(f"--rate-scale must be a positive number, such as 1000, not {rate_scale}.")
    layout = Layout(columns or {}, sheet, encoding, decimal)
    file = source if isinstance(source, pd.DataFrame) else open_file(source)
    name = "The DataFrame" if isinstance(file, pd.DataFrame) else PurePath(file.name).name
    if isinstance(file, File) and is_xtbml(file.content):
        name, cells = _from_xtbml(file, sheet)
        cells["q"] /= rate_scale or 1
    else:
        cells = _from_table(source, file, layout, rate_scale)
    cells, year = _in_year(name, cells, year)
    cells = _of_sex(name, cells, sex and sex_of(sex))
    return [_table(name, str(own), year, rows) for own, rows in cells.groupby("sex")]


def _from_xtbml(file: File, chosen: str | None) -> tuple[str, pd.DataFrame]:
    name, tables = read_xtbml(file.name, file.content)
    by_age = {
        str(number): table
        for number, table in enumerate(tables, 1)
        if set(table.cells.columns) - {"year"} == {"age", "value"}
    }
    if not by_age:
        raise DataError(f"{file.name} has no table by attained age, which a base table is.")
    if chosen not in by_age and (chosen or len(by_age) > 1):
        choices = "; ".join(f"{number}: {table.description[:150]}" for number, table in by_age.items())
        raise DataError(f"{file.name}: choose one of its tables with --sheet NUMBER. {choices}")
    if len(by_age) < len(tables):
        notify(f"{name}: the ultimate rates are used, and the select ones are not.")
    table = by_age[chosen or next(iter(by_age))]
    sex = _sex_in(name, table.description)
    return name, table.cells.rename(columns={"value": "q"}).assign(sex=sex)


def _from_table(
    source: Source, file: File | pd.DataFrame, layout: Layout, scale: float | None
) -> pd.DataFrame:
    """age, q, sex and perhaps year, from a plain table, or else from a layout that `read` knows."""
    try:
        found = read_records(file, _role, layout, WANTED)
        usable = [one for one in found if "age" in one.columns and Q_ROLES.keys() & one.columns.keys()]
        if not usable:
            raise NoTableError(f"{found[0].sheet.place} has {listing(found[0].sheet.header)}. {WANTED}")
        return pd.concat([part for records in usable for part in _cells(records, scale)], ignore_index=True)
    except DataError as error:
        options = {"sheet": layout.sheet, "encoding": layout.encoding, "decimal": layout.decimal}
        # Only a layout that was not understood is tried again: a bad row stays an error.
        if layout.columns or not (isinstance(error, NoTableError) or "could be the" in str(error)):
            raise
        try:
            data = read(source, rate_scale=scale, **options)  # type: ignore[arg-type]
        except DataError:
            raise error from None
    return data.death_probabilities().to_dataframe("q").reset_index().dropna(subset="q")


def _sex_in(*texts: str) -> str | None:
    """The first sex that one of these names alone. A "total" in a name is seldom about the sexes."""
    return next((sex for sex in map(sex_in, texts) if sex in ("female", "male")), None)


def _role(heading: str) -> str | None:
    parsed = parse_heading(heading)
    if parsed.key:
        return parsed.key if parsed.key in ROLES else None
    if parsed.year or parsed.age:
        return None
    if parsed.quantity == "q" or compact(heading) in _Q_WORDS:
        return f"q-{parsed.sex}" if parsed.sex else "q"
    sex = parsed.sex or sex_of(heading)
    return f"q-{sex}" if sex and (parsed.quantity is None or compact(heading) == "m") else None


def _cells(records: Records, scale: float | None) -> list[pd.DataFrame]:
    sheet, faults, roles = (
        records.sheet,
        records.faults,
        [role for role in Q_ROLES if role in records.columns],
    )
    found = records.numbers([*roles, "year"])
    labels = [parse_age(cell) for cell in records.text("age")]
    faults.add(
        [not age or 1 < age.width < np.inf for age in labels], "{} is no single age.", records.text("age")
    )
    sexes = records.text("sex").astype(object).map(sex_of)
    if "sex" in records.columns:
        faults.add(sexes.isna(), "{} is no sex that is known. Write female or male.", records.text("sex"))
    if "year" in records.columns:
        faults.add(np.isnan(found["year"]), "it has no year.")
    faults.refuse()
    title = " ".join(cell for row in sheet.title for cell in row)
    stated = _sex_in(sheet.name, title, PurePath(sheet.file).stem)
    parts = []
    for role in roles:
        if len(blank := sheet.body.index[np.isnan(found[role])]):
            notify(f"{sheet.place}: {records.heading(role)} has no value in rows {listing(blank, 6)}.")
        percent = records.text(role).str.contains("%").to_numpy(bool)
        q = found[role] / np.where(percent, 100, scale or parse_heading(records.heading(role)).scale or 1)
        sex = Q_ROLES[role] or (sexes.to_numpy() if "sex" in records.columns else stated)
        part = pd.DataFrame({"age": [age.lower for age in labels if age], "q": q, "sex": sex})
        parts.append(
            (part.assign(year=found["year"]) if "year" in records.columns else part).dropna(subset="q")
        )
    return parts


def _in_year(name: str, cells: pd.DataFrame, year: int | None) -> tuple[pd.DataFrame, int]:
    if cells.empty:
        raise DataError(f"{name} has no values of q.")
    years = sorted({int(one) for one in cells.year.dropna()}) if "year" in cells else []
    if year is None and len(years) != 1:
        raise DataError(f"{name}: give the calendar year that the table applies to, with --base-year.")
    year = years[0] if year is None else year
    if years and year not in years:
        raise DataError(f"{name} has no rates for {year}: it covers {listing(years, 8)}.")
    return (cells[cells.year == year] if years else cells), year


def _of_sex(name: str, cells: pd.DataFrame, sex: str | None) -> pd.DataFrame:
    sexes = set(cells.sex.dropna())
    if sex is None:
        if cells.sex.isna().any():
            notify(f"{name} names no sex, so it serves every sex. Give it as male=FILE for one alone.")
        return cells.assign(sex=cells.sex.astype(object).fillna("total"))
    if len(sexes) > 1:
        if sex not in sexes:
            raise DataError(f"{name} has no table for {sex}: it has {listing(sorted(sexes))}.")
        return cells[cells.sex == sex]
    if sexes - {sex, "total"}:
        notify(f"{name} is for the sex {sexes.pop()}, and is used for {sex}, as asked.")
    return cells.assign(sex=sex)


def _table(name: str, sex: str, year: int, cells: pd.DataFrame) -> BaseTable:
    cells = cells.sort_values("age")
    ages = cells.age.to_numpy(int)
    if len(twice := ages[1:][np.diff(ages) == 0]):
        raise DataError(f"{name} has age {twice[0]} twice for {sex}. Keep one table a sex, or give --sheet.")
    if len(before := ages[:-1][np.diff(ages) > 1]):
        raise DataError(f"{name} has no q at age {before[0] + 1} for {sex}: it needs every single age.")
    return BaseTable(name, sex, year, int(ages[0]), cells.q.to_numpy(float))
