"""Two-way functional ANOVA by random projections (Cuesta-Albertos and Febrero-Bande, 2010)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import stats

PROJECTIONS = 30
Cells = Sequence[Sequence[NDArray[np.float64]]]


def outliers(curves: NDArray[np.float64], reach: float = 1.5) -> NDArray[np.bool_]:
    """Which curves (curve, time) have gaps, or leave `reach` times the envelope of the deepest half."""
    whole = curves[np.isfinite(curves).all(axis=1)]
    ranks = stats.rankdata(whole, axis=0)
    depth = ((ranks - 1) * (len(whole) - ranks)).mean(axis=1)
    deepest = whole[depth >= np.median(depth)]
    low, high = deepest.min(axis=0), deepest.max(axis=0)
    return ~((curves >= low - reach * (high - low)) & (curves <= high + reach * (high - low))).all(axis=1)


def without_outliers(curves: NDArray[np.float64], reach: float = 1.5) -> NDArray[np.float64]:
    """The curves (curve, time) that are not `outliers`."""
    return curves[~outliers(curves, reach)]


def functional_anova(cells: Cells, seed: int | np.random.Generator | None = None) -> dict[str, float]:
    """p-values of "rows", "columns" and "interaction" for a table of samples of curves (curve, time).

    Each projection, on a Brownian path, gets the Box-type F test, which allows unequal cells and
    variances. They are joined by the false discovery rate rule, min k p(i) / i.
    """
    samples = [curves for row in cells for curves in row]
    directions = (
        np.random.default_rng(seed).standard_normal((samples[0].shape[1], PROJECTIONS)).cumsum(axis=0)
    )
    projected = [curves @ directions for curves in samples]
    sizes = np.array([len(curves) for curves in samples])[:, None]
    means = np.array([values.mean(axis=0) for values in projected])
    variances = np.array([values.var(axis=0, ddof=1) for values in projected]) / sizes
    row_mean, column_mean = (np.full((n, n), 1 / n) for n in (len(cells), len(cells[0])))
    rows, columns = np.eye(len(cells)) - row_mean, np.eye(len(cells[0])) - column_mean
    effects = {"rows": (rows, column_mean), "columns": (row_mean, columns), "interaction": (rows, columns)}
    p_values = {}
    for effect, parts in effects.items():
        contrast = np.kron(*parts)
        trace = np.diag(contrast) @ variances
        statistic = (means * (contrast @ means)).sum(axis=0) / trace
        between = trace**2 / (variances * (contrast**2 @ variances)).sum(axis=0)
        within = variances.sum(axis=0) ** 2 / (variances**2 / (sizes - 1)).sum(axis=0)
        ordered = np.sort(stats.f.sf(statistic, between, within))
        p_values[effect] = float((ordered * PROJECTIONS / np.arange(1, PROJECTIONS + 1)).min())
    return p_values
