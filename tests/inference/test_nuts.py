import _thread
import re
import signal
import threading

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.errors import ModelError, Notice
from bayesmort.inference.diagnostics import diagnose
from bayesmort.inference.nuts import sample_graph
from bayesmort.inference.preparation import Prepared

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


@pytest.fixture(scope="module")
def regression():
    """Three groups with their own lines and a shared term, badly scaled, and the exact posterior."""
    rng = np.random.default_rng(0)
    x, shared, y = 100 + rng.normal(size=20), rng.normal(size=20) + 5, rng.normal(size=(3, 20))
    with pm.Model(coords={"group": list("abc")}) as model:
        line = pm.Normal("line", 0, 10, shape=(3, 2), dims=("group", "power"))
        common = pm.Normal("common", 0, 10)
        pm.Normal("y", line[:, :1] + line[:, 1:] * x + common * shared, 0.5, observed=y)
    design = np.column_stack([np.kron(np.eye(3), np.column_stack([np.ones(20), x])), np.tile(shared, 3)])
    covariance = np.linalg.inv(design.T @ design / 0.25 + np.eye(7) / 100)
    return model, covariance @ design.T @ y.ravel() / 0.25, covariance


@pytest.mark.parametrize("blocks", [{}, {"line": np.arange(3)[:, None]}])
def test_a_linear_model_has_its_exact_posterior_in_few_steps(regression, blocks):
    model, mean, covariance = regression
    samples = sample_graph(model, blocks=blocks, seed=1, progress=False)
    posterior = samples.posterior
    draws = np.column_stack([posterior["line"].values.reshape(-1, 6), posterior["common"].values.ravel()])
    standard = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    np.testing.assert_allclose(standard.mean(axis=1), 0, atol=0.08)
    np.testing.assert_allclose(np.cov(standard), np.eye(7), atol=0.13)
    assert samples.stats["n_steps"].mean() < 8
    assert list(posterior["group"].values) == list("abc")


def test_the_seed_fixes_the_draws_whatever_the_cores(regression):
    def run(seed, cores):
        return sample_graph(
            regression[0], draws=20, tune=30, seed=seed, cores=cores, progress=False
        ).posterior

    xr.testing.assert_identical(run(0, 1), run(0, 2))
    assert not run(0, 1).equals(run(1, 1))


def test_a_centred_funnel_matches_quadrature():
    with pm.Model() as model:
        tau = pm.LogNormal("tau", 1, 0.8)
        theta = pm.Normal("theta", pm.Normal("mu", 0, 5), tau, shape=8)
        pm.Normal("y", theta, ERRORS, observed=EFFECTS)
    samples = sample_graph(model, scales=["tau"], keep=["tau"], seed=1, progress=False, target_accept=0.9)
    grid = np.linspace(-4, 5, 300)
    weights = stats.norm.pdf(grid, 1, 0.8) * [
        stats.multivariate_normal.pdf(EFFECTS, cov=25 + np.diag(ERRORS**2 + np.exp(2 * h))) for h in grid
    ]
    mean = np.average(grid, weights=weights)
    draws = np.log(samples.posterior["tau"])
    assert list(samples.posterior) == ["tau"]
    assert draws.mean() == pytest.approx(mean, abs=0.06)
    assert draws.std() == pytest.approx(np.average((grid - mean) ** 2, weights=weights) ** 0.5, abs=0.06)
    assert diagnose(samples.posterior, samples.stats["diverging"].sum()).converged


def test_a_guide_does_not_change_the_posterior():
    with pm.Model() as model:
        pm.Laplace("x", 1, 2)
    with pm.Model() as guide:
        pm.Normal("x", 0, 1)
    draws = sample_graph(model, guide=guide, draws=3000, seed=1, progress=False).posterior["x"]
    np.testing.assert_allclose(
        draws.quantile([0.25, 0.5, 0.75]), stats.laplace(1, 2).ppf([0.25, 0.5, 0.75]), atol=0.25
    )


def test_an_impossible_start_is_refused():
    with pm.Model() as model:
        pm.Potential("y", pt.log(pm.Normal("x") - 1))
    with pytest.raises(ModelError, match="at the start"):
        sample_graph(model, progress=False)


def test_an_interrupt_raises(regression):
    sample_graph(regression[0], draws=4, tune=4, progress=False)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    timer = threading.Timer(1, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            sample_graph(regression[0], draws=500_000, progress=False)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, inherited)


def test_a_failed_run_is_repeated_and_thinned_unless_its_length_was_chosen():
    with pm.Model() as model:
        pm.Normal("x", 3, 2)

    def slow(posterior):
        return posterior.assign(stuck=posterior["x"].cumsum("draw"))

    with pytest.warns(Notice, match="because the chains disagree on stuck.*sampling again, 12000 draws"):
        samples = sample_graph(model, checked=slow, seed=1, progress=False)
    assert len(samples.notices) == 2
    assert samples.posterior["x"].shape == samples.stats["diverging"].shape == (4, 2000)
    assert stats.kstest(samples.posterior["x"].values.ravel(), stats.norm(3, 2).cdf).pvalue > 0.001
    assert sample_graph(model, checked=slow, draws=50, seed=1, progress=False).notices == ()


