from itertools import chain, repeat

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayesmort.inference import nuts
from bayesmort.inference.chains import Launch
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.runs import Run
from bayesmort.inference.split import split_chains
from bayesmort.inference.tape.target import Target


def tape_of(log_density, size):
    with pm.Model() as model:
        pm.Potential("density", log_density(pm.Flat("x", shape=size)).sum())
    return Target(model, {}).density()


def sample(tape, draws, seed=1, cores=2):
    return split_chains(tape, Run(draws, 50, 0.75, normal=True), Launch(4, seed, cores, False))


@pytest.fixture(scope="module")
def skewed():
    """Logs of gamma variables: off centre, too narrow, and steep on one side."""
    return tape_of(lambda x: 3 * x - pt.exp(x), 30)


def test_a_skewed_posterior_is_recovered_far_into_both_tails(skewed):
    found = sample(skewed, 5000)
    draws, levels = np.array(found.points), np.array([0.001, 0.025, 0.5, 0.975, 0.999])
    below = np.array([np.mean(draws < point) for point in stats.loggamma(3).ppf(levels)])
    # Four standard errors, if a quarter of the draws are effective.
    np.testing.assert_array_less(abs(below - levels), 4 * np.sqrt(4 * levels * (1 - levels) / draws.size))
    assert not found.stats["diverging"].any()


def test_a_standard_normal_is_followed_exactly_in_two_steps():
    found = sample(tape_of(lambda x: -(x**2) / 2, 2000), 100)
    assert found.stats["mean_tree_accept"].min() == pytest.approx(1)
    assert found.stats["n_steps"].median() == 2
    draws = np.array(found.points)
    assert abs(np.mean(draws[:, 1:] * draws[:, :-1])) < 0.2
    assert np.var(found.points) == pytest.approx(1, abs=0.01)


def test_a_wall_counts_as_a_divergence_and_is_never_crossed():
    found = sample(tape_of(lambda x: -(x**2) / 2 + 1e-9 * pt.log(1 - x), 1), 4000)
    assert found.stats["diverging"].any()
    assert np.max(found.points) < 1
    assert np.mean(found.points) == pytest.approx(stats.truncnorm(-np.inf, 1).mean(), abs=0.04)


def test_the_seed_fixes_the_draws_whatever_the_cores(skewed):
    np.testing.assert_array_equal(sample(skewed, 60, cores=1).points, sample(skewed, 60).points)
    assert not np.isin(sample(skewed, 60, seed=2).points, sample(skewed, 60).points).any()


@pytest.mark.parametrize(("failures", "accepts"), [(1, [0.95]), (9, [0.95, 0.95, 0.99])])
def test_divergent_split_steps_are_shortened_and_leave_nuts_its_own_runs(failures, accepts, monkeypatch):
    verdicts = chain(repeat(Diagnostics(1.0, 3000, 1, "x"), failures), [Diagnostics(1.0, 3000, 0, "x")])
    monkeypatch.setattr(nuts, "diagnose", lambda *_: next(verdicts))
    with pm.Model() as model:
        pm.Normal("x", 3, 2, shape=120)
    found = nuts.sample_graph(model, seed=1, progress=False)
    assert [float(notice.rpartition("=")[2].rstrip(".")) for notice in found.notices] == accepts
    assert found.diagnostics.converged == (failures == 1)
    assert (found.stats["n_steps"].median() == 2) == (failures == 1)
    assert float(found.posterior["x"].std()) == pytest.approx(2, abs=0.03)
