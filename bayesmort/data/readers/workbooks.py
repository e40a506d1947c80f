"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile

import pandas as pd
from python_calamine import CalamineWorkbook

from bayesmort.data import limits
from bayesmort.data.readers.frames import cell_text, decoding
from bayesmort.data.readers.headers import find_header, no_table
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import TEXT, Sheet
from bayesmort.data.selection import listing, require_present

_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def read_grids(file: str, content: bytes, sheets: tuple[str, ...]) -> dict[str, list[list[object]]]:
    """The raw cells of these worksheets, or of all, by name."""
    with decoding(file, "a workbook"):
        if content.startswith(b"PK"):
            _check_extent(file, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        require_present(sheets, workbook.sheet_names, "sheet", file)
        return {
            name: [list(row) for row in workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)]
            for name in sheets or workbook.sheet_names
        }


def read_workbook(file: str, content: bytes, options: ReadOptions, remarks: list[str]) -> list[Sheet]:
    """The worksheets that hold a table."""
    grids = read_grids(file, content, options.sheets)
    sheets, refusals = [], {}
    for name, grid in grids.items():
        rows = [[cell_text(cell) for cell in row] for row in grid]
        header = find_header(rows, options.words)
        if header is None:
            refusals[name] = no_table(f"{file} [{name}]", rows)
            continue
        body = pd.DataFrame(rows, dtype=TEXT).iloc[header.first_body_row :]
        body.index += 1
        # Numbers stored as text are as ambiguous as those in a text file.
        as_text = any(isinstance(c, str) and _AMBIGUOUS.fullmatch(c) for row in grid for c in row)
        sheets.append(Sheet(file, name, header.title, header.tiers, body, "\t" if as_text else ""))
    if not sheets or (refusals and options.sheets):
        raise next(iter(refusals.values()), no_table(file, []))
    if refusals:
        remarks.append(f"{file}: passed over sheets without a table: {listing(refusals)}.")
    return sheets


def _check_extent(file: str, content: bytes) -> None:
    """The decoder allocates the whole rectangle out to the farthest cell that has a value."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                cells = re.findall(
                    rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(member)
                )
                letters = max((cell[0] for cell in cells), key=lambda name: (len(name), name), default=b"A")
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                limits.check_table(max((int(cell[1]) for cell in cells), default=0), columns, file)
