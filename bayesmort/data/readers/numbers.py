"""Numbers as people write them: decimal commas, thousands separators, flags and marks for missing."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.data.grid import Flags, Floats
from bayesmort.data.readers.advice import CurableError, Cure
from bayesmort.data.readers.sheet import Sheet
from bayesmort.errors import DataError

_MISSING = (
    "", ".", "..", "...", "…", ":", "-", "–", "—", "?", "x", "na", "n/a", "n.a.", "#n/a", "nan", "<na>",
    "null", "none", "\\n", "missing", "not applicable", "not available", "suppressed", "unreliable",
    "....", ".....", "......", "*", "**", "/", "#div/0!",
)  # fmt: skip
_GROUPERS = " '’\u00a0\u202f\u2009"
_FLAGGED = r"^(:|.*\d) +(?:[a-z]{1,3}|\([a-zA-Z]+\))$"


def _pattern(decimal: str) -> str:
    grouper = _GROUPERS + ("," if decimal == "." else ".")
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouper}]\d{{3}})+|[1-9]\d?(?:[{grouper}]\d\d)+[{grouper}]\d{{3}}|\d+)"
    number = rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return number.replace(r"\d", "[0-9]")


_NUMBER = {decimal: _pattern(decimal) for decimal in ".,"}
_EITHER = re.compile(f"(?:{'|'.join(_NUMBER.values())})(?: ?%)?")


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return _EITHER.fullmatch(re.sub(_FLAGGED, r"\1", cell[:60])) is not None


def is_missing_mark(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell.lower() in _MISSING


def are_numbers(cells: pd.Series) -> Flags:
    """`is_number` for a whole column."""
    return _bare(cells).str.fullmatch(_EITHER.pattern).to_numpy(bool)


def _bare(cells: pd.Series) -> pd.Series:
    return cells.str.replace(_FLAGGED, r"\1", regex=True).str.replace("−", "-").str.lstrip("'")


def _is(cells: pd.Series, decimal: str) -> Flags:
    return cells.str.fullmatch(_NUMBER[decimal]).to_numpy(bool)


def decimal_mark(sheet: Sheet, columns: Sequence[int]) -> str:
    """The mark of the first number that can be read in only one way."""
    unclear = None
    for part in (sheet.body.iloc[:100], sheet.body.iloc[100:]):
        cells = pd.concat([part[column] for column in columns], keys=columns)
        cells = _bare(cells[cells.str.contains("[.,]").to_numpy(bool)].str.rstrip("% \u00a0"))
        point, comma = _is(cells, "."), _is(cells, ",")
        if (decisive := point != comma).any():
            return "." if point[decisive][0] else ","
        if unclear is None and point.any():
            unclear = cells.index[point][0][::-1]
    # In a file separated by commas, the decimal mark is the point.
    if unclear is None or sheet.delimiter in (",", ""):
        return "."
    raise _ambiguous(sheet, *unclear)


def parse_numbers(sheet: Sheet, column: int, decimal: str) -> Floats:
    """A column as floats, with NaN where it is marked as missing."""
    cells = sheet.body[column]
    if decimal == ".":
        try:
            return _floats(cells.mask(cells.isin(["", ".", "..", ":", "-", "NA"])))
        except ValueError:
            pass
    cells = _bare(cells)
    missing = cells.str.lower().isin(_MISSING).to_numpy(bool)
    if cells[~missing].str.endswith("%").all():
        cells = cells.str.rstrip("% \u00a0")
    if (bad := ~missing & ~_is(cells, decimal)).any():
        row = cells.index[bad][0]
        cell = sheet.body.at[row, column]
        fault = f"does not use the decimal mark {decimal!r}" if is_number(cell) else "is not a number"
        raise DataError(
            f"{sheet.locate(row, column)}: {cell[:40]!r} {fault}. Correct it, or leave it "
            "empty if it is missing."
        )
    digits = cells.str.replace(rf"[^-+\deE{decimal}]|^\+", "", regex=True).str.replace(",", ".")
    return _floats(digits.mask(missing))


def refuse_lost_thousands(sheet: Sheet, column: int, decimal: str, values: Floats) -> None:
    """A column such as 678, 10.447, 1.234 may group thousands with the mark that others use for decimals."""
    if sheet.delimiter == "" or (values >= 1000).any() or ((values > 0) & (values < 1)).any():
        return
    cells = sheet.body[column][~np.isnan(values)]
    marked = cells[cells.str.contains(decimal, regex=False)]
    if 3 <= len(marked) < len(cells) and marked.str.fullmatch(rf"\d{{1,3}}[{decimal}]\d{{3}}").all():
        raise _ambiguous(sheet, marked.index[0], column)


def _ambiguous(sheet: Sheet, row: int, column: int) -> DataError:
    return CurableError(
        f"{sheet.locate(row, column)}: {sheet.body.at[row, column]!r} may hold a decimal mark or a "
        "thousands separator, and no other number settles it.",
        [Cure(f"--decimal {mark}", {"decimal": mark}) for mark in ".,"],
        otherwise="Say which it is with --decimal.",
    )


def _floats(cells: pd.Series) -> Floats:
    return cells.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
