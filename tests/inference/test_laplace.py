import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

from bayesmort.inference.laplace import Quality, approximate_graph
from bayesmort.inference.nuts import sample_graph
from bayesmort.inference.tape.builder import TapeBuilder
from bayesmort.inference.tape.target import Target
from bayesmort.inference.whitening.arrow import differenced
from bayesmort.inference.whitening.marginal import marginal, membership
from bayesmort.inference.whitening.staging import staged

TIMES, NOISE = 12, 0.5
WALK = np.tri(TIMES)


def regions(count, counts=False):
    """A shared random walk and, for each region, a level and deviations: its data, model and settings."""
    rng = np.random.default_rng(0)
    truth = (
        WALK @ rng.normal(0, 0.4, TIMES) + rng.normal(size=(count, 1)) + rng.normal(0, 0.5, (count, TIMES))
    )
    y = rng.poisson(20 * np.exp(truth)) if counts else rng.normal(truth, NOISE)
    with pm.Model() as model:
        steps = pm.Normal("steps", 0, pm.LogNormal("shared_scale", -1, 0.7), shape=TIMES)
        own = pm.Normal("own", 0, pm.LogNormal("own_scale", -1, 0.7), shape=(count, TIMES))
        eta = pm.Deterministic("eta", WALK @ steps + pm.Normal("level", 0, 2, shape=(count, 1)) + own)
        if counts:
            size = pm.LogNormal("size", 4, 1, shape=(count, 1))
            pm.NegativeBinomial("y", mu=20 * pm.math.exp(eta), alpha=size, observed=y)
        else:
            pm.Normal("y", eta, NOISE, observed=y)
    blocks = dict.fromkeys(["own", "level", "size"][: 2 + counts], np.arange(count)[:, None])
    return y, model, {"scales": ["shared_scale", "own_scale"], "blocks": blocks, "independent_blocks": True}


@pytest.fixture(scope="module")
def exact():
    """By quadrature over the two log scales: the mean and deviation of each, and of every eta."""
    y, *_ = regions(6)
    shared, level = np.kron(np.ones((6, 6)), WALK @ WALK.T), 4 * np.kron(np.eye(6), np.ones((TIMES, TIMES)))
    heights, means, squares = [], [], []
    for a in np.linspace(-3.5, 1, 25):
        for b in np.linspace(-3.5, 1, 45):
            prior = np.exp(2 * a) * shared + level + np.exp(2 * b) * np.eye(y.size)
            total = prior + NOISE**2 * np.eye(y.size)
            inverse, prior_height = np.linalg.inv(total), -((a + 1) ** 2 + (b + 1) ** 2) / (2 * 0.7**2)
            heights.append(prior_height - (np.linalg.slogdet(total)[1] + y.ravel() @ inverse @ y.ravel()) / 2)
            means.append(np.array([a, b, *(prior @ inverse @ y.ravel())]))
            squares.append(means[-1] ** 2 + [0, 0, *(NOISE**2 - NOISE**4 * inverse.diagonal())])
    weights = special.softmax(heights)
    return weights @ means, np.sqrt(weights @ squares - (weights @ means) ** 2)


@pytest.mark.parametrize("independent_blocks", [True, False])
@pytest.mark.parametrize(("method", "tolerance"), [(sample_graph, 0.1), (approximate_graph, 0.2)])
def test_a_hierarchy_matches_quadrature(exact, method, tolerance, independent_blocks):
    _, model, settings = regions(6)
    samples = method(model, seed=1, progress=False, **settings | {"independent_blocks": independent_blocks})
    posterior = samples.posterior
    scales = [np.log(posterior[name].values.ravel()) for name in settings["scales"]]
    draws = np.column_stack([*scales, posterior["eta"].values.reshape(len(scales[0]), -1)])
    mean, deviation = exact
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / deviation, 0, atol=tolerance)
    # Under the general whitening the approximation is known to make the scales themselves too certain.
    first = 2 if method is approximate_graph and not independent_blocks else 0
    np.testing.assert_allclose((draws.std(axis=0) / deviation)[first:], 1, atol=tolerance)


def test_the_mean_is_corrected_for_small_counts():
    """The log of a gamma variable has its mean at digamma(shape), well below its mode at log(shape)."""
    shapes = np.array([2.0, 3.0, 5.0])
    with pm.Model() as model:
        pm.Gamma("rate", shapes, 1)
    samples = approximate_graph(model, draws=8000, seed=1, progress=False)
    found = np.log(samples.posterior["rate"]).mean(["chain", "draw"])
    assert (np.abs(found - special.digamma(shapes)) < 0.3 * (np.log(shapes) - special.digamma(shapes))).all()


def test_a_normal_posterior_is_good_and_a_heavy_tailed_one_poor():
    with pm.Model() as normal:
        pm.Normal("x", 3, 2, shape=5)
    with pm.Model() as heavy:
        pm.StudentT("x", nu=2, shape=5)
    good, poor = (approximate_graph(model, seed=1, progress=False) for model in (normal, heavy))
    assert good.quality.good and not good.quality.advice and good.quality.misfit < 1e-3
    assert good.stats is None and good.diagnostics is None and good.posterior["x"].shape == (1, 2000, 5)
    assert stats.kstest(good.posterior["x"].values.ravel(), stats.norm(3, 2).cdf).pvalue > 0.001
    assert not poor.quality.good and "--method nuts" in poor.quality.advice
    assert Quality(**json.loads(json.dumps(asdict(poor.quality)))) == poor.quality


