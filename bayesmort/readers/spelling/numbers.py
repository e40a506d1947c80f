"""Numbers as people write them: decimal commas, thousands separators, flags and marks for missing."""

import math
import re
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.data.grid import Flags, Floats
from bayesmort.readers.spelling.vocabulary import WORDS

_MISSING = set(WORDS["missing"])
_FLAG = re.compile(r"(?<=[\d:]) +(?:[a-z]{1,3}|\([a-zA-Z]+\))$")
_CURRENCIES = "eur|gbp|usd|chf|[dns][ko]k|sek"
UNITS = re.compile(rf"(?i)^(?:{_CURRENCIES}|[acn][auz]d) ?| ?(?:{_CURRENCIES}|kr\.?|years|yrs)$|\s?[$£€¥]\s?")
"""The currency of an amount, or the word years after an age."""


def _grammar(decimal: str) -> re.Pattern[str]:
    grouper = " '’\u00a0\u202f\u2009" + ("," if decimal == "." else ".")
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{grouper}]\d{{3}})+|[1-9]\d?(?:[{grouper}]\d\d)+[{grouper}]\d{{3}}|\d+)"
    number = rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"'*({number})([ \xa0]?%)?", re.ASCII)


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}


@lru_cache(maxsize=1 << 16)
def parse_number(cell: str, decimal: str) -> float | None:
    """A number, with a percentage as a fraction; NaN for a mark of a missing one; None for other text."""
    cell = _FLAG.sub("", cell[:60]).replace("−", "-")
    if not (match := _GRAMMARS[decimal].fullmatch(cell)):
        return math.nan if is_missing_mark(cell) else None
    return float(re.sub(rf"[^-+0-9eE{decimal}]", "", match[1]).replace(",", ".")) / (100 if match[2] else 1)


def is_number(cell: str, marks: str = ".,") -> bool:
    """Whether a cell is a number with one of these decimal marks."""
    numbers = (parse_number(cell, mark) for mark in marks)
    return any(number is not None and not math.isnan(number) for number in numbers)


def is_missing_mark(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell.lower() in _MISSING


def is_blank(cell: str) -> bool:
    """Whether a cell says that it has no value. A spreadsheet's error or a query says that one is unknown."""
    return is_missing_mark(cell) and not cell.startswith(("#", "?"))


def stacked(cells: pd.Series | pd.DataFrame) -> pa.Array:
    """A column, or several one below another, as an Arrow array, which is far quicker to work on."""
    columns = [cells] if isinstance(cells, pd.Series) else [column for _, column in cells.items()]
    chunks = [chunk for column in columns for chunk in column.array.__arrow_array__().chunks]
    return pa.chunked_array(chunks, pa.large_string()).combine_chunks()


def parse_numbers(cells: pd.Series | pd.DataFrame, decimal: str) -> tuple[Floats, Flags]:
    """`parse_number` for a column, or for stacked ones: the numbers, and which cells are other text."""
    texts = stacked(cells)
    # Arrow converts the plain numbers, which are nearly all. Each other text is parsed once.
    is_plain = pc.match_substring_regex(texts, f"^-?[0-9]+([{decimal}][0-9]+)?(e-?[0-9]+)?$")
    pointed = pc.replace_substring(texts, ",", ".") if decimal == "," else texts
    values = np.array(pc.cast(pc.if_else(is_plain, pointed, None), pa.float64()))
    rest = np.flatnonzero(~np.array(is_plain, bool))
    distinct = texts.take(rest).dictionary_encode()
    parsed = [parse_number(text, decimal) for text in distinct.dictionary.to_pylist()]
    values[rest] = np.array(parsed, float)[distinct.indices]
    bad = np.zeros(len(texts), bool)
    bad[rest] = np.array([number is None for number in parsed])[distinct.indices]
    return values, bad


def rows_with_numbers(cells: pd.Series | pd.DataFrame) -> Flags:
    """The rows that have a number in some column, with either decimal mark."""
    if not cells.size:
        return np.zeros(len(cells), bool)
    values, bad = parse_numbers(cells, ".")
    is_found = ~np.isnan(np.fmin(values, parse_numbers(cells, ",")[0]) if bad.any() else values)
    return np.logical_or.reduce(is_found.reshape(-1, len(cells)))
