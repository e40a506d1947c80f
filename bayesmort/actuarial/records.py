"""A file with a row for each record, read so that no row is lost and every bad one is named."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.data.readers import numbers
from bayesmort.data.readers.formats import read_sheets
from bayesmort.data.readers.frames import cell_text, frame_sheet
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import TEXT, NoTableError, Sheet
from bayesmort.data.readers.sources import File, Unpacker
from bayesmort.data.readers.text import decode
from bayesmort.data.selection import listing
from bayesmort.data.words import plain
from bayesmort.errors import DataError, notify
from bayesmort.lifetable.table import Floats

Source = str | os.PathLike[str] | pd.DataFrame
RoleOf = Callable[[str], str | None]
"""What a column with this heading holds, if anything that is read."""
Rows = dict[int, list[str]]
"""The cells of each row, by its number in the file."""

HEADER_ROWS, MOST_NAMED = 100, 20
_SPACES = " "
_UNITS = r"(?i)^(?:eur|gbp|usd|chf|[dns][ko]k|sek|[acn][auz]d)|(?:eur|gbp|usd|chf|[dns][ko]k|sek|kr\.?|years|yrs)$|[$£€¥%]"  # noqa: E501
_TOTAL = re.compile(r"(grand )?(total[es]?|sum|summe|gesamt|totaal|insgesamt)\b")
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_BINARY = (b"PAR1", b"%PDF", b"RDX", b"RDA", b"X\n\0", b"<stata_dta>", b"$FL", b"\x89", b"SQLite")


@dataclass(frozen=True)
class Layout:
    """What the user says of a file, as in `bayesmort.read`. `columns` gives the heading for a role."""

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    @property
    def options(self) -> ReadOptions:
        """The same for the readers of mortality data, which check it."""
        sheets = (self.sheet,) if self.sheet else ()
        return ReadOptions(sheets=sheets, encoding=self.encoding, decimal=self.decimal)


class Faults:
    """The bad rows of a file, gathered so that one message names them all."""

    def __init__(self, place: str, rows: ArrayLike, names: ArrayLike | None = None) -> None:
        self._place, self._rows = place, np.asarray(rows)
        self._names = None if names is None else np.asarray(names)
        self._found: dict[int, str] = {}

    def add(self, bad: ArrayLike, fault: str, values: ArrayLike | None = None) -> None:
        """Note a fault of the rows that have none yet. Its {} stands for each row's own value."""
        if not len(positions := np.flatnonzero(bad)):
            return
        shown = [""] * len(positions) if values is None else np.asarray(values)[positions].tolist()
        for position, value in zip(positions.tolist(), shown, strict=True):
            text = f"{value:g}" if isinstance(value, float) else repr(str(value)[:40])
            self._found.setdefault(position, fault.replace("{}", text))

    def refuse(self) -> None:
        """Raise an error if any row is bad."""
        if not (positions := sorted(self._found)):
            return
        lines = [f"{self._place} has {len(positions):,} bad row{'s' * (len(positions) > 1)}:"]
        for position in positions[:MOST_NAMED]:
            name = "" if self._names is None else str(self._names[position])[:40]
            lines.append(
                f"  row {self._rows[position]}{f' (id {name})' * bool(name)}: {self._found[position]}"
            )
        if later := self._rows[positions[MOST_NAMED:]].tolist():
            lines.append(f"  and rows {listing(later, 200)}")
        raise DataError("\n".join(lines))


