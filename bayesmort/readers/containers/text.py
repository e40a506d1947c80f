"""Text files: their encoding, and their lines split into cells."""

import codecs
import re
import unicodedata
from itertools import accumulate

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.data import limits
from bayesmort.errors import DataError
from bayesmort.readers.containers.grid import HEAD_ROWS, SPACES, CellGrid
from bayesmort.readers.questions import NoTableError

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
# Control characters stand for the delimiters and the quotes inside quotes, while the lines are split.
_HIDDEN_DELIMITER, _HIDDEN_QUOTE = "\x01", "\x02"


def decode(file: str, content: bytes, encoding: str | None, remarks: list[str]) -> str:
    """The text with plain line ends, in the given encoding or in the one that it shows."""
    text = _decoded(file, content, encoding, remarks).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise NoTableError(f"{file} is not text, nor a format that bayesmort knows. Save it as CSV.")
    if re.match(r"\s*<(!doctype html|html)", text[:200], re.IGNORECASE):
        raise NoTableError(f"{file} is a web page, perhaps a login page, not data. Download it again.")
    text = unicodedata.normalize("NFC", text)  # macOS may store a letter and its accent apart
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(file: str, content: bytes, encoding: str | None, remarks: list[str]) -> str:
    start = content[:200]
    if encoding is None:
        encoding = next((name for name, marks in _MARKS.items() if start.startswith(marks)), None)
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
            line = content.count(b"\n", 0, error.args[2]) + 1
            raise DataError(f"{file}, row {line} is not valid UTF-8. Mend it, or give --encoding.") from error
    remarks.append(f"{file} is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding.")
    return content.decode("cp1252", errors="replace")


def split_rows(text: str, delimiter: str) -> list[list[str]]:
    """The cells of a short text."""
    cells, starts, _ = _split(text, delimiter)
    return pa.LargeListArray.from_arrays(starts, cells).to_pylist()


def text_grid(file: str, text: str, delimiter: str) -> CellGrid:
    """The cells of a text. Lines may differ in length, which the usual CSV readers hide or refuse."""
    limits.check_table(text.count("\n"), 1, file)
    if re.fullmatch(r"[1-9]\d{0,3}( [1-9]\d{0,3})+", delimiter):
        cells, starts, unclosed = _split(_tabbed(text, list(map(int, delimiter.split()))), "\t")
    else:
        cells, starts, unclosed = _split(text, delimiter)
    lengths, empty = np.diff(starts), len(cells)
    limits.check_table(len(lengths), lengths.max(), file)
    cells = pa.chunked_array([pa.concat_arrays([cells, pa.array([""], cells.type)])])
    columns = {
        at: pd.arrays.ArrowStringArray(cells.take(np.where(lengths > at, starts[:-1] + at, empty)))
        for at in range(lengths.max())
    }
    rows = pd.RangeIndex(1, len(lengths) + 1)
    frame = pd.DataFrame(columns, rows, copy=False)
    return CellGrid(file, "", frame, delimiter, False, lengths=pd.Series(lengths, rows), unclosed=unclosed)


def _tabbed(text: str, widths: list[int]) -> str:
    """Columns of fixed widths, with tabs between them. The last runs to the end of its line."""
    starts = [0, *accumulate(widths[:-1])]
    fields = list(map(slice, starts, [*starts[1:], None]))
    lines = text.removesuffix("\n").expandtabs().split("\n")
    return "\n".join("\t".join(line[field] for field in fields) for line in lines)


def _split(text: str, delimiter: str) -> tuple[pa.Array, np.ndarray, list[int]]:
    """All the cells, where each line starts among them, and the lines with an unclosed quote."""
    cells, starts = _cut(text, delimiter)
    if '"' not in text:
        return pc.utf8_trim_whitespace(cells), starts, []
    # Most quotes stand around a plain cell, and can simply be trimmed.
    if pc.all(pc.match_substring_regex(cells, '^("[^"]*"|[^"]*)$')).as_py():
        return pc.utf8_trim_whitespace(pc.ascii_trim(cells, '"')), starts, []
    cells, starts = _cut(_without_quotes(text, delimiter), delimiter)
    opened = np.flatnonzero(pc.match_substring_regex(cells, '^ *"[^"]*$'))
    for hidden, mark in ((_HIDDEN_DELIMITER, delimiter), (_HIDDEN_QUOTE, '"')):
        cells = pc.replace_substring(cells, hidden, mark)
    return pc.utf8_trim_whitespace(cells), starts, np.searchsorted(starts, opened, side="right").tolist()


def _cut(text: str, delimiter: str) -> tuple[pa.Array, np.ndarray]:
    whole = pa.array([text.removesuffix("\n").encode(errors="replace")], pa.large_string())
    lines = pc.split_pattern(whole, "\n").flatten()
    if delimiter == SPACES:
        # The words of a long title would each make a column.
        lines = pc.ascii_trim_whitespace(lines)
        widths = pc.list_value_length(pc.ascii_split_whitespace(lines[HEAD_ROWS : 2 * HEAD_ROWS])).to_pylist()
        rows = pc.ascii_split_whitespace(lines, max_splits=max(widths) if len(widths) == HEAD_ROWS else None)
    else:
        rows = pc.split_pattern(lines, delimiter)
    return rows.flatten(), rows.offsets.to_numpy().astype(np.int64)


def _without_quotes(text: str, delimiter: str) -> str:
    """Take the quotes off the cells that stand in quotes. A stray quote is left as it is."""
    edges = re.escape(delimiter) + (r"\n\t" if delimiter == SPACES else r"\n")
    padding = "" if delimiter == SPACES else " *+"
    quoted = rf'(?<![^{edges}]){padding}"([^"]*+(?:""[^"]*+)*+)"{padding}(?![^{edges}])'
    parts = re.split(quoted, text)
    # Between spaces, an empty cell needs something to hold its place.
    inside = "\0".join(f"{part} " for part in parts[1::2]) if delimiter == SPACES else "\0".join(parts[1::2])
    inside = inside.replace("\n", " ").replace('""', _HIDDEN_QUOTE).replace(delimiter, _HIDDEN_DELIMITER)
    parts[1::2] = inside.split("\0")[: len(parts) // 2]
    return "".join(parts)
