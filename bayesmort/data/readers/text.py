"""Text files: their encoding, their delimiter and their header."""

import codecs
import csv
import io
import re
from itertools import accumulate

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.readers.headers import HEADER_SEARCH_ROWS, Header, find_header, no_table
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import TEXT, NoTableError, Sheet
from bayesmort.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SPACES = " "
_MOST_LINES_IN_A_ROW = 60


def read_text(file: str, content: bytes, options: ReadOptions, remarks: list[str]) -> Sheet:
    """The table in a text file."""
    text = decode(file, content, options.encoding, remarks)
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise NoTableError(f"{file} is not text, nor a format that bayesmort knows. Save it as CSV.")
    if re.match(r"\s*<(!doctype|html)", text[:200], re.IGNORECASE):
        raise NoTableError(f"{file} is a web page, perhaps a login page, not data. Download it again.")
    lines = [line[:1_000_000] for line in text.split("\n", HEADER_SEARCH_ROWS)[:HEADER_SEARCH_ROWS]]
    delimiter, header = _find_delimiter(file, lines, options)
    rest = "".join(text.split("\n", header.first_body_row)[header.first_body_row :])
    body = _split_body(file, rest.encode(errors="replace"), delimiter, header)
    tiers = header.tiers
    if delimiter == _SPACES and tiers[0][0] == "#":  # NumPy writes its header as a comment
        tiers = [tier[1:] for tier in tiers]
    # R's write.table gives the column of row names no heading.
    if len(body) > 1 and (body[len(tiers[0])].iloc[:20] != "").all():
        tiers = [["", *tier] for tier in tiers]
    title = [[" ".join(row)] for row in header.title] if delimiter == _SPACES else header.title
    return Sheet(file, "", title, tiers, body, delimiter)


def decode(file: str, content: bytes, encoding: str | None, remarks: list[str]) -> str:
    """The text, in the given encoding or in the one that it shows."""
    start = content[:200]
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"Unknown --encoding {encoding!r}: try utf-8, utf-16, cp1252 or cp1250.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise DataError(f"{file} is not valid {encoding} ({error}). Give its --encoding.") from error
        if re.search(rb"\xc3[\x80-\xbf]", content):  # accented letters in UTF-8 beside bytes that are not
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"{file}, row {line} is not valid UTF-8. Correct it, or give --encoding."
            ) from error
    remarks.append(f"{file} is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding.")
    return content.decode("cp1252", errors="replace")


def _find_delimiter(file: str, lines: list[str], options: ReadOptions) -> tuple[str, Header]:
    found: list[tuple[bool, int, str, Header]] = []
    for delimiter in (",", ";", "\t", "|", _SPACES):
        if any(delimiter in line for line in lines):
            rows = _split_head(lines, delimiter)
            if header := find_header(rows, options.words):
                # Spaces also split prose and headings of several words, so they must explain the body too.
                body = [row for row in rows[header.first_body_row :] if row][:5]
                fits = any(
                    len(row) - len(header.tiers[0]) + (header.tiers[0][0] == "#") in (0, 1) for row in body
                )
                if delimiter != _SPACES or (fits and not any(earlier[0] for earlier in found)):
                    found.append((fits, header.score, delimiter, header))
    if not found:
        raise no_table(file, [[line] for line in lines])
    return max(found, key=lambda candidate: candidate[1])[2:]


def _split_head(lines: list[str], delimiter: str) -> list[list[str]]:
    """A row for each line. A quoted cell that runs over a few lines leaves empty rows before its own."""
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        start, count = len(rows), 1
        if lines[start].count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)})"[^"]*$', lines[start]):
            quotes = accumulate(line.count('"') for line in lines[start : start + _MOST_LINES_IN_A_ROW])
            count = next((number + 1 for number, total in enumerate(quotes) if total % 2 == 0), 1)
        rows += [[]] * (count - 1) + [_split_line(" ".join(lines[start : start + count]), delimiter)]
    return rows


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells[: limits.MAX_COLUMNS]]


def _split_body(file: str, content: bytes, delimiter: str, header: Header) -> pd.DataFrame:
    width = max(_widest_line(content, delimiter), len(header.tiers[0])) + 1
    limits.check_table(content.count(b"\n") + 1, width, file)
    try:
        # The blank first line keeps pandas from taking the table's shape from an odd first row.
        body = pd.read_csv(
            io.BytesIO(b'""' + f'{delimiter}""'.encode() * (width - 1) + b"\n" + content),
            sep=r"\s+" if delimiter == _SPACES else delimiter,
            names=range(width),
            dtype=TEXT,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    except ValueError as error:
        if "out of memory" in str(error):
            raise MemoryError from error
        raise DataError(
            f"{file} cannot be split into columns ({str(error).strip()}). Check its quotes."
        ) from error
    body.index += header.first_body_row
    return pd.DataFrame({column: body[column].fillna("").str.strip() for column in body})


def _widest_line(content: bytes, delimiter: str) -> int:
    """An upper bound on the number of fields in a line."""
    codes = np.frombuffer(content, np.uint8)
    if delimiter == _SPACES:
        blank = codes <= ord(" ")
        breaks = np.flatnonzero(blank[1:] & ~blank[:-1])
    else:
        breaks = np.flatnonzero(codes == ord(delimiter))
    before_line_ends = np.searchsorted(breaks, np.flatnonzero(codes == ord("\n")))
    return int(np.diff(before_line_ends, prepend=0, append=len(breaks)).max()) + 1
