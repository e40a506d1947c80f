"""Ask about a column whose heading or title says that it is not what it was taken for."""

import re
from collections.abc import Container, Iterator, Mapping

from bayesmort.data.selection import listing
from bayesmort.data.words import plain
from bayesmort.readers.containers.grid import Sheet
from bayesmort.readers.guessing.context import TableContext
from bayesmort.readers.questions import Question, column_cure
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.recipe import IGNORE, Column
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import OTHER_DAY, parse_period
from bayesmort.readers.spelling.vocabulary import WORDS, mentions


def doubts(
    sheet: Sheet, columns: Mapping[str, Column], said: Container[int], title: list[str], kind: str
) -> Iterator[Question]:
    """The doubts of words.toml that a recipe's columns raise. One that the user gives a role raises none."""
    for doubt in (doubt for doubt in WORDS["doubts"] if kind in doubt["kinds"]):
        for name, column in columns.items():
            if column.role not in doubt["roles"] or any(at in said for at in sheet.find(name)):
                continue
            for text in _texts(sheet, name, column, title if doubt.get("in_title") else []):
                is_excused = "unless" in doubt and re.search(doubt["unless"], plain(f"{name} {text}"))
                if re.search(doubt["words"], plain(text)) and not is_excused:
                    cause = f"{sheet.grid.place}: {text[:80]!r} {doubt['says']}"
                    advice = f"Give the column {name!r} its role in a recipe, if it can be used."
                    yield Question(cause, advice, [("columns", name)])
                    break


def part_of_a_year(table: KeyedRows, said: Container[int], context: TableContext) -> Iterator[Question]:
    """Deaths may be a quarter's if the title says so, or if their dates do not mark whole years."""
    days = [period.day for period in set(table.periods)]
    lines = [*context.lines, *context.names, *(note for note in context.notes if mentions("caveat", note))]
    signs = [repr(line[:80]) for line in lines if mentions("part_of_a_year", line)]
    asked = [at for at, heading in table.values.items() if heading.quantity in ("deaths", "value")]
    labels = table.keys["year"].labels if "year" in table.keys else [""]
    are_months = all(re.fullmatch(r"\d{4}[-/](0\d|1[0-2])", label) for label in labels)  # or 2009 to 2012
    if are_months or OTHER_DAY in days or days in (["middle"], ["december"]):
        signs, asked = ["their date"], table.having("year") or asked
    if signs and not any(at in said for at in asked):
        names = [name for name in table.recipe.columns if set(table.sheet.find(name)) & set(asked)]
        cause = f"{table.grid.place}: by {signs[0]}, the deaths may be those of part of a year."
        advice = f"Sum them to years or, if they are a year's, give {listing(names, 4)} a role in a recipe."
        yield Question(cause, advice, [("columns", name) for name in names])


def rival_years(table: KeyedRows, said: Container[int]) -> Iterator[Question]:
    """A wordy heading, such as 'Year of registration', does not outrank another column of years."""
    sheet, at = table.sheet, min(table.having("year"), default=None)
    if at is None or at in said or parse_heading(sheet.header[at]).key:
        return
    for other in table.having(IGNORE):
        labels = sheet.body[other].unique()
        are_years = other not in said and len(labels) > 1 and all(map(parse_period, labels))
        if are_years and not sheet.body[other].equals(sheet.body[at]):
            names = [sheet.name(at), sheet.name(other)]
            cause = f"{table.grid.place}: {names[0]!r} and {names[1]!r} could be the year."
            cures = [column_cure("year", name) for name in names]
            yield Question(cause, "Choose with --column.", [("columns", name) for name in names], cures)


def _texts(sheet: Sheet, name: str, column: Column, title: list[str]) -> list[str]:
    """What speaks of a column. One that is not used matters only if it tells the rows apart."""
    at = sheet.find(name)[0]
    if column.role != IGNORE:
        return [sheet.header[at], *title]
    labels = sheet.body[at].unique()
    return [sheet.header[at], *labels[:12]] if len(labels) > 1 else []
