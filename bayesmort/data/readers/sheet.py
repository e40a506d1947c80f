"""A table of text cells with its header found: what every file format is turned into."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from bayesmort.data.readers.labels import Heading, parse_heading
from bayesmort.data.readers.numbers import is_missing_mark, is_number
from bayesmort.errors import DataError

TEXT = "string[pyarrow]"
HEADER_SEARCH_ROWS = 200
# Eurostat packs its key columns into one: "freq,unit,sex,age,geo\TIME_PERIOD".
_PACKED = re.compile(r"(?:\w{1,40},){1,20}\w{1,40}\\\w+")


class NoTableError(DataError):
    """Nothing here looks like mortality data. In a folder or a workbook, that part is passed over."""


@dataclass
class Sheet:
    file: str
    name: str  # of the worksheet or R object, if any
    title: list[list[str]]
    header: list[str]
    body: pd.DataFrame  # stripped text; columns 0, 1, ...; indexed by row number in the file
    delimiter: str = ""  # none for formats that store numbers as numbers
    facts: Mapping[str, str] = field(default_factory=dict)  # what the file format itself states

    @property
    def place(self) -> str:
        return f"{self.file} [{self.name}]" if self.name else self.file

    def locate(self, row: int, column: int | None = None) -> str:
        """Name a row, given by its number in the file, or a cell in it."""
        if column is None:
            return f"{self.place}, row {row}"
        return f"{self.place}, row {row}, column {self.header[column] or column + 1!r}"


class Header(NamedTuple):
    cells: list[str]
    title: list[list[str]]
    first_body_row: int
    score: int


def find_header(rows: Sequence[list[str]], mapped: Iterable[str] = ()) -> Header | None:
    """The last row of known headings before the numbers begin. `mapped` are headings the user named."""
    named = {name.casefold() for name in mapped}
    best = None
    for index, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        score = _score(row, named)
        if best and score <= best.score and sum(is_number(c) or is_missing_mark(c) for c in row if c) >= 2:
            break
        if best and _names_the_keys(row, best.cells):
            keys = [
                own or above for own, above in zip(row + [""] * len(best.cells), best.cells, strict=False)
            ]
            best = best._replace(cells=keys, first_body_row=index + 1)
        elif score >= 2:
            best = Header(
                _under(rows[index - 1], row) if index else row, list(rows[:index]), index + 1, score
            )
    return best


def unpack_keys(sheet: Sheet) -> Sheet:
    packed = next((at for at, cell in enumerate(sheet.header) if _PACKED.fullmatch(cell)), None)
    if packed is None or sheet.body.empty:
        return sheet
    names = sheet.header[packed].split(",")
    parts = (
        sheet.body[packed].str.split(",", n=len(names) - 1, expand=True).reindex(columns=range(len(names)))
    )
    body = pd.concat(
        [parts.astype(TEXT).fillna(""), sheet.body.drop(columns=packed)], axis=1, ignore_index=True
    )
    return replace(sheet, header=names + sheet.header[:packed] + sheet.header[packed + 1 :], body=body)


def no_table(place: str, rows: Sequence[list[str]]) -> NoTableError:
    first = next((" | ".join(row) for row in rows if any(row)), "")
    if not first:
        return NoTableError(f"{place} is empty.")
    return NoTableError(
        f"{place} has no header row that names ages and years (it starts {first[:80]!r}). Name the columns "
        "age, year, deaths and exposure, or map yours with --column age=HEADER; a "
        "matrix needs its years as labels."
    )


def _score(row: list[str], named: set[str]) -> int:
    """How many cells are known headings; 0 for a row whose numbers are not all years or rising ages."""
    row = [name for cell in row for name in (cell.split(",") if _PACKED.fullmatch(cell) else [cell])]
    headings = [parse_heading(cell) for cell in row]
    numbers = [heading for cell, heading in zip(row, headings, strict=True) if is_number(cell)]
    if not all(heading.year for heading in numbers):
        ages = [heading.age.lower for heading in numbers if heading.age]
        rising = ages == sorted(set(ages)) and (len(ages) >= 5 or not row[0])
        if len(ages) < len(numbers) or not (rising or any(heading.key == "year" for heading in headings)):
            return 0
    return sum(h != Heading() or cell.casefold() in named for cell, h in zip(row, headings, strict=True))


def _names_the_keys(row: list[str], above: list[str]) -> bool:
    """Eurostat's workbooks put the years on one row and the names of the key columns on the next."""
    filled = [cell for cell in row if cell]
    return (
        bool(filled)
        and all(re.search(r"\((Labels|Codes)\)$", cell) for cell in filled)
        and any(parse_heading(cell).year for cell in above)
    )


def _under(above: list[str], row: list[str]) -> list[str]:
    """Join a two-row header, whose upper cells span the blank ones to their right."""
    upper = [parse_heading(cell) for cell in above]
    if not any(heading.sex or heading.quantity or heading.year for heading in upper[1:]):
        return row
    if any(cell and heading == Heading() for cell, heading in zip(above[1:], upper[1:], strict=True)):
        return row
    if sum(map(bool, above)) == 2 and upper[0].key == "sex":
        return row
    joined, span = [], ""
    for top, cell in zip(above + [""] * len(row), row, strict=False):
        if top:
            span = top if parse_heading(top).holds_values and parse_heading(top).quantity != "value" else ""
        if parse_heading(top).key:
            joined.append(top)
        elif span and cell and not parse_heading(cell).key:
            joined.append(f"{cell} {span}")
        else:
            joined.append(cell)
    return joined
