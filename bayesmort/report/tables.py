"""CSV output that is safe to open in a spreadsheet."""

import os
from typing import Any

import pandas as pd

from bayesmort.files import atomic_path

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns atomically. Text that a spreadsheet would run as a formula gets a leading quote."""
    text = [name for name, dtype in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]
    safe = frame.copy()
    for name in text:
        safe[name] = frame[name].map(_as_text)
    with atomic_path(path) as scratch:
        safe.rename(columns=_as_text).to_csv(scratch, index=False, lineterminator="\n")
