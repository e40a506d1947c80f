"""A pension scheme's members, and the file that they come in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.actuarial.dates import ORDERS, birth_times
from bayesmort.actuarial.records import Faults, Layout, Records, Source, is_blank, open_file, read_records
from bayesmort.data.readers.labels import parse_heading
from bayesmort.data.selection import listing
from bayesmort.data.words import compact, meanings, plain, sex_of
from bayesmort.errors import DataError, notify
from bayesmort.lifetable.table import LAST_AGE, Floats

HEADINGS = meanings(
    id="id, member, member id, member no, member number, member ref, reference, ref, policy, policy id,"
    "policy no, policy number, no, nr, number, identifier, matricule, matricola",
    sex="member sex, member gender",
    age="age, current age, exact age, member age, attained age, age at valuation",
    birth="date of birth, birth date, dob, born, birth, birthday, member dob, geburtsdatum, geboortedatum,"
    "date de naissance, data di nascita, fecha de nacimiento, data de nascimento, fodelsedatum",
    pension="pension, annual pension, yearly pension, pension pa, pension p a, pension amount, amount,"
    "annual amount, pension per year, pension per annum, annuity, benefit, annual benefit, rente,"
    "jahresrente, pensione, pensioen, pensao",
    start_age="start age, starting age, retirement age, normal retirement age, nra, pension age, npa,"
    "vesting age, commencement age, deferred to, start, age at start, rentenalter, pensioenleeftijd",
    indexation="indexation, indexation rate, escalation, escalation rate, increase, increases,"
    "pension increase, cola, dynamik, indexatie, rivalutazione",
    spouse_share="spouse share, spouse fraction, spouse proportion, spouse percent, spouse pct,"
    "spouse percentage, reversion, reversion share, reversibilita",
    spouse_age="spouse age, age of spouse, age spouse",
    spouse_birth="spouse date of birth, spouse birth date, spouse dob, spouse born, spouse birth",
    spouse_sex="spouse sex, spouse gender",
    region="region",
)
ROLES = tuple(dict.fromkeys(HEADINGS.values()))
WANTED = (
    "Name the columns id, sex, age (or date_of_birth) and pension, or map yours with --column age=HEADING."
)
OTHER_SEX = {"female": "male", "male": "female", "total": "total"}
LARGEST_INDEXATION = 0.2
_SPOUSE = re.compile(r"\b(spouse|partner|survivor|dependant|dependent|widow)( ?s)?\b")
_NOT_YEARLY = re.compile(r"month|week|quarter|\bp ?[mw]\b|000|thousand|million|\b[km]\b")
_UNIT = re.compile(r"\(.*\)|\[.*\]|%|\b(?:EUR|GBP|USD|CHF)\b")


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
    """

    table: pd.DataFrame
    year: int
    source: str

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
) -> Members:
    """Read a member file. Every bad row is named in one error, and none is dropped.

    Parameters
    ----------
    source : path or DataFrame
        Text, a workbook or Parquet, with the columns sex, age or date_of_birth, and the yearly pension.
        It may also have id, start_age, indexation, spouse_share, spouse_age or spouse_date_of_birth,
        spouse_sex and region. "sample" stands for `sample_members`.
    year : int
        The valuation's, at whose start ages are taken.
    columns : mapping, optional
        The heading for a role, such as {"pension": "Amount in payment"}.
    sheet, encoding, decimal : str, optional
        As in `bayesmort.read`.
    date_order : {"dmy", "mdy"}, optional
        For dates such as 03/04/1960, where no other date shows it.
    """
    if date_order not in (None, *ORDERS):
        raise DataError(f"The date order is dmy or mdy, not {date_order!r}.")
    if unknown := [role for role in columns or {} if _role(role) is None]:
        raise DataError(f"--column {unknown[0]}: choose from {', '.join(ROLES)}.")
    layout = Layout(
        {str(_role(role)): name for role, name in (columns or {}).items()}, sheet, encoding, decimal
    )
    made_up = isinstance(source, str) and source == "sample"
    source = sample_members() if made_up else source
    found = read_records(
        source if isinstance(source, pd.DataFrame) else open_file(source), _role, layout, WANTED
    )
    records = _only_table(found)
    table = _parsed(records, year, date_order)
    records.faults.refuse()
    _announce(records, table)
    table["spouse_age"] = table.spouse_age.fillna(table.age).where(table.spouse_share > 0)
    return Members(table, year, "made-up members" if made_up else records.sheet.place)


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


def _role(heading: str) -> str | None:
    role = HEADINGS.get(_SPOUSE.sub("spouse", plain(_UNIT.sub(" ", heading))).replace(" ", ""))
    if role == "pension" and _NOT_YEARLY.search(plain(heading)):
        return None
    key = parse_heading(heading).key
    return role or (key if key in ("age", "sex") and compact(heading) != "x" else None)


def _only_table(found: list[Records]) -> Records:
    def lacks(records: Records) -> list[str]:
        has = {"age" if role == "birth" else role for role in records.columns}
        return [role for role in ("sex", "age", "pension") if role not in has]

    sheet = found[0].sheet
    if not (whole := [records for records in found if not lacks(records)]):
        missing = " or ".join(lacks(found[0])).replace("pension", "yearly pension")
        raise DataError(
            f"{sheet.place} has no column for the {missing}: it has {listing(sheet.header)}. {WANTED}"
        )
    if len(whole) > 1:
        names = listing([records.sheet.name for records in whole])
        raise DataError(f"{sheet.file} has members on the sheets {names}: choose with --sheet, or join them.")
    if whole[0].sheet.body.empty:
        raise DataError(f"{whole[0].sheet.place} has no members.")
    if others := [records.sheet.name for records in found if records is not whole[0]]:
        notify(f"{sheet.file}: passed over sheets that lack a sex, an age or a pension: {listing(others)}.")
    return whole[0]


