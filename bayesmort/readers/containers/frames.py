"""DataFrames as grids, and the formats that a library decodes to one: Parquet, JSON, Stata, SPSS and SAS."""

import io
import json
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.data import limits
from bayesmort.errors import DataError
from bayesmort.readers.containers.grid import TEXT, CellGrid
from bayesmort.readers.questions import NoTableError
from bayesmort.readers.spelling.headings import Heading, parse_heading


def frame_grid(file: str, name: str, frame: pd.DataFrame, **facts: str) -> CellGrid:
    """A DataFrame as a grid. Its index counts as columns when it is named, or labels a matrix."""
    limits.check_table(len(frame), frame.shape[1], file)
    levels = range(frame.columns.nlevels)
    tiers = [[cell_text(label) for label in frame.columns.get_level_values(level)] for level in levels]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    headings = [map(parse_heading, tier) for tier in tiers]
    is_matrix = any(all(own.year or own.age for own in tier) for tier in headings)
    for level in reversed(range(frame.index.nlevels)):
        label = frame.index.names[level]
        if label is not None or is_matrix:
            tiers = [[cell_text(label) if tier is tiers[-1] else "", *tier] for tier in tiers]
            columns.insert(0, pd.Series(frame.index.get_level_values(level)))
    texts = {at: _as_text([tier[at] for tier in tiers], column) for at, column in enumerate(columns)}
    cells = pd.DataFrame(texts, pd.RangeIndex(1 - len(tiers), len(frame) + 1), copy=False)
    return CellGrid(file, name, cells, facts={key: value for key, value in facts.items() if value})


def _as_text(headings: list[str], column: pd.Series) -> pd.arrays.ArrowStringArray:
    is_plain = column.dtype in (np.float64, np.int64)  # which Arrow writes many times as fast
    values = pa.array(column.to_numpy() if is_plain else column.astype(TEXT).array, from_pandas=True)
    cells = pa.table({"cells": values})["cells"]
    texts = pc.utf8_trim_whitespace(cells.cast(pa.large_string()).fill_null(""))
    return pd.arrays.ArrowStringArray(pa.chunked_array([pa.array(headings, texts.type), *texts.chunks]))


def read_parquet(file: str, content: bytes) -> CellGrid:
    """The table of a Parquet file."""
    from pyarrow.parquet import ParquetFile

    with decoding(file, "Parquet"):
        parquet = ParquetFile(io.BytesIO(content))
        limits.check_table(parquet.metadata.num_rows, parquet.metadata.num_columns, file)
        return frame_grid(file, "", parquet.read(use_threads=False).to_pandas(use_threads=False))


def read_json_records(file: str, text: str) -> list[CellGrid]:
    """A list of objects, as web services give, or each such list in one object, under its name."""
    grids = []
    with decoding(file, "JSON", NoTableError):
        whole = json.loads(text, parse_int=str)
        for name, records in whole.items() if isinstance(whole, dict) else [("", whole)]:
            if isinstance(records, list) and records and all(isinstance(own, dict) for own in records):
                limits.check_table(len(records), len(set().union(*records)), file)
                frame = pd.DataFrame(records, dtype=object)
                grids.append(frame_grid(file, name, frame.map(cell_text, na_action="ignore")))
    return grids


def read_package(
    file: str, content: bytes, suffix: str, encoding: str | None, named: Container[str]
) -> CellGrid:
    """A table of Stata, SPSS or SAS. A variable's label is its heading where only the label is known."""
    import pyreadstat

    read = vars(pyreadstat)[f"read_{suffix}"]
    with decoding(file, f"a .{suffix} file"):
        about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)[1]
        limits.check_table(about.number_rows or 0, about.number_columns or 0, file)
        frame, about = read(io.BytesIO(content), encoding=encoding)
        headings = {}
        for name, label in about.column_names_to_labels.items():
            role = parse_heading(name)
            if role == Heading() and name not in named and label:
                role = parse_heading(label)
                headings[name] = name if role == Heading() else label
            # Labels of values replace codes; on a count or a rate they only annotate it.
            if name in about.variable_value_labels and not role.holds_values:
                names = about.variable_value_labels[name]
                coded = frame[name].dropna().unique()
                frame[name] = frame[name].map({code: names.get(code, cell_text(code)) for code in coded})
        grid = frame_grid(file, "", frame.rename(columns=headings))
    return replace(grid, title=[about.file_label or ""])


def cell_text(cell: object) -> str:
    """A cell as stripped text, with whole numbers written without a point."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


@contextmanager
def decoding(file: str, kind: str, refusal: type[DataError] = DataError) -> Iterator[None]:
    """Report whatever a third-party decoder raises, a Rust panic included, as a damaged file."""
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        cause = f"{file} cannot be read as {kind} ({str(error)[:200]})."
        raise refusal(f"{cause} Save it again, or as CSV.") from error
