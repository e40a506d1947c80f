"""Members, records of experience, groups of regions, yield curves and standard populations."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.data.grid import Floats
from bayesmort.data.selection import listing
from bayesmort.data.words import compact, sex_of
from bayesmort.errors import DataError
from bayesmort.readers.checks.actuarial import ADJUSTMENTS, check_interest, check_members, check_records
from bayesmort.readers.checks.standard import check_standard
from bayesmort.readers.containers.grid import TEXT
from bayesmort.readers.kinds.spells import spell_columns
from bayesmort.readers.questions import NoTableError, Question
from bayesmort.readers.recipes.lists import ListRows
from bayesmort.readers.recipes.recipe import IGNORE
from bayesmort.readers.spelling.labels import one_spelling, parse_age
from bayesmort.readers.spelling.vocabulary import STATUSES, WORDS

OTHER_SEX = {"female": "male", "male": "female", "total": "total"}
LONGEST_MATURITY = 150
_MATURITY = re.compile(
    r"(?i)(?P<number>[0-9]{1,5}(?:[.,][0-9]+)?)[ -]?"
    r"(?:(?P<months>m|mo|months?)|(?P<years>y|yrs?|years?|jahre?|jaar|ans?|ann[oi]|años?|år))?"
)
_NO_STATUS = "is no status that is known. Write pensioner or deferred, or give it a label in a recipe."
_NO_SEX = "is no sex that is known. Write female or male."


def lacking_roles(table: ListRows, kind: str) -> list[Question]:
    """A question if the list lacks a role that it needs, or has no rows."""
    place, present = table.grid.place, {*table.labels, *table.recipe.stated()}
    if missing := [roles[0] for roles in WORDS["needed"][kind] if not present & set(roles)]:
        names = " or ".join(missing).replace("pension", "yearly pension")
        cause = f"{place} has no column for the {names}: it has {listing(filter(None, table.sheet.header))}."
        settings = table.recipe.lines_of(IGNORE) or ([("sex",)] if "sex" in missing else [])
        advice = f"Name one so, or map yours with --column {missing[0]}=HEADING."
        return [NoTableError(cause, advice, settings)]
    things = {"yield-curve": "rates", "standard": "ages"}.get(kind, kind)
    return [NoTableError(f"{place} has no {things}.")] if table.body.empty else []


def list_rows(tables: Sequence[ListRows], kind: str, year: int | None) -> pd.DataFrame:
    """The checked rows of the one table that a list is. `year` is that in which members are valued."""
    if len(tables) > 1:
        cause = f"There are {kind} in {listing(table.grid.place for table in tables)}."
        raise Question(cause, "Choose with --sheet, or join them.", [("sheets",)])
    table = tables[0]
    if kind in ("members", "records") and (unused := listing(map(table.sheet.heading, table.having(IGNORE)))):
        table.remark(f"these columns are not used: {unused}. --column ROLE=HEADING maps one.")
    if kind == "members":
        return member_rows(table, year)
    readers = {"records": record_rows, "groups": group_rows, "yield-curve": curve_rows}
    return readers.get(kind, standard_rows)(table)


def member_rows(table: ListRows, year: int | None) -> pd.DataFrame:
    """A row for each member. With a `year`, dates of birth become exact ages on its 1 January."""
    rows = _lives(table)
    rows.insert(1, "region", table.text("region"))
    for role in ("age", "pension", "start_age", "indexation", "spouse_share"):
        rows[role] = table.numbers(role)
    rows["pension"] *= table.numbers("times")
    rows = rows.fillna({"indexation": 0.0, "spouse_share": 0.0})
    spouse_sex = table.meanings("spouse_sex", sex_of, _NO_SEX).fillna(rows["sex"].map(OTHER_SEX))
    rows["spouse_sex"] = spouse_sex.where(rows.spouse_share > 0)
    rows["spouse_age"] = table.numbers("spouse_age")
    for age, birth in (("age", "date_of_birth"), ("spouse_age", "spouse_date_of_birth")):
        if year is not None:
            rows[age] = _ages(table, rows[age].to_numpy(), birth, year)
        elif birth in table.labels:
            rows[birth] = table.times(birth)
    for role in (role for role in ADJUSTMENTS if role in table.labels):
        rows[role] = table.numbers(role)
    if "status" in table.labels:
        rows["status"] = table.meanings("status", lambda label: STATUSES.get(compact(label)), _NO_STATUS)
        rows["start_age"] = rows["start_age"].mask(rows["status"] == "pensioner")
        is_deferred = rows["status"] == "deferred"
        table.faults.add(is_deferred & rows["start_age"].isna(), "it is deferred, with no start age.")
    check_members(rows, table)
    _remark_on_members(rows, table)
    return rows


def _lives(table: ListRows) -> pd.DataFrame:
    """Each row's id, which is its number if it has none, and its sex."""
    ids = table.text("id") if "id" in table.labels else table.body.index.astype(TEXT)
    return pd.DataFrame({"id": ids, "sex": table.meanings("sex", sex_of, _NO_SEX)}, table.body.index)


def _ages(table: ListRows, stated: Floats, role: str, year: int) -> Floats:
    """The ages that dates of birth give, and the stated ones where there is no date."""
    exact = year - table.times(role)
    if len(rows := table.body.index[np.abs(exact - stated) > 1]):
        found = f"the age is not that of {table.heading(role)} on 1 January {year}"
        table.remark(f"{found} in rows {listing(rows, 6)}. The date is used.")
    return np.where(np.isnan(exact), stated, exact)


