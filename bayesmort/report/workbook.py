"""Tables as an Excel workbook, in which text stays text."""

import os
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from bayesmort.files import atomic_path

MOST_ROWS = 1_048_575
"""Under the headings of one worksheet."""


class Worksheet(NamedTuple):
    """A table whose first `keys` columns stay in view. Numbers take their column's format, or `other`."""

    table: pd.DataFrame
    keys: int
    formats: Mapping[str, str]
    other: str = "General"


def write_workbook(
    path: str | os.PathLike[str], about: Mapping[str, str], sheets: Mapping[str, Worksheet]
) -> None:
    """Write a sheet of notes, and then the tables. One that is too long goes on in further sheets."""
    options = {
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "use_zip64": True,
    }
    with atomic_path(path) as scratch:
        book = Workbook(scratch, options)
        notes, wrapped = book.add_worksheet("About"), {"text_wrap": True, "valign": "top"}
        notes.set_column(0, 0, 22, book.add_format(wrapped | {"bold": True}))
        notes.set_column(1, 1, 110, book.add_format(wrapped))
        notes.fit_to_pages(1, 0)
        for row, texts in enumerate(about.items()):
            for column, text in enumerate(texts):
                notes.write_string(row, column, text)
        for name, sheet in sheets.items():
            for part, start in enumerate(range(0, len(sheet.table), MOST_ROWS)):
                rows = sheet.table.iloc[start : start + MOST_ROWS]
                _add_table(book, f"{name} {part + 1}" if part else name, sheet._replace(table=rows))
        try:
            book.close()
        except FileCreateError as error:
            raise OSError(str(error)) from error


def _add_table(book: Workbook, name: str, sheet: Worksheet) -> None:
    table, page = sheet.table, book.add_worksheet(name)
    writers = []
    for column, (heading, values) in enumerate(table.items()):
        numeric = pd.api.types.is_numeric_dtype(values)
        pattern = (
            "0" if pd.api.types.is_integer_dtype(values) else sheet.formats.get(str(heading), sheet.other)
        )
        width = 12 if numeric else min(max(10, values.str.len().max() + 2), 40)
        page.set_column(column, column, width, book.add_format({"num_format": pattern if numeric else "@"}))
        style = {"bold": True, "bottom": 1, "bg_color": "#e3e7ec", "align": "right" if numeric else "left"}
        page.write(0, column, heading, book.add_format(style))
        writers.append(page.write_number if numeric else page.write_string)
    for row, cells in enumerate(table.itertuples(index=False), 1):
        for column, (write, cell) in enumerate(zip(writers, cells, strict=True)):
            if not pd.isna(cell):
                write(row, column, cell)
    page.freeze_panes(1, sheet.keys)
    page.autofilter(0, 0, len(table), sheet.keys - 1)
