import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesmort.errors import ModelError
from bayesmort.studies.gender_gap import cluster_curves
from bayesmort.studies.gender_gap.clustering import elbow

AGES = np.arange(45, 86)


def as_draws(values):
    coords = {"region": list("abcdefghi")[: len(values)], "age": AGES}
    return xr.DataArray(values, coords, ("region", "draw", "age"))


def test_the_elbow_rule_finds_planted_shapes():
    shapes = np.array([np.zeros(41), 0.1 + np.sin(AGES / 4), 0.3 + np.cos(AGES / 4)]).repeat(3, axis=0)
    clustering = cluster_curves(
        as_draws(shapes[:, None] + np.random.default_rng(0).normal(0, 0.02, (9, 1, 41)))
    )
    assert clustering.labels.tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3]
    np.testing.assert_allclose(clustering.curves, shapes, atol=0.08)
    assert clustering.together is None
    centres = clustering.coefficients.groupby(clustering.labels).transform("mean")
    assert ((clustering.coefficients - centres) ** 2).sum().sum() == pytest.approx(clustering.inertia[3])


def test_a_region_that_changes_sides_shares_each_cluster_that_often():
    levels = np.zeros((4, 20, 1))
    levels[1], levels[2], levels[3, :5], levels[3, 5:] = 1, 1.01, 1.02, 0.01
    together = cluster_curves(as_draws(levels + np.zeros(41)), 2).together
    assert together.loc["d"].tolist() == [0.75, 0.25, 0.25, 1]


def test_elbow_and_impossible_counts():
    assert elbow(pd.Series([100, 60, 25, 5, 4, 3, 2], range(1, 8))) == 4
    with pytest.raises(ModelError, match="1 to 2"):
        cluster_curves(as_draws(np.zeros((2, 1, 41))), 3)
