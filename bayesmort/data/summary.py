"""Tables and lines that say what data holds."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd

from bayesmort.data.mortality import MortalityData
from bayesmort.data.selection import listing


def summarise(data: MortalityData) -> pd.DataFrame:
    """One row a population: the years it covers, its usable and masked cells, and its totals."""
    observed = data.observed
    years = observed["year"].where(observed.any("age"))
    first, last = years.min("year"), years.max("year")
    covered = (observed["year"] >= first) & (observed["year"] <= last)
    columns = {
        "region": observed["region"],
        "sex": observed["sex"],
        "first_year": first,
        "last_year": last + data.time.step - 1,
        "cells": observed.sum(("age", "year")),
        "masked": (covered & ~observed).sum(("age", "year")),
    }
    if data.has_counts:
        columns |= {
            "zero_deaths": (observed & (data.deaths == 0)).sum(("age", "year")),
            "deaths": data.deaths.where(observed).sum(("age", "year")),
            "exposure": data.exposure.where(observed).sum(("age", "year")),
        }
    table = pd.DataFrame({name: column.values for name, column in columns.items()})
    return table.astype({"first_year": "Int64", "last_year": "Int64"})


def summarise_part(cells: pd.DataFrame) -> pd.DataFrame:
    """As `summarise`, for the cells of an `IncompleteDataError`: one row a population and quantity."""
    rows = []
    for (region, sex, quantity), own in cells.dropna(subset="value").groupby(
        ["region", "sex", "quantity"], sort=False
    ):
        end = (own["age"] + own["age_width"]).max() - 1
        is_count = quantity == "deaths" or quantity.endswith(("population", "exposure"))
        rows.append(
            {
                "region": region,
                "sex": sex,
                "quantity": quantity,
                "ages": f"{own['age'].min()}-" + (f"{own['age'].max()}+" if np.isinf(end) else f"{end:.0f}"),
                "first_year": own["year"].min(),
                "last_year": (own["year"] + own["year_step"]).max() - 1,
                "cells": len(own),
                "total": own["value"].sum() if is_count else None,
            }
        )
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def widen_part(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells of an `IncompleteDataError` in the layout of `MortalityData.to_frame`."""
    keys = ["region", "sex", "year", "age"]
    lengths = [name for name in ("age_width", "year_step") if (cells[name] != 1).any()]
    frame = cells.pivot(index=keys + lengths, columns="quantity", values="value").reset_index()
    return frame[["region", "sex", "age", "year", *cells["quantity"].unique(), *lengths]]


def describe_columns(columns: Sequence[tuple[str, tuple[str, ...], str]]) -> str:
    """Which column became what, with tables that were read alike under one heading."""
    lines: dict[str, list[str]] = {}
    for table, headings, use in columns:
        shown = list(dict.fromkeys(headings))
        names = f"{', '.join(shown[:2])} ... {shown[-1]}" if len(shown) > 6 else ", ".join(shown)
        lines.setdefault(table, []).append(f"  {use}: {names}")
    alike: dict[str, list[str]] = {}
    for table, own in lines.items():
        alike.setdefault("\n".join(dict.fromkeys(own)), []).append(PurePath(table).name)
    parts = [f"Columns of {listing(tables, 3)}\n{text}" for text, tables in alike.items()]
    return "\n".join(parts[:8] + [f"and {len(parts) - 8} more layouts: see --json"] * (len(parts) > 8))
