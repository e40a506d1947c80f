"""From the rates of a closed life table, whose ages may be grouped, to q at single ages."""

import numpy as np
from scipy.interpolate import make_interp_spline

from bayesmort.data.within_group import time_lived
from bayesmort.lifetable.conversion import m_to_q
from bayesmort.lifetable.table import LAST_AGE, Floats, Integers

ROUNDS = 4
HIGHEST_Q = 0.9999


def single_age_q(m: Floats, ages: Integers, sex: str) -> Floats:
    """q (..., age) from the first of `ages` to `LAST_AGE`, where it is 1.

    The last of the rates `m` (..., age) is an open group's, and holds for all its ages.
    """
    widths = np.append(np.diff(ages), 1)
    q = m_to_q(m, "ax", width=widths, ax=time_lived(m, ages, widths, sex))
    closed = q[..., :-1] if (widths == 1).all() else graduated(q[..., :-1], ages)
    above = np.repeat(q[..., -1:], max(LAST_AGE - ages[-1], 0), axis=-1)
    return np.concatenate([closed[..., : LAST_AGE - ages[0]], above, np.ones_like(q[..., :1])], axis=-1)


def graduated(q: Floats, edges: Integers) -> Floats:
    """Single ages whose log force is linear between the groups' middles, and that keep each group's q."""
    widths, singles = np.diff(edges), np.arange(edges[0], edges[-1])
    force = -np.log1p(-np.clip(q, 1e-12, HIGHEST_Q)) / widths
    line = make_interp_spline(edges[:-1] + (widths - 1) / 2, np.eye(len(widths)), k=min(1, len(widths) - 1))
    spread, knots = line(singles).T, np.log(force)
    for _ in range(ROUNDS):
        found = np.exp(knots @ spread)
        shortfall = force * widths / np.add.reduceat(found, edges[:-1] - edges[0], axis=-1)
        knots = knots + np.log(shortfall)
    return -np.expm1(-found * np.repeat(shortfall, widths, axis=-1))
