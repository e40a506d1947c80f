"""`read`: the one way in for files, folders and DataFrames."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import TypeAlias

import pandas as pd

from bayesmort.data.assembly import assemble
from bayesmort.data.blocks import Block, Table
from bayesmort.data.columns import find_column
from bayesmort.data.formats import frame_sheet, read_sheets
from bayesmort.data.mortality import MortalityData
from bayesmort.data.options import ReadOptions
from bayesmort.data.selection import Names, Selection, Span, as_names, listing
from bayesmort.data.sheet import NoTableError, Sheet
from bayesmort.data.sources import Unpacker
from bayesmort.errors import DataError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read(
    source: Source | Sequence[Source],
    *more: Source,
    region: Names = None,
    sex: Names = None,
    ages: Span = None,
    years: Span = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    quantity: Names = None,
    sheet: Names = None,
    rate_scale: float | None = None,
    count_scale: float | None = None,
    first_age: int | None = None,
    open_age: bool | None = None,
    exposure_type: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> MortalityData:
    """Read files, folders, DataFrames or "sample" (Denmark), recognising each layout from its content.

    Args:
        region, sex: names to keep, or the label for data that has none. By default, data with female,
            male and total gives female and male.
        ages, years: inclusive (first, last) pairs.
        columns: the heading for each role, such as {"deaths": "D_obs", "exposure-male": "PY_M"}.
        where: keep the rows with these values, such as {"cause": "all"}.
        quantity: what the tables hold whose columns do not say, in order: deaths, exposure,
            population (mid-year), january-population, m or q.
        sheet: the worksheets or R objects to read.
        rate_scale: rates are per this many.
        count_scale: deaths and exposures are in units of this many.
        first_age: number the rows of a matrix from this age.
        open_age: whether the last age in the file means "and over".
        exposure_type: "central" or "initial".
        encoding, decimal: of text files; the decimal mark is "." or ",".
    """
    sources = [*(source if isinstance(source, list | tuple) else [source]), *more]
    if not sources or not all(isinstance(item, str | os.PathLike | pd.DataFrame) for item in sources):
        raise DataError(
            "Give files, folders, DataFrames or 'sample'. For arrays, use MortalityData.from_arrays."
        )
    quantities = quantity.split(",") if isinstance(quantity, str) else quantity or ()
    options = ReadOptions(
        selection=Selection.of(region, sex, ages, years),
        columns={role: str(heading) for role, heading in (columns or {}).items()},
        where=where or {},
        quantities=tuple(name.strip() for name in quantities),
        sheets=(sheet,) if isinstance(sheet, str) else as_names(sheet or None),
        rate_scale=rate_scale,
        count_scale=count_scale,
        first_age=first_age,
        open_age=open_age,
        exposure_type=exposure_type,
        encoding=encoding,
        decimal=decimal,
    )
    name = " + ".join(_name(item) for item in sources[:3]) + " + ..." * (len(sources) > 3)
    remarks: list[str] = []
    unpacker = Unpacker(options.selection.regions, remarks)
    tables = list(_tables(sources, unpacker, options, remarks))
    if not tables and not unpacker.other_regions:
        raise DataError(f"{name} holds no table of mortality data. {' '.join(remarks[:3])}")
    _require_headings(tables, options, name)
    return assemble(_blocks(tables, options), unpacker.other_regions, name, options, remarks)


def _name(source: Source) -> str:
    return "DataFrame" if isinstance(source, pd.DataFrame) else PurePath(source).name or str(source)


def _tables(
    sources: Sequence[Source], unpacker: Unpacker, options: ReadOptions, remarks: list[str]
) -> Iterator[Table]:
    for source in sources:
        if isinstance(source, pd.DataFrame):
            yield Table(frame_sheet("DataFrame", "", source), options, remarks)
            continue
        for file in unpacker.files(source):
            try:
                yield from _usable(read_sheets(file.name, file.content, options, remarks), options, remarks)
            except NoTableError as error:
                if file.named_by_user:
                    raise
                remarks.append(f"Passed over a file: {error}")


def _usable(sheets: list[Sheet], options: ReadOptions, remarks: list[str]) -> list[Table]:
    """The tables among one file's sheets, some of which may be contents or notes."""
    tables, refusals = [], {}
    for sheet in sheets:
        try:
            tables.append(Table(sheet, options, remarks))
        except NoTableError as error:
            refusals[sheet.name] = error
    if refusals and (options.sheets or not tables):
        raise next(iter(refusals.values()))
    if refusals:
        remarks.append(f"{sheets[0].file}: passed over sheets without mortality data: {listing(refusals)}.")
    return tables


def _require_headings(tables: list[Table], options: ReadOptions, name: str) -> None:
    for heading in (*options.columns.values(), *options.where):
        if tables and all(find_column(table.sheet, heading) is None for table in tables):
            choices = listing(cell for table in tables for cell in table.sheet.header if cell)
            raise DataError(f"{name} has no column {heading!r}. Choose from: {choices}.")


def _blocks(tables: list[Table], options: ReadOptions) -> list[Block]:
    silent = [table for table in tables if not table.names_its_quantities]
    told = ["january" if name == "january-population" else name for name in options.quantities]
    if told and not (len(told) == len(silent) or (len(told) == 1 and silent)):
        raise DataError(
            f"--quantity names {len(told)}, but {len(silent)} tables do not name theirs in their columns"
            f" ({listing((table.sheet.place for table in silent), 4) or 'to rename a column, use --column'})."
        )
    by_table = dict(zip(silent, told * len(silent) if len(told) == 1 else told, strict=False))
    return [block for table in tables for block in table.blocks(by_table.get(table))]
