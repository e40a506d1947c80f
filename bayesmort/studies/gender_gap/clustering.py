"""Functional clustering of curves over age: k-means on their B-spline coefficients."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from bayesmort.errors import ModelError

AGES_PER_KNOT = 2
MOST_CLUSTERS = 10
CLUSTERED_DRAWS = 200


@dataclass(frozen=True)
class Clustering:
    """Clusters are numbered from 1, by rising level of their curves."""

    labels: pd.Series
    curves: pd.DataFrame
    """The spline of each region, by age."""
    inertia: pd.Series
    """The within-cluster sum of squares for each number of clusters."""
    together: pd.DataFrame | None
    """The posterior probability that two regions share a cluster; None for point estimates."""
    coefficients: pd.DataFrame = field(default_factory=pd.DataFrame)
    """What k-means groups: the B-spline coefficients of each region."""


def _basis(ages: NDArray[np.int64]) -> NDArray[np.float64]:
    if len(ages) < 8:
        return np.eye(len(ages))
    knots = np.quantile(ages, np.linspace(0, 1, (len(ages) - 1) // AGES_PER_KNOT + 1))
    return BSpline.design_matrix(ages.astype(float), np.pad(knots, 3, mode="edge"), 3).toarray()


def elbow(inertia: pd.Series) -> int:
    """The number of clusters whose inertia lies farthest below the line from the first to the last."""
    chord = np.linspace(inertia.iloc[0], inertia.iloc[-1], len(inertia))
    return int((chord - inertia).round(12).idxmax())


def check_cluster_count(k: int | None, regions: int) -> None:
    """Refuse a number of clusters that so many regions cannot form."""
    if k is not None and not 1 <= k <= regions:
        raise ModelError(f"Cannot form {k} clusters of {regions} regions: ask for 1 to {regions}.")


def cluster_curves(draws: xr.DataArray, k: int | None = None, *, seed: int = 0) -> Clustering:
    """Cluster the regions' median curves.

    Parameters
    ----------
    draws : DataArray
        (region, draw, age).
    k : int, optional
        The number of clusters; by default from the elbow rule.
    seed : int
        Of k-means' starts.
    """
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    regions, ages = pd.Index(draws.region.values, name="region"), draws.age.values
    check_cluster_count(k, len(regions))
    values, basis = draws.transpose("draw", "region", "age").values, _basis(ages)
    projection = np.linalg.pinv(basis).T
    coefficients = np.median(values, axis=0) @ projection
    counts = range(1, min(len(regions), max(MOST_CLUSTERS, k or 1)) + 1)
    # Threads only slow down so small a problem.
    with threadpool_limits(1):
        fits = {n: KMeans(n, n_init=30, random_state=seed).fit(coefficients) for n in counts}
        inertia = pd.Series({n: fit.inertia_ for n, fit in fits.items()}, name="inertia").rename_axis("k")
        k = k or elbow(inertia)
        together = None
        if len(values) > 1:
            chosen = values[:: max(1, len(values) // CLUSTERED_DRAWS)] @ projection
            labels = np.array([KMeans(k, n_init=3, random_state=seed).fit_predict(c) for c in chosen])
            together = pd.DataFrame((labels[:, :, None] == labels[:, None]).mean(axis=0), regions, regions)
    rank = fits[k].cluster_centers_.mean(axis=1).argsort().argsort()
    curves = pd.DataFrame(coefficients @ basis.T, regions, pd.Index(ages, name="age"))
    clusters = pd.Series(rank[fits[k].labels_] + 1, regions, name="cluster")
    return Clustering(clusters, curves, inertia, together, pd.DataFrame(coefficients, regions))