def _parsed(records: Records, year: int, date_order: str | None) -> pd.DataFrame:
    faults, rows = records.faults, records.sheet.body.index
    roles = ("pension", "age", "start_age", "indexation", "spouse_share", "spouse_age")
    found = records.numbers(roles, amount="pension")
    sex, spouse_sex = _sexes(records, "sex"), _sexes(records, "spouse_sex")
    age = _ages(records, found["age"], "birth", year, date_order)
    spouse_age = _ages(records, found["spouse_age"], "spouse_birth", year, date_order)
    indexation = _fractions(records, "indexation", found["indexation"], LARGEST_INDEXATION)
    share = _fractions(records, "spouse_share", found["spouse_share"], 1)
    faults.add(sex.isna(), "it has no sex.")
    faults.add(np.isnan(age), "it has no age or date of birth.")
    faults.add(np.isnan(found["pension"]), "it has no pension.")
    faults.add((found["pension"] < 0) | np.isinf(found["pension"]), "the pension is {}.", found["pension"])
    ages = {"age": age, "start age": found["start_age"], "spouse's age": np.where(share > 0, spouse_age, 0)}
    for name, values in ages.items():
        faults.add((values < 0) | (values > LAST_AGE), f"the {name} is {{}}, outside 0-{LAST_AGE}.", values)
    fault = f"the indexation {{}} is beyond {LARGEST_INDEXATION:.0%} a year. Write 2% as 0.02 or as 2%."
    faults.add(np.abs(indexation) > LARGEST_INDEXATION, fault, records.text("indexation"))
    fault = "the spouse's share {} is outside 0-1. Write half as 0.5 or as 50%."
    faults.add((share < 0) | (share > 1), fault, records.text("spouse_share"))
    columns = {
        "id": records.text("id") if "id" in records.columns else rows.astype(str),
        "region": records.text("region"),
        "sex": sex,
        "age": age,
        "pension": found["pension"],
        "start_age": found["start_age"],
        "indexation": indexation,
        "spouse_share": share,
        "spouse_sex": spouse_sex.fillna(sex.map(OTHER_SEX)).where(share > 0),
        "spouse_age": spouse_age,
    }
    return pd.DataFrame(columns, rows)


def _present(cells: pd.Series) -> pd.Series:
    """The cells, with those that only say that they have no value made empty."""
    return cells.mask(cells.isin([cell for cell in cells.unique() if is_blank(cell)]), "")


def _sexes(records: Records, role: str) -> pd.Series:
    cells = _present(records.text(role))
    sexes = cells.astype(object).map({cell: sex_of(cell[:40]) for cell in cells.unique()}).astype(object)
    fault = f"{records.heading(role)} {{}} is no sex that is known. Write female or male."
    records.faults.add(sexes.isna() & (cells != ""), fault, cells)
    return sexes


def _ages(records: Records, stated: Floats, role: str, year: int, order: str | None) -> Floats:
    """The ages that dates of birth give, and the stated ones where there is no date."""
    place = records.sheet.place
    exact = year - birth_times(_present(records.text(role)), order, records.faults, place)
    if len(rows := records.sheet.body.index[np.abs(exact - stated) > 1]):
        notify(
            f"{place}: the age is not that of {records.heading(role)} on 1 January {year} in rows "
            f"{listing(rows, 6)}. The date is used."
        )
    return np.where(np.isnan(exact), stated, exact)


def _fractions(records: Records, role: str, values: Floats, largest: float) -> Floats:
    """Fractions, from cells that are fractions or percentages. An empty one is 0."""
    values, heading = np.nan_to_num(values), records.heading(role)
    percent = records.text(role).str.contains("%").to_numpy(bool)
    if re.search("percent|pct", plain(heading)) and (bare := np.abs(values[~percent])).any():
        if bare.max() > largest:
            return values / 100
        # A spreadsheet stores 2% as 0.02, whatever the heading says.
        notify(
            f"{records.sheet.place}: {heading} is read as fractions, so {bare.max():g} is {bare.max():.1%}."
        )
    return np.where(percent, values / 100, values)


def _announce(records: Records, table: pd.DataFrame) -> None:
    place, used = records.sheet.place, records.columns.values()
    if unused := [name for column, name in enumerate(records.sheet.header) if name and column not in used]:
        notify(f"{place}: these columns are not used: {listing(unused)}. --column ROLE=HEADING maps one.")
    if len(twice := table.id[table.id.duplicated() & (table.id != "")].unique()):
        notify(
            f"{place}: each row is valued as a life of its own, but these ids repeat: {listing(twice, 6)}."
        )
    if len(rows := table.index[(table.spouse_share > 0) & table.spouse_age.isna()]):
        notify(f"{place}: the spouse has no age, and is given the member's, in rows {listing(rows, 6)}.")
    if table.spouse_age.notna().any() and "spouse_share" not in records.columns:
        notify(f"{place} has spouses' ages but no spouse_share, so no spouse's pension is valued.")
