"""A scheme's records: a row for each spell in which a life was observed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import pandas as pd

from bayesmort.actuarial.experience.factors import factor_values
from bayesmort.actuarial.experience.sample import sample_records
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, notify
from bayesmort.readers import Reading, examine
from bayesmort.readers.containers.grid import format_runs
from bayesmort.readers.opening import Source
from bayesmort.readers.options import ReadArguments
from bayesmort.readers.recipes.lists import ListRows
from bayesmort.readers.recipes.recipe import TableRecipe
from bayesmort.readers.recipes.recipe_file import Recipe, RecipeSource
from bayesmort.readers.spelling.headings import list_role


@dataclass(frozen=True, eq=False)
class Records:
    """What `read_records` gives.

    Attributes
    ----------
    spells : DataFrame
        id, sex, born, entry, exit, is_dead and perhaps pension, indexed by row number in the file. Times are
        years with their fractions, and one who is still there may have no exit.
    factors : DataFrame
        For the same rows, each rating factor: text, or numbers that are to be cut into bands.
    source : str
        What messages call the file.
    has_years : bool
        False for records of ages alone. Everyone is then born at time 0.
    has_days : bool
        Whether the times are days of the calendar.
    bad_rows : DataFrame
        The id and fault of each row that cannot be a spell, by its number. They are not among the `spells`.
    recipe : str
        How the file was read.
    """

    spells: pd.DataFrame
    factors: pd.DataFrame
    source: str
    has_years: bool = True
    has_days: bool = True
    bad_rows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["id", "fault"]))
    recipe: str = ""


def read_records(
    source: Source,
    *,
    factors: Sequence[str] = (),
    dead: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    recipe: RecipeSource | None = None,
) -> Records:
    """Read a file of records. Its bad rows are kept apart, and `experience` names them.

    Parameters
    ----------
    source : path or DataFrame
        A table with id, sex, date_of_birth, entry_date, exit_date and status, and perhaps pension.
        Dates may be decimal years, and entry_age and exit_age may stand in for them. "sample" stands for
        `sample_records`.
    factors : sequence of str
        The headings of the rating factors. "pension" is the pension, whatever its heading.
    dead : sequence of str
        Statuses that mean death, beside the usual words.
    columns, sheet, encoding, decimal, date_order, recipe : optional
        As in `read_members`.
    """
    is_made_up = isinstance(source, str) and source == "sample"
    source = sample_records() if is_made_up else source
    named = [name for name in factors if not _is_the_pension(name, columns)]
    if taken := [name for name in named if list_role("records", name) not in (None, "region", "factor")]:
        raise DataError(
            f"{taken[0]!r} cannot be a factor: it is the records' {list_role('records', taken[0])}."
        )
    deaths = TableRecipe(labels={"status": dict.fromkeys(dead, "dead")} if dead else {})
    arguments: ReadArguments = {
        "covariates": named,
        "columns": columns,
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
        "date_order": date_order,
        "recipe": _edited(Recipe.load(recipe or {}), deaths),
    }
    reading, bad_rows = _read_good_rows(source, arguments)
    for notice in [] if is_made_up else reading.notices:
        notify(notice)
    table, rows = cast(ListRows, reading.drafts[0].rows), cast(pd.DataFrame, reading.rows)
    values = factor_values(table, named)
    if len(named) < len(factors):
        if "pension" not in rows:
            raise DataError(f"{table.grid.place} has no pension: map it with --column pension=HEADING.")
        values.insert(0, "pension", rows["pension"])
    roles = set(table.labels)
    return Records(
        spells=_spells(rows),
        factors=values,
        source="made-up records" if is_made_up else table.grid.place,
        has_years="entry_date" in rows,
        has_days=table.recipe.dates != "years"
        and {"date_of_birth", "entry_date"} <= roles
        and bool({"exit_date", "death_date"} & roles),
        bad_rows=bad_rows,
        recipe="" if is_made_up else str(reading.recipe),
    )


def _is_the_pension(factor: str, columns: Mapping[str, str] | None) -> bool:
    """Whether a factor's name stands for the amount of the pension."""
    if columns and "pension" in columns:
        return factor in ("pension", columns["pension"])
    return list_role("records", factor) == "pension"


def _edited(recipe: Recipe, changes: TableRecipe) -> Recipe:
    tables = (replace(table.updated(changes), questions={}) for table in recipe.tables or [TableRecipe()])
    return Recipe(recipe.kind, tuple(tables))


def _read_good_rows(source: Source, arguments: ReadArguments) -> tuple[Reading, pd.DataFrame]:
    """The reading without the bad rows, and the id and fault of each of those."""
    reading = examine(source, "records", **arguments)
    notices, table = reading.notices, reading.drafts[0].rows if reading.drafts else None
    bad_rows = pd.DataFrame(columns=["id", "fault"])
    if reading.error and isinstance(table, ListRows) and 0 < len(table.faults.reasons) < len(table.body):
        faults = table.faults.reasons
        bad_rows = pd.DataFrame({"id": table.text("id").loc[faults.index], "fault": faults})
        without = TableRecipe(left_out={format_runs(faults.index): "bad rows"})
        first_error = reading.error
        arguments["recipe"] = _edited(reading.recipe, without)
        reading = examine(source, "records", **arguments)
        reading.error = reading.error and first_error
    if reading.error:
        raise reading.error
    reading.notices = notices
    return reading, bad_rows


def _spells(rows: pd.DataFrame) -> pd.DataFrame:
    unit = "date" if "entry_date" in rows else "age"
    spells = pd.DataFrame(
        {
            "id": rows["id"],
            "sex": rows["sex"].fillna("total").astype("category"),
            "born": rows.get("date_of_birth", 0.0),
            "entry": rows[f"entry_{unit}"],
            "exit": rows[f"exit_{unit}"],
            "is_dead": rows["status"] == "dead",
        }
    )
    if "pension" not in rows:
        return spells
    if len(lacking := rows.index[rows["pension"].isna()]):
        notify(f"Rows {listing(lacking, 6)} have no pension, so they count by lives but not by amounts.")
    return spells.assign(pension=rows["pension"].fillna(0))