class Records:
    """One table of a file, whose columns go by their roles.

    Attributes
    ----------
    sheet : Sheet
        Its cells, as text.
    faults : Faults
        Those found so far.
    """

    def __init__(self, sheet: Sheet, role_of: RoleOf, layout: Layout, ragged: Sequence[int] = ()) -> None:
        self.sheet, self._decimal = sheet, layout.decimal
        self.columns: dict[str, int] = {}
        for column, role in enumerate(_roles(sheet.header, role_of, layout)):
            if role in self.columns:
                first, second = sheet.header[self.columns[role]], sheet.header[column]
                raise DataError(
                    f"{sheet.place}: both {first!r} and {second!r} could be the {role}. Choose with "
                    f"--column {role}=HEADING, or remove one."
                )
            if role:
                self.columns[role] = column
        for role, heading in layout.columns.items():
            if role not in self.columns:
                raise DataError(f"{sheet.place} has no column {heading!r}: it has {listing(sheet.header)}.")
        self.faults = Faults(sheet.place, sheet.body.index, self.text("id") if "id" in self.columns else None)
        self.faults.add(
            sheet.body.index.isin(ragged),
            "its cells do not match the header's. Is a separator missing, or inside a number or a name?",
        )

    def heading(self, role: str) -> str:
        """The heading of a role's column, or nothing."""
        return self.sheet.header[self.columns[role]] if role in self.columns else ""

    def text(self, role: str) -> pd.Series:
        """A role's cells, which are all empty if it has no column."""
        if role not in self.columns:
            return pd.Series("", self.sheet.body.index, TEXT)
        return self.sheet.body[self.columns[role]]

    def numbers(self, roles: Sequence[str], amount: str | None = None) -> dict[str, Floats]:
        """These roles' cells as numbers with one decimal mark. A missing or bad cell gives NaN.

        The role `amount` may have thousands separators.
        """
        body = pd.DataFrame(index=self.sheet.body.index)
        for role in (role for role in roles if role in self.columns):
            cells = self.text(role).str.replace(_UNITS, "", regex=True).str.strip()
            # A letter after a number is a flag in published data, but here it may be a unit, as in 12 k.
            good = numbers.are_numbers(cells) & ~cells.str.contains(r"[^\W\d]\)?$").to_numpy(bool)
            marks = [cell for cell in cells[~good].unique() if is_blank(cell)]
            bad = ~good & ~cells.isin(marks).to_numpy(bool)
            self.faults.add(bad, f"{self.heading(role)} {{}} is not a number.", self.text(role))
            body[self.columns[role]] = cells.where(good, "")
        clean = replace(self.sheet, body=body)
        decimal = self._decimal or numbers.decimal_mark(clean, list(body.columns))
        found = {role: np.full(len(body), np.nan) for role in roles}
        for role in (role for role in roles if role in self.columns):
            found[role] = numbers.parse_numbers(clean, self.columns[role], decimal)
            if role == amount and not self._decimal:
                numbers.refuse_lost_thousands(clean, self.columns[role], decimal, found[role])
        return found


def is_blank(cell: str) -> bool:
    """Whether a cell says that it has no value. A spreadsheet's error or a query says that one is unknown."""
    return numbers.is_missing_mark(cell) and not cell.startswith(("#", "?"))


def open_file(source: str | os.PathLike[str]) -> File:
    """The bytes of one file, which may be compressed."""
    files = list(Unpacker((), []).files(source))
    if len(files) != 1:
        raise DataError(f"{os.fspath(source)} holds {len(files)} files: name the one to read.")
    return files[0]


def read_records(source: File | pd.DataFrame, role_of: RoleOf, layout: Layout, wanted: str) -> list[Records]:
    """The tables in a file whose header names two or more roles. `wanted` says what a header should hold."""
    options, remarks = layout.options, list[str]()
    if isinstance(source, pd.DataFrame):
        return [Records(frame_sheet("The DataFrame", "", source), role_of, layout)]
    file, content = source.name, source.content
    if content.startswith(_OTHER_BINARY):
        return [Records(sheet, role_of, layout) for sheet in read_sheets(file, content, options, remarks)]

    def header_of(rows: Rows) -> tuple[int, int]:
        """The most roles that one of the first rows names, and that row's number."""
        first = [number for number, _ in zip(rows, range(HEADER_ROWS), strict=False)]
        counts = {number: len(set(_roles(rows[number], role_of, layout)) - {None}) for number in first}
        return max(((count, number) for number, count in counts.items()), key=lambda x: x[0], default=(0, 0))

    if content.startswith(_WORKBOOK):
        grids = _worksheets(file, content, options.sheets)
    else:
        text = re.sub(r"\r+\n?", "\n", decode(file, content, layout.encoding, remarks)).replace("\ufeff", "")
        text = text.rstrip("\x1a\0")
        head = "\n".join(text.split("\n", HEADER_ROWS)[:HEADER_ROWS])
        delimiter = max(",;\t|" + _SPACES, key=lambda mark: header_of(_split(file, head, mark, False))[0])
        grids = {"": (_split(file, text, delimiter, True), delimiter)}
    found = []
    for name, (rows, delimiter) in grids.items():
        count, header = header_of(rows)
        if count >= 2:
            sheet, ragged = _sheet(file, name, rows, header, delimiter)
            found.append(Records(sheet, role_of, layout, ragged))
    if not found:
        start = next((" | ".join(row) for rows, _ in grids.values() for row in rows.values()), None)
        if start is None:
            raise NoTableError(f"{file} is empty.")
        raise NoTableError(f"{file} has no header row (it starts {start[:80]!r}). {wanted}")
    for remark in remarks:
        notify(remark)
    return found


