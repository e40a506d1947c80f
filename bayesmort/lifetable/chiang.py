"""Chiang's direct estimate of life expectancy, from one population's own deaths, with its standard error."""

import numpy as np

from bayesmort.lifetable.table import Floats, Integers, life_table


def direct_expectancy(deaths: Floats, exposure: Floats, ages: Integers, sex: str) -> tuple[Floats, Floats]:
    """At the first of the ages, for counts (..., age). The last group is taken as open.

    Both are NaN if a group has no exposure, or the last has no deaths. The variance is Chiang's, with the
    term of Silcocks et al. for the open group.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        table = life_table(deaths / exposure, ages, sex=sex)
        q, alive = table.qx[..., :-1], table.lx[..., :-1]
        at_stake = alive * (np.diff(ages) - table.ax[..., :-1] + table.ex[..., 1:])
        variance = np.where(deaths[..., :-1] > 0, at_stake**2 * q**2 * (1 - q) / deaths[..., :-1], 0).sum(
            axis=-1
        )
        variance = variance + table.Lx[..., -1] ** 2 / deaths[..., -1]
    known = np.isfinite(table.ex[..., 0] + variance)
    return np.where(known, table.ex[..., 0], np.nan), np.where(known, np.sqrt(variance), np.nan)
