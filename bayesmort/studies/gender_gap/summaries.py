"""The summary tables of Apicella et al. (2023), from a table of parameters by region and age."""

import numpy as np
import pandas as pd

RANKED_AGES = 15
OLDER_FROM = 65


def _ranked(rows: pd.DataFrame, measure: str) -> tuple[pd.Series, pd.Series, pd.Series]:
    """One region's values by age in rising order, then the best and the worst of them."""
    by_age = rows.set_index("age")
    values = ((by_age.zeta - 1).abs() if measure == "bias" else by_age[measure]).dropna().sort_values()
    count = max(1, min(RANKED_AGES, len(values) // 2))
    return values, values.iloc[:count], values.iloc[-count:]


def underestimation(parameters: pd.DataFrame) -> pd.DataFrame:
    """The share of ages with zeta > 1: all, under 65, and from 65."""
    above = (parameters.zeta > 1).astype(float).where(parameters.zeta.notna())
    older = parameters.age >= OLDER_FROM
    shares = pd.DataFrame({"all": above, "younger": above.where(~older), "older": above.where(older)})
    return shares.groupby(parameters.region, sort=False).mean()


def ranking(parameters: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Bounds of the top and bottom 15 ages, their share of ages from 65, and the mean spread."""
    table = {}
    for region, rows in parameters.groupby("region", sort=False):
        values, top, bottom = _ranked(rows, measure)
        row: dict[str, float] = {}
        for name, part in (("top", top), ("bottom", bottom)):
            for bound, position in (("lower", 0), ("upper", -1)):
                row |= {f"{name}_{bound}": part.iloc[position], f"{name}_{bound}_age": part.index[position]}
        table[region] = row | {
            "mean_spread": values.diff().mean(),
            "top_older": np.mean(top.index >= OLDER_FROM),
            "bottom_older": np.mean(bottom.index >= OLDER_FROM),
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("region")


def best_ages(parameters: pd.DataFrame) -> pd.Series:
    """The ages in the top 15 of both bias and sigma."""
    both = {
        region: sorted(set(_ranked(rows, "bias")[1].index) & set(_ranked(rows, "sigma")[1].index))
        for region, rows in parameters.groupby("region", sort=False)
    }
    return pd.Series(both, name="ages", dtype=object).rename_axis("region")
