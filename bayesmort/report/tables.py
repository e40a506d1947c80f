"""CSV output that is safe to open in a spreadsheet."""

import os
import re
from pathlib import Path

import pandas as pd

from bayesmort.files import atomic_path

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
NEEDS_QUOTES = re.compile(r'[",\r\n]')
MANY_ROWS = 50_000


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns atomically. Text that a spreadsheet would run as a formula gets a leading quote."""
    safe, texts = frame.copy(deep=False), []
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            values = frame[name].dropna().unique().tolist()
            texts += values
            if any(_as_text(value) is not value for value in values):
                safe[name] = frame[name].map(_as_text)
    safe = safe.rename(columns=_as_text)
    plain = all(isinstance(text, str) for text in texts) and not any(
        map(pd.api.types.is_bool_dtype, frame.dtypes)
    )
    with atomic_path(path) as scratch:
        if len(frame) < MANY_ROWS or not plain:
            safe.to_csv(scratch, index=False, lineterminator="\n")
        else:
            _write_with_arrow(safe, scratch, quoted=any(map(NEEDS_QUOTES.search, texts)))


def _write_with_arrow(frame: pd.DataFrame, path: Path, quoted: bool) -> None:
    """Many times as fast as pandas, for text and numbers. It quotes either every text or none."""
    import pyarrow.csv

    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    with path.open("wb") as file:
        file.write(frame.head(0).to_csv(index=False, lineterminator="\n").encode())
        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(frame, preserve_index=False), file, options)
