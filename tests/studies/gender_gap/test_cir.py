import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from bayesmort.errors import ModelError
from bayesmort.studies.gender_gap import CIR, simulate_cir
from bayesmort.studies.gender_gap.bessel import log_reduced_bessel
from bayesmort.studies.gender_gap.cir import FOREVER, log_density, previous_positions, stationary_sd
from bayesmort.studies.gender_gap.point import FASTEST, maximum_likelihood, moment_estimates


def exact_log_reduced_bessel(order, w):
    """The defining series in 40 digits, summed outwards from its largest term."""
    with mpmath.workdps(40):
        order, w = mpmath.mpf(order), mpmath.mpf(w)
        peak = int((mpmath.sqrt(order**2 + 4 * w) - order) / 2)
        width = 10 * math.isqrt(peak) + 40
        first = max(0, peak - width)
        term = total = mpmath.mpf(1)
        for k in range(first + 1, peak + width):
            term *= w / (k * (order + k))
            total += term
        return (
            first * mpmath.log(w)
            - mpmath.loggamma(first + 1)
            - mpmath.loggamma(order + first + 1)
            + mpmath.log(total)
        )


def exact_log_density(value, previous, alpha, zeta, sigma):
    with mpmath.workdps(40):
        value, previous, alpha, zeta, sigma = map(mpmath.mpf, (value, previous, alpha, zeta, sigma))
        c = 2 * alpha / (sigma**2 * (1 - mpmath.exp(-alpha)))
        u, v, order = c * previous * mpmath.exp(-alpha), c * value, 2 * alpha * zeta / sigma**2 - 1
        return mpmath.log(c) - u - v + order * mpmath.log(v) + exact_log_reduced_bessel(order, u * v)


@pytest.mark.parametrize("order", [-0.99, -0.5, 0, 0.3, 2, 15, 400, 3e4, 1e7])
def test_log_bessel_matches_high_precision(order):
    for z in (1e-8, 0.1, 1, 5, 12, 30, 100, 3e3, 1e5):
        exact = float(exact_log_reduced_bessel(order, z * z / 4))
        assert log_reduced_bessel(order, z * z / 4) == pytest.approx(exact, abs=1e-6, rel=0)


@pytest.mark.parametrize("alpha", [0.1, 1.0, 30.0])
@pytest.mark.parametrize("sigma", [3.0, 0.5, 0.05, 0.005])
def test_log_density_matches_high_precision(alpha, sigma):
    arguments = (1.004, 0.995, alpha, 1.001, sigma)
    assert log_density(*arguments) == pytest.approx(float(exact_log_density(*arguments)), abs=1e-6, rel=0)


def test_log_density_is_the_noncentral_chi_square_and_tends_to_the_gamma():
    y, alpha, zeta, sigma, dt = np.linspace(0.2, 3, 9), 0.7, 1.1, 0.4, 2.0
    c = 2 * alpha / (sigma**2 * (1 - np.exp(-alpha * dt)))
    law = stats.ncx2(4 * alpha * zeta / sigma**2, 2 * c * 0.8 * np.exp(-alpha * dt), scale=1 / (2 * c))
    np.testing.assert_allclose(log_density(y, 0.8, alpha, zeta, sigma, dt), law.logpdf(y), atol=1e-6)
    stationary = stats.gamma(2 * alpha * zeta / sigma**2, scale=sigma**2 / (2 * alpha))
    np.testing.assert_allclose(
        log_density(y, 0.8, alpha, zeta, sigma, FOREVER), stationary.logpdf(y), atol=1e-6
    )
    assert stationary_sd(alpha, zeta, sigma) == pytest.approx(stationary.std())


def test_pymc_distribution_has_the_exact_gradient_and_draws():
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    theta = pt.dvector()
    with pm.Model():
        variable = CIR("y", 0.995, theta[0], theta[1], theta[2])
        fixed = CIR("z", np.full(4000, 2.0), 0.5, 1.0, 0.2)
    logp = pm.logp(variable, np.float64(1.004))
    mode = pytensor.compile.Mode("py", None)
    evaluate = pytensor.function([theta], [logp, pt.grad(logp, theta)], mode=mode)
    for point in ([0.5, 1.1, 2.0], [2.0, 1.001, 0.01], [900.0, 1.001, 0.3]):
        value, gradient = evaluate(point)
        assert value == pytest.approx(float(exact_log_density(1.004, 0.995, *point)), abs=1e-6)
        for slope, step in zip(gradient, 1e-7 * np.diag(point), strict=True):
            up, down = (exact_log_density(1.004, 0.995, *(point + sign * step)) for sign in (1, -1))
            assert slope == pytest.approx(float(up - down) / (2 * step.sum()), rel=1e-4)
    assert evaluate([0.5, 1.0, -0.1])[0] == -np.inf
    assert pm.draw(fixed, random_seed=1, mode=mode).mean() == pytest.approx(1 + np.exp(-0.5), abs=0.015)


@pytest.mark.parametrize("sigma", [0.1, 1.5])
def test_simulation_has_the_closed_form_moments(sigma):
    end = simulate_cir(np.full(200_000, 2.0), 0.4, 1.0, sigma, 3, dt=0.5, seed=1)[:, -1]
    decay = np.exp(-0.4 * 1.5)
    assert end.mean() == pytest.approx(1 + decay, rel=0.01)
    assert end.var() == pytest.approx(
        sigma**2 / 0.4 * (2 * (decay - decay**2) + (1 - decay) ** 2 / 2), rel=0.03
    )


def test_simulation_refuses_bad_parameters():
    with pytest.raises(ModelError, match="positive"):
        simulate_cir(1.0, -0.4, 1.0, 0.1, 3)


@pytest.mark.parametrize("sigma", [0.005, 0.5])
def test_maximum_likelihood_recovers_parameters_across_gaps(sigma):
    series = simulate_cir(1.0, 0.6, 1.05, sigma, 8000, seed=2)
    closed_form = moment_estimates(series[20:])
    series[::3] = np.nan
    *estimate, identified = maximum_likelihood(series)
    assert identified
    np.testing.assert_allclose(estimate, [0.6, 1.05, sigma], rtol=0.1)
    np.testing.assert_allclose(closed_form, [1.05, stationary_sd(0.6, 1.05, sigma)], rtol=0.05)


def test_a_series_without_positive_autocorrelation_is_flagged_and_gets_the_gamma_fit():
    series = 1 + 0.1 * (-1) ** np.arange(20) + np.random.default_rng(0).normal(0, 0.02, 20)
    alpha, zeta, sigma, identified = maximum_likelihood(series)
    shape, _, scale = stats.gamma.fit(series[1:], floc=0)
    assert not identified and alpha == pytest.approx(FASTEST)
    assert (zeta, stationary_sd(alpha, zeta, sigma)) == pytest.approx(
        (shape * scale, shape**0.5 * scale), rel=1e-3
    )


def test_steps_span_gaps():
    present = np.array([False, True, True, False, False, True])
    before, dt = previous_positions(present)
    assert before[present].tolist() == [1, 1, 2]
    assert dt[present].tolist() == [FOREVER, 1, 3]
