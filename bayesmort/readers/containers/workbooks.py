"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile

import pandas as pd
from python_calamine import CalamineWorkbook

from bayesmort.data import limits
from bayesmort.data.selection import require_present
from bayesmort.readers.containers.frames import cell_text, decoding
from bayesmort.readers.containers.grid import TEXT, CellGrid

_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def read_workbook(file: str, content: bytes, sheets: tuple[str, ...]) -> list[CellGrid]:
    """These worksheets, or all."""
    grids = []
    with decoding(file, "a workbook"):
        if content.startswith(b"PK"):
            _check_extent(file, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        require_present(sheets, workbook.sheet_names, "sheet", file)
        for name in sheets or workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) or [[""]]
            limits.check_table(len(rows), len(rows[0]), file)
            texts = [[cell_text(cell) for cell in row] for row in rows]
            # Numbers stored as text are as ambiguous as those in a text file.
            as_text = any(isinstance(c, str) and _AMBIGUOUS.fullmatch(c) for row in rows for c in row)
            cells = pd.DataFrame(texts, range(1, len(rows) + 1), dtype=TEXT)
            grids.append(CellGrid(file, name, cells, is_typed=not as_text))
    return grids


def _check_extent(file: str, content: bytes) -> None:
    """The decoder allocates the whole rectangle out to the farthest cell that has a value."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                filled_cell = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>'
                cells = re.findall(filled_cell, archive.read(member))
                letters = max((cell[0] for cell in cells), key=lambda name: (len(name), name), default=b"A")
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                limits.check_table(max((int(cell[1]) for cell in cells), default=0), columns, file)
