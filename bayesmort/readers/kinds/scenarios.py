"""Covariates, by any of region, sex, age and year: beside the data, or as a scenario of their future."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import limits
from bayesmort.data.grid import Floats, Integers
from bayesmort.data.selection import listing
from bayesmort.errors import DataError
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.spelling.labels import one_spelling, region_key
from bayesmort.readers.spelling.vocabulary import COUNTS, RATES


def covariates_in(tables: Sequence[KeyedRows]) -> dict[str, pd.DataFrame]:
    """Each covariate's values, with whichever keys its tables have."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for table in tables:
        for at in (at for at, own in table.values.items() if own.quantity == "covariate"):
            name = table.columns[at].name or table.sheet.heading(at)
            parts.setdefault(name, []).append(_rows(table, at, name))
    found = {name: pd.concat(own).drop_duplicates() for name, own in parts.items()}
    for name, rows in found.items():
        if rows.isna().any(axis=None) or rows.drop(columns="value").duplicated().any():
            raise DataError(f"Several tables give {name} differently. Keep it in one of them.")
        if rows.empty or np.isinf(rows["value"]).any():
            raise DataError(f"The covariate {name} needs finite numbers. Leave a missing one empty.")
    return found


def scenario_rows(tables: Sequence[KeyedRows], source: str) -> pd.DataFrame:
    """A row for each year and any other keys, and a column for each covariate."""
    found = covariates_in(tables)
    if len({tuple(rows) for rows in found.values()}) != 1 or "year" not in next(iter(found.values())):
        raise DataError(
            f"{source} needs a column named year, and one for each covariate. For years across the top, a "
            'recipe can say: "columns 2-" = { role = "covariate", name = "gdp", year = "header" }.'
        )
    columns = {name: rows.set_index(list(rows)[1:])["value"] for name, rows in found.items()}
    return pd.DataFrame(columns).sort_index().reset_index()


def _rows(table: KeyedRows, at: int, name: str) -> pd.DataFrame:
    rows = pd.DataFrame({"value": table.numbers(at)}, table.body.index)
    for role in (role for role in ("region", "sex", "year") if role in table.keys):
        key = table.keys[role]
        rows[role] = np.array([own.first if role == "year" else own for own in key.meanings])[key.codes]
    own = table.values[at]
    said = {"region": own.group, "sex": own.sex, "year": own.year.first if own.year else None}
    has_deaths = table.having(*COUNTS, *RATES)
    if has_deaths and not table.columns[at].sex:
        del said["sex"]  # that of the table is that of its deaths
    rows = rows.assign(**{role: label for role, label in said.items() if label and role not in rows})
    if "region" in rows:
        spelled = one_spelling(rows["region"].unique(), table.grid.file, table.remarks)
        rows["region"] = rows["region"].map(spelled)
    if "age" in table.keys:
        rows["age"], rows["width"] = table.ages[0], np.nan_to_num(table.ages[1], nan=1, posinf=math.inf)
    elif own.age:
        rows["age"], rows["width"] = own.age.lower, 1 if math.isnan(own.age.width) else own.age.width
    if not (keys := [key for key in rows if key not in ("value", "width")]):
        raise DataError(f"{table.grid.place} gives {name} without a column of years, ages, regions or sexes.")
    if not has_deaths and (empty := listing(rows.index[rows["value"].isna()], 6)):
        table.remark(f"there is no value of {name} in rows {empty}.")
    rows = rows.dropna(subset="value").drop_duplicates()
    if (again := rows.drop(columns="value").duplicated()).any():
        cause = f"a second value of {name} for the same {' and '.join(keys)}"
        raise DataError(f"{table.sheet.locate(again.idxmax(), at)}: {cause}. Give one value for each.")
    return rows


def lay_out(rows: pd.DataFrame, grid: xr.Dataset, years: Integers, step: int, what: str) -> Floats:
    """The values on the grid's populations and ages, in periods of `step` years that start at `years`.

    Several values in one cell, from finer ages or years, are averaged.
    """
    limits.check_grid((grid.sizes["population"], grid.sizes["age"], len(years)), what)
    cells = rows.dropna(subset="value").assign(everywhere=0)
    if "region" in cells:
        cells["region"] = cells["region"].map(region_key)
    populations = pd.DataFrame({key: map(region_key, grid[key].values) for key in ("region", "sex")})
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
        labels = listing(grid["population"].values, 6)
        raise DataError(f"{what} has no value for the data's ages, years and populations ({labels}).")
    means = cells.groupby(["population", "row", "column"], as_index=False)["value"].mean()
    laid = np.full(shape, np.nan)
    laid[means["population"], means["row"], means["column"]] = means["value"]
    return np.broadcast_to(laid, (shape[0], grid.sizes["age"], len(years))).copy()