def _remark_on_members(rows: pd.DataFrame, table: ListRows) -> None:
    has_spouse = rows.filter(["spouse_age", "spouse_date_of_birth"]).notna().any(axis=1)
    if twice := listing(rows.id[rows.id.duplicated() & (rows.id != "")].unique(), 6):
        table.remark(f"each row is valued as a life of its own, but these ids repeat: {twice}.")
    if ageless := listing(rows.index[(rows.spouse_share > 0) & ~has_spouse], 6):
        table.remark(f"the spouse has no age, and is given the member's, in rows {ageless}.")
    if has_spouse.any() and "spouse_share" not in table.labels:
        table.remark("with spouses' ages but no spouse_share, no spouse's pension is valued.")


def record_rows(table: ListRows) -> pd.DataFrame:
    """A row for each spell of observation, with its dates as years and whether it ended in death."""
    rows = _lives(table)
    rows = rows.join(spell_columns(table, rows["id"]))
    if "pension" in table.labels:
        rows["pension"] = table.numbers("pension")
    check_records(rows, table)
    return rows


def group_rows(table: ListRows) -> pd.DataFrame:
    """A row for each region that has a group."""
    rows = pd.DataFrame({"region": table.text("region"), "group": table.text("group")})
    spelled = one_spelling(rows["group"], table.grid.place, table.remarks)
    rows = rows.assign(group=rows["group"].map(spelled)).drop_duplicates()
    table.faults.refuse()
    if halves := listing(rows.index[(rows == "").any(axis=1)], 6):
        table.remark(f"left out rows {halves}, which lack a region or a group.")
    rows = rows[(rows != "").all(axis=1)]
    if rows.empty:
        raise DataError(f"{table.grid.place} has no row with both a region and a group.")
    if len(twice := rows.region[rows.region.duplicated()]):
        raise DataError(f"{table.grid.place} puts {twice.iloc[0]} in two groups.")
    return rows


def curve_rows(table: ListRows) -> pd.DataFrame:
    """The yearly spot rate at each maturity, in years."""
    maturities = _maturities(table)
    role = next(role for role in ("rate", "continuous", "discount", "forward") if role in table.labels)
    values, order = table.numbers(role), np.argsort(maturities)
    table.faults.add(np.isnan(maturities + values), "it lacks its maturity or its rate.")
    table.faults.add(pd.Series(maturities).duplicated(), "the maturity {} is given twice.", maturities)
    is_too_high = (values > 2) & (role == "discount")
    table.faults.add(is_too_high, "{} is no discount factor. Is its scale 100?", values)
    table.faults.refuse()
    at_once = values[maturities == 0]
    if at_once.size and at_once[0] not in (0, 1):
        found = f"left out the value {at_once[0]:g} at the maturity 0"
        table.remark(f"{found}. If it is the first year's, give the maturities shift = 1 in a recipe.")
    maturities, values = maturities[order][maturities[order] > 0], values[order][maturities[order] > 0]
    with np.errstate(all="ignore"):
        if role == "forward":
            values = np.cumprod((1 + values) ** -np.diff(maturities, prepend=0), dtype=float)
        elif role == "continuous":
            values = np.expm1(values)
        rates = values ** (-1 / maturities) - 1 if role in ("discount", "forward") else values
    check_interest(rates, table.grid.place, [("columns", table.sheet.name(table.having(role)[0]), "scale")])
    return pd.DataFrame({"maturity": maturities, "rate": rates})


def _maturities(table: ListRows) -> Floats:
    """In years. A bare number is in the unit of its column's scale."""
    column = table.having("maturity")[0]
    scale = table.columns[column].scale

    def in_years(label: str) -> str | None:
        if not (match := _MATURITY.fullmatch(label)):
            return None
        per_year = 12 if match["months"] else 1 if match["years"] else scale or 1
        return str(float(match["number"].replace(",", ".")) / per_year)

    found = table.meanings("maturity", in_years, "is no maturity, such as 10, 10Y or 6M.").to_numpy(float)
    if (found > LONGEST_MATURITY).any():
        raise Question(
            f"{table.grid.place}: a maturity of {np.nanmax(found):g} is no number of years.",
            "Give the column a scale in a recipe: 12 for months.",
            [("columns", table.sheet.name(column), "scale")],
        )
    return found + (table.columns[column].shift or 0)


def standard_rows(table: ListRows) -> pd.DataFrame:
    """The first age of each band of a standard population, and its size."""
    bands = table.meanings("age", parse_age, "is no age, such as 65, 1-4 or 100+.")
    sizes = table.numbers("size")
    table.faults.add(bands.isna(), "it has no age.")
    table.faults.add(np.isnan(sizes), "it lacks the size.")
    table.faults.add((sizes < 0) | np.isinf(sizes), "a size is finite and not negative, unlike {}.", sizes)
    table.faults.refuse()
    rows = pd.DataFrame(bands.tolist()).assign(size=sizes).rename(columns={"lower": "age"})
    rows = rows.sort_values("age", ignore_index=True)
    check_standard(rows, table)
    return rows[["age", "size"]]