def _roles(header: Sequence[str], role_of: RoleOf, layout: Layout) -> list[str | None]:
    """Each column's role. One that the user gave to a heading goes to no other."""
    given = {plain(heading): role for role, heading in layout.columns.items()}
    guessed = [role_of(cell) if len(cell) < 120 else None for cell in header]
    return [
        given.get(plain(cell[:200])) or (None if role in layout.columns else role)
        for cell, role in zip(header, guessed, strict=True)
    ]


def _worksheets(file: str, content: bytes, chosen: tuple[str, ...]) -> dict[str, tuple[Rows, str]]:
    from bayesmort.data.readers.workbooks import read_grids

    found = {}
    for name, grid in read_grids(file, content, chosen).items():
        rows = {number: [cell_text(cell) for cell in row] for number, row in enumerate(grid, 1)}
        # Numbers stored as text are as ambiguous as those in a text file.
        texts = (cell for row in grid for cell in row if isinstance(cell, str))
        as_text = any(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) for cell in texts)
        found[name] = {number: row for number, row in rows.items() if any(row)}, "\t" if as_text else ""
    return found


def _split(file: str, text: str, delimiter: str, strict: bool) -> Rows:
    """The rows that are not empty. Unless it is `strict`, an open quote swallows the rows after it."""
    if delimiter == _SPACES:
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    elif '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows, number = {}, 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows[number] = cells
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(f"{file}, row {number} cannot be split ({error}). Check its quotes.") from error
    return rows


def _sheet(file: str, name: str, rows: Rows, header: int, delimiter: str) -> tuple[Sheet, list[int]]:
    """The table under a header, and the numbers of the rows whose cells cannot be matched to it."""
    headings, title = rows[header], [row for number, row in rows.items() if number < header]
    body = {number: row for number, row in rows.items() if number > header and row != headings}
    place = f"{file} [{name}]" if name else file
    for number in reversed(list(body)):
        if not _is_closing(body[number], delimiter):
            break
        notify(f"{place}, row {number} was read as a total or a note: {' '.join(body.pop(number))[:60]!r}.")
    usual = Counter(map(len, body.values())).most_common(1)[0][0] if body else 0
    width, fewest = len(headings), len(headings) if delimiter == _SPACES else 0
    ragged = [
        number
        for number, row in body.items()
        if any(row[width:]) or len(row) > max(width, usual) or len(row) < fewest
    ]
    cells = [row if len(row) == width else (row + [""] * width)[:width] for row in body.values()]
    frame = pd.DataFrame(cells, index=list(body), columns=range(width), dtype=TEXT)
    return Sheet(file, name, title, [headings], frame, delimiter), ragged


def _is_closing(row: list[str], delimiter: str) -> bool:
    """Whether a row at the end is a total, or a line of prose."""
    filled = [cell for cell in row if cell]
    if _TOTAL.match(plain(filled[0][:40])):
        return delimiter == _SPACES or all(map(numbers.is_number, filled[1:]))
    is_prose = re.match(r"#\s|\*|(?i:source|notes?|quelle|fonte)\b", filled[0]) or filled[0].count(" ") >= 3
    return bool(is_prose) and not any(map(numbers.is_number, filled[1:]))
