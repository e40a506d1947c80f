"""Columns of covariates, by any of region, sex, age and year, laid on a grid."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.grid import Floats, Integers
from bayesmort.data.readers.columns import Columns, classify
from bayesmort.data.readers.labels import Heading
from bayesmort.data.readers.numbers import decimal_mark, parse_numbers
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.rows import filter_rows, read_keys
from bayesmort.data.readers.shapes import repeat_labels
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.selection import listing
from bayesmort.errors import DataError

_KEYS = ("region", "sex", "age", "width", "year")


def covariate_rows(sheet: Sheet, name: str, options: ReadOptions, remarks: list[str]) -> pd.DataFrame | None:
    """A covariate's values with whichever keys the sheet has; None if it has no such column."""
    column = sheet.column(name)
    if column is None:
        return None
    keys = {key: at for key, at in classify(sheet, options, remarks).keys.items() if key in _KEYS}
    columns = Columns(keys, {column: Heading()})
    sheet, found = read_keys(
        filter_rows(repeat_labels(sheet, columns), columns, options), columns, options, remarks
    )
    labels = found.present()
    if not labels:
        raise DataError(f"{sheet.place} gives {name} without a column of years, ages, regions or sexes.")
    values = parse_numbers(sheet, column, options.decimal or decimal_mark(sheet, [column]))
    rows = pd.DataFrame({"value": values}, sheet.body.index)
    for key in {"region", "sex"} & set(labels):
        rows[key] = labels[key].spread(str.casefold, object)
    if "age" in labels:
        rows["age"] = labels["age"].spread(lambda age: age.lower, int)
        rows["width"] = labels["age"].spread(lambda age: 1 if math.isnan(age.width) else age.width, float)
    if "year" in labels:
        rows["year"] = labels["year"].spread(lambda period: period.first, int)
    rows = rows.dropna(subset="value").drop_duplicates()
    if (again := rows.drop(columns="value").duplicated()).any():
        raise DataError(
            f"{sheet.locate(again.idxmax(), column)}: a second value of {name} for the same "
            f"{' and '.join(labels)}. Give one value for each."
        )
    return rows


def lay_out(rows: pd.DataFrame, grid: xr.Dataset, years: Integers, step: int, what: str) -> Floats:
    """The values on the grid's populations and ages, in periods of `step` years that start at `years`.

    Several values in one cell, from finer ages or years, are averaged.
    """
    limits.check_grid((grid.sizes["population"], grid.sizes["age"], len(years)), what)
    cells = rows.assign(everywhere=0)
    populations = pd.DataFrame(
        {key: [label.casefold() for label in grid[key].values] for key in ("region", "sex")}
    )
    keys = [key for key in ("region", "sex") if key in cells]
    if "sex" in keys and set(cells["sex"]) == {"total"}:
        keys.remove("sex")
    populations = populations[keys].assign(everywhere=0, population=range(len(populations)))
    cells = cells.merge(populations, on=[*keys, "everywhere"])
    shape = [len(populations), 1, 1]
    cells["row"] = cells["column"] = 0
    if "age" in cells:
        lower, width = grid["age"].values, grid["age_width"].values
        spans = cells[["age", "width"]].drop_duplicates()
        starts, ends = spans["age"].to_numpy()[:, None], spans.sum(axis=1).to_numpy()[:, None]
        span, row = np.nonzero((starts < lower + width) & (ends > lower))
        cells = cells.drop(columns="row").merge(spans.iloc[span].assign(row=row), on=["age", "width"])
        shape[1] = len(lower)
    if "year" in cells:
        cells["column"] = np.searchsorted(years, cells["year"], side="right") - 1
        cells = cells[(cells["column"] >= 0) & (cells["year"] < years[cells["column"]] + step)]
        shape[2] = len(years)
    if cells.empty:
        raise DataError(
            f"{what} has no value for the data's ages, years and populations "
            f"({listing(grid['population'].values, 6)})."
        )
    means = cells.groupby(["population", "row", "column"], as_index=False)["value"].mean()
    laid = np.full(shape, np.nan)
    laid[means["population"], means["row"], means["column"]] = means["value"]
    return np.broadcast_to(laid, (shape[0], grid.sizes["age"], len(years))).copy()
