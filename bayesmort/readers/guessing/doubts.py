"""Ask about a column whose heading or title says that it is not what it was taken for."""

import re
from collections.abc import Container, Iterator, Mapping

from bayesmort.data.words import plain
from bayesmort.readers.containers.grid import Sheet
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.recipe import IGNORE, Column
from bayesmort.readers.spelling.vocabulary import WORDS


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


def _texts(sheet: Sheet, name: str, column: Column, title: list[str]) -> list[str]:
    """What speaks of a column. One that is not used matters only if it tells the rows apart."""
    at = sheet.find(name)[0]
    if column.role != IGNORE:
        return [sheet.header[at], *title]
    labels = sheet.body[at].unique()
    return [sheet.header[at], *labels[:12]] if len(labels) > 1 else []