def test_blocks_tied_by_a_stiff_sum_are_still_whitened():
    with pm.Model() as model:
        x = pm.Normal("x", shape=(6, 5))
        pm.Normal("total", x.sum(), 0.01, observed=3.0)
    blocks = {"x": np.indices((6, 5))[0]}
    samples = sample_graph(model, blocks=blocks, target_accept=0.75, seed=1, progress=False)
    total = samples.posterior["x"].sum(["x_dim_0", "x_dim_1"])
    assert (total.mean(), total.std()) == pytest.approx((3, 0.01), abs=0.001)
    assert samples.stats["n_steps"].mean() < 10


def test_target_accept_sets_the_step(regression):
    loose, tight = (
        sample_graph(regression[0], draws=200, target_accept=accept, seed=1, progress=False).stats
        for accept in (0.6, 0.99)
    )
    assert tight["mean_tree_accept"].mean() > 0.97 > 0.8 > loose["mean_tree_accept"].mean()
    with pytest.raises(ModelError, match="between 0 and 1"):
        sample_graph(regression[0], target_accept=95)


def test_a_long_run_is_announced_with_the_alternative(regression, monkeypatch):
    monkeypatch.setattr("bayesmort.inference.nuts.LONG_SECONDS", 1e-6)
    with pytest.warns(Notice, match="NUTS will take.*--method laplace"):
        assert sample_graph(regression[0], draws=4, tune=4, progress=False).notices == ()


def test_a_run_that_may_be_repeated_says_how_long_that_takes_in_all(regression, monkeypatch):
    monkeypatch.setattr("bayesmort.inference.nuts._gradient_seconds", lambda *_: 0.1)
    with pytest.warns(Notice, match="in all if it must be repeated") as caught:
        sample_graph(regression[0], chains=2, cores=1, target_accept=0.75, seed=1, progress=False)
    first, in_all = map(int, re.findall(r"about (\d+)", str(caught[0].message)))
    assert first == pytest.approx(2 * 1150 * 15 * 0.1 / 60, abs=1)
    assert in_all > 5 * first  # each of two more runs is at least twice as long


def test_a_run_that_just_falls_short_is_extended_with_new_draws():
    with pm.Model() as model:
        pm.Normal("x", 3, 2, shape=120)

    def apart_at_first(posterior):
        wider = (posterior["chain"] == 0) & (posterior.sizes["draw"] == 1000)
        return posterior.assign(apart=(posterior["x"][..., 0] - 3) * (1 + 0.5 * wider))

    short = sample_graph(model, draws=1000, seed=1, progress=False)
    samples = sample_graph(model, checked=apart_at_first, seed=1, progress=False)
    x = samples.posterior["x"]
    assert samples.diagnostics.converged and samples.notices == ()
    assert list(x["draw"]) == list(samples.stats["draw"]) == list(range(2000))
    np.testing.assert_array_equal(x[:, :1000], short.posterior["x"])
    assert not np.isin(x[:, 1000:, 0], x[:, :1000, 0]).any()
    assert (x.mean(), x.std()) == pytest.approx((3, 2), abs=0.02)
    assert samples.stats["n_steps"].max() <= 7


@pytest.mark.filterwarnings("ignore::bayesmort.errors.ConvergenceWarning")
@pytest.mark.parametrize("name", ["p-simple", "p-double"])
def test_a_small_states_volatility_mixes_beside_large_states(shared_data, name):
    path = shared_data / "regional" / "australia_states.csv"
    data = bm.read(path, region="ACT,NSW,TAS,VIC", sex="male", ages=(60, 84), years=(1981, 2010))
    found = bm.fit(name, data, seed=1, draws=500, target_accept=0.9, progress=False).diagnostics
    # A whitening that is centred off the mode, or that ignores the correlation, gives an ESS near 50.
    assert found.min_ess_bulk > 300
    assert found.divergences < 10


def test_many_correlated_blocks_are_whitened_with_hardly_more_gradients_than_a_few():
    def whitened(count):
        observed = np.random.default_rng(0).normal(size=(count, 30))
        with pm.Model() as model:
            scale = pm.LogNormal("scale", 0, 0.5, shape=count)
            x = pm.Normal("x", 0, scale[:, None], shape=(count, 30))
            pm.Potential("correlation", 0.2 * (x.sum(axis=0) ** 2).sum() / count)
            pm.Normal("y", x.cumsum(axis=1), 0.1, observed=observed.cumsum(axis=1))
        prepared, calls = Prepared(model, None, None, 1), []
        density = prepared.density
        prepared.density = lambda point: calls.append(1) or density(point)
        blocks = {"scale": np.arange(count), "x": np.indices((count, 30))[0]}
        return prepared.whitened(["scale"], [], blocks, independent_blocks=False), len(calls)

    (_, few), (found, many) = whitened(10), whitened(60)
    assert many < 1.5 * few
    errors = found.gradient_errors(np.random.default_rng(1).standard_normal((20, found.size)))
    assert np.sqrt(np.mean(errors**2)) < 0.1
