"""From sources to one grid: unpack them, find their tables, and join the cells."""

import os
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.grid import DIMS, with_covariate, year_step
from bayesmort.data.readers.assembly import assemble
from bayesmort.data.readers.blocks import Block, Table
from bayesmort.data.readers.columns import find_column
from bayesmort.data.readers.covariates import covariate_rows, lay_out
from bayesmort.data.readers.formats import frame_sheet, read_sheets
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.sources import Unpacker
from bayesmort.data.regrouping import regroup
from bayesmort.data.selection import listing
from bayesmort.errors import DataError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class Reading(NamedTuple):
    """What was read."""

    grid: xr.Dataset
    source: str
    exposure_type: str
    remarks: list[str]


def read_grid(sources: Sequence[Source], options: ReadOptions) -> Reading:
    """Read all the sources into one checked grid."""
    name = _name(sources)
    remarks: list[str] = []
    unpacker = Unpacker(options.selection.regions, remarks)
    tables: list[Table] = []
    sheets: list[Sheet] = []
    for own, named_by_user in _sheets(sources, unpacker, options, remarks):
        sheets += own
        try:
            tables += _usable(own, options, remarks)
        except NoTableError as error:
            if named_by_user:
                raise
            remarks.append(f"Passed over a file: {error}")
    if not tables and not unpacker.other_regions:
        raise DataError(f"{name} holds no table of mortality data. {' '.join(remarks[:3])}")
    _require_headings(sheets, options, name)
    grid, exposure_type = assemble(_blocks(tables, options), unpacker.other_regions, name, options, remarks)
    for covariate in options.covariates:
        rows = _covariate(sheets, covariate, options, remarks)
        values = lay_out(rows, grid, grid["year"].values, year_step(grid), f"{covariate} in {name}")
        grid = with_covariate(grid, covariate, values, name)
    if any(option is not None for option in (options.age_groups, options.open_at, options.year_groups)):
        grid, more = regroup(
            grid, exposure_type, name,
            age_groups=options.age_groups, open_at=options.open_at, year_groups=options.year_groups,
        )  # fmt: skip
        exposure_type, remarks = "central", remarks + more
    return Reading(grid, name, exposure_type, remarks)


def read_covariates(source: Source, grid: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Covariates on the grid's populations and ages, at the source's own years."""
    name, options = _name([source]), ReadOptions.of({"covariates": names})
    try:
        sheets = [sheet for own, _ in _sheets([source], Unpacker((), []), options, []) for sheet in own]
    except NoTableError as error:
        wanted = " or ".join(map(repr, options.covariates))
        raise DataError(f"{name} has no column {wanted} beside a column named year.") from error
    _require_headings(sheets, options, name)
    rows = {covariate: _covariate(sheets, covariate, options, []) for covariate in options.covariates}
    if not rows or not all("year" in own for own in rows.values()):
        raise DataError(f"{name} needs a column named year, and one for each covariate.")
    years = np.unique(np.concatenate([own["year"] for own in rows.values()]))
    scenario = xr.Dataset(coords={**grid["population"].coords, "age": grid["age"], "year": years})
    for covariate, own in rows.items():
        scenario[covariate] = (DIMS, lay_out(own, grid, years, 1, f"{covariate} in {name}"))
    return scenario


def _name(sources: Sequence[Source]) -> str:
    if not sources or not all(isinstance(item, str | os.PathLike | pd.DataFrame) for item in sources):
        raise DataError(
            "Give files, folders, DataFrames or 'sample'. For arrays, use MortalityData.from_arrays."
        )
    names = [
        "DataFrame" if isinstance(source, pd.DataFrame) else PurePath(source).name or str(source)
        for source in sources[:3]
    ]
    return " + ".join(names) + " + ..." * (len(sources) > 3)


def _sheets(
    sources: Sequence[Source], unpacker: Unpacker, options: ReadOptions, remarks: list[str]
) -> Iterator[tuple[list[Sheet], bool]]:
    """The sheets of each file, and whether the user named it."""
    for source in sources:
        if isinstance(source, pd.DataFrame):
            yield [frame_sheet("DataFrame", "", source)], True
            continue
        for file in unpacker.files(source):
            try:
                yield read_sheets(file.name, file.content, options, remarks), file.named_by_user
            except NoTableError as error:
                if file.named_by_user:
                    raise
                remarks.append(f"Passed over a file: {error}")


def _covariate(sheets: list[Sheet], name: str, options: ReadOptions, remarks: list[str]) -> pd.DataFrame:
    found = [rows for sheet in sheets if (rows := covariate_rows(sheet, name, options, remarks)) is not None]
    rows = pd.concat(found).drop_duplicates()
    if rows.isna().any(axis=None) or rows.drop(columns="value").duplicated().any():
        raise DataError(f"Several tables give {name} differently. Keep it in one of them.")
    if rows.empty or np.isinf(rows["value"]).any():
        raise DataError(f"The covariate {name} needs finite numbers, with empty cells where it is missing.")
    return rows


def _usable(sheets: list[Sheet], options: ReadOptions, remarks: list[str]) -> list[Table]:
    """The tables among one file's sheets, some of which may be contents or notes."""
    tables, refusals = [], {}
    for sheet in sheets:
        try:
            tables.append(Table(sheet, options, remarks))
        except NoTableError as error:
            if all(find_column(sheet, name) is None for name in options.covariates):
                refusals[sheet.name] = error
    if refusals and (options.sheets or not tables):
        raise next(iter(refusals.values()))
    if refusals:
        remarks.append(f"{sheets[0].file}: passed over sheets without mortality data: {listing(refusals)}.")
    return tables


def _require_headings(sheets: list[Sheet], options: ReadOptions, name: str) -> None:
    for heading in (*options.columns.values(), *options.where, *options.covariates):
        if sheets and all(find_column(sheet, heading) is None for sheet in sheets):
            choices = listing(cell for sheet in sheets for cell in sheet.header if cell)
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
