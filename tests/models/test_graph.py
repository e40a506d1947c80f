import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import signal, stats

import bayesmort as bm
from bayesmort.inference.tape.target import Target
from bayesmort.models import Dynamics
from bayesmort.models.dynamics import process_of, simulate
from bayesmort.models.index_density import log_density, standardised_errors
from bayesmort.models.index_transforms import StandardMean

RNG = np.random.default_rng(0)


def density(dynamics, series, values):
    tensors = {name: pt.as_tensor(value) for name, value in values.items()}
    return log_density(dynamics, pt.as_tensor(series), tensors, series.shape).eval(mode="FAST_COMPILE")


@pytest.mark.parametrize("link", [{"correlation": np.array(0.6)}, {"coupling": RNG.normal(size=(3, 3))}])
def test_correlated_steps_have_the_covariance_that_forecasts_use(link):
    values = {"sigma": np.array([0.5, 1.0, 2.0]), "drift": np.array([-1.0, 0.0, 0.3]), **link}
    steps = RNG.normal(size=(3, 7))
    factor = process_of(Dynamics(), values)["factor"]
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


def test_standardising_an_index_transforms_is_a_bijection_with_the_stated_jacobian():
    dynamics, series = Dynamics(ar=1, integrated=False, drift=False), RNG.normal(size=(2, 6))
    values = {"sigma": pt.as_tensor(np.array([0.5, 2])), "ar": pt.as_tensor(np.array([[0.95], [0.4]]))}
    transform = StandardMean(lambda x: standardised_errors(dynamics, x, values, (2, 6))[0], 6)
    x = pt.matrix()
    backward = transform.backward(x, None, None)
    outputs = [backward, transform.forward(backward, None, None), transform.log_jac_det(x, None, None)]
    evaluate = pytensor.function([x], outputs, mode="FAST_COMPILE")
    here, again, stated = evaluate(series)
    np.testing.assert_allclose(again, series)
    jacobian = [(evaluate(series + step)[0] - here).ravel() for step in np.eye(12).reshape(12, 2, 6)]
    assert stated == pytest.approx(np.linalg.slogdet(jacobian)[1])


def test_the_sampler_and_pymc_agree_on_the_density_of_a_multipopulation_graph():
    graph = bm.models.li_lee().build(bm.read("sample", ages=(60, 65), years=(2000, 2008)))
    target = Target(graph, {})
    point = target.start + RNG.normal(0, 0.1, len(target.start))
    by_name = {graph.rvs_to_values[graph[name]].name: point[at] for name, at in target.coordinates.items()}
    expected = graph.compile_logp(mode="FAST_COMPILE")(by_name)
    assert target.density().density()(point)[0] == pytest.approx(expected)
