"""DataFrames as sheets, for the formats that a library decodes."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from bayesmort.data.readers.labels import parse_heading
from bayesmort.data.readers.sheet import TEXT, Sheet
from bayesmort.errors import DataError


def frame_sheet(file: str, name: str, frame: pd.DataFrame, **facts: str) -> Sheet:
    """A DataFrame as a sheet. Its index counts as columns when it is named, or labels a matrix."""
    levels = reversed(range(frame.columns.nlevels))
    tiers = [[cell_text(label) for label in frame.columns.get_level_values(level)] for level in levels]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    is_matrix = any(
        all(parse_heading(label).year or parse_heading(label).age for label in tier) for tier in tiers
    )
    for level in reversed(range(frame.index.nlevels)):
        label = frame.index.names[level]
        if label is not None or is_matrix:
            tiers = [[cell_text(label) if tier is tiers[0] else "", *tier] for tier in tiers]
            columns.insert(0, pd.Series(frame.index.get_level_values(level)))
    body = pd.DataFrame(
        {
            position: column.astype(TEXT).fillna("").str.strip().array
            for position, column in enumerate(columns)
        }
    )
    body.index += 1
    return Sheet(file, name, [], tiers, body, facts=facts)


def cell_text(cell: object) -> str:
    """A cell as stripped text, with whole numbers written without a point."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


@contextmanager
def decoding(file: str, kind: str) -> Iterator[None]:
    """Report whatever a third-party decoder raises, a Rust panic included, as a damaged file."""
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        raise DataError(
            f"{file} cannot be read as {kind} ({str(error)[:200]}). Save it again, or as CSV."
        ) from error
