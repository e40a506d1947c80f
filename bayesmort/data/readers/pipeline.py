"""From sources to one grid: unpack them, find their tables, and join the cells."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.grid import DIMS, with_covariate, year_step
from bayesmort.data.readers.advice import CurableError, Cure, advise
from bayesmort.data.readers.assembly import assemble
from bayesmort.data.readers.blocks import Block, Table, column_uses
from bayesmort.data.readers.covariates import covariate_rows, lay_out
from bayesmort.data.readers.formats import read_sheets
from bayesmort.data.readers.frames import frame_sheet
from bayesmort.data.readers.labels import parse_period
from bayesmort.data.readers.options import QUANTITIES, ReadOptions
from bayesmort.data.readers.shapes import separate
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.sources import Unpacker
from bayesmort.data.readers.unrecorded import without_unrecorded_years
from bayesmort.data.readers.uses import ColumnUse
from bayesmort.data.regrouping import regroup
from bayesmort.data.selection import listing
from bayesmort.errors import DataError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class Reading(NamedTuple):
    """What was read: the arguments of `MortalityData`."""

    grid: xr.Dataset
    source: str
    exposure_type: str
    remarks: list[str]
    columns: tuple[ColumnUse, ...]


class _Opened(NamedTuple):
    """The sources as sheets, which can be interpreted again with other flags."""

    name: str
    files: list[tuple[list[Sheet], bool]]  # each file's sheets, and whether the user named the file
    other_regions: list[str]
    remarks: list[str]

    @property
    def sheets(self) -> list[Sheet]:
        return [sheet for sheets, _ in self.files for sheet in sheets]


def read_grid(sources: Sequence[Source], options: ReadOptions) -> Reading:
    """Read all the sources into one checked grid."""
    with _within_memory(_name(sources)):
        opened = _open(sources, options)
        remarks = list(opened.remarks)
        try:
            reading = _interpret(opened, options, remarks)
        except CurableError as error:
            raise advise(error, options, lambda other: _interpret(opened, other, []).remarks) from None
        grid = without_unrecorded_years(reading.grid, remarks)
        reading = reading._replace(grid=grid, remarks=[str(remark) for remark in remarks])
        if all(option is None for option in (options.age_groups, options.open_at, options.year_groups)):
            return reading
        grid, more = regroup(
            reading.grid, reading.exposure_type, opened.name,
            age_groups=options.age_groups, open_at=options.open_at, year_groups=options.year_groups,
        )  # fmt: skip
        return reading._replace(grid=grid, exposure_type="central", remarks=reading.remarks + more)


def read_covariates(source: Source, grid: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Covariates on the grid's populations and ages, at the source's own years."""
    name, options = _name([source]), ReadOptions.of({"covariates": names})
    with _within_memory(name):
        try:
            sheets = _open([source], options).sheets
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


