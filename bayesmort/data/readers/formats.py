"""Recognise a file's format from its first bytes, and turn it into sheets."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from bayesmort.data import limits
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import TEXT, Sheet, find_header, no_table
from bayesmort.data.readers.text import read_text
from bayesmort.data.selection import require_present
from bayesmort.errors import DataError

_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def read_sheets(file: str, content: bytes, options: ReadOptions, remarks: list[str]) -> list[Sheet]:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(file, content, options, remarks)
    if content.startswith(b"PAR1"):
        return [frame_sheet(file, "", _read_parquet(file, content))]
    if re.match(rb"RD[XA][23]\n|X\n\0\0\0", content):
        from bayesmort.data.readers.rfiles import read_r

        return read_r(file, content, options)
    return [read_text(file, content, options, remarks)]


def frame_sheet(file: str, name: str, frame: pd.DataFrame, **facts: str) -> Sheet:
    """A DataFrame as a sheet. Its index counts as a column when it is named, or labels a matrix."""
    header = [" ".join(map(_text, label if isinstance(label, tuple) else [label])) for label in frame.columns]
    columns: list[Any] = [frame.iloc[:, position] for position in range(len(header))]
    for level in reversed(range(frame.index.nlevels)):
        label = frame.index.names[level]
        if label is not None or all(re.match(r"[Xx]?\d", heading) for heading in header):
            header.insert(0, _text(label))
            columns.insert(0, frame.index.get_level_values(level))
    body = pd.DataFrame(
        {
            position: pd.Series(column).astype(TEXT).fillna("").str.strip().array
            for position, column in enumerate(columns)
        }
    )
    body.index += 1
    return Sheet(file, name, [], header, body, facts=facts)


@contextmanager
def decoding(file: str, kind: str) -> Iterator[None]:
    """Report whatever a third-party decoder raises, a Rust panic included, as a damaged file."""
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise DataError(
            f"{file} cannot be read as {kind} ({str(error)[:200]}). Save it again, or as CSV."
        ) from error


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def _read_parquet(file: str, content: bytes) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    with decoding(file, "Parquet"):
        parquet = ParquetFile(io.BytesIO(content))
        limits.check_table(parquet.metadata.num_rows, parquet.metadata.num_columns, file)
        return parquet.read(use_threads=False).to_pandas(use_threads=False)


def _read_workbook(file: str, content: bytes, options: ReadOptions, remarks: list[str]) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    with decoding(file, "a workbook"):
        if content.startswith(b"PK"):
            _check_extent(file, content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        require_present(options.sheets, workbook.sheet_names, "sheet", file)
        grids = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in options.sheets or workbook.sheet_names
        }
    sheets, refusals = [], {}
    for name, grid in grids.items():
        rows = [[_text(cell) for cell in row] for row in grid]
        header = find_header(rows, [*options.columns.values(), *options.covariates])
        if header is None:
            refusals[name] = no_table(f"{file} [{name}]", rows)
            continue
        body = pd.DataFrame(rows, dtype=TEXT).iloc[header.first_body_row :]
        body.index += 1
        # Numbers stored as text are as ambiguous as those in a text file.
        as_text = any(isinstance(c, str) and _AMBIGUOUS.fullmatch(c) for row in grid for c in row)
        sheets.append(Sheet(file, name, header.title, header.cells, body, "\t" if as_text else ""))
    if not sheets or (refusals and options.sheets):
        raise next(iter(refusals.values()), no_table(file, []))
    if refusals:
        remarks.append(f"{file}: passed over sheets without a table: {', '.join(refusals)}.")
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
