"""A table that says what data holds."""

import pandas as pd

from bayesmort.data.mortality import MortalityData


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