@contextmanager
def _within_memory(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise DataError(
            f"There is not enough memory to read {name}. Split it, or remove the rows and columns that you "
            "do not need."
        ) from None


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


def _open(sources: Sequence[Source], options: ReadOptions) -> _Opened:
    remarks: list[str] = []
    unpacker = Unpacker(options.selection.regions, remarks)
    files = []
    for source in sources:
        if isinstance(source, pd.DataFrame):
            files.append((separate(frame_sheet("DataFrame", "", source)), True))
            continue
        for file in unpacker.files(source):
            try:
                sheets = read_sheets(file.name, file.content, options, remarks)
            except NoTableError as error:
                if file.named_by_user:
                    raise
                remarks.append(f"Passed over a file: {error}")
            else:
                files.append(([part for sheet in sheets for part in separate(sheet)], file.named_by_user))
    return _Opened(_name(sources), files, unpacker.other_regions, remarks)


def _interpret(opened: _Opened, options: ReadOptions, remarks: list[str]) -> Reading:
    name, tables = opened.name, []
    _require_headings(opened.sheets, options, name)
    for sheets, named_by_user in opened.files:
        try:
            tables += _usable(sheets, options, remarks)
        except NoTableError as error:
            if named_by_user:
                raise
            remarks.append(f"Passed over a file: {error}")
    if not tables and not opened.other_regions:
        raise DataError(f"{name} holds no table of mortality data. {' '.join(remarks[:3])}")
    grid, exposure_type, used = assemble(
        _blocks(tables, options), opened.other_regions, name, options, remarks
    )
    for covariate in options.covariates:
        rows = _covariate(opened.sheets, covariate, options, remarks)
        values = lay_out(rows, grid, grid["year"].values, year_step(grid), f"{covariate} in {name}")
        grid = with_covariate(grid, covariate, values, name)
    return Reading(grid, name, exposure_type, remarks, column_uses(used, options))


def _covariate(sheets: list[Sheet], name: str, options: ReadOptions, remarks: list[str]) -> pd.DataFrame:
    found = [rows for sheet in sheets if (rows := covariate_rows(sheet, name, options, remarks)) is not None]
    rows = pd.concat(found).drop_duplicates()
    if rows.isna().any(axis=None) or rows.drop(columns="value").duplicated().any():
        raise DataError(f"Several tables give {name} differently. Keep it in one of them.")
    if rows.empty or np.isinf(rows["value"]).any():
        raise DataError(f"The covariate {name} needs finite numbers, with empty cells where it is missing.")
    return rows


def _usable(sheets: list[Sheet], options: ReadOptions, remarks: list[str]) -> list[Table]:
    """The tables among one file's sheets, some of which may be contents, notes or covariates."""
    tables, refusals = [], {}
    chosen = [
        sheet
        for sheet in sheets
        if sheet.name.split("$")[0] in options.sheets or sheet.name in options.sheets
    ]
    for sheet in chosen or sheets:
        try:
            tables.append(Table(sheet, options, remarks))
        except NoTableError as error:
            if not any(sheet.find(name) for name in options.covariates):
                refusals[sheet.name] = error
    # Where sheets are named for their years, one that cannot be read is a year lost.
    for name, refusal in refusals.items():
        if options.sheets or not tables or parse_period(name):
            raise refusal
    if refusals:
        remarks.append(f"{sheets[0].file}: passed over sheets without mortality data: {listing(refusals)}.")
    return tables


def _require_headings(sheets: list[Sheet], options: ReadOptions, name: str) -> None:
    for heading in (*options.words, *options.where):
        if sheets and not any(sheet.find(heading) for sheet in sheets):
            choices = listing(
                sheet.heading(at) for sheet in sheets for at, own in enumerate(sheet.header) if own
            )
            raise DataError(f"{name} has no column {heading!r}. Choose from: {choices}.")


def _blocks(tables: list[Table], options: ReadOptions) -> list[Block]:
    silent = [table for table in tables if not table.names_its_quantities]
    told = [name.removesuffix("-population") for name in options.quantities]
    if told and not (len(told) == len(silent) or (len(told) == 1 and silent)):
        raise DataError(
            f"--quantity names {len(told)}, but {len(silent)} tables do not name theirs in their columns"
            f" ({listing((table.sheet.place for table in silent), 4) or 'to rename a column, use --column'})."
        )
    by_table = dict(zip(silent, told * len(silent) if len(told) == 1 else told, strict=False))
    blocks = []
    for table in tables:
        own = table.blocks(by_table.get(table))
        if own is None:
            pairs = [("deaths", "exposure"), ("exposure", "deaths")] if len(silent) == 2 else []
            guesses = [
                *pairs,
                ("q",),
                ("m",),
                *([("deaths",), ("exposure",)] if len(tables) > len(silent) else []),
            ]
            raise CurableError(
                f"{table.sheet.place} does not say what its numbers are.",
                [Cure(f"--quantity {','.join(guess)}", {"quantities": guess}) for guess in guesses],
                lead="They are plausible with",
                otherwise=f"Give --quantity, once for each such file or sheet, from: {listing(QUANTITIES)}.",
            )
        blocks += own
    return blocks