def test_the_seed_fixes_the_draws_whatever_the_cores():
    _, model, settings = regions(3, counts=True)
    one, two = (
        approximate_graph(model, draws=9, seed=1, cores=n, progress=False, **settings) for n in (1, 2)
    )
    xr.testing.assert_identical(one.posterior, two.posterior)


@pytest.fixture
def pool():
    with ThreadPoolExecutor(2) as threads:
        yield threads


@pytest.mark.parametrize("both_sides", [False, True])
def test_the_arrow_inverts_the_curvature_with_gradients_that_do_not_grow_with_the_blocks(both_sides, pool):
    rng, calls = np.random.default_rng(0), []
    labels = rng.permutation(np.repeat([-1, 0, 1, 2, 3], [4, 3, 5, 1, 5]))
    root = rng.normal(size=(len(labels),) * 2) * ((labels[:, None] == labels) | (labels < 0))
    precision, extra = root.T @ root + np.eye(len(labels)), rng.uniform(size=len(labels))

    def density(point):
        calls.append(point)
        return -point @ precision @ point / 2, -precision @ point

    shared, *blocks = (np.flatnonzero(labels == label) for label in range(-1, 4))
    arrow = differenced(
        density, np.ones(len(labels)), shared, blocks, np.full(len(labels), 1e-3), both_sides, pool
    )
    frame, definite = arrow.frame(extra, rng.permutation(len(labels)), np.empty(0, int), pool)
    basis = frame.push(np.eye(len(labels)))
    np.testing.assert_allclose(basis @ basis.T, np.linalg.inv(precision + np.diag(extra)), atol=1e-9)
    assert definite and len(calls) == 1 + (1 + both_sides) * (4 + 5)


def test_the_staged_map_has_the_jacobian_that_it_claims(pool):
    _, model, settings = regions(3, counts=True)
    target = Target(model, {})
    density, size = target.density().density(), len(target.start)
    members = membership(density, target.start, target.positions(settings["scales"]))
    found = marginal(
        density, target.start, target.labels(settings["blocks"]), members, target.bounded(), pool
    )
    builder = TapeBuilder(size)
    moved, jacobian = staged(found, members)(builder, builder.inputs)
    function = builder.function_tape(builder.join([moved, *jacobian])).function()

    def error(point):
        changes = [function(point + step) - function(point - step) for step in 1e-5 * np.eye(size)]
        return np.linalg.slogdet(np.array(changes)[:, :size])[1] - function(point)[size:].sum()

    first, second = 2 * np.random.default_rng(0).normal(size=(2, size))
    assert found.settled and error(first) == pytest.approx(error(second), abs=1e-5)


def test_blocks_follow_only_the_shared_directions_that_move_them(pool):
    """Of 40 shared variables, the regions' own levels can imitate only the mean."""
    y = np.random.default_rng(0).normal(size=(30, 40))
    with pm.Model() as model:
        course = pm.Normal("course", 0, pm.LogNormal("scale", -1, 0.01), shape=40)
        pm.Normal("y", course + pm.Normal("level", shape=(30, 1)), observed=y)
    target = Target(model, {})
    density, labels = target.density().density(), target.labels({"level": np.arange(30)[:, None]})
    members = membership(density, target.start, target.positions(["scale"]))
    staging = staged(marginal(density, target.start, labels, members, target.bounded(), pool), members)
    whitened, z = target.density(staging).density(), np.random.default_rng(1).normal(size=len(labels))
    assert len(staging.ties) == 1
    np.testing.assert_allclose(whitened(z)[1], -z, atol=0.05)


def test_a_scale_of_dependent_latents_is_left_to_the_general_whitening():
    with pm.Model() as model:
        pm.Normal("x", pm.Normal("mean"), pm.LogNormal("scale"), shape=4)
    target = Target(model, {})
    assert membership(target.density().density(), target.start, target.positions(["scale"])) is None


def test_a_bounded_term_of_the_predictor_is_still_whitened():
    with pm.Model() as model:
        x = pm.Normal("x", 0, pm.LogNormal("scale", 0, 0.1))
        pm.Normal("y", x + pm.Uniform("u", -50, 50), 0.01, observed=1.0)
    samples = sample_graph(model, scales=["scale"], draws=200, seed=1, progress=False)
    assert samples.stats["n_steps"].mean() < 10


@pytest.mark.parametrize("others", [50, 500])
def test_one_long_tail_is_not_lost_among_many_normal_parameters(others):
    with pm.Model() as model:
        pm.StudentT("heavy", nu=1.5, mu=0, sigma=1)
        pm.Normal("z", shape=others)
    quality = approximate_graph(model, seed=1, progress=False, cores=1).quality
    assert not quality.good
    assert "a tail of heavy" in quality.advice
