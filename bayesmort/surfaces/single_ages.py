"""A surface's probabilities of dying by single age and calendar year, on which every annuity rests."""

import numpy as np

from bayesmort.lifetable.graduation import single_age_q
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers
from bayesmort.surfaces.tables import Tables

AGES = LAST_AGE + 1


def q_in_years(tables: Tables, row: int, years: Integers, draws: slice) -> Floats:
    """q (draw, year, age) at the ages from 0 to `LAST_AGE`, with NaN below the table's first."""
    source = tables.source
    step = source.data.time.step
    if step == 1:
        return q_in_periods(tables, row, years, draws)
    # A period's rates are those of its middle, and log q is linear from one middle to the next.
    place = np.clip((years - source.all_years[0] - (step - 1) / 2) / step, 0, len(source.all_years) - 1)
    before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
    q = q_in_periods(tables, row, source.all_years[before.min() : after.max() + 1], draws)
    share = (place - before)[:, None]
    return q[:, before - before.min()] ** (1 - share) * q[:, after - before.min()] ** share


def q_in_periods(tables: Tables, row: int, periods: Integers, draws: slice) -> Floats:
    """The same for the surface's own periods, given by their first years."""
    rates = tables.rates(row, periods, draws)
    q, done = np.full((len(rates), len(periods), AGES), np.nan), 0
    for m, ages in tables.closed(row, rates, periods, draws.start or 0):
        q[done : done + len(m), :, ages[0] :] = single_age_q(m, ages, tables.closures[row].sex)
        done += len(m)
    return q
