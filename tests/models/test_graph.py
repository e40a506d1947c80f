import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import signal, stats

import bayesmort as bm
from bayesmort.inference.tape.target import Target
from bayesmort.models import Dynamics
from bayesmort.models.dynamics.graph import log_density, standardised_errors
from bayesmort.models.dynamics.series import process_of, simulate
from bayesmort.models.dynamics.transforms import Decoupled, StandardMean
from bayesmort.models.likelihoods import NegativeBinomial

RNG = np.random.default_rng(0)


def density(dynamics, series, values):
    tensors = {name: pt.as_tensor(value) for name, value in values.items()}
    return log_density(dynamics, pt.as_tensor(series), tensors, series.shape).eval(mode="FAST_COMPILE")


@pytest.mark.parametrize("link", [{"correlation": np.array(0.6)}, {"coupling": RNG.normal(size=(3, 3))}])
def test_correlated_steps_have_the_covariance_that_forecasts_use(link):
    values = {"sigma": np.array([0.5, 1.0, 2.0]), "drift": np.array([-1.0, 0.0, 0.3]), **link}
    steps = RNG.normal(size=(3, 7))
    factor = process_of(Dynamics(), values).factor
    expected = stats.multivariate_normal(values["drift"], factor @ factor.T).logpdf(steps.T).sum()
    assert density(Dynamics(), steps, values) == pytest.approx(expected)


def test_ar1_density_is_the_stationary_normal():
    series, lags = RNG.normal(size=(1, 9)), np.abs(np.subtract.outer(range(9), range(9)))
    expected = stats.multivariate_normal(cov=4 * 0.6**lags / (1 - 0.36)).logpdf(series[0])
    values = {"sigma": np.array([2.0]), "ar": np.array([[0.8]])}
    assert density(Dynamics(ar=1, drift=False), series, values) == pytest.approx(expected)


def test_moving_average_density_and_simulation_agree_with_a_linear_filter():
    dynamics, values = Dynamics(ma=1, drift=False), {"sigma": np.array([1.0]), "ma": np.array([[0.25]])}
    shocks = RNG.normal(size=(12, 1))
    series = simulate(process_of(dynamics, values), np.zeros((1, 1)), shocks)
    np.testing.assert_allclose(series[0], signal.lfilter([1, 0.5], [1], shocks[:, 0]))
    assert density(dynamics, series, values) == pytest.approx(stats.norm.logpdf(shocks).sum())


def test_the_graph_is_an_ordinary_pymc_model():
    data = bm.read("sample", sex="male", ages=(60, 69), years=(2000, 2012))
    graph = bm.models.lee_carter(likelihood="gaussian").build(data)
    assert tuple(graph.named_vars_to_dims["kappa"]) == ("population", "year")
    with graph:
        prior = pm.sample_prior_predictive(20, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"})
    assert prior["prior_predictive"]["observed"].shape == (1, 20, 1, 10, 13)
    np.testing.assert_allclose(prior["prior"]["kappa"].sum("year"), 0, atol=1e-9)


def standard_mean():
    dynamics = Dynamics(ar=1, integrated=False, drift=False)
    values = {
        "sigma": pt.as_tensor(np.array([0.5, 1, 2])),
        "ar": pt.as_tensor(np.array([[0.95], [0.7], [0.4]])),
    }
    return StandardMean(lambda x: standardised_errors(dynamics, x, values, (3, 4))[0], 4), []


def decoupled():
    return Decoupled(["coupling", "lag"], (3, 4)), list(map(pt.as_tensor, RNG.normal(size=(2, 3, 3))))


@pytest.mark.parametrize("make", [standard_mean, decoupled])
def test_an_index_transform_is_a_bijection_with_the_stated_jacobian(make):
    transform, parameters = make()
    x, inputs, series = pt.matrix(), [None, None, *parameters], RNG.normal(size=(3, 4))
    backward = transform.backward(x, *inputs)
    outputs = [backward, transform.forward(backward, *inputs), transform.log_jac_det(x, *inputs)]
    evaluate = pytensor.function([x], outputs, mode="FAST_COMPILE")
    here, again, stated = evaluate(series)
    np.testing.assert_allclose(again, series)
    assert not np.allclose(here, series)
    jacobian = [(evaluate(series + step)[0] - here).ravel() for step in np.eye(12).reshape(12, 3, 4)]
    assert stated == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-9)


@pytest.mark.parametrize(("name", "sex"), [("li-lee", None), ("m7", "male")])
def test_the_sampler_and_pymc_agree_on_the_density(name, sex):
    graph = bm.models.named(name).build(bm.read("sample", sex=sex, ages=(60, 65), years=(2000, 2008)))
    target = Target(graph, {})
    point = target.start + RNG.normal(0, 0.1, len(target.start))
    by_name = {graph.rvs_to_values[graph[key]].name: point[at] for key, at in target.coordinates.items()}
    expected = graph.compile_logp(mode="FAST_COMPILE")(by_name)
    assert target.density().density()(point)[0] == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(3, 1, 1), (3, 4, 1)])
def test_the_graphs_negative_binomial_is_scipys_where_counts_repeat(shape):
    rng = np.random.default_rng(0)
    deaths, eta, size = rng.poisson(2, (3, 4, 5)), rng.normal(-2, 1, (3, 4, 5)), rng.uniform(1, 30, shape)
    density = NegativeBinomial().graph_log_density(deaths, 20.0, pt.as_tensor(eta), pt.as_tensor(size))
    expected = stats.nbinom.logpmf(deaths, size, size / (size + 20 * np.exp(eta)))
    np.testing.assert_allclose(density.eval(mode="FAST_COMPILE"), expected, rtol=1e-10)
